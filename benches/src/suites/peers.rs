use anyhow::Result;

use super::{Bench, Suite};
use crate::cases;
use crate::table::{Table, comparison};
use crate::timing::{Side, race};
use crate::toolchain::beside_runner;

pub const SUITE: Suite = Suite {
    name: "peers",
    title: "The C API beside its peers",
    columns: &["first", "second", "ratio", "target"],
    run,
};

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let tools = &bench.tools;
    let compare = |sides: [Side; 2], input: &str, output: &str, limit| {
        let sides = sides.map(|side| side.arg(input).printing(output));
        Ok(comparison(race(sides.each_ref(), bench.rounds)?, limit))
    };

    let tree = cases::program("generator")?.sample(bench.quick);
    let generator = |peer, limit| {
        compare([tools.stacktrek_c("c/generator.c")?, peer], tree.input, tree.output, limit)
    };
    table.row("generator/boost", || generator(tools.boost_cpp("c/generator_boost.cpp")?, 0.6));
    table.row("generator/corosensei", || {
        generator(Side::new(beside_runner("generator_corosensei")?), 0.8)
    });

    table.row("multishot/virtual", || {
        let board = cases::program("nqueens")?.sample(bench.quick);
        let queens = tools.stacktrek_c("c/nqueens.c")?;
        let sides = ["multishot", "virtual"].map(|kind| queens.clone().arg(kind));
        compare(sides, board.input, board.output, 1.5)
    });

    table.row("abort/longjmp", || {
        let exits = bench.count(50_000_000).to_string();
        let program = tools.stacktrek_c("c/abort.c")?;
        let sides = ["abort", "longjmp"].map(|kind| program.clone().arg(kind));
        compare(sides, &exits, &exits, 1.0)
    });
    Ok(())
}
