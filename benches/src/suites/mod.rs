//! The suites. Each fills one table.

mod async_io;
mod baseline;
mod compile;
mod costs;
mod everyday;
mod exceptional;
mod growth;
mod memory;
mod parallel;
mod peers;
mod programs;
mod scaling;
mod text;
mod unrelated;

use std::path::PathBuf;

use anyhow::Result;

use crate::table::Table;
use crate::toolchain::Toolchain;

/// What the command line asked for.
pub struct Bench {
    pub tools: Toolchain,
    pub rows: Vec<String>,
    pub rounds: u32,
    pub quick: bool,
    pub baseline: String,
    pub chart: Option<PathBuf>,
}

impl Bench {
    /// A count of operations, cut down for a quick run.
    fn count(&self, full: u64) -> u64 {
        if self.quick { full.div_ceil(100) } else { full }
    }
}

pub struct Suite {
    pub name: &'static str,
    pub title: &'static str,
    pub columns: &'static [&'static str],
    pub run: fn(&Bench, &mut Table) -> Result<()>,
}

/// The first is the default.
pub const SUITES: [Suite; 14] = [
    programs::SUITE,
    everyday::SUITE,
    text::SUITE,
    costs::SUITE,
    baseline::SUITE,
    unrelated::SUITE,
    peers::SUITE,
    scaling::SUITE,
    memory::SUITE,
    compile::SUITE,
    parallel::SUITE,
    exceptional::SUITE,
    growth::SUITE,
    async_io::SUITE,
];
