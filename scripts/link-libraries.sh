#!/bin/bash
# usage: VERSION=0.1.0 ABI=0.1 link-libraries.sh RAW_ARCHIVE DIRECTORY
#
# Makes libstacktrek.a and libstacktrek.so from the archive that rustc wrote. That one exports all
# of Rust's standard library, and a cdylib would not export what is written in assembly.
set -euo pipefail
raw=$1
out=$2
mkdir -p "$out"
work=$(mktemp -d "$out/link.XXXXXX")
trap 'rm -rf "$work"' EXIT

# nm would hand the embedded bitcode to a linker plug-in, which may be too old for it.
readelf --syms --wide "$raw" |
    awk '$5 == "GLOBAL" && $6 == "DEFAULT" && $7 != "UND" && $8 ~ /^trek_/ { print $8 }' |
    sort -u >"$work/exports"
mapfile -t roots < <(sed 's/^/--undefined=/' "$work/exports")

# Section groups are dissolved, so that they cannot clash with those of another Rust library.
ld --relocatable --gc-sections --force-group-allocation -z noexecstack "${roots[@]}" "$raw" \
    -o "$work/stacktrek.o"
objcopy --keep-global-symbols="$work/exports" --strip-debug --remove-section=.llvmbc \
    --remove-section=.llvmcmd --remove-section=.note.gnu.property "$work/stacktrek.o"
ar crsD "$work/libstacktrek.a" "$work/stacktrek.o"

# nodelete: the SIGSEGV handler and the destructors of threads outlive any dlclose.
echo '{ global: trek_*; local: *; };' >"$work/version-script"
${CC:-cc} -shared "$work/stacktrek.o" -o "$work/libstacktrek.so.$VERSION" \
    -Wl,-soname,"libstacktrek.so.$ABI",--version-script="$work/version-script" \
    -Wl,--gc-sections,--as-needed,-Bsymbolic-functions,-z,defs,-z,nodelete,-z,noexecstack,-z,relro,-z,now \
    -lpthread -ldl -lm

mv "$work/libstacktrek.so.$VERSION" "$work/libstacktrek.a" "$out"
ln -sf "libstacktrek.so.$VERSION" "$out/libstacktrek.so.$ABI"
ln -sf "libstacktrek.so.$ABI" "$out/libstacktrek.so"
