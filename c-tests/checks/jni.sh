#!/bin/bash
# usage: jni.sh ARCHIVE
# A body calls Java through trek_on_thread_stack.
set -euo pipefail
programs=$(dirname "$0")/../programs
jdk=$(dirname "$(dirname "$(realpath "$(command -v javac)")")")

cc -O2 -Wall -Wextra -Werror -shared -fPIC -I "$programs/../../include" -I "$jdk/include" \
    -I "$jdk/include/linux" "$programs/jni_body.c" "$1" -lpthread -ldl -lm -o jni_body.so
[ "$("$jdk/bin/java" "$programs/Host.java" "$PWD/jni_body.so")" = 39 ]
