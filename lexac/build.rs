//! Builds what every Lexa program links: stacktrek and the Lexa runtime, as one object that `lexac`
//! embeds, with the headers beside it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() {
    if let Err(error) = build() {
        println!("cargo::error={error}");
    }
}

fn build() -> Result<()> {
    let out = path_from("OUT_DIR")?;
    let stacktrek = path_from("DEP_STACKTREK_ROOT")?;
    let smmu = path_from("DEP_STACKTREK_SMMU_ROOT")?;
    let header_roots = [stacktrek.join("include"), PathBuf::from("runtime/include")];
    for input in [&stacktrek.join("src"), &smmu.join("src"), &header_roots[0], Path::new("runtime")]
    {
        println!("cargo::rerun-if-changed={}", input.display());
    }
    // `include_dir!` does not notice a new file.
    println!("cargo::rerun-if-changed=stdlib");

    let headers = out.join("include");
    let _ = fs::remove_dir_all(&headers);
    for root in &header_roots {
        copy_tree(root, &headers)?;
    }
    let mut objects = compile_runtime(&headers)?;
    objects.push(compile_stacktrek(&out, &stacktrek, &smmu)?);
    let collector = static_collector();
    let flag = if collector.is_some() { "-static-libgcc" } else { "-lgc" };
    println!("cargo::rustc-env=LEXAC_LINK_FLAG={flag}");
    objects.extend(collector);
    combine(&objects, &headers, &out.join("runtime.o"))
}

fn path_from(variable: &str) -> Result<PathBuf> {
    Ok(env::var_os(variable).ok_or_else(|| format!("cargo did not set {variable}"))?.into())
}

fn files_in(directory: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(directory)? {
        let path = entry?.path();
        if path.is_dir() { files.extend(files_in(&path)?) } else { files.push(path) }
    }
    files.sort();
    Ok(files)
}

fn copy_tree(from: &Path, to: &Path) -> Result<()> {
    for file in files_in(from)? {
        let target = to.join(file.strip_prefix(from)?);
        fs::create_dir_all(target.parent().unwrap_or(to))?;
        fs::write(target, fs::read(&file)?)?;
    }
    Ok(())
}

fn run(command: &mut Command) -> Result<()> {
    let output = command.output().map_err(|error| format!("cannot run {command:?}: {error}"))?;
    if output.status.success() {
        return Ok(());
    }
    eprintln!("{}", String::from_utf8_lossy(&output.stderr));
    Err(format!("{command:?} failed").into())
}

fn compile_runtime(headers: &Path) -> Result<Vec<PathBuf>> {
    let sources = files_in(Path::new("runtime/src"))?;
    // With these no frame has a red zone or a signed return address, and `char` is signed.
    let flags =
        fs::read_to_string(Path::new("runtime/flags").join(env::var("CARGO_CFG_TARGET_ARCH")?))?;
    println!("cargo::rustc-env=LEXAC_MACHINE_FLAGS={}", flags.trim());
    cc::Build::new()
        .files(sources.iter().filter(|file| file.extension().is_some_and(|it| it == "c")))
        .include(headers)
        .define("_GNU_SOURCE", None)
        .opt_level(2)
        .debug(false)
        .force_frame_pointer(false)
        .flag("-fPIE")
        .flags(flags.split_whitespace())
        // The runtime reads blocks under several types.
        .flag("-fno-strict-aliasing")
        .try_compile_intermediates()
        .map_err(|error| {
            format!(
                "cannot build the Lexa runtime, which needs Boehm 8.0 or later (libgc-dev): {error}"
            )
            .into()
        })
}

/// Where the system has Boehm as an archive, programs start faster and need no `libgc.so`.
fn static_collector() -> Option<PathBuf> {
    let mut compiler = cc::Build::new().try_get_compiler().ok()?.to_command();
    let answer = compiler.arg("-print-file-name=libgc.a").output().ok()?.stdout;
    Some(PathBuf::from(String::from_utf8(answer).ok()?.trim())).filter(|it| it.is_absolute())
}

/// Stable cargo cannot hand a dependency's static library to a build script, so this builds it.
fn compile_stacktrek(out: &Path, stacktrek: &Path, smmu: &Path) -> Result<PathBuf> {
    let package = out.join("stacktrek");
    fs::create_dir_all(&package)?;
    let manifest = format!(
        "[package]\nname = \"embedded\"\nedition = \"2024\"\n\
         [lib]\npath = \"lib.rs\"\ncrate-type = [\"staticlib\"]\n\
         [dependencies]\nstacktrek = {{ path = {stacktrek:?} }}\n\
         [patch.crates-io]\nsmmu = {{ path = {smmu:?} }}\n\
         [profile.release]\ncodegen-units = 1\nlto = true\npanic = \"abort\"\n\
         [workspace]\n"
    );
    for (name, text) in [("Cargo.toml", manifest.as_str()), ("lib.rs", "extern crate stacktrek;\n")]
    {
        if fs::read_to_string(package.join(name)).ok().as_deref() != Some(text) {
            fs::write(package.join(name), text)?;
        }
    }
    if let Some(lock) = ["Cargo.lock", "../Cargo.lock"].iter().find_map(|it| fs::read(it).ok()) {
        fs::write(package.join("Cargo.lock"), lock)?;
    }
    let cargo = |flags: &[&str]| {
        run(Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
            .args(["build", "--release", "--target", &env::var("TARGET")?])
            .args(flags)
            .current_dir(&package)
            .env("CARGO_TARGET_DIR", "target")
            .env("CARGO_BUILD_BUILD_DIR", "target")
            .env_remove("RUSTC_WORKSPACE_WRAPPER")
            .env_remove("CARGO_ENCODED_RUSTFLAGS"))
    };
    cargo(&["--offline"]).or_else(|_| cargo(&[]))?;
    Ok(package.join("target").join(env::var("TARGET")?).join("release/libembedded.a"))
}

/// Links ahead of time all that can be, as the link is much of the time that `lexac run` takes.
fn combine(objects: &[PathBuf], headers: &Path, output: &Path) -> Result<()> {
    let mut roots: Vec<OsString> = Vec::new();
    for header in files_in(headers)? {
        let text = fs::read_to_string(header)?;
        let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        roots.extend(words.filter(|it| it.starts_with("trek_")).map(|it| format!("-u{it}").into()));
    }
    roots.sort();
    roots.dedup();
    let tool = |variable, default: &str| {
        Command::new(env::var_os(variable).unwrap_or_else(|| default.into()))
    };
    run(tool("LD", "ld")
        .args(["-r", "--gc-sections", "--gc-keep-exported", "--strip-debug", "-o"])
        .arg(output)
        .args(roots)
        .args(objects))?;
    run(tool("OBJCOPY", "objcopy")
        .args(["--wildcard", "--keep-global-symbol=trek_*", "--keep-global-symbol=lexa_*"])
        .args(["--keep-global-symbol=GC_*", "--keep-global-symbol=safe_malloc"])
        .args(["--remove-section=.llvmbc", "--remove-section=.llvmcmd"])
        .arg(output))
}
