//! The command line.

mod disk;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::diagnostic::{self, Diagnostics};
use crate::source::Sources;
use crate::{eval, frontend, ir, loader};

/// The Lexa compiler
#[derive(Parser)]
#[command(name = "lexac", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Report a program's errors and warnings, and build nothing
    Check { file: PathBuf },
    /// Run a program in the reference interpreter, which names every misuse
    Eval {
        file: PathBuf,
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        args: Vec<String>,
    },
}

/// Why a command ends with status 1.
enum Failure {
    Reported,
    Message(String),
}

pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Check { file } => analyze(&file).map(|_| ExitCode::SUCCESS),
        Command::Eval { file, args } => analyze(&file)
            .map(|(program, sources)| ExitCode::from(eval::run(&program, &sources, &args) as u8)),
    };
    outcome.unwrap_or_else(|failure| {
        if let Failure::Message(message) = failure {
            let _ = writeln!(std::io::stderr(), "lexac: {message}");
        }
        ExitCode::FAILURE
    })
}

fn analyze(file: &Path) -> Result<(ir::Program, Sources), Failure> {
    let analysis = frontend::analyze(file, &disk::Disk).map_err(|error| {
        Failure::Message(format!("cannot read {}: {}", file.display(), loader::describe(&error)))
    })?;
    report(&analysis.diagnostics, &analysis.sources);
    Ok((analysis.program.ok_or(Failure::Reported)?, analysis.sources))
}

fn report(diagnostics: &Diagnostics, sources: &Sources) {
    let mut stderr = std::io::stderr();
    let colour = anstream::AutoStream::choice(&stderr) != anstream::ColorChoice::Never;
    let _ = stderr.write_all(diagnostic::render(diagnostics, sources, colour).as_bytes());
}
