//! The table of rows, as assembly. `stacktrek/src/hopper.rs` says what a row means.

use std::fmt::Write;

/// In a row's `saves`.
pub const FROM_FRAME_POINTER: i64 = 1 << 24;
const IS_PINNED: i64 = 1 << 25;

/// The rows so far. A function's own wait for its end, which shows whether they are pinned.
#[derive(Default)]
pub struct Table {
    text: String,
    /// Each without its `saves`, and then that.
    waiting: Vec<(String, i64)>,
    pub is_pinned: bool,
}

impl Table {
    /// Gives the label to put after the call. `site` has its hopper, and `number` is new.
    pub fn add(
        &mut self,
        number: usize,
        site: Option<(&str, &str)>,
        size: i64,
        saves: i64,
    ) -> String {
        let hopper = site.map_or("0".to_owned(), |(hopper, _)| format!("lexa_hopper{hopper} - ."));
        self.waiting.push((format!("\t.long\t.Llexa_return{number} - ., {hopper}, {size}"), saves));
        format!(".Llexa_return{number}:\n")
    }

    pub fn end_function(&mut self) {
        let flag = if std::mem::take(&mut self.is_pinned) { IS_PINNED } else { 0 };
        for (row, saves) in self.waiting.drain(..) {
            let _ = writeln!(self.text, "{row}, {:#x}", saves | flag);
        }
    }

    pub fn finish(mut self) -> String {
        self.end_function();
        let section = "\t.section\t.rodata.lexa_rows,\"a\",@progbits\n\t.p2align\t4";
        let size = "\t.size\tlexa_rows, lexa_rows_end - lexa_rows";
        format!("{size}\n{section}\nlexa_rows:\n{}lexa_rows_end:\n", self.text)
    }
}
