use anyhow::Result;

use super::{Bench, Suite};
use crate::table::{Table, at_least, at_most, ratio, time};
use crate::timing::race;

pub const SUITE: Suite = Suite {
    name: "parallel",
    title: "Parallel searches beside their sequential versions",
    columns: &["sequential", "1 thread", "2 threads", "cost on 1", "target", "gain on 2", "target"],
    run,
};

/// The name, the sequential version, and a quick and a full input.
const PROGRAMS: [(&str, &str, [&str; 2]); 5] = [
    ("nqueens", "programs/nqueens.lx", ["7", "12"]),
    ("expectimax", "programs/expectimax.lx", ["4", "9"]),
    ("knapsack", "programs/knapsack.lx", ["28", "42"]),
    ("nim", "programs/nim.lx", ["16", "27"]),
    ("tree_explore", "parallel/tree_explore_sequential.lx", ["10", "22"]),
];

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    for (name, sequential, [quick, full]) in PROGRAMS {
        table.row(name, || {
            let input = if bench.quick { quick } else { full };
            let sequential = bench.tools.lexa(sequential)?.arg(input);
            let parallel = bench.tools.lexa(&format!("parallel/{name}.lx"))?.arg(input);
            let parallel = parallel.printing(sequential.run()?.output);
            let [one, two] = ["1", "2"].map(|n| parallel.clone().env("STACKTREK_THREADS", n));

            let times = race([&sequential, &one, &two], bench.rounds)?;
            let (cost, gain) = (times[1] / times[0], times[0] / times[2]);
            let verdicts = [ratio(cost), at_most(cost, 1.1), ratio(gain), at_least(gain, 1.7)];
            Ok(times.map(time).into_iter().chain(verdicts).collect())
        });
    }
    Ok(())
}
