#!/bin/bash
# usage: plugins.sh DIRECTORY COMPILER
# However a host and its plug-ins get the library from DIRECTORY, they act as if they had one copy.
set -euo pipefail
tests=$(realpath "$(dirname "$0")/..")
libraries=$(realpath "$1")
archive=$libraries/libstacktrek.a
shared=(-L"$libraries" -lstacktrek "-Wl,-rpath,$libraries")
cc=("$2" -O2 -Wall -Wextra -Werror -I "$tests/../include")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
ulimit -c 0

"${cc[@]}" -c -fPIC "$tests/plugins/plugin.c" -o small.o
"${cc[@]}" -c -fPIC -fvisibility=hidden -DSCRATCH_BYTES=65536 "$tests/plugins/plugin.c" -o large.o
"${cc[@]}" -c -fPIE "$tests/plugins/plugin.c" -o own.o
"${cc[@]}" -c -fPIE "$tests/plugins/host.c" -o bare.o
"${cc[@]}" -c -fPIE -DHAS_LIBRARY "$tests/plugins/host.c" -o party.o
link() { "${cc[@]}" -o "$@" -lpthread -ldl -lm; }

link small.so -shared small.o "$archive"
link large.so -shared large.o "$archive"
link symbolic.so -shared large.o "$archive" -Wl,-Bsymbolic,-z,now
link private.so -shared large.o "$archive" -Wl,--exclude-libs,ALL,--gc-sections,-s
link dynamic.so -shared large.o "${shared[@]}"
link borrowing.so -shared large.o
plugins=(./small.so ./large.so ./symbolic.so ./private.so ./dynamic.so)

link bare bare.o
link with-archive party.o own.o "$archive" -Wl,--gc-sections
link with-archive-pic party.o small.o "$archive" -no-pie
link exporting party.o own.o "$archive" -rdynamic
link with-shared party.o own.o "${shared[@]}"
# The constructors of these plug-ins run before the program's.
needs() { echo -Wl,--no-as-needed "$@"; }
link needing-private party.o own.o "$archive" $(needs ./private.so)
link needing-borrower party.o own.o "$archive" $(needs ./borrowing.so)
link needing-both party.o own.o $(needs ./private.so) "${shared[@]}"
link through-plugin party.o own.o $(needs ./private.so ./large.so)

run() { "$@" || { echo "failed: $*" && exit 1; }; }
for plugin in "${plugins[@]}"; do
    run ./bare "$plugin"
    run ./bare "$plugin" "${plugins[@]}"
    LOAD_GLOBAL=1 run ./bare "$plugin" "${plugins[@]}"
done
for host in with-* exporting needing-* through-plugin; do run "./$host" "${plugins[@]}"; done
run ./exporting ./borrowing.so

for number in $(seq 40); do cp private.so "copy$number.so"; done
run ./bare ./copy*.so

# Copies that cannot share say so when the second is loaded.
LC_ALL=C sed -E 's/[0-9]\.[0-9] \(interface /9.9 (interface /' private.so >other.so
if message=$(./with-archive ./other.so 2>&1); then message="two versions were loaded together"; fi
grep -q '^stacktrek: ./other.so has version 9.9 .* the program has .*one version$' <<<"$message" ||
    { echo "$message" && exit 1; }
