#!/bin/bash
# Runs clang-tidy, with the checks in .clang-tidy, on every C and C++ file but the benchmarks'
# floors. Headers are checked through the files that include them.
set -euo pipefail
cd "$(dirname "$0")/.."

tidy() {
    local flags report
    case $1 in
    *.cpp) flags=(-std=c++17) ;;
    lexac/runtime/* | stacktrek/link/*) flags=(-std=gnu11 -D_GNU_SOURCE) ;;
    */jni_body.c) flags=(-std=gnu11 -isystem "$JDK/include" -isystem "$JDK/include/linux") ;;
    c-tests/machines/*) flags=(-std=gnu11 --target=aarch64-linux-gnu -march=armv8.3-a+sve) ;;
    *) flags=(-std=gnu11) ;;
    esac
    report=$(clang-tidy --quiet "$1" -- "${flags[@]}" -Wall -Wextra \
        -Iinclude -Ic-tests/harness -Ilexac/runtime/include 2>&1) && return
    echo "$report"
    return 1
}
export -f tidy
JDK=$(dirname "$(dirname "$(realpath "$(command -v javac)")")")
export JDK

find benches c-tests examples lexac stacktrek/link \
    \( -path benches/programs -o -path benches/everyday \) -prune -o \
    \( -name '*.c' -o -name '*.cpp' \) -print0 |
    xargs -0 -n 1 -P "$(nproc)" bash -c 'tidy "$0"'
