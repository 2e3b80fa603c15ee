//! The options, and their help.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand};

use crate::backend::passes;

/// The compiler for Lexa, a language with lexical effect handlers
#[derive(Parser)]
#[command(name = "lexac", version, arg_required_else_help = true)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,

    /// The Lexa program, and any .c, .o, .a or .so files to link with it
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,

    /// Where to write the executable; a name that ends in .c gets only the C
    #[arg(short, long, default_value = "a.out", value_name = "FILE")]
    pub output: PathBuf,

    #[command(flatten)]
    pub build: BuildOptions,
}

#[derive(Subcommand)]
pub enum Command {
    /// Build a program and run it
    Run {
        #[command(flatten)]
        build: BuildOptions,
        /// The Lexa program
        file: PathBuf,
        /// Any .c, .o, .a or .so files to link with it, then its arguments
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        args: Vec<OsString>,
    },
    /// Report a program's errors and warnings, and build nothing
    Check {
        #[command(flatten)]
        warnings: WarningOptions,
        /// The Lexa program
        file: PathBuf,
    },
    /// Run a program in the reference interpreter, which names every misuse
    Eval {
        #[command(flatten)]
        warnings: WarningOptions,
        /// The Lexa program
        file: PathBuf,
        /// Its arguments
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        args: Vec<OsString>,
    },
}

#[derive(Args)]
pub struct WarningOptions {
    /// Make every warning an error
    #[arg(long, overrides_with = "deny_warnings")]
    pub deny_warnings: bool,
}

#[derive(Args)]
pub struct BuildOptions {
    /// How hard the C compiler optimises: 0 to 3
    #[arg(short = 'O', default_value_t = 3, value_name = "LEVEL")]
    #[arg(value_parser = clap::value_parser!(u8).range(0..=3), overrides_with = "opt_level")]
    pub opt_level: u8,

    /// Give gdb and perf the Lexa names and lines
    #[arg(short = 'g', overrides_with = "debug")]
    pub debug: bool,

    /// Catch each use of a used-up continuation or an inactive handler, at some cost in speed
    #[arg(long, overrides_with = "checked")]
    pub checked: bool,

    /// Copy the stacks of every multi-shot continuation, even where its resumes could share them
    #[arg(long, overrides_with = "copy_stacks")]
    pub copy_stacks: bool,

    /// Print how each `handle` was compiled, and what prevented the cheaper ways
    #[arg(long, overrides_with = "explain")]
    pub explain: bool,

    /// Print the program as it is after a pass of the compiler
    #[arg(long, value_name = "PASS", value_parser = passes::names(false), overrides_with = "dump")]
    pub dump: Option<String>,

    /// Leave out an optional pass
    #[arg(long, value_name = "PASS", value_parser = passes::names(true), value_delimiter = ',')]
    pub skip: Vec<String>,

    #[command(flatten)]
    pub warnings: WarningOptions,

    /// Keep the generated C beside the program
    #[arg(long)]
    pub output_c: bool,

    /// The clang to use
    #[arg(long, value_name = "PROGRAM")]
    pub cc: Option<OsString>,

    /// Link with a C library
    #[arg(short = 'l', value_name = "NAME")]
    pub libraries: Vec<OsString>,

    /// Look for C libraries in a directory
    #[arg(short = 'L', value_name = "DIR")]
    pub library_dirs: Vec<PathBuf>,

    /// Look for C headers in a directory
    #[arg(short = 'I', value_name = "DIR")]
    pub include_dirs: Vec<PathBuf>,
}

pub fn has_extension(path: impl AsRef<Path>, extension: &str) -> bool {
    path.as_ref().extension().is_some_and(|found| found == extension)
}

pub fn is_for_c_compiler(path: impl AsRef<Path>) -> bool {
    ["c", "o", "a", "so"].iter().any(|extension| has_extension(&path, extension))
}
