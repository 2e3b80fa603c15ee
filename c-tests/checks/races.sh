#!/bin/bash
# usage: races.sh PROGRAM
# ThreadSanitizer is silent until a race is planted, and then names its function.
set -euo pipefail
export TSAN_OPTIONS=atexit_sleep_ms=0 STACKTREK_THREADS=2
"$1" none
for place in branches bodies; do
    if report=$("$1" $place 2>&1) || [[ $report != *"data race"*make_race* ]]; then
        printf '%s\n' "$report" "ThreadSanitizer missed the race between $place"
        exit 1
    fi
done
