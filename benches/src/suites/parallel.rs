use anyhow::Result;

use super::{Bench, Suite};
use crate::table::{Table, at_least, at_most, ratio, time};
use crate::timing::Race;

pub const SUITE: Suite = Suite {
    name: "parallel",
    title: "Parallel searches beside their sequential versions",
    columns: &["sequential", "1 thread", "2 threads", "cost on 1", "target", "gain on 2", "target"],
    run,
};

/// The name, the sequential version, and the inputs: quick, full, and full when copying.
const PROGRAMS: [(&str, &str, [&str; 3]); 5] = [
    ("nqueens", "programs/nqueens.lx", ["7", "12", "12"]),
    ("expectimax", "programs/expectimax.lx", ["4", "10", "9"]),
    ("knapsack", "programs/knapsack.lx", ["28", "44", "42"]),
    ("nim", "programs/nim.lx", ["16", "29", "27"]),
    ("tree_explore", "parallel/tree_explore_sequential.lx", ["10", "21", "21"]),
];

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let rows = [false, true].into_iter().flat_map(|copies| {
        let suffix = if copies { "_copying" } else { "" };
        PROGRAMS.map(|program| (format!("{}{suffix}", program.0), (program, copies)))
    });
    table.races(bench.rounds, rows, |_, ((name, sequential, inputs), copies)| {
        let input = inputs[if bench.quick { 0 } else { 1 + usize::from(copies) }];
        let build =
            |file| if copies { bench.tools.lexa_copying(file) } else { bench.tools.lexa(file) };
        let file = format!("parallel/{name}.lx");
        let sequential = build(sequential)?.arg(input);
        let parallel = build(&file)?.arg(input).printing(sequential.run()?.output);
        let [one, two] = ["1", "2"].map(|n| parallel.clone().env("STACKTREK_THREADS", n));
        Ok(Race::new([sequential, one, two], |times| {
            let (cost, gain) = (times[1] / times[0], times[0] / times[2]);
            let verdicts = [ratio(cost), at_most(cost, 1.1), ratio(gain), at_least(gain, 1.7)];
            Ok(times.iter().copied().map(time).chain(verdicts).collect())
        }))
    });
    Ok(())
}
