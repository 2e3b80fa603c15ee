//! Building a program, to keep or to run.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::arguments::{BuildOptions, has_extension, is_for_c_compiler};
use super::{Checked, Failure, check, interrupt, output, report};
use crate::diagnostic::did_you_mean;
use crate::source::Sources;
use crate::{backend, toolchain};

pub fn build(files: Vec<PathBuf>, target: &Path, options: BuildOptions) -> Result<(), Failure> {
    let (extra_inputs, programs): (Vec<_>, Vec<_>) =
        files.into_iter().partition(|f| is_for_c_compiler(f));
    let [program] = &programs[..] else { return Err(not_one_program(&programs)) };
    let generated = Generated::new(program, extra_inputs, options)?;
    output::check(target, &generated.inputs)?;
    if has_extension(target, "c") {
        return output::write(target, &generated.output.c);
    }
    output::replace(target, |path| generated.link(path))
}

/// Becomes the program, so that its status and signals are the command's. Returns only on failure.
pub fn run(program: &Path, mut args: Vec<OsString>, options: BuildOptions) -> Result<(), Failure> {
    let extra_count = args.iter().take_while(|arg| is_for_c_compiler(arg)).count();
    let extra_inputs = args.drain(..extra_count).map(PathBuf::from).collect();
    let generated = Generated::new(program, extra_inputs, options)?;
    let temporary = std::env::temp_dir();
    // The open file outlives its directory, which is gone before the program starts.
    let executable = interrupt::deferred(|| {
        let failed = |error: std::io::Error| {
            Failure::io("cannot write in", &temporary, &error.kind().into())
        };
        let scratch = tempfile::Builder::new().prefix("lexac-").tempdir().map_err(failed)?;
        let path = scratch.path().join(program.file_stem().unwrap_or("program".as_ref()));
        generated.link(&path)?;
        File::open(path).map_err(failed)
    })?;
    let error = Command::new(format!("/proc/self/fd/{}", executable.as_raw_fd()))
        .arg0(program)
        .args(args)
        .exec();
    Err(Failure::io("set TMPDIR to another directory: cannot run a program in", &temporary, &error))
}

fn not_one_program(programs: &[PathBuf]) -> Failure {
    const COMMANDS: [&str; 3] = ["run", "check", "eval"];
    let Some(first) = programs.first().map(|first| first.to_string_lossy()) else {
        return Failure::Message("no Lexa program is among the input files".into());
    };
    Failure::Message(if COMMANDS.contains(&&*first) {
        format!("`{first}` comes before the options: lexac {first} [OPTIONS] FILE")
    } else if let Some(hint) = did_you_mean(&first, COMMANDS) {
        format!("unknown command `{first}`; {hint}")
    } else {
        format!(
            "expected one Lexa program, found {first} and {}; a program includes other files with \
             `open`, and `lexac run` passes it arguments",
            programs[1].display()
        )
    })
}

/// A program in C, and all that is needed to link it.
struct Generated {
    output: backend::Output,
    sources: Sources,
    options: toolchain::Options,
    /// The user's files.
    inputs: Vec<PathBuf>,
}

impl Generated {
    fn new(
        file: &Path,
        extra_inputs: Vec<PathBuf>,
        options: BuildOptions,
    ) -> Result<Self, Failure> {
        let BuildOptions {
            opt_level,
            debug,
            checked,
            copy_stacks,
            explain,
            dump,
            skip: mut skipped,
            warnings,
            output_c,
            cc,
            libraries,
            library_dirs,
            include_dirs,
        } = options;
        let Checked { program, sources, mut inputs } = check(file, &warnings)?;
        for input in &extra_inputs {
            File::open(input).map_err(|error| Failure::io("cannot read", input, &error))?;
        }
        inputs.extend_from_slice(&extra_inputs);
        for header in &program.c_headers {
            let beside = Path::new(&sources.file(header.span.file).name).parent();
            let folders = include_dirs.iter().map(PathBuf::as_path).chain(beside);
            inputs.extend(folders.map(|folder| folder.join(&header.name)));
        }
        skipped.extend(copy_stacks.then(|| "scope-handlers".to_owned()));
        skipped.extend((opt_level == 0).then(|| "inline".to_owned()));
        let verify = cfg!(debug_assertions) || std::env::var_os("LEXAC_VERIFY").is_some();
        let options = backend::Options { checked, debug, skipped, dump, explain, verify };
        let output = backend::generate(&program, &sources, &options)
            .map_err(|fault| Failure::Message(format!("internal error {fault}")))?;
        print(&output.report)?;
        if output_c {
            keep_c(&file.with_extension("c"), &output.c, &inputs)?;
        }
        let options = toolchain::Options {
            opt_level,
            debug,
            cc,
            libraries,
            library_dirs,
            include_dirs,
            extra_inputs,
        };
        Ok(Generated { output, sources, options, inputs })
    }

    fn link(&self, executable: &Path) -> Result<(), Failure> {
        let shown = toolchain::build(&self.output, &self.sources, &self.options, executable);
        print(&shown.map_err(|error| match error {
            _ if interrupt::is_pending() => Failure::Reported,
            toolchain::Error::Message(message) => Failure::Message(message),
            toolchain::Error::Diagnostics(diagnostics) => {
                report(&diagnostics, &self.sources);
                Failure::Reported
            }
        })?)
    }
}

fn print(report: &str) -> Result<(), Failure> {
    let mut stdout = std::io::stdout();
    match stdout.write_all(report.as_bytes()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::io("cannot write to", Path::new("standard output"), &error))
        }
        _ => Ok(()),
    }
}

/// The user did not name this file, so it replaces only what lexac wrote, going by the first line.
fn keep_c(path: &Path, c: &str, inputs: &[PathBuf]) -> Result<(), Failure> {
    output::check(path, inputs)?;
    // Up to the version number.
    let banner = c.split(|c: char| c.is_ascii_digit()).next().unwrap_or_default();
    if fs::read(path).is_ok_and(|old| !old.is_empty() && !old.starts_with(banner.as_bytes())) {
        let path = path.display();
        return Err(Failure::Message(format!(
            "--output-c would replace {path}, which lexac did not write; name another file with -o FILE.c"
        )));
    }
    output::write(path, c)
}
