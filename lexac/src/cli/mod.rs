//! The command line.

mod arguments;
mod build;
mod disk;
mod interrupt;
mod output;

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;

use crate::diagnostic::{self, Diagnostics};
use crate::source::Sources;
use crate::{eval, frontend, ir, loader};
use arguments::{Arguments, Command, WarningOptions};

/// Why a command ends with status 1.
enum Failure {
    Reported,
    Message(String),
}

impl Failure {
    fn io(action: &str, path: &Path, error: &io::Error) -> Self {
        Failure::Message(format!("{action} {}: {}", path.display(), loader::describe(error)))
    }
}

pub fn main() -> ExitCode {
    let Arguments { command, files, output, build } = Arguments::parse();
    let status = match command {
        None => build::build(files, &output, build).map(|()| 0),
        Some(Command::Run { build, file, args }) => build::run(&file, args, build).map(|()| 0),
        Some(Command::Check { warnings, file }) => check(&file, &warnings).map(|_| 0),
        Some(Command::Eval { warnings, file, args }) => check(&file, &warnings)
            .map(|checked| eval::run(&checked.program, &checked.sources, &args) as u8),
    };
    ExitCode::from(status.unwrap_or_else(|failure| {
        if let Failure::Message(message) = failure {
            let _ = writeln!(io::stderr(), "lexac: {message}");
        }
        1
    }))
}

/// A program without errors.
struct Checked {
    program: ir::Program,
    sources: Sources,
    inputs: Vec<PathBuf>,
}

fn check(file: &Path, warnings: &WarningOptions) -> Result<Checked, Failure> {
    let frontend::Analysis { program, sources, mut diagnostics, inputs } =
        frontend::analyze(file, &disk::Disk)
            .map_err(|error| Failure::io("cannot read", file, &error))?;
    if warnings.deny_warnings {
        diagnostics.deny_warnings();
    }
    report(&diagnostics, &sources);
    let program = program.filter(|_| !diagnostics.has_errors());
    Ok(Checked { program: program.ok_or(Failure::Reported)?, sources, inputs })
}

fn report(diagnostics: &Diagnostics, sources: &Sources) {
    let mut stderr = io::stderr();
    // `choice` follows NO_COLOR and TERM.
    let colour = stderr.is_terminal()
        && anstream::AutoStream::choice(&stderr) != anstream::ColorChoice::Never;
    let _ = stderr.write_all(diagnostic::render(diagnostics, sources, colour).as_bytes());
}
