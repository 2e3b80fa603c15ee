//! Tells dependents where the runtime's source is, so that `lexac` can build the copy it embeds.

fn main() {
    let smmu_root = std::env::var("DEP_SMMU_ROOT").expect("smmu's build script sets this");
    println!("cargo::metadata=root={}", env!("CARGO_MANIFEST_DIR"));
    println!("cargo::metadata=smmu_root={smmu_root}");
    // The Makefile sets it for libstacktrek.a and libstacktrek.so.
    println!("cargo::rustc-check-cfg=cfg(c_library)");
    println!("cargo::rerun-if-changed=build.rs");
}
