use std::fs;

use anyhow::Result;

use super::{Bench, Suite};
use crate::cases;
use crate::table::Table;
use crate::timing::{Race, Side};
use crate::toolchain::source;

pub const SUITE: Suite = Suite {
    name: "compile",
    title: "Compile time: `lexac run` beside clang on the floor, and lexac alone on long programs",
    columns: &["first", "second", "ratio", "target"],
    run,
};

const LINES_PER_FUNCTION: u64 = 10;

/// A chain of functions, each with a handler, a closure and a match.
fn long_program(lines: u64) -> String {
    let last = lines / LINES_PER_FUNCTION;
    let function = |index| {
        let next = index + 1;
        format!(
            "def step{index}(x) {{
  val scale = fun(y) {{ y * {index} + x }};
  val found = handle {{ if x < 0 then None else Some(scale(raise source.ask(x))) }}
  with source: Ask {{
    hdl_1 ask(y, k) {{ if y == {index} then None else resume_final k (y + 1) }}
  }};
  match found with
  | None -> {{ step{next}(x - 1) + 1 }}
  | Some(y) -> {{ step{next}(y % 1000) - 1 }}
}}
"
        )
    };
    let functions: String = (0..last).map(function).collect();
    format!(
        "effect Ask {{ dcl ask }}
type option = None | Some of int
{functions}def step{last}(x) {{ x }}
def main() {{ ~printInt(step0(~readInt())) }}
"
    )
}

/// A chain of local functions, each of which calls the one before twice and has a value of its own.
fn long_chain(length: u64) -> String {
    let link = |index: u64| {
        let last = index - 1;
        format!(
            "val x{index} = n * {index};\nval f{index} = fun(y) {{ if y > x{index} then f{last}(y - x{index}) else f{last}(y) + 1 }};\n"
        )
    };
    let links: String = (1..=length).map(link).collect();
    format!(
        "def main() {{ val n = ~readInt(); val f0 = fun(y) {{ y }};\n{links}~printInt(f{length}(n)) }}\n"
    )
}

fn translation(bench: &Bench, name: &str, text: fn(u64) -> String, size: u64) -> Result<Side> {
    let stem = bench.tools.product(&format!("{name}{size}"));
    let file = stem.with_extension("lx");
    fs::write(&file, text(bench.count(size)))?;
    Ok(bench.tools.lexac().arg(file).arg("-o").arg(stem.with_extension("c")))
}

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let tools = &bench.tools;
    let rows = ["fibonacci", "nim"].map(|name| (format!("run_{name}/clang"), name));
    table.races(bench.rounds, rows, |_, name| {
        let sample = cases::program(name)?.sample(true);
        let file = source("programs").join(name);
        let lexac = tools.lexac().arg("run").arg(tools.cc_flag());
        let lexac = lexac.arg(file.with_extension("lx")).arg(sample.input);
        let clang = tools.cc().arg(file.with_extension("c")).arg("-o").arg(tools.product(name));
        Ok(Race::within([lexac.printing(sample.output), clang], 4.0))
    });
    type Program = fn(u64) -> String;
    let rows: [(_, (Program, _)); 2] =
        [("lines_50000/5000", (long_program, 5000)), ("chain_10000/1000", (long_chain, 1000))];
    table.races(bench.rounds, rows, |name, (text, size)| {
        let [larger, smaller] =
            [10 * size, size].map(|it| translation(bench, &name[..5], text, it));
        Ok(Race::within([larger?, smaller?], 12.0))
    });
    Ok(())
}
