use std::fs;

use anyhow::Result;

use super::{Bench, Suite};
use crate::cases;
use crate::table::Table;
use crate::timing::Race;
use crate::toolchain::source;

pub const SUITE: Suite = Suite {
    name: "unrelated",
    title: "Each program with unrelated uses of exceptional, hdl_s, try, discard and par, and alone",
    columns: &["with", "alone", "ratio", "target"],
    run,
};

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let programs =
        cases::programs()?.into_iter().map(|it| (it.name, ("programs", it.sample(bench.quick))));
    let everyday = cases::everyday()?
        .into_iter()
        .map(|it| (it.name, ("everyday", it.samples[usize::from(!bench.quick)])));
    table.races(bench.rounds, programs.chain(everyday), |name, (folder, sample)| {
        let file = format!("{folder}/{name}.lx");
        let text = fs::read_to_string(source(&file))?.replace("def main(", "def own_main(");
        let with = bench.tools.lexa_text(
            &format!("unrelated/{name}"),
            &(text + include_str!("../../unrelated.lx")),
        )?;
        let sides = [with, bench.tools.lexa(&file)?];
        Ok(Race::within(sides.map(|side| side.arg(sample.input).printing(sample.output)), 1.15))
    });
    Ok(())
}
