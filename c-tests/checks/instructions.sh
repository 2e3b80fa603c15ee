#!/bin/bash
# usage: instructions.sh ARM64_ARCHIVE X86_64_ARCHIVE
# A yield and its resume run at most one and a half times as many instructions on ARM64. QEMU logs each.
set -euo pipefail
tests=$(dirname "$0")/..

# per_turn MACHINE ARCHIVE
per_turn() {
    clang --target="$1-linux-gnu" -O2 -static -I "$tests/../include" "$tests/programs/yields.c" "$2" \
        -lpthread -ldl -lm -o "yields-$1"
    count() { "qemu-$1" -singlestep -d exec,nochain "./yields-$1" "$2" 2>&1 | grep -c '^Trace'; }
    echo $((($(count "$1" 2000) - $(count "$1" 1000) + 500) / 1000))
}

arm64=$(per_turn aarch64 "$1")
x86_64=$(per_turn x86_64 "$2")
echo "$arm64 instructions on ARM64, and $x86_64 on x86-64"
((x86_64 > 0 && 2 * arm64 <= 3 * x86_64))
