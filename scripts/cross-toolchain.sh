#!/bin/bash
# usage: cross-toolchain.sh DIRECTORY
#
# Gets what a build for ARM64 needs on another machine. It leaves Boehm and libuv in DIRECTORY/sysroot
# and, unless the installed Rust has the target or can add it, another Rust in DIRECTORY/rust.
set -euo pipefail
target=aarch64-unknown-linux-gnu
rust_version=1.94
"$(dirname "$0")/need-packages.sh" cross
mkdir -p "$1"
cd "$1"

# Installing these would upgrade the machine's own libraries, so apt gets a state of its own.
if [ ! -d sysroot ]; then
    rm -rf apt && mkdir -p apt/lists/partial apt/packages
    options=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
        -o Dir::State::Lists="$PWD/apt/lists" -o Dir::State::Status=/dev/null -o Dir::Cache="$PWD/apt")
    apt-get "${options[@]}" update
    (cd apt/packages && apt-get "${options[@]}" download libgc-dev libgc1 libuv1-dev libuv1)
    for package in apt/packages/*.deb; do dpkg-deb --extract "$package" apt/sysroot; done
    mv apt/sysroot sysroot
    rm -rf apt
fi

has_target() { [ -d "$(rustc --print target-libdir --target $target)" ]; }
if [ -x rust/bin/cargo ] || has_target || { timeout 300 rustup target add $target &>/dev/null && has_target; }; then
    exit 0
fi
if ! command -v micromamba >/dev/null; then
    echo "Rust lacks its library for ARM64: run \`rustup target add $target\`, or install micromamba" >&2
    exit 1
fi
echo "Installing Rust $rust_version, with its library for ARM64, in $PWD/rust"
micromamba create --quiet --yes --no-deps --prefix "$PWD/rust" --channel conda-forge \
    "rust=$rust_version" "rust-std-$target=$rust_version" "rust-std-$(uname -m)-unknown-linux-gnu=$rust_version"
