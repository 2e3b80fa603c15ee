use anyhow::Result;

use super::{Bench, Suite};
use crate::cases;
use crate::table::Table;
use crate::timing::{Race, Side};
use crate::toolchain::beside_runner;

pub const SUITE: Suite = Suite {
    name: "peers",
    title: "C, C++ and Rust beside their peers",
    columns: &["first", "second", "ratio", "target"],
    run,
};

const ROWS: [(&str, f64); 6] = [
    ("generator_c/boost", 0.6),
    ("generator_cpp/boost", 0.7),
    ("generator_rust/corosensei", 0.7),
    ("bare_rust/corosensei", 1.0),
    ("multishot/virtual", 1.5),
    ("abort/longjmp", 1.0),
];

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let tools = &bench.tools;
    let tree = cases::program("generator")?.sample(bench.quick);
    let board = cases::program("nqueens")?.sample(bench.quick);
    let count = bench.count(50_000_000).to_string();
    table.races(bench.rounds, ROWS, |name, limit| {
        // One program plays both sides, by the two halves of the row's name.
        let both = |file| -> Result<_> {
            let (program, (first, second)) =
                (tools.stacktrek_c(file)?, name.split_once('/').unwrap_or_default());
            Ok([first, second].map(|kind| program.clone().arg(kind)))
        };
        let beside_boost = |file| -> Result<_> {
            Ok([tools.stacktrek_c(file)?, tools.boost_cpp("c/generator_boost.cpp")?])
        };
        let in_rust = |shape| -> Result<_> {
            let program = Side::new(beside_runner("generators")?);
            Ok(["stacktrek", "corosensei"].map(|library| program.clone().arg(library).arg(shape)))
        };
        let (sides, input, output) = match name {
            "generator_c/boost" => (beside_boost("c/generator.c")?, tree.input, tree.output),
            "generator_cpp/boost" => (beside_boost("c/generator.cpp")?, tree.input, tree.output),
            "generator_rust/corosensei" => (in_rust("tree")?, tree.input, tree.output),
            "bare_rust/corosensei" => (in_rust("bare")?, &*count, &*count),
            "multishot/virtual" => (both("c/nqueens.c")?, board.input, board.output),
            _ => (both("c/abort.c")?, &*count, &*count),
        };
        Ok(Race::within(sides.map(|side| side.arg(input).printing(output)), limit))
    });
    Ok(())
}
