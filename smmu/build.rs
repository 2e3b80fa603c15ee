//! Tells dependents where this source is, so that `lexac` can build the runtime that it embeds.

fn main() {
    println!("cargo::metadata=root={}", env!("CARGO_MANIFEST_DIR"));
    println!("cargo::rerun-if-changed=build.rs");
}
