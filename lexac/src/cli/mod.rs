//! The command line.

mod disk;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::diagnostic::{self, Diagnostics};
use crate::source::Sources;
use crate::{backend, eval, frontend, ir, loader, toolchain};

/// The Lexa compiler
#[derive(Parser)]
#[command(name = "lexac", version, args_conflicts_with_subcommands = true)]
#[command(subcommand_negates_reqs = true)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[arg(required = true)]
    file: Option<PathBuf>,
    #[arg(short, default_value = "a.out")]
    output: PathBuf,
    #[arg(short = 'O', default_value_t = 3)]
    opt_level: u8,
    #[arg(short = 'g')]
    debug: bool,
    #[arg(long)]
    checked: bool,
    #[arg(long)]
    cc: Option<std::ffi::OsString>,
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
    let arguments = Arguments::parse();
    let outcome = match &arguments.command {
        None => build(&arguments),
        Some(Command::Check { file }) => analyze(file).map(|_| ExitCode::SUCCESS),
        Some(Command::Eval { file, args }) => analyze(file)
            .map(|(program, sources)| ExitCode::from(eval::run(&program, &sources, args) as u8)),
    };
    outcome.unwrap_or_else(|failure| {
        if let Failure::Message(message) = failure {
            let _ = writeln!(std::io::stderr(), "lexac: {message}");
        }
        ExitCode::FAILURE
    })
}

fn build(arguments: &Arguments) -> Result<ExitCode, Failure> {
    let &Arguments { opt_level, debug, checked, ref output, .. } = arguments;
    let (program, sources) = analyze(arguments.file.as_deref().ok_or(Failure::Reported)?)?;
    let generated = backend::generate(&program, &sources, &backend::Options { checked, debug });
    if output.extension().is_some_and(|extension| extension == "c") {
        std::fs::write(output, generated.c).map_err(|error| Failure::Message(error.to_string()))?;
        return Ok(ExitCode::SUCCESS);
    }
    let cc = arguments.cc.clone();
    let options = toolchain::Options { opt_level, debug, cc, ..Default::default() };
    match toolchain::build(&generated, &sources, &options, output) {
        Ok(()) => Ok(ExitCode::SUCCESS),
        Err(toolchain::Error::Message(message)) => Err(Failure::Message(message)),
        Err(toolchain::Error::Diagnostics(diagnostics)) => {
            report(&diagnostics, &sources);
            Err(Failure::Reported)
        }
    }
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
