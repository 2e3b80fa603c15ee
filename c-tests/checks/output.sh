#!/bin/bash
# usage: output.sh EXPECTED_FILE COMMAND...
set -euo pipefail
"${@:2}" | diff -u "$1" -
