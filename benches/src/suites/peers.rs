use anyhow::{Error, Result};

use super::{Bench, Suite};
use crate::cases;
use crate::table::Table;
use crate::timing::{Race, Side};
use crate::toolchain::beside_runner;

pub const SUITE: Suite = Suite {
    name: "peers",
    title: "The C API beside its peers",
    columns: &["first", "second", "ratio", "target"],
    run,
};

const ROWS: [(&str, f64); 4] = [
    ("generator/boost", 0.6),
    ("generator/corosensei", 0.8),
    ("multishot/virtual", 1.5),
    ("abort/longjmp", 1.0),
];

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let tools = &bench.tools;
    let tree = cases::program("generator")?.sample(bench.quick);
    let board = cases::program("nqueens")?.sample(bench.quick);
    let exits = bench.count(50_000_000).to_string();
    table.races(bench.rounds, ROWS, |name, limit| {
        // One program plays both sides, by the two halves of the row's name.
        let both = |file| -> Result<_> {
            let (program, (first, second)) =
                (tools.stacktrek_c(file)?, name.split_once('/').unwrap_or_default());
            Ok([first, second].map(|kind| program.clone().arg(kind)))
        };
        let beside = |peer| Ok::<_, Error>([tools.stacktrek_c("c/generator.c")?, peer]);
        let (sides, input, output) = match name {
            "generator/boost" => {
                (beside(tools.boost_cpp("c/generator_boost.cpp")?)?, tree.input, tree.output)
            }
            "generator/corosensei" => (
                beside(Side::new(beside_runner("generator_corosensei")?))?,
                tree.input,
                tree.output,
            ),
            "multishot/virtual" => (both("c/nqueens.c")?, board.input, board.output),
            _ => (both("c/abort.c")?, &*exits, &*exits),
        };
        Ok(Race::within(sides.map(|side| side.arg(input).printing(output)), limit))
    });
    Ok(())
}
