#!/bin/bash
# usage: libraries.sh DIRECTORY PROGRAM
# What the two libraries export and claim. PROGRAM is linked with the static one.
set -euo pipefail
archive=$1/libstacktrek.a
shared=$1/libstacktrek.so
fail() {
    echo "$*"
    exit 1
}

static_names=$(nm --defined-only --extern-only --format=just-symbols "$archive" | sort)
shared_names=$(nm --defined-only --dynamic --format=just-symbols "$shared" | sort)
for names in "$static_names" "$shared_names"; do
    grep -qx trek_handle <<<"$names" || fail "trek_handle is not exported"
    if grep -v '^trek_' <<<"$names"; then fail "those names lack the prefix"; fi
done

for file in "$shared" "$2"; do
    grep -Eq 'GNU_STACK.* RW ' <<<"$(readelf -lW "$file")" || fail "$file needs an executable stack"
done
for file in "$archive" "$shared" "$2"; do
    if readelf -n "$file" | grep SHSTK; then fail "$file claims to support shadow stacks"; fi
done

if readelf -d "$2" | grep 'NEEDED.*c++'; then fail "a C program links a C++ runtime"; fi

dynamic=$(readelf -d "$shared")
grep -Eq 'SONAME.*\[libstacktrek\.so\.[0-9]' <<<"$dynamic" || fail "the soname has no version"
if grep NEEDED <<<"$dynamic" | grep -Ev 'lib(c|m|dl|pthread|gcc_s)\.so|ld-linux'; then
    fail "the shared library needs more than libc"
fi
