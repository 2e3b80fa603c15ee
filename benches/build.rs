//! Builds the C and C++ sides of the criterion benchmarks, and only when they are asked for.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "primitives")]
    {
        for input in ["c", "primitives", "../include"] {
            println!("cargo::rerun-if-changed={input}");
        }
        let mut clang = cc::Build::new();
        clang.compiler("clang").opt_level(3).include("../include").define("NDEBUG", None);
        clang.cargo_metadata(false);
        let c =
            clang.clone().files(["primitives/stacktrek.c", "c/shapes.c"]).compile_intermediates();
        let cpp = clang.cpp(true).file("primitives/peers.cpp").compile_intermediates();
        for object in c.iter().chain(&cpp) {
            println!("cargo::rustc-link-arg-benches={}", object.display());
        }
        // `make bench-primitives` says where the library is, as it is the one that users link.
        println!("cargo::rerun-if-env-changed=STACKTREK_ARCHIVE");
        let archive = std::env::var("STACKTREK_ARCHIVE").unwrap_or("-lstacktrek".into());
        println!("cargo::rerun-if-changed={archive}");
        for library in [&archive, "-l:libboost_context.a", "-lstdc++", "-lc"] {
            println!("cargo::rustc-link-arg-benches={library}");
        }
    }
}
