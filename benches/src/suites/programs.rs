use std::fs;

use anyhow::{Context, Result};

use super::{Bench, Suite};
use crate::cases;
use crate::chart::{self, Bars};
use crate::table::{self, Table};
use crate::timing::race;

pub const SUITE: Suite = Suite {
    name: "programs",
    title: "Lexa programs beside their floors in plain C",
    columns: &["Lexa", "floor", "ratio", "target", "published"],
    run,
};

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let mut bars = Vec::new();
    for case in cases::programs()? {
        table.row(case.name, || {
            let sample = case.sample(bench.quick);
            let program = bench.tools.lexa(&format!("programs/{}.lx", case.name))?;
            let floor = bench.tools.plain_c(&format!("programs/{}.c", case.name))?;
            let sides = [program, floor].map(|side| side.arg(sample.input).printing(sample.output));
            let times = race(sides.each_ref(), bench.rounds)?;

            let published = case.published;
            bars.push(Bars { name: case.name, measured: times[0] / times[1], published });
            let mut cells = table::comparison(times, case.target);
            cells.push(published.map_or("-".into(), |ratio| format!("{ratio:.1}")));
            Ok(cells)
        });
    }
    if let Some(path) = &bench.chart {
        let mut svg = String::new();
        chart::draw(&mut svg, &bars)?;
        fs::write(path, svg).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}
