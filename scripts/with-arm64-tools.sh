#!/bin/bash
# usage: with-arm64-tools.sh COMMAND...
#
# Runs a command that builds for ARM64 on another machine. It first gets what is missing: Debian's
# cross compiler, Boehm and libuv for ARM64, and a Rust that has the target. The last two stay in
# target/arm64-tools.
set -euo pipefail
target=aarch64-unknown-linux-gnu
rust_version=1.94
root=$(realpath "$(dirname "$0")/..")
tools=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")/arm64-tools

# Installing these would upgrade the machine's own libraries, so apt gets a state of its own.
get_sysroot() (
    rm -rf "$tools/apt" && mkdir -p "$tools"/apt/{lists/partial,packages}
    cd "$tools/apt/packages"
    options=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
        -o Dir::State::Lists="$tools/apt/lists" -o Dir::State::Status=/dev/null -o Dir::Cache="$tools/apt")
    apt-get "${options[@]}" update
    apt-get "${options[@]}" download libgc-dev libgc1 libuv1-dev libuv1
    for package in *.deb; do dpkg-deb --extract "$package" ../sysroot; done
    mv ../sysroot "$tools" && rm -rf "$tools/apt"
)

has_target() { [ -d "$(rustc --print target-libdir --target $target)" ]; }

get_rust() {
    timeout 300 rustup target add $target &>/dev/null && has_target && return
    if ! command -v micromamba >/dev/null; then
        echo "Rust lacks its library for ARM64: run \`rustup target add $target\`, or install micromamba" >&2
        exit 1
    fi
    echo "Installing Rust $rust_version, with its library for ARM64, in $tools/rust"
    micromamba create --quiet --yes --no-deps --prefix "$tools/rust" --channel conda-forge \
        "rust=$rust_version" {"rust-std-$target","rust-std-$(uname -m)-unknown-linux-gnu"}"=$rust_version"
}

"$root/scripts/need-packages.sh" cross
[ -d "$tools/sysroot" ] || get_sysroot
PATH=$tools/rust/bin:$PATH
has_target || get_rust

export CROSS=aarch64-linux-gnu- ARM64_SYSROOT=$tools/sysroot
export LD=${CROSS}ld OBJCOPY=${CROSS}objcopy
export CC_aarch64_unknown_linux_gnu=${CROSS}gcc CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=${CROSS}gcc
export CC_SHELL_ESCAPED_FLAGS=1
export CFLAGS_aarch64_unknown_linux_gnu="-isystem '$ARM64_SYSROOT/usr/include' -B '$ARM64_SYSROOT/usr/lib/aarch64-linux-gnu'"
hash -r
exec "$@"
