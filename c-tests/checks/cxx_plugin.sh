#!/bin/bash
# usage: cxx_plugin.sh DIRECTORY
# Each continuation has its own exceptions in a C++ plug-in of a C program.
set -euo pipefail
tests=$(dirname "$0")/..
flags=(-O1 -Wall -Wextra -Werror -I "$tests/../include")
libraries=("$1/libstacktrek.a" -lpthread -ldl -lm)

g++ "${flags[@]}" -std=c++17 -shared -fPIC "$tests/plugins/cxx_plugin.cpp" "${libraries[@]}" -o cxx_plugin.so
gcc "${flags[@]}" "$tests/plugins/cxx_host.c" "${libraries[@]}" -o cxx_host
./cxx_host ./cxx_plugin.so
