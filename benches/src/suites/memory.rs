use anyhow::{Context, Result};

use super::{Bench, Suite};
use crate::table::{Table, at_most, size};

pub const SUITE: Suite = Suite {
    name: "memory",
    title: "Suspended continuations in C: resident memory and page tables",
    columns: &["each", "target", "all", "once ended"],
    run,
};

/// The name, the shape in `c/million.c`, the count, the size of a stack, and the most KiB for each.
const ROWS: [(&str, &str, u64, &str, Option<f64>); 4] = [
    ("64k_stacks", "plain", 1_000_000, "64K", Some(5.0)),
    ("8m_stacks", "plain", 1_000_000, "8M", Some(13.0)),
    ("packed", "packed", 1_000_000, "8M", Some(1.0)),
    ("500_deep", "deep", 500, "8M", None),
];

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    for (name, shape, count, stack_size, limit_kib) in ROWS {
        let count = bench.count(count);
        table.row(name, || {
            let program = bench.tools.stacktrek_c("c/million.c")?.arg(shape).arg(count.to_string());
            let output = program.env("STACKTREK_STACK_SIZE", stack_size).run()?.output;
            let (held, left) = output.split_once(' ').context("expected two sizes")?;
            let (held, left): (f64, f64) = (held.parse()?, left.parse()?);
            let each = held / count as f64;
            let verdict = limit_kib.map(|limit| at_most(each / 1024.0, limit));
            Ok(vec![size(each), verdict.unwrap_or_default(), size(held), size(left)])
        });
    }
    Ok(())
}
