#!/bin/bash
# The body of `make test-arm64`, which has built for ARM64: runs the tests under QEMU.
set -euo pipefail
cd "$(dirname "$0")/.."
target=aarch64-unknown-linux-gnu
builds=$(realpath "${CARGO_TARGET_DIR:-target}")
out=$builds/$target/release
work=$builds/$target/tests
sysroot=$builds/arm64-tools/sysroot/usr
scripts/need-packages.sh lexac emulator
mkdir -p "$work"
ulimit -c 0

# script NAME WORD...: a program that runs those words and then its arguments.
script() {
    printf '#!/bin/bash\nexec%s "$@"\n' "$(printf ' %q' "${@:2}")" >"$work/$1"
    chmod +x "$work/$1"
}
script run qemu-aarch64 -L /usr/aarch64-linux-gnu -E LD_LIBRARY_PATH="$sysroot/lib/aarch64-linux-gnu" \
    -cpu max,pauth-impdef=on
script lexac env C_INCLUDE_PATH="$sysroot/include" "$work/run" "$out/lexac"

c() {
    make libraries
    cmake -S c-tests/emulated -B "$work/c" --log-level=WARNING -DLIBRARIES="$out" \
        -DNATIVE_ARCHIVE="$builds/release/libstacktrek.a" -DCMAKE_RULE_MESSAGES=OFF -DCMAKE_TARGET_MESSAGES=OFF
    MAKEFLAGS=--no-print-directory cmake --build "$work/c" --parallel "$(nproc)"
    ctest --test-dir "$work/c" --parallel "$(nproc)" --output-on-failure
}

# By rustc alone, as cargo would first build the header's tools for ARM64.
rust() {
    scripts/with-arm64-tools.sh cargo build -p stacktrek --target $target
    scripts/with-arm64-tools.sh rustc --edition 2024 --test --target $target -C linker=aarch64-linux-gnu-gcc \
        --extern stacktrek="$builds/$target/debug/libstacktrek.rlib" -L "$builds/$target/debug/deps" \
        -L "$builds/debug/deps" stacktrek/tests/typed.rs -o "$work/typed"
    "$work/run" "$work/typed" --quiet
}

# The tests themselves run on this machine, and lexac and what it builds under QEMU.
lexa() {
    LEXA_TESTED=$work/lexac LEXA_RUNNER=$work/run LEXA_SEEDS=${LEXA_SEEDS:-0..1} \
        cargo test --workspace --test language -- cases_compiled_with shapes_of_continuations \
        random_programs a_walk_crosses a_remembered_walk
}

async() {
    local programs=lexac/tests/async_io/programs
    "$work/lexac" -O1 -L "$sysroot/lib/aarch64-linux-gnu" $programs/tasks.lx $programs/probes.c \
        -o "$work/async"
    "$work/run" "$work/async" | diff -u $programs/tasks.out -
}

for part in ${1:-c rust lexa async}; do $part; done
