use anyhow::Result;

use super::programs::SCOPED;
use super::{Bench, Suite};
use crate::cases::{self, Sample};
use crate::table::{Table, ratio, time};
use crate::timing::{Race, Side};
use crate::toolchain::Toolchain;

pub const SUITE: Suite = Suite {
    name: "baseline",
    title: "This build beside that of an earlier commit",
    columns: &["now", "then", "now / then", "then / now"],
    run,
};

type Build = fn(&Toolchain, &str) -> Result<Side>;

struct Row {
    build: Build,
    file: String,
    sample: Sample,
}

fn rows(quick: bool) -> Result<Vec<(String, Row)>> {
    let mut rows = Vec::new();
    let mut add = |name: String, build: Build, file: String, sample: Sample| {
        rows.push((name, Row { build, file, sample }));
    };
    for case in cases::programs()? {
        let (name, sample) = (case.name, case.sample(quick));
        let file = format!("programs/{name}.lx");
        add(name.to_owned(), Toolchain::lexa, file.clone(), sample);
        if SCOPED.contains(&name) {
            add(format!("{name}_copying"), Toolchain::lexa_copying, file, sample);
        }
    }
    for case in cases::everyday()? {
        let (file, sample) = (format!("everyday/{}.lx", case.name), usize::from(!quick));
        add(case.name.to_owned(), Toolchain::lexa, file, case.samples[sample]);
    }
    let turns = Sample { input: if quick { "1000" } else { "10000000" }, output: "0" };
    add("exceptional_countdown".into(), Toolchain::lexa, "exceptional/countdown.lx".into(), turns);
    let (tree, board) = (cases::program("generator")?, cases::program("nqueens")?);
    let in_c: [(&str, Build, _); 3] = [
        ("generator", |tools, _| tools.stacktrek_c("c/generator.c"), &tree),
        ("virtual", |tools, kind| Ok(tools.stacktrek_c("c/nqueens.c")?.arg(kind)), &board),
        ("multishot", |tools, kind| Ok(tools.stacktrek_c("c/nqueens.c")?.arg(kind)), &board),
    ];
    for (name, build, case) in in_c {
        add(format!("c_{name}"), build, name.to_owned(), case.sample(quick));
    }
    Ok(rows)
}

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let then = bench.tools.at_commit(&bench.baseline)?;
    table.races(bench.rounds, rows(bench.quick)?, |_, Row { build, file, sample }| {
        let sides = [build(&bench.tools, &file)?, build(&then, &file)?];
        Ok(Race::new(sides.map(|it| it.arg(sample.input).printing(sample.output)), |times| {
            let (now, then) = (times[0], times[1]);
            Ok(vec![time(now), time(then), ratio(now / then), ratio(then / now)])
        }))
    });
    Ok(())
}
