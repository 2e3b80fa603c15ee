use anyhow::Result;

use super::{Bench, Suite};
use crate::cases;
use crate::table::{Table, ratio, size, time};
use crate::timing::Race;
use crate::toolchain::source;

pub const SUITE: Suite = Suite {
    name: "everyday",
    title: "Programs in the plain style, on the standard library, beside C",
    columns: &["Lexa", "peak", "floor", "ratio"],
    run,
};

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let rows = cases::everyday()?.into_iter().map(|case| (case.name, case));
    table.races(bench.rounds, rows, |name, case| {
        let (sample, floor) =
            (case.samples[usize::from(!bench.quick)], format!("everyday/{name}.c"));
        let floor = source(&floor).exists().then(|| bench.tools.plain_c(&floor)).transpose()?;
        let sides = [bench.tools.lexa(&format!("everyday/{name}.lx"))?].into_iter().chain(floor);
        let sides: Vec<_> = sides.map(|it| it.arg(sample.input).printing(sample.output)).collect();
        let peak = sides[0].run()?.peak_bytes;
        Ok(Race::new(sides, move |times| {
            let beside = times.get(1).map(|&floor| [time(floor), ratio(times[0] / floor)]);
            Ok([time(times[0]), size(peak)].into_iter().chain(beside.unwrap_or_default()).collect())
        }))
    });
    Ok(())
}
