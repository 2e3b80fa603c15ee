#!/bin/bash
# usage: need-packages.sh lexac|test|lint|bench|cross|emulator...
#
# Installs the Debian packages that are missing for those jobs. On other systems it names them.
set -euo pipefail

missing=()
has_command() { command -v "$1" >/dev/null; }
has_header() { "${CC:-cc}" -E -x "${2:-c}" -include "$1" /dev/null &>/dev/null; }
has_clang_asan() {
    has_command clang && compgen -G "$(clang -print-resource-dir)/lib/*/libclang_rt.asan*.a" >/dev/null
}
# bindgen loads it, for the test that Rust and C agree.
has_libclang() { grep -Eq 'libclang(-[0-9]+)?\.so' <<<"$(PATH=$PATH:/sbin ldconfig -p)"; }
# need PACKAGE TEST...
need() { [[ " ${missing[*]} " == *" $1 "* ]] || "${@:2}" || missing+=("$1"); }

for job in "$@"; do
    case $job in
    lexac)
        need clang has_command clang
        need libgc-dev has_header gc/gc.h
        need libuv1-dev has_header uv.h
        ;;
    test)
        for tool in clang cmake g++ gdb pkg-config valgrind; do need $tool has_command $tool; done
        need default-jdk-headless has_command javac
        need libclang-dev has_libclang
        need qemu-user has_command qemu-x86_64
        need libclang-rt-dev has_clang_asan
        # It gives AddressSanitizer's reports their function names.
        need llvm has_command llvm-symbolizer
        ;;
    cross) need gcc-aarch64-linux-gnu has_command aarch64-linux-gnu-gcc ;;
    emulator)
        need cmake has_command cmake
        need g++-aarch64-linux-gnu has_command aarch64-linux-gnu-g++
        need qemu-user has_command qemu-aarch64
        ;;
    lint)
        need clang-tidy has_command clang-tidy
        need default-jdk-headless has_command javac
        ;;&
    bench) need python3 has_command python3 ;;&
    lint | bench)
        need g++ has_command g++
        need libboost-context-dev has_header boost/context/fiber.hpp c++
        ;;
    *)
        echo "$0: no job is named $job" >&2
        exit 2
        ;;
    esac
done
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo)
if ! has_command apt-get || ! has_command "${as_root[0]:-env}"; then
    echo "Install these first (the names are Debian's): ${missing[*]}" >&2
    exit 1
fi
echo "Installing ${missing[*]}"
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --yes --no-install-recommends "${missing[@]}"
