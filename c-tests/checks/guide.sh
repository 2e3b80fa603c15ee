#!/bin/bash
# usage: guide.sh ARCHIVE
# The C guide's first program prints what the guide says.
set -euo pipefail
root=$(dirname "$0")/../..
first_block() { awk -v fence="\`\`\`$1" '$0 == fence { on = 1; next } on && /^```/ { exit } on' "$root/docs/c-guide.md"; }

first_block c | cc -Wall -Wextra -Werror -I "$root/include" -x c - -x none "$1" -lpthread -ldl -lm -o guide
./guide | diff -u <(first_block text) -
