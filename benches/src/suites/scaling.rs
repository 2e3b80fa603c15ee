use anyhow::Result;

use super::{Bench, Suite};
use crate::table::Table;
use crate::timing::{Race, Side};

pub const SUITE: Suite = Suite {
    name: "scaling",
    title: "One operation at a large and a small size: bytes copied, or handlers or copies crossed",
    columns: &["large", "small", "ratio", "target"],
    run,
};

/// The row's name, the shape in `c/scaling.c`, the two sizes, the operations, and the target.
const C_ROWS: [(&str, &str, [u64; 2], u64, f64); 7] = [
    ("copy_10k/1k", "copy", [10_240, 1024], 200_000, 12.0),
    ("copy_100k/10k", "copy", [102_400, 10_240], 20_000, 12.0),
    ("capture_10000/1", "capture", [10_000, 1], 10_000_000, 1.2),
    ("raise_handlers_10000/1", "raise-handlers", [10_000, 1], 20_000_000, 3.0),
    ("raise_copies_5000/1", "raise-copies", [5000, 1], 20_000_000, 3.0),
    ("deref_handlers_10000/1", "deref-handlers", [10_000, 1], 20_000_000, 3.0),
    ("deref_copies_5000/1", "deref-copies", [5000, 1], 20_000_000, 3.0),
];

const LEXA_ROWS: [(&str, &str, u64); 2] = [
    ("var_handlers_10000/1", "scaling/var_across_handlers.lx", 10_000),
    ("var_copies_5000/1", "scaling/var_across_copies.lx", 5000),
];

fn at_both(program: Side, sizes: [u64; 2], limit: f64) -> Race<'static> {
    Race::within(sizes.map(|size| program.clone().arg(size.to_string())), limit).self_timed()
}

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let rows = C_ROWS.map(|row| (row.0, row));
    table.races(bench.rounds, rows, |_, (_, shape, sizes, operations, limit)| {
        let program = bench.tools.stacktrek_c_with("c/scaling.c", &["c/shapes.c"])?;
        Ok(at_both(program.arg(shape).arg(bench.count(operations).to_string()), sizes, limit))
    });
    table.races(bench.rounds, LEXA_ROWS.map(|row| (row.0, row)), |_, (_, file, size)| {
        Ok(at_both(bench.tools.lexa_copying(file)?, [size, 1], 3.0))
    });
    Ok(())
}
