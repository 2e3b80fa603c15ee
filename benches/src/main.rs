//! Builds the benchmarks, times each beside its baseline, and prints the ratios as Markdown.

mod cases;
mod chart;
mod suites;
mod table;
mod timing;
mod toolchain;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Parser;

use crate::suites::{Bench, SUITES};
use crate::toolchain::Toolchain;

/// Version 0.1.
const RELEASED: &str = "8dae747";

/// Times StackTrek and lexac beside their floors and peers. Run it by `make bench ARGS=...`.
#[derive(Parser)]
struct Options {
    /// Suites (programs, everyday, text, costs, baseline, unrelated, peers, scaling, memory, compile,
    /// parallel, exceptional, growth, async, or all) and the rows of them to run. With no suite named, it is `programs`
    names: Vec<String>,
    /// Runs of each side, of which the best counts
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Use small inputs: this checks the benchmarks, and its figures mean nothing
    #[arg(long)]
    quick: bool,
    /// Draw the ratios of the `programs` suite in this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// The commit that the `baseline` suite builds and compares with
    #[arg(long, value_name = "COMMIT", default_value = RELEASED)]
    baseline: String,
    /// The C compiler for every side
    #[arg(long, default_value = "clang")]
    cc: String,
    /// The directory that holds lexac and libstacktrek.a [default: the runner's own]
    #[arg(long, value_name = "DIR")]
    binaries: Option<PathBuf>,
}

/// Gives the number of rows that failed to build, crashed or printed the wrong thing.
fn run(options: Options) -> Result<usize> {
    let named = |suite: &str| options.names.iter().any(|name| name == suite || name == "all");
    let mut suites: Vec<_> = SUITES.iter().filter(|suite| named(suite.name)).collect();
    if suites.is_empty() {
        suites.push(&SUITES[0]);
    }
    let is_row = |name: &&String| *name != "all" && SUITES.iter().all(|suite| suite.name != *name);
    let bench = Bench {
        tools: Toolchain::new(options.cc, options.binaries)?,
        rows: options.names.iter().filter(is_row).cloned().collect(),
        rounds: if options.quick { 1 } else { options.rounds },
        quick: options.quick,
        baseline: options.baseline,
        chart: options.chart,
    };

    let (mut seen, mut failures) = (Vec::new(), 0);
    for suite in suites {
        let mut table = table::Table::new(suite.title, suite.columns, &bench.rows);
        (suite.run)(&bench, &mut table)?;
        failures += table.failures;
        seen.extend(table.names);
    }
    for row in &bench.rows {
        ensure!(seen.contains(row), "no benchmark is named `{row}`; these are: {}", seen.join(" "));
    }
    Ok(failures)
}

fn main() -> ExitCode {
    match run(Options::parse()) {
        Ok(0) => return ExitCode::SUCCESS,
        Ok(failures) => eprintln!("error: {failures} of the benchmarks failed"),
        Err(error) => eprintln!("error: {error:#}"),
    }
    ExitCode::FAILURE
}
