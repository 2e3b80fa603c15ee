#!/bin/bash
# usage: mistakes.sh asan|valgrind PROGRAM
# The tool is silent until a mistake is planted on a segment, and then names it and its function.
set -euo pipefail
if [ "$1" = asan ]; then
    run=("$2")
    findings=(local:stack-buffer-overflow heap:heap-buffer-overflow 'leak:Direct leak of 16')
else
    run=(valgrind --quiet --error-exitcode=1 --leak-check=no --read-inline-info=no "$2")
    findings=('heap:Invalid write of size 1' 'unset:depends on uninitialised')
fi

for kind in oneshot multishot virtual; do
    "${run[@]}" $kind none
    for finding in "${findings[@]}"; do
        if report=$("${run[@]}" $kind "${finding%%:*}" 2>&1) ||
            [[ $report != *"${finding#*:}"*make_mistake* ]]; then
            printf '%s\n' "$report" "$1 missed $finding in a $kind continuation"
            exit 1
        fi
    done
done
