use anyhow::Result;

use super::{Bench, Suite};
use crate::cases::{self, Growth};
use crate::table::{Table, at_most, ratio, size, time};
use crate::timing::{Side, race};

pub const SUITE: Suite = Suite {
    name: "growth",
    title: "About ten times the work: growth of the time per operation, and peak memory",
    columns: &["smaller", "larger", "work", "growth", "target", "peak before", "peak after"],
    run,
};

fn measure(bench: &Bench, row: &Growth) -> Result<Vec<String>> {
    let program = bench.tools.lexa(&format!("programs/{}.lx", row.name))?;
    let floor = bench.tools.plain_c(&format!("programs/{}.c", row.name))?;
    let side = |input: &str| -> Result<Side> {
        let input = if bench.quick { cases::program(row.name)?.sample(true).input } else { input };
        Ok(program.clone().arg(input).printing(floor.clone().arg(input).run()?.output))
    };
    let (smaller, larger) = (side(row.inputs[0])?, side(row.inputs[1])?);

    let [before, after] = race([&smaller, &larger], bench.rounds)?;
    let growth = after / before / row.work;
    Ok(vec![
        time(before),
        time(after),
        ratio(row.work),
        ratio(growth),
        at_most(growth, 1.2),
        size(smaller.run()?.peak_bytes),
        size(larger.run()?.peak_bytes),
    ])
}

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    for row in cases::growth()? {
        table.row(row.name, || measure(bench, &row));
    }
    Ok(())
}
