#!/bin/bash
# usage: registers.sh COMPILER
# No value is left in an extended register across a switch. Few processors have them all, so this
# reads the assembly. Targets that the compiler lacks are passed over.
set -euo pipefail
here=$(dirname "$0")
compiler=$1
compile() { "$compiler" -O2 -S -o - -I "$here/../../include" "$@"; }

# The functions are small enough to need these registers only for what crosses a switch.
extended='%([xyz]mm(1[6-9]|[23][0-9])|k[0-7]|r(1[6-9]|[23][0-9]))'

check() {
    local assembly
    assembly=$(compile "$@" "$here/../programs/registers.c")
    grep -q 'jmp.*trek_switch_capture' <<<"$assembly" || { echo "$*: no switch is inline" && exit 1; }
    # gcc cannot be told of them. Each such function must then go round its switches, which
    # programs/real_calls.c sees it do.
    awk -v extended="$extended" -v flags="$*" '
        /^around_[a-z_.0-9]*:/ && !/cold/ { name = $1 }
        $0 ~ extended { kept[name] = $0 }
        /\.ifc i, *i/ { calls[name] = 1 }
        END { for (name in kept) if (!calls[name]) { print flags, name, kept[name]; failed = 1 }
              exit failed }' <<<"$assembly"
}
accepts() { compile -Werror "$@" -x c - <<<'int nothing;' &>/dev/null; }

check -mavx512f
check -march=skylake-avx512
check '-DTARGET=__attribute__((target("avx512f,avx512vl")))'
check '-DTARGET=__attribute__((target_clones("avx512f","default")))'
[[ $compiler == *clang* ]] || check -DBY_PRAGMA
if accepts -mapxf; then
    check -mapxf
    [[ $compiler != *clang* ]] || check '-DTARGET=__attribute__((target("egpr")))'
fi

# clang's tiles are configured again after a call, so that is what a raise must be able to take.
if [[ $compiler == *clang* ]]; then
    assembly=$(compile -mamx-int8 -mavx512f "$here/../programs/tiles.c")
    [ "$(grep -c ldtilecfg <<<"$assembly")" -ge 2 ] && grep -q "testl.*[$]393216" <<<"$assembly" ||
        { echo "a raise does not ask whether the processor has AMX" && exit 1; }
fi
