use anyhow::{Context, Result};

use super::{Bench, Suite};
use crate::table::{Table, at_most, size};

pub const SUITE: Suite = Suite {
    name: "memory",
    title: "A million suspended continuations: resident memory and page tables",
    columns: &["each", "target", "all", "once ended"],
    run,
};

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let count = bench.count(1_000_000);
    for (name, stack_size, limit_kib) in [("64k_stacks", "64K", 5.0), ("8m_stacks", "8M", 13.0)] {
        table.row(name, || {
            let program = bench.tools.stacktrek_c("c/million.c")?.arg(count.to_string());
            let output = program.env("STACKTREK_STACK_SIZE", stack_size).run()?.output;
            let (held, left) = output.split_once(' ').context("expected two sizes")?;
            let (held, left): (f64, f64) = (held.parse()?, left.parse()?);
            let each = held / count as f64;
            Ok(vec![size(each), at_most(each / 1024.0, limit_kib), size(held), size(left)])
        });
    }
    Ok(())
}
