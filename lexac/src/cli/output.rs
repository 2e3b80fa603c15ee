//! Output files: each is replaced whole or not at all, and none replaces an input.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::arguments::has_extension;
use super::{Failure, interrupt};

/// Refuses an `output` that would destroy source code, or that cannot be a file.
pub fn check(output: &Path, inputs: &[PathBuf]) -> Result<(), Failure> {
    let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    let existing = identity(output);
    let reason = if existing.is_some() && inputs.iter().any(|input| identity(input) == existing) {
        "it is one of the inputs"
    } else if has_extension(output, "lx") {
        "that is the name of a Lexa source file"
    } else if output.is_dir() || output.as_os_str().as_encoded_bytes().ends_with(b"/") {
        "it is a directory"
    } else {
        return Ok(());
    };
    Err(Failure::Message(format!("cannot write {}: {reason}", output.display())))
}

/// Has `make` write a temporary file, and puts that in the place of `output`.
pub fn replace(
    output: &Path,
    make: impl FnOnce(&Path) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let failed = |error| Failure::io("cannot write", output, &error);
    // Write through a symbolic link, and into a device or pipe such as /dev/null.
    let target = fs::canonicalize(output).unwrap_or_else(|_| Path::new(".").join(output));
    let is_special = fs::metadata(output).is_ok_and(|file| !file.is_file());
    let beside =
        target.parent().filter(|_| !is_special).map_or_else(std::env::temp_dir, Path::to_owned);
    fs::metadata(&beside).map_err(failed)?;
    interrupt::deferred(|| {
        let scratch = tempfile::Builder::new().prefix(".lexac-").tempdir_in(beside);
        // Its message would name the temporary directory.
        let scratch = scratch.map_err(|error| failed(error.kind().into()))?;
        let made = scratch.path().join("output");
        make(&made)?;
        if interrupt::is_pending() {
            return Err(Failure::Reported);
        }
        if is_special { copy_into(&made, output) } else { fs::rename(&made, &target) }
            .map_err(failed)
    })
}

pub fn write(output: &Path, text: &str) -> Result<(), Failure> {
    replace(output, |path| {
        fs::write(path, text).map_err(|error| Failure::io("cannot write", output, &error))
    })
}

fn copy_into(from: &Path, to: &Path) -> io::Result<()> {
    io::copy(&mut File::open(from)?, &mut File::options().write(true).open(to)?).map(drop)
}
