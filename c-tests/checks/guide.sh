#!/bin/bash
# usage: guide.sh ARCHIVE PAGE LANGUAGE COMPILER...
# Each whole program on the page runs, and prints the text block that follows it, if one does.
set -euo pipefail
root=$(realpath "$(dirname "$0")/../..")
archive=$1 page=$2 language=$3
work=$(mktemp -d) && trap 'rm -rf "$work"' EXIT

awk -v language="$language" -v work="$work" '
    /^```/ && file { file = ""; next }
    $0 == "```" language { file = work "/" ++count "." language; next }
    $0 == "```text" && count && !seen[count]++ { file = work "/" count ".out"; next }
    /^#/ && !file { seen[count]++ }
    file { print > file }' "$root/$page"

programs=$(grep -l 'int main' "$work"/*."$language")
for program in $programs; do
    "${@:4}" -Wall -Werror -I "$root/include" "$program" "$archive" -lpthread -ldl -lm -o "$work/program"
    "$work/program" >"$work/printed"
    [ ! -e "${program%.*}.out" ] || diff -u "${program%.*}.out" "$work/printed"
done
