#!/bin/bash
# usage: VERSION=0.2.0 ABI=0.2 [CROSS=aarch64-linux-gnu-] link-libraries.sh RAW_ARCHIVE DIRECTORY
#
# Makes libstacktrek.a and libstacktrek.so from the archive that rustc wrote. That one exports all
# of Rust's standard library, and a cdylib would not export what is written in assembly.
# Its functions are renamed, and stacktrek/link exports forwarders in their place.
set -euo pipefail
root=$(dirname "$0")/..
raw=$1
out=$2
CROSS=${CROSS:-}
[ -z "$CROSS" ] || CC=${CROSS}gcc
machine=$(${CC:-cc} -dumpmachine | cut -d - -f 1)
mkdir -p "$out"
work=$(mktemp -d "$out/link.XXXXXX")
trap 'rm -rf "$work"' EXIT

# nm would hand the embedded bitcode to a linker plug-in, which may be too old for it.
readelf --syms --wide "$raw" |
    awk '$5 == "GLOBAL" && $6 == "DEFAULT" && $7 != "UND" && $8 ~ /^trek_/ { print $8, $4 }' |
    LC_ALL=C sort -u >"$work/symbols"
cut -d ' ' -f 1 "$work/symbols" >"$work/exports"
mapfile -t roots < <(sed 's/^/--undefined=/' "$work/exports")
awk '$2 == "FUNC" && $1 !~ /^trek_switch_/ { print substr($1, 6) }' "$work/symbols" >"$work/functions"
sed 's/.*/trek_& trek_own_&/' "$work/functions" >"$work/renames"

# Section groups are dissolved, so that they cannot clash with those of another Rust library.
"${CROSS}ld" --relocatable --gc-sections --force-group-allocation -z noexecstack "${roots[@]}" "$raw" \
    -o "$work/rust.o"
"${CROSS}objcopy" --redefine-syms="$work/renames" --remove-section=.llvmbc --remove-section=.llvmcmd \
    "$work/rust.o"

# Two copies can share if they have the same layouts, and the same functions in their slots.
interface="$ABI (interface $(cksum <"$work/symbols" | cut -d ' ' -f 1))"
compile() { ${CC:-cc} -c -O2 -fPIC -D_GNU_SOURCE -I "$root/include" "$@"; }
for source in "$root"/stacktrek/link/*.c; do
    compile "$source" -o "$work/$(basename "$source").o"
done

# finish OBJECT [FLAG...]
finish() {
    compile "${@:2}" -DTREK_FUNCTIONS="$(paste -sd , "$work/functions")" \
        -DTREK_INTERFACE="\"$interface\"" "$root/stacktrek/link/$machine.S" -o "$work/forwarders.o"
    "${CROSS}ld" --relocatable -z noexecstack "$work/rust.o" "$work/forwarders.o" "$work"/*.c.o -o "$1"
    "${CROSS}objcopy" --keep-global-symbols="$work/exports" --strip-debug \
        --remove-section=.note.gnu.property "$1"
}
finish "$work/stacktrek.o"
finish "$work/shared.o" -DTREK_SHARED_LIBRARY
"${CROSS}ar" crsD "$work/libstacktrek.a" "$work/stacktrek.o"

# nodelete: the SIGSEGV handler and the destructors of threads outlive any dlclose.
echo '{ global: trek_*; local: *; };' >"$work/version-script"
${CC:-cc} -shared "$work/shared.o" -o "$work/libstacktrek.so.$VERSION" \
    -Wl,-soname,"libstacktrek.so.$ABI",--version-script="$work/version-script" \
    -Wl,--gc-sections,--as-needed,-Bsymbolic-functions,-z,defs,-z,nodelete,-z,noexecstack,-z,relro,-z,now \
    -lpthread -ldl -lm

mv "$work/libstacktrek.so.$VERSION" "$work/libstacktrek.a" "$out"
ln -sf "libstacktrek.so.$VERSION" "$out/libstacktrek.so.$ABI"
ln -sf "libstacktrek.so.$ABI" "$out/libstacktrek.so"
