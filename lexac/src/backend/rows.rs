//! Finishes the assembly of a program whose frames the runtime looks at: writes a row for every call
//! and switch, from the CFI around it, and sends each call that has a hopper to its real callee.

use std::fmt::Write;

/// In the order of a row's `saves`.
pub const SAVED_REGISTERS: [&str; 6] = ["%rbx", "%rbp", "%r12", "%r13", "%r14", "%r15"];
const WORD: i64 = 8;
/// In a row's `saves`.
const FROM_FRAME_POINTER: i64 = 1 << 24;
const IS_PINNED: i64 = 1 << 25;

/// The undefined function that stands for the call of `callee` that has the hopper of that name,
/// in which there is no underscore.
pub fn site_name(hopper: &str, callee: &str) -> String {
    format!("lexa_site{hopper}_{callee}")
}

fn parse_site(operand: &str) -> Option<(&str, &str)> {
    operand.strip_prefix("lexa_site")?.trim_end_matches("@PLT").split_once('_')
}

/// The register that a frame is measured from.
#[derive(Clone, Copy)]
enum Base {
    StackPointer,
    /// The frame has been realigned, for C that was inlined into it.
    FramePointer,
    /// As while a large frame is being probed. It cannot be walked.
    Other,
}

impl Base {
    fn named(register: Option<&&str>) -> Base {
        match register {
            Some(&"%rsp") => Base::StackPointer,
            Some(&"%rbp") => Base::FramePointer,
            _ => Base::Other,
        }
    }
}

#[derive(Clone, Copy)]
struct Frame {
    base: Base,
    size: Option<i64>,
    /// Words below the canonical frame address, or 0.
    saves: [i64; SAVED_REGISTERS.len()],
}

impl Frame {
    const AT_ENTRY: Frame =
        Frame { base: Base::StackPointer, size: Some(WORD), saves: [0; SAVED_REGISTERS.len()] };

    fn follow(&mut self, directive: &str, operands: &[&str]) {
        let number = |index: usize| operands.get(index).and_then(|text| text.parse::<i64>().ok());
        let register = SAVED_REGISTERS.iter().position(|name| operands.first() == Some(name));
        match (directive, register) {
            (".cfi_startproc", _) => *self = Frame::AT_ENTRY,
            (".cfi_def_cfa_offset", _) => self.size = number(0),
            (".cfi_adjust_cfa_offset", _) => {
                self.size = self.size.zip(number(0)).map(|(a, b)| a + b)
            }
            (".cfi_def_cfa", _) => {
                (self.base, self.size) = (Base::named(operands.first()), number(1))
            }
            (".cfi_def_cfa_register", _) => self.base = Base::named(operands.first()),
            (".cfi_offset", Some(register)) => {
                self.saves[register] = -number(1).unwrap_or(0) / WORD
            }
            (".cfi_restore" | ".cfi_same_value", Some(register)) => self.saves[register] = 0,
            _ => {}
        }
    }

    fn encode(self) -> Option<(i64, i64)> {
        let fits = self.saves.iter().all(|words| (0..16).contains(words));
        let saves = self.saves.iter().rfold(0, |saves, words| saves << 4 | words);
        let base = match self.base {
            Base::StackPointer => 0,
            Base::FramePointer => FROM_FRAME_POINTER,
            Base::Other => return None,
        };
        Some((self.size.filter(|_| fits)?, base | saves))
    }
}

/// Whether an instruction puts a stack address anywhere but in the stack pointer.
fn takes_stack_address(mnemonic: &str, operands: &[&str]) -> bool {
    let reads = |operand: &&str| match mnemonic.starts_with("lea") {
        true => operand.contains("%rsp"),
        false => *operand == "%rsp",
    };
    let is_to_stack_pointer = operands.len() > 1 && operands.last() == Some(&"%rsp");
    !mnemonic.starts_with('.') && !is_to_stack_pointer && operands.iter().any(reads)
}

/// The rows so far. A function's own wait for its end, which shows whether they are pinned.
#[derive(Default)]
struct Table {
    text: String,
    /// Each without its `saves`, and then that.
    waiting: Vec<(String, i64)>,
    is_pinned: bool,
}

impl Table {
    fn end_function(&mut self) {
        let flag = if std::mem::take(&mut self.is_pinned) { IS_PINNED } else { 0 };
        for (row, saves) in self.waiting.drain(..) {
            let _ = writeln!(self.text, "{row}, {:#x}", saves | flag);
        }
    }
}

pub fn add_rows(assembly: &str) -> String {
    let (mut text, mut rows) = (String::new(), Table::default());
    // Our own inline assembly keeps no stack address across a call.
    let mut is_inline = false;
    let (mut frame, mut remembered) = (Frame::AT_ENTRY, Vec::new());
    for (number, line) in assembly.lines().enumerate() {
        let code = line.split('#').next().unwrap_or(line);
        let mut words = code.split([' ', '\t', ',']).filter(|word| !word.is_empty());
        let (mnemonic, operands) = (words.next().unwrap_or(""), words.collect::<Vec<_>>());
        let site = operands.first().and_then(|operand| parse_site(operand));
        is_inline = (is_inline || line.trim() == "#APP") && line.trim() != "#NO_APP";
        rows.is_pinned |= !is_inline && takes_stack_address(mnemonic, &operands);
        match mnemonic {
            ".cfi_endproc" => rows.end_function(),
            ".cfi_remember_state" => remembered.push(frame),
            ".cfi_restore_state" => frame = remembered.pop().unwrap_or(frame),
            ".hidden" | ".addrsig_sym" if site.is_some() => continue,
            _ => frame.follow(mnemonic, &operands),
        }
        let is_call = matches!(mnemonic, "call" | "callq");
        let _ = match site {
            Some((_, callee)) if is_call => writeln!(text, "\tcallq\t{callee}"),
            _ => writeln!(text, "{line}"),
        };
        let is_switch = mnemonic.starts_with("jmp") && code.contains("*trek_switch_");
        if let Some((size, saves)) = frame.encode().filter(|_| is_call || is_switch) {
            let hopper =
                site.map_or("0".to_owned(), |(hopper, _)| format!("lexa_hopper{hopper} - ."));
            let _ = writeln!(text, ".Llexa_return{number}:");
            rows.waiting
                .push((format!("\t.long\t.Llexa_return{number} - ., {hopper}, {size}"), saves));
        }
    }
    rows.end_function();
    let rows = rows.text;
    let section = "\t.section\t.rodata.lexa_rows,\"a\",@progbits\n\t.p2align\t4";
    let size = "\t.size\tlexa_rows, lexa_rows_end - lexa_rows";
    format!("{text}{size}\n{section}\nlexa_rows:\n{rows}lexa_rows_end:\n")
}

#[cfg(test)]
mod tests {
    use super::add_rows;

    #[test]
    fn a_row_has_the_frame_at_its_call() {
        let assembly = add_rows(
            "f:\n.cfi_startproc\npushq %r14\npushq %rbx\n.cfi_def_cfa_offset 32\n\
             .cfi_offset %rbx, -24\n.cfi_offset %r14, -16\ncallq g\n\
             .cfi_adjust_cfa_offset 16\ncallq lexa_site7_lx_h # note\n.hidden lexa_site7_lx_h\n",
        );
        assert!(assembly.contains(".Llexa_return7 - ., 0, 32, 0x20003\n"), "{assembly}");
        assert!(
            assembly.contains(".Llexa_return9 - ., lexa_hopper7 - ., 48, 0x20003\n"),
            "{assembly}"
        );
        assert!(assembly.contains("callq\tlx_h\n.Llexa_return9:\n"), "{assembly}");
        assert!(!assembly.contains("lexa_site"), "{assembly}");
    }

    #[test]
    fn a_function_that_takes_a_stack_address_is_pinned() {
        let is_pinned = |code: &str| {
            let text =
                format!(".cfi_startproc\ncallq g\n{code}\n.cfi_endproc\n.cfi_startproc\ncallq g\n");
            let assembly = add_rows(&text);
            assert!(assembly.ends_with(", 0x0\nlexa_rows_end:\n"), "{assembly}");
            assembly.contains(", 0x2000000\n")
        };
        for code in
            ["leaq 8(%rsp), %rdi", "movq %rsp, %rbx", "leaq (%rsp,%rax,8), %rsi", "pushq %rsp"]
        {
            assert!(is_pinned(code), "{code}");
        }
        for code in ["movq 8(%rsp), %rdi", "subq $8, %rsp", "#APP\nleaq 8(%rsp), %rdi\n#NO_APP"] {
            assert!(!is_pinned(code), "{code}");
        }
    }

    #[test]
    fn a_function_named_like_a_call_has_no_row() {
        let assembly = add_rows("callback:\n.cfi_startproc\nretq\n");
        assert!(assembly.ends_with("lexa_rows:\nlexa_rows_end:\n"), "{assembly}");
    }

    #[test]
    fn a_frame_that_cannot_be_walked_has_no_row() {
        let assembly = add_rows(".cfi_startproc\n.cfi_def_cfa_register %r11\ncallq g\n");
        assert!(assembly.ends_with("lexa_rows:\nlexa_rows_end:\n"), "{assembly}");
    }
}
