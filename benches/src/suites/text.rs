use std::fmt::Write;
use std::fs;
use std::path::PathBuf;

use anyhow::Result;

use super::{Bench, Suite};
use crate::table::Table;
use crate::timing::{Race, Side};
use crate::toolchain::source;

pub const SUITE: Suite = Suite {
    name: "text",
    title: "The examples that read text: beside Python, and beside a tenth of the input",
    columns: &["first", "second", "ratio", "target"],
    run,
};

/// Adds one item, given a random number.
type Item = fn(&mut String, u64) -> std::fmt::Result;

/// Each tenfold range of ranks is as common as the next, as in prose.
fn word(text: &mut String, random: u64) -> std::fmt::Result {
    let rank = 10f64.powf((random % 60_000) as f64 / 10_000.0) as u64 + random / 60_000 % 2;
    write!(text, "{:x}{}", rank * 0x9d, if random.is_multiple_of(11) { '\n' } else { ' ' })
}

fn record(text: &mut String, random: u64) -> std::fmt::Result {
    let (id, price) = (random % 100_000, random % 997);
    writeln!(
        text,
        r#"{{"id":{id},"name":"item \"{id:x}\"","tags":["a",null,true],"at":{{"x":-{price}.5e1}}}},"#
    )
}

fn input(
    bench: &Bench,
    name: &str,
    bytes: u64,
    item: Item,
    [start, end]: [&str; 2],
) -> Result<PathBuf> {
    let (mut text, mut state) = (start.to_owned(), 1u64);
    while (text.len() as u64) < bench.count(bytes) {
        state = state.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
        item(&mut text, state >> 24)?;
    }
    let file = bench.tools.product(&format!("{name}{bytes}.txt"));
    fs::write(&file, text + end)?;
    Ok(file)
}

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let example = |name: &str| bench.tools.lexa(&format!("../examples/{name}.lx"));
    table.races(bench.rounds, [("wordfreq_50MB/python", ())], |_, ()| {
        let file = input(bench, "wordfreq", 50_000_000, word, ["", ""])?;
        let python = Side::new("python3").arg(source("text/wordfreq.py")).arg(&file);
        let expected = python.run()?.output;
        Ok(Race::within([example("wordfreq")?.arg(file).printing(expected), python], 2.0))
    });
    let rows = [
        ("wordfreq_50MB/5MB", ("wordfreq", 5_000_000, word as Item, ["", ""])),
        ("json_10MB/1MB", ("json", 1_000_000, record, ["[", "0]"])),
    ];
    table.races(bench.rounds, rows, |_, (name, bytes, item, ends)| {
        let side = |bytes| anyhow::Ok(example(name)?.arg(input(bench, name, bytes, item, ends)?));
        Ok(Race::within([side(10 * bytes)?, side(bytes)?], 12.0))
    });
    Ok(())
}
