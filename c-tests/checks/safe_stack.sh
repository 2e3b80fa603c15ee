#!/bin/bash
# usage: safe_stack.sh ARCHIVE
# SafeStack is refused: by the header, or at load time if only other files of the program have it.
set -uo pipefail
root=$(dirname "$0")/../..
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
ulimit -c 0

refused() {
    local message
    message=$("$@" 2>&1) && message="$* succeeded"
    grep -q 'stacktrek.*SafeStack.*-fsanitize=safe-stack' <<<"$message" || { echo "$message" && exit 1; }
}
compile=(clang -I "$root/include" -c "$root/examples/generator.c" -o "$work/generator.o")
refused "${compile[@]}" -fsanitize=safe-stack
"${compile[@]}" && clang -fsanitize=safe-stack "$work/generator.o" "$1" -lm -o "$work/generator" || exit
refused "$work/generator"
