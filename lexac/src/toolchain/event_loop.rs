//! The C that joins `async.lx` to libuv. It is built with each program that opens that file, so
//! that nothing else, `lexac` included, needs libuv.

use std::path::{Path, PathBuf};
use std::{fs, io};

use include_dir::{Dir, include_dir};

use crate::backend::Output;

static SOURCES: Dir = include_dir!("$CARGO_MANIFEST_DIR/runtime/async");

const HEADER: &str = "lexa/async.h";

/// Those of the rest of the runtime.
pub const FLAGS: &[&str] = &["-std=gnu11", "-D_GNU_SOURCE", "-fno-strict-aliasing", "-w"];

pub const LIBRARY: &str = "-luv";

pub const MISSING: &str =
    "async.lx needs libuv, which was not found; install it with `sudo apt install libuv1-dev`";

pub fn is_used(program: &Output) -> bool {
    program.c_headers.iter().any(|header| header.name == HEADER)
}

pub fn lacks_headers(log: &str) -> bool {
    log.contains("'uv.h' file not found")
}

/// Writes the sources under `scratch`, and gives one file that includes them all.
pub fn extract(scratch: &Path) -> io::Result<PathBuf> {
    let directory = scratch.join("async");
    fs::create_dir(&directory)?;
    SOURCES.extract(&directory)?;
    let includes: String =
        SOURCES.files().map(|file| format!("#include \"{}\"\n", file.path().display())).collect();
    let whole = directory.join("whole.c");
    fs::write(&whole, includes)?;
    Ok(whole)
}
