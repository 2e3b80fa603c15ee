use std::cell::RefCell;
use std::fs;

use anyhow::{Context, Result};

use super::{Bench, Suite};
use crate::cases;
use crate::chart::{self, Bars};
use crate::table::{self, Table};
use crate::timing::Race;

pub const SUITE: Suite = Suite {
    name: "programs",
    title: "Lexa programs beside their floors in plain C",
    columns: &["Lexa", "floor", "ratio", "target", "published", "copying"],
    run,
};

/// Those whose multi-shot handlers are scoped, and so make no copy unless they are told to.
pub const SCOPED: [&str; 7] =
    ["nqueens", "tree_explore", "triples", "tree_generator", "knapsack", "nim", "expectimax"];

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let bars = RefCell::new(Vec::new());
    let rows = cases::programs()?.into_iter().map(|case| (case.name, case));
    table.races(bench.rounds, rows, |name, case| {
        let (sample, file) = (case.sample(bench.quick), format!("programs/{name}.lx"));
        let floor = bench.tools.plain_c(&format!("programs/{name}.c"))?;
        let copying =
            SCOPED.contains(&name).then(|| bench.tools.lexa_copying(&file)).transpose()?;
        let sides = [bench.tools.lexa(&file)?, floor].into_iter().chain(copying);
        let sides: Vec<_> = sides.map(|it| it.arg(sample.input).printing(sample.output)).collect();
        let bars = &bars;
        Ok(Race::new(sides, move |times| {
            let published = case.published;
            let measured = times[0] / times[1];
            bars.borrow_mut().push(Bars { name: case.name, measured, published });
            let mut cells = table::comparison([times[0], times[1]], case.target);
            cells.push(published.map_or("-".into(), |ratio| format!("{ratio:.1}")));
            cells.push(times.get(2).map(|time| table::ratio(time / times[1])).unwrap_or_default());
            Ok(cells)
        }))
    });
    if let Some(path) = &bench.chart {
        let mut svg = String::new();
        chart::draw(&mut svg, &bars.borrow())?;
        fs::write(path, svg).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}
