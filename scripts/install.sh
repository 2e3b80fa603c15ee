#!/bin/bash
# usage: install.sh BUILD_DIRECTORY
# The body of `make install`, which sets the variables.
set -euo pipefail
built=$1
if [ ! -e "$built/lexac" ] || [ ! -e "$built/libstacktrek.a" ]; then
    echo "Nothing to install in $built: run \`make\` first" >&2
    exit 1
fi
lib=$DESTDIR$LIBDIR

install -D -m 755 -t "$DESTDIR$BINDIR" "$built/lexac"
install -D -m 644 -t "$DESTDIR$INCLUDEDIR" include/stacktrek.h include/stacktrek.hpp
install -D -m 644 -t "$DESTDIR$INCLUDEDIR/stacktrek" include/stacktrek/*
install -D -m 644 -t "$DESTDIR$DATADIR/stacktrek" scripts/stacktrek-gdb.py
install -D -m 644 -t "$lib" "$built/libstacktrek.a"
install -D -m 755 -t "$lib" "$built/libstacktrek.so.$VERSION"
ln -sf "libstacktrek.so.$VERSION" "$lib/libstacktrek.so.$ABI"
ln -sf "libstacktrek.so.$ABI" "$lib/libstacktrek.so"

# fill TEMPLATE DIRECTORY NAME=VALUE...
fill() {
    local text setting
    text=$(<"packaging/$1.in")
    for setting in "${@:3}" "VERSION=$VERSION" "ABI=$ABI"; do
        text=${text//"@${setting%%=*}@"/"${setting#*=}"}
    done
    install -D -m 644 /dev/stdin "$2/$1" <<<"$text"
}
fill stacktrek.pc "$lib/pkgconfig" "LIBDIR=${LIBDIR// /\\ }" "INCLUDEDIR=${INCLUDEDIR// /\\ }"
fill stacktrek-config.cmake "$lib/cmake/stacktrek" \
    "INCLUDE_FROM_LIB=$(realpath -ms --relative-to="$LIBDIR" "$INCLUDEDIR")"
fill stacktrek-config-version.cmake "$lib/cmake/stacktrek"
