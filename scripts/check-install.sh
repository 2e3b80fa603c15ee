#!/bin/bash
# Installs into a staging directory, moves the result to its prefix, and builds a program against
# it outside the checkout: by pkg-config and by CMake, shared and static. `make test` runs this.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
prefix="$work/a prefix"

make --silent -C "$root" install PREFIX="$prefix" DESTDIR="$work/stage"
mv "$work/stage$prefix" "$prefix"
cp "$root/examples/generator.c" "$root/c-tests/consumer/CMakeLists.txt" "$work"
cd "$work"

export PKG_CONFIG_PATH=$prefix/lib/pkgconfig
pkg-config --cflags --libs stacktrek | xargs cc generator.c -o pkg-shared -Wl,-rpath,"$prefix/lib"
pkg-config --cflags --libs --static stacktrek | xargs cc generator.c -o pkg-static -static
cmake . -DCMAKE_PREFIX_PATH="$prefix" -DWANTED_VERSION="$(pkg-config --modversion stacktrek)" >/dev/null
cmake --build . >/dev/null
for program in pkg-shared pkg-static cmake-shared cmake-static; do
    "./$program" | diff "$root/c-tests/examples/generator.out" -
done
cmake . -DWANTED_VERSION=0.1 >/dev/null
if cmake . -DWANTED_VERSION=99 &>/dev/null; then
    echo "find_package accepted the wrong version" >&2
    exit 1
fi

"$root/scripts/check-lexac.sh" "$prefix/bin/lexac"
echo "The installed files work."
