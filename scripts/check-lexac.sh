#!/bin/bash
# usage: check-lexac.sh LEXAC
# An installed compiler builds a program that needs the runtime and the standard library.
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

cat >both.lx <<'LEXA'
open "list.lx"
effect Choice { dcl flip }
def main() {
  ~printInt(handle { list_length(list_range(1, raise choice.flip())) } with choice: Choice {
    hdl_s flip(k) { resume k 2 + resume_final k 40 }
  })
}
LEXA
"$1" both.lx -o both
./both | diff <(echo 42) -
