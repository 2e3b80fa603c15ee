use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use super::{Bench, Suite};
use crate::table::{Table, at_most, comparison, time};
use crate::timing::{Race, Side};
use crate::toolchain::source;

pub const SUITE: Suite = Suite {
    name: "exceptional",
    title: "Exceptional effects beside passed handlers; the tables' bytes, and share of the binary",
    columns: &["exceptional", "passed", "ratio", "target", "tables", "share"],
    run,
};

/// The name, and a quick and a full input.
const PROGRAMS: [(&str, [&str; 2]); 8] = [
    ("catalan", ["10", "16"]),
    ("bezout", ["200", "2500"]),
    ("golomb", ["30", "53"]),
    ("hofstadter_q", ["20", "34"]),
    ("karatsuba", ["10000", "600000"]),
    ("ackermann", ["6", "10"]),
    ("palindrome_partition", ["14", "24"]),
    ("lattice_path", ["8", "13"]),
];

/// The calls between two yields. The target is for effects that are rare, as in the last two.
const SLICES: [u32; 5] = [10, 100, 1000, 10_000, 100_000];
const RARE: u32 = 10_000;

/// The row, the input of `walk.lx`, and the most nanoseconds.
const WALKS: [(&str, &str, Option<f64>); 3] = [
    ("walk_frame", "0", Some(10.0)),
    ("walk_frame_with_hopper", "1", Some(10.0)),
    ("raise_from_one_frame", "2", None),
];

const MOST_LOSS: f64 = 1.03;

/// Where a small recursive function lies in a cache line changes its time by more than a handler
/// does. So each side's time is the mean over the four places that clang may give it.
const OFFSETS: [u32; 4] = [0, 16, 32, 48];

/// The bytes of the rows and the hoppers, by the executable's symbols.
fn table_bytes(executable: &Path) -> Result<u64> {
    let symbols = Side::new("nm").arg("--format=posix").arg(executable).run()?.output;
    let mut bytes = 0;
    for line in symbols.lines() {
        if let [name, _, _, size] = line.split_whitespace().collect::<Vec<_>>()[..]
            && (name == "lexa_rows" || name.starts_with("lexa_hop"))
        {
            bytes += u64::from_str_radix(size, 16)?;
        }
    }
    Ok(bytes)
}

/// The bytes of code and data, without the symbols.
fn loaded_bytes(executable: &Path) -> Result<u64> {
    let sizes = Side::new("size").arg(executable).run()?.output;
    let text_and_data = sizes.lines().nth(1).context("`size` gave no figures")?.split_whitespace();
    text_and_data.take(2).map(|figure| Ok(figure.parse::<u64>()?)).sum()
}

/// Builds `file` with its functions at `offset` in their cache lines.
fn placed(bench: &Bench, file: &Path, name: &str, offset: u32) -> Result<Side> {
    let executable = bench.tools.product(&format!("{name}.{offset}"));
    let cc = bench.tools.cc_flag();
    let lexac = bench.tools.lexac().arg("-O3").arg("--cc").arg(source("exceptional/offset-cc.sh"));
    let lexac = lexac.env("BENCH_CC", cc.trim_start_matches("--cc="));
    lexac.env("BENCH_OFFSET", offset.to_string()).arg(file).arg("-o").arg(&executable).run()?;
    Ok(Side::new(executable))
}

fn both_ways(bench: &Bench, name: &str, input: &str, has_target: bool) -> Result<Race<'static>> {
    let (file, other) = (format!("exceptional/{name}.lx"), format!("exceptional/{name}.passed"));
    let ordinary = bench.tools.product(&other).with_extension("lx");
    let text = fs::read_to_string(source(&file))?;
    fs::write(&ordinary, text.replace("exceptional effect", "effect"))?;
    let output = bench.tools.lexa(&file)?.arg(input).run()?.output;

    let offsets = if bench.quick { &OFFSETS[..1] } else { &OFFSETS };
    let mut sides = Vec::new();
    for &offset in offsets {
        sides.push(placed(bench, &source(&file), &file, offset)?.arg(input).printing(&output));
        sides.push(placed(bench, &ordinary, &other, offset)?.arg(input).printing(&output));
    }
    let executable = bench.tools.product(&file);
    let tables = table_bytes(&executable)?;
    let share = 100.0 * tables as f64 / loaded_bytes(&executable)? as f64;
    Ok(Race::new(sides, move |times| {
        let mean = |side| times.iter().skip(side).step_by(2).sum::<f64>() / offsets.len() as f64;
        let mut cells = comparison([0, 1].map(mean), MOST_LOSS);
        if !has_target {
            cells[3].clear();
        }
        cells.extend([format!("{tables} B"), format!("{share:.2}%")]);
        Ok(cells)
    }))
}

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    table.races(bench.rounds, PROGRAMS, |name, [quick, full]| {
        both_ways(bench, name, if bench.quick { quick } else { full }, true)
    });
    let slices = SLICES.map(|slice| (format!("two_threads_{slice}"), slice));
    table.races(bench.rounds, slices, |_, slice| {
        both_ways(bench, "two_threads", &slice.to_string(), slice >= RARE)
    });
    table.races(bench.rounds, WALKS.map(|row| (row.0, row)), |_, (_, input, limit)| {
        let program = bench.tools.lexa("exceptional/walk.lx")?.arg(input);
        let race = Race::new([program], move |times| {
            let mut cells = vec![String::new(); SUITE.columns.len()];
            cells[0] = time(times[0]);
            cells[3] = limit.map(|limit| at_most(times[0] * 1e9, limit)).unwrap_or_default();
            Ok(cells)
        });
        Ok(race.self_timed())
    });
    Ok(())
}
