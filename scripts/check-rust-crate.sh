#!/bin/bash
# Builds a program that has the crate as a git dependency, with panic = "abort". Each of its examples
# is a misuse, which must fail with the error on its first line. `make test` runs this.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
work=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")/consumer
rm -rf "$work/repository" "$work/package"
mkdir -p "$work/repository"

# A repository of the working tree, with a fixed date so that cargo builds again only on a change.
cd "$root"
cp -a Cargo.toml Cargo.lock include smmu stacktrek "$work/repository"
export GIT_{AUTHOR,COMMITTER}_{NAME=test,EMAIL=test@localhost,DATE=2000-01-01T00:00:00Z}
cd "$work/repository"
sed -i 's/^members = .*/members = ["smmu", "stacktrek"]/' Cargo.toml
git init --quiet && git add . && git -c commit.gpgsign=false commit --quiet --message crate

cp -a "$root/stacktrek/tests/consumer" "$work/package"
cd "$work/package"
cp "$root/Cargo.lock" .
manifest=$(<Cargo.toml.in)
echo "${manifest/@REPOSITORY@/"file://$work/repository"}" >Cargo.toml
export CARGO_TARGET_DIR=$work/target
cargo build --quiet
"$work/target/debug/consumer"
ulimit -c 0
if message=$("$work/target/debug/consumer" carefully 2>&1) || [[ $message != *"cannot be ended early"* ]]; then
    echo "A body that borrows was ended with no unwinding: $message" >&2
    exit 1
fi

errors=$(cargo build --examples --keep-going --message-format short 2>&1 || true)
for example in examples/*.rs; do
    expected=$(sed -n '1s|// ||p' "$example")
    grep -F "$example" <<<"$errors" | grep -qF "$expected" ||
        { printf '%s\n' "$errors" "$example should fail with: $expected" >&2 && exit 1; }
done
echo "The crate works as a dependency, and refuses each misuse."
