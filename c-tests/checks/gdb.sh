#!/bin/bash
# usage: gdb.sh PROGRAM
# gdb walks from a resumed body to main, and the script shows each suspended continuation.
set -euo pipefail
script=$(dirname "$0")/../../scripts/stacktrek-gdb.py
transcript=$(gdb -nx -batch -iex 'set debuginfod enabled off' -x "$script" -ex run \
    -ex 'echo <list>\n' -ex 'info continuations' -ex 'echo <each>\n' -ex 'continuation-backtrace' \
    -ex 'echo <running>\n' -ex backtrace "$1" 2>&1)

expect() {
    [[ $transcript =~ $1 ]] && return
    printf '%s\n' "$transcript" "expected: $1"
    exit 1
}
expect '<list>.*one-shot +2 .*wait_for_mail.*<each>'
expect '<list>.*virtual +1 +\(packed\).*<each>'
expect '<list>.*in-place +1 .*chooser.*4 suspended continuations.*<each>'
expect '<each>.*wait_for_mail.*postman.*chooser.*<running>'
expect '<each>.*swapped out.*<running>'
expect '<running>.*crasher.*resumer.* main '
if [[ $transcript =~ \<each\>.*(crasher|\ main\ ).*\<running\> ]]; then
    printf '%s\n' "$transcript" "a backtrace went past the end of its continuation"
    exit 1
fi
