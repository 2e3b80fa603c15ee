#!/bin/bash
# Runs clang-tidy, with the checks in .clang-tidy, on every C and C++ file but the benchmarks'
# floors. Headers are checked through the files that include them.
set -euo pipefail
cd "$(dirname "$0")/.."

tidy() {
    local standard=gnu11 report
    [[ $1 != *.cpp ]] || standard=c++17
    report=$(clang-tidy --quiet "$1" -- -std=$standard -Wall -Wextra \
        -Iinclude -Ic-tests/harness -Ilexac/runtime 2>&1) && return
    echo "$report"
    return 1
}
export -f tidy

find benches c-tests examples lexac/runtime -path benches/programs -prune -o \
    \( -name '*.c' -o -name '*.cpp' \) -print0 |
    xargs -0 -n 1 -P "$(nproc)" bash -c 'tidy "$0"'
