//! All that the back end knows of ARM64, and of clang's assembly for it.

use std::collections::HashSet;

use super::parse_site;
use super::rows::{FROM_FRAME_POINTER, Table};

/// For every run of clang, which may be another machine's if lexac runs under an emulator.
pub const TARGET_FLAGS: &[&str] = &["--target=aarch64-linux-gnu"];
/// For the generated C. At `-O0`, GlobalISel keeps the addresses of locals across calls.
pub const C_FLAGS: &[&str] = &["-fno-global-isel", "-mno-outline"];

/// Arguments after this many are on the stack.
pub const REGISTER_ARGUMENTS: usize = 8;

/// As the CFI names them, in the order that clang saves them, from the top of a frame down.
const SAVED_REGISTERS: [&str; 20] = [
    "w19", "w20", "w21", "w22", "w23", "w24", "w25", "w26", "w27", "w28", "w30", "w29", "b8", "b9",
    "b10", "b11", "b12", "b13", "b14", "b15",
];
const LINK_REGISTER: usize = 10;
const WORD: i64 = 8;
/// A row's `saves` has a bit for each of those, and from here, how many come before an empty word.
const GAP_SHIFT: i64 = 26;
const NO_GAP: i64 = 31;
/// `TREK_ADDRESS_NOW` reaches no further.
const MOST_MOVING_FRAME: i64 = 1 << 16;

/// A function has the same frame at every call, as it pushes no argument. Its blocks may lie before
/// its prologue, so that is worked out from all of its CFI.
#[derive(Default)]
struct Frame {
    size: i64,
    from_frame_pointer: Option<i64>,
    /// Words below the top, or 0.
    saves: [i64; SAVED_REGISTERS.len()],
}

impl Frame {
    fn follow(&mut self, words: &[&str]) {
        let number = |text: &str| text.parse::<i64>().unwrap_or(0);
        match *words {
            [".cfi_def_cfa_offset", size] | [".cfi_def_cfa", "wsp", size] => {
                self.size = self.size.max(number(size));
            }
            [".cfi_def_cfa", "w29", size] => self.from_frame_pointer = Some(number(size)),
            [".cfi_offset", register, offset] => {
                if let Some(index) = SAVED_REGISTERS.iter().position(|it| *it == register) {
                    self.saves[index] = -number(offset) / WORD;
                }
            }
            _ => {}
        }
    }

    /// None if the registers are not saved in the usual way. Such a frame cannot be walked.
    fn encode(&self) -> Option<(i64, i64)> {
        let (mut mask, mut gap, mut before) = (0, NO_GAP, 0);
        for (index, &words) in self.saves.iter().enumerate().filter(|(_, words)| **words != 0) {
            if words == before + 2 && gap == NO_GAP {
                gap = before;
            }
            if words != before + 1 + i64::from(gap != NO_GAP) {
                return None;
            }
            (mask, before) = (mask | 1 << index, before + 1);
        }
        let saves = (self.saves[LINK_REGISTER] != 0).then_some(mask | gap << GAP_SHIFT)?;
        Some(
            self.from_frame_pointer
                .map_or((self.size, saves), |it| (it, saves | FROM_FRAME_POINTER)),
        )
    }
}

fn words(line: &str) -> Vec<&str> {
    let code = line.split("//").next().unwrap_or(line);
    code.split([' ', '\t', ',']).filter(|word| !word.is_empty()).collect()
}

pub fn add_rows(assembly: &str) -> String {
    let (mut text, mut rows) = (String::new(), Table::default());
    let lines: Vec<_> = assembly.lines().map(|line| (line, words(line))).enumerate().collect();
    for function in lines.split_inclusive(|(_, (_, words))| words[..] == [".cfi_endproc"]) {
        let mut frame = Frame::default();
        function.iter().for_each(|(_, (_, words))| frame.follow(words));
        // Our own inline assembly keeps no stack address across a call.
        let mut is_inline = false;
        for &(number, (line, ref words)) in function {
            is_inline = (is_inline || line.trim() == "//APP") && line.trim() != "//NO_APP";
            let site = words.get(1).and_then(|operand| parse_site(operand));
            match (&words[..], site) {
                ([".hidden" | ".addrsig_sym", ..], Some(_)) => continue,
                (["bl", _], Some((_, callee))) => text += &format!("\tbl\t{callee}\n"),
                ([.., "uxth"], _) if is_inline && frame.size >= MOST_MOVING_FRAME => {
                    text +=
                        "\t.error \"a function that has a handler needs a frame of over 64 KiB\"\n";
                }
                _ => text.extend([line, "\n"]),
            }
            let is_call = match words[..] {
                ["b", target] => is_inline && target.starts_with("trek_switch_"),
                ["bl" | "blr", _] => true,
                [_, to, "sp", ..] => {
                    rows.is_pinned |= !is_inline && to != "sp";
                    false
                }
                _ => false,
            };
            if let Some((size, saves)) = is_call.then(|| frame.encode()).flatten() {
                text += &rows.add(number, site, size, saves);
            }
        }
        rows.end_function();
    }
    text + &rows.finish()
}

// These three tune for x86-64's predictors and registers. Nothing here has been timed on ARM64.

pub fn drop_saves(assembly: &str, _: &HashSet<String>) -> String {
    assembly.to_owned()
}

pub fn return_by_jump(assembly: &str, _: &HashSet<String>) -> String {
    assembly.to_owned()
}

pub fn spread_switches(assembly: &str) -> String {
    assembly.to_owned()
}

#[cfg(test)]
mod tests {
    use super::add_rows;

    fn row_of(cfi: &str, code: &str) -> Option<String> {
        let assembly = add_rows(&format!(".cfi_startproc\n{code}\n{cfi}\n.cfi_endproc\n"));
        Some(assembly.split_once(" - ., ")?.1.lines().next()?.to_owned())
    }

    const SAVES: &str = ".cfi_def_cfa_offset 48\n.cfi_offset w19, -8\n.cfi_offset w20, -16\n\
        .cfi_offset w30, -32";

    #[test]
    fn a_row_has_the_frame_though_the_call_comes_first() {
        assert_eq!(row_of(SAVES, "bl g").as_deref(), Some("0, 48, 0x8000403"));
        assert_eq!(
            row_of(SAVES, "bl lexa_site7_lx_h // note").as_deref(),
            Some("lexa_hopper7 - ., 48, 0x8000403")
        );
    }

    #[test]
    fn a_switch_has_a_row_and_a_tail_call_has_none() {
        assert!(row_of(SAVES, "//APP\nb trek_switch_pass\n//NO_APP").is_some());
        assert!(row_of(SAVES, "b trek_switch_resume_last").is_none());
    }

    #[test]
    fn a_function_that_takes_a_stack_address_is_pinned() {
        assert_eq!(row_of(SAVES, "add x0, sp, #8\nbl g").as_deref(), Some("0, 48, 0xa000403"));
        assert_eq!(row_of(SAVES, "sub sp, sp, #8\nbl g").as_deref(), Some("0, 48, 0x8000403"));
    }

    #[test]
    fn a_frame_of_another_layout_has_no_row() {
        assert!(row_of(".cfi_offset w30, -8\n.cfi_offset w19, -16", "bl g").is_none());
    }
}
