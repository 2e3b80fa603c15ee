use anyhow::Result;

use super::{Bench, Suite};
use crate::cases::{self, Cost};
use crate::table::{Table, at_most, ratio, size, time};
use crate::timing::Race;

pub const SUITE: Suite = Suite {
    name: "costs",
    title: "Shapes that could go quadratic or hoard memory, at two sizes",
    columns: &["smaller", "larger", "ratio", "target", "peak", "target MiB"],
    run,
};

fn prepare(bench: &Bench, cost: &Cost) -> Result<Race<'static>> {
    let file = format!("costs/{}", cost.file);
    let program = if file.ends_with(".c") {
        bench.tools.stacktrek_c(&file)?
    } else {
        bench.tools.lexa(&file)?
    };
    let samples = if bench.quick { [cost.samples[0]; 2] } else { cost.samples };
    let sides = samples.map(|it| program.clone().arg(it.input).printing(it.output));
    let (peak, growth, most_mib) = (sides[1].run()?.peak_bytes, cost.growth, cost.most_mib);
    Ok(Race::new(sides, move |times| {
        let quotient = times[1] / times[0];
        let fits = most_mib.map(|most| at_most(peak / f64::from(1 << 20), most));
        let cells = [time(times[0]), time(times[1]), ratio(quotient), at_most(quotient, growth)];
        Ok(cells.into_iter().chain([size(peak), fits.unwrap_or_default()]).collect())
    }))
}

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let rows = cases::costs()?.into_iter().map(|cost| {
        let stem = cost.file.split('.').next().unwrap_or_default();
        (format!("{stem}_{}", cost.samples[1].input), cost)
    });
    table.races(bench.rounds, rows, |_, cost| prepare(bench, &cost));
    Ok(())
}
