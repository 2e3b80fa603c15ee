#!/bin/bash
# usage: qemu.sh PROGRAM
# The program's overflow is reported under QEMU too.
set -uo pipefail
ulimit -c 0
output=$(qemu-x86_64 "$1" 2>&1) && output="it ran to its end"
grep -q '^stacktrek: stack overflow in a handler body' <<<"$output" && exit
echo "$output"
exit 1
