#!/bin/bash
# usage: signatures.sh COMPILER [FLAG...]
# A clause of the wrong signature is an error, with no warning turned on.
set -euo pipefail
here=$(dirname "$0")
compile=("$@" -fsyntax-only -I "$here/../../include" "$here/../programs/signatures.c")

"${compile[@]}" -Wall -Wextra -Wshadow -Wpedantic -Wconversion -Werror
for clause in 'TREK_TAIL(capturing)' 'TREK_ABORT(narrow)' 'TREK_ONESHOT(plain)' \
    'TREK_MULTISHOT(body)' 'TREK_VIRTUAL(given_a_handler)'; do
    if "${compile[@]}" -w "-DCLAUSE=$clause" 2>/dev/null; then
        echo "$clause compiled"
        exit 1
    fi
done
