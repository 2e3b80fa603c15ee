#!/bin/bash
# usage: check-cargo-install.sh [FLAG_FOR_CARGO_INSTALL...]
#
# Checks that `cargo install` of lexac, from a git URL and from packaged crates, gives a compiler
# that works once its sources are gone. It takes the committed state, and builds it twice.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"$root/scripts/need-packages.sh" lexac
cd "$work"
git clone --quiet "$root" checkout
export CARGO_TARGET_DIR=$work/target

# A home of its own, so that cargo's clone of the repository is deleted too.
mkdir home crates
for shared in registry config.toml; do
    original=${CARGO_HOME:-$HOME/.cargo}/$shared
    [ ! -e "$original" ] || ln -s "$original" home/
done
CARGO_HOME=$work/home cargo install --quiet --locked --git "file://$work/checkout" --root from-git "$@" lexac

(cd checkout && cargo package --quiet --no-verify -p smmu -p stacktrek -p lexac)
patches=()
for crate in smmu stacktrek lexac; do
    mkdir crates/$crate
    tar -xf target/package/$crate-[0-9]*.crate -C crates/$crate --strip-components=1
    [ $crate = lexac ] || patches+=(--config "patch.crates-io.$crate.path='$work/crates/$crate'")
done
rm -rf checkout
cargo install --quiet --path crates/lexac --root from-crates "${patches[@]}" "$@"

rm -rf crates home target
for source in git crates; do
    "$root/scripts/check-lexac.sh" "$work/from-$source/bin/lexac"
    echo "lexac from $source works."
done
