use anyhow::Result;

use super::{Bench, Suite};
use crate::cases::{self, Growth};
use crate::table::{Table, at_most, ratio, size, time};
use crate::timing::{Race, Side};

pub const SUITE: Suite = Suite {
    name: "growth",
    title: "About ten times the work: growth of the time per operation, and peak memory",
    columns: &["smaller", "larger", "work", "growth", "target", "peak before", "peak after"],
    run,
};

fn prepare(bench: &Bench, row: &Growth) -> Result<Race<'static>> {
    let program = bench.tools.lexa(&format!("programs/{}.lx", row.name))?;
    let floor = bench.tools.plain_c(&format!("programs/{}.c", row.name))?;
    let side = |input: &str| -> Result<Side> {
        let input = if bench.quick { cases::program(row.name)?.sample(true).input } else { input };
        Ok(program.clone().arg(input).printing(floor.clone().arg(input).run()?.output))
    };
    let (smaller, larger) = (side(row.inputs[0])?, side(row.inputs[1])?);

    let (peaks, work) = ([smaller.run()?.peak_bytes, larger.run()?.peak_bytes], row.work);
    Ok(Race::new([smaller, larger], move |times| {
        let growth = times[1] / times[0] / work;
        let cells =
            [time(times[0]), time(times[1]), ratio(work), ratio(growth), at_most(growth, 1.2)];
        Ok(cells.into_iter().chain(peaks.map(size)).collect())
    }))
}

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let rows = cases::growth()?.into_iter().map(|row| (row.name, row));
    table.races(bench.rounds, rows, |_, row| prepare(bench, &row));
    Ok(())
}
