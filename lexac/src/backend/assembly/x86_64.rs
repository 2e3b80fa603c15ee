//! All that the back end knows of x86-64, and of clang's assembly for it.

use std::collections::HashSet;
use std::fmt::Write;

use super::parse_site;
use super::rows::{FROM_FRAME_POINTER, Table};

/// For every run of clang, and for the generated C.
pub const TARGET_FLAGS: &[&str] = &[];
pub const C_FLAGS: &[&str] = &[];

/// Arguments after this many are on the stack.
pub const REGISTER_ARGUMENTS: usize = 6;

/// In the order of a row's `saves`.
const SAVED_REGISTERS: [&str; 6] = ["%rbx", "%rbp", "%r12", "%r13", "%r14", "%r15"];
const WORD: i64 = 8;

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

pub fn add_rows(assembly: &str) -> String {
    let (mut text, mut rows) = (String::new(), Table::default());
    // Our own inline assembly keeps no stack address across a call.
    let mut is_inline = false;
    let (mut frame, mut remembered) = (Frame::AT_ENTRY, Vec::new());
    for (number, line) in assembly.lines().enumerate() {
        let code = line.split('#').next().unwrap_or(line);
        let mut words = code.split([' ', '\t', ',']).filter(|word| !word.is_empty());
        let (mnemonic, operands) = (words.next().unwrap_or(""), words.collect::<Vec<_>>());
        let site =
            operands.first().and_then(|operand| parse_site(operand.trim_end_matches("@PLT")));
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
            text += &rows.add(number, site, size, saves);
        }
    }
    text + &rows.finish()
}

const SET_OFFSET: &str = "\t.cfi_def_cfa_offset ";

pub fn drop_saves(assembly: &str, functions: &HashSet<String>) -> String {
    let mut text = String::with_capacity(assembly.len());
    let mut lines = assembly.lines();
    while let Some(line) = lines.next() {
        text.extend([line, "\n"]);
        if line.split_once(':').is_some_and(|(name, _)| functions.contains(name)) {
            let body: Vec<_> = lines.by_ref().take_while(|it| *it != "\t.cfi_endproc").collect();
            match without_saves(&body) {
                Some(shorter) => text += &shorter,
                None => body.iter().for_each(|line| text.extend([line, "\n"])),
            }
            text += "\t.cfi_endproc\n";
        }
    }
    text
}

fn words(line: &str) -> Vec<&str> {
    line.split([' ', '\t', ',']).filter(|word| !word.is_empty()).collect()
}

/// Gives up on any function that is not of the usual form. Locals lie below the saves and these
/// functions have no stack arguments, so only the CFI changes with them.
fn without_saves(body: &[&str]) -> Option<String> {
    let is_offset = |line: &str| line.starts_with("\t.cfi_offset ");
    let saved = body.iter().filter(|line| is_offset(line)).count();
    // Of an odd number the last stays, or the stack would be misaligned.
    let removed = saved - saved % 2;
    let size = 8 * removed as u64;
    let (mut text, mut pushes, mut pops, mut kept) = (String::new(), 0, 0, None);
    let mut popped_before_push = false;
    for (index, line) in body.iter().enumerate() {
        // An argument's push adjusts the offset instead of setting it.
        let sets_offset = || {
            let mut directives = body[index + 1..].iter().filter(|it| !is_debug_only(it));
            directives.next().is_some_and(|next| next.starts_with(SET_OFFSET))
        };
        match words(line)[..] {
            ["pushq", register, ..] if SAVED_REGISTERS.contains(&register) && sets_offset() => {
                pushes += 1;
                if pushes > removed {
                    kept = Some(register);
                    text.extend([line, "\n"]);
                }
            }
            ["popq", register, ..] if SAVED_REGISTERS.contains(&register) => {
                pops += 1;
                if kept == Some(register) {
                    text.extend([line, "\n"]);
                }
                popped_before_push |= pushes < saved;
            }
            [".cfi_def_cfa_offset", offset] => {
                let offset = offset.parse::<u64>().ok()?.saturating_sub(size).max(8);
                text += &format!("{SET_OFFSET}{offset}\n");
            }
            [".cfi_offset" | ".cfi_restore", ..] => {}
            [".cfi_def_cfa" | ".cfi_def_cfa_register" | ".cfi_escape", ..] => return None,
            _ => text.extend([line, "\n"]),
        }
    }
    (removed > 0 && pushes == saved && pops % saved == 0 && !popped_before_push).then_some(text)
}

fn is_debug_only(line: &str) -> bool {
    let line = line.trim_start();
    line.starts_with('#') || line.starts_with(".loc") || line.starts_with(".Ltmp")
}

/// As `stacktrek/src/arch/x86_64.s` has.
const TWINS: usize = 16;

pub fn spread_switches(assembly: &str) -> String {
    let mut text = assembly.to_owned();
    for switch in ["*trek_switch_resume@", "*trek_switch_pass@"] {
        let twin = |(number, part): (usize, &str)| match number.checked_sub(1) {
            Some(number) => format!("{}_{}@{part}", switch.trim_end_matches('@'), number % TWINS),
            None => part.to_owned(),
        };
        text = text.split(switch).enumerate().map(twin).collect();
    }
    text
}

const JUMP_BACK: &str = "\tpopq\t%rcx
\t.cfi_remember_state
\t.cfi_def_cfa_offset 0
\t.cfi_register %rip, %rcx
\tjmpq\t*%rcx
\t.cfi_restore_state";

pub fn return_by_jump(assembly: &str, functions: &HashSet<String>) -> String {
    let mut is_chosen = false;
    let mut text = String::with_capacity(assembly.len());
    for line in assembly.lines() {
        if line.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') {
            // The optimiser's own copies of a function have a suffix after a dot.
            is_chosen = line.split([':', '.']).next().is_some_and(|name| functions.contains(name));
        }
        text += if is_chosen && line.trim() == "retq" { JUMP_BACK } else { line };
        text.push('\n');
    }
    text
}

#[cfg(test)]
mod tests {
    use super::{add_rows, drop_saves, return_by_jump};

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

    const FUNCTION: &str = "f: # @f\n\tpushq\t%r14\n\t.cfi_def_cfa_offset 16\n\tpushq\t%rbx\n\
        \t.cfi_def_cfa_offset 24\n\tpushq\t%rax\n\t.cfi_def_cfa_offset 32\n\t.cfi_offset %rbx, -24\n\
        \t.cfi_offset %r14, -16\n\tpushq\t%rbx\n\t.cfi_adjust_cfa_offset 8\n\tpopq\t%rbx\n\
        \tpopq\t%r14\n\tretq\n\t.cfi_endproc\n";

    #[test]
    fn saves_go_and_arguments_stay() {
        let expected = "f: # @f\n\t.cfi_def_cfa_offset 8\n\t.cfi_def_cfa_offset 8\n\tpushq\t%rax\n\
            \t.cfi_def_cfa_offset 16\n\tpushq\t%rbx\n\t.cfi_adjust_cfa_offset 8\n\tretq\n\t.cfi_endproc\n";
        assert_eq!(drop_saves(FUNCTION, &["f".to_owned()].into()), expected);
    }

    #[test]
    fn the_last_of_an_odd_number_stays() {
        let function = "f:\n\tpushq\t%r15\n\t.cfi_def_cfa_offset 16\n\tpushq\t%r14\n\
            \t.cfi_def_cfa_offset 24\n\tpushq\t%rbx\n\t.cfi_def_cfa_offset 32\n\
            \t.cfi_offset %rbx, -32\n\t.cfi_offset %r14, -24\n\t.cfi_offset %r15, -16\n\
            \tpopq\t%rbx\n\tpopq\t%r14\n\tpopq\t%r15\n\tretq\n\t.cfi_endproc\n";
        let expected = "f:\n\t.cfi_def_cfa_offset 8\n\t.cfi_def_cfa_offset 8\n\tpushq\t%rbx\n\
            \t.cfi_def_cfa_offset 16\n\tpopq\t%rbx\n\tretq\n\t.cfi_endproc\n";
        assert_eq!(drop_saves(function, &["f".to_owned()].into()), expected);
    }

    #[test]
    fn other_functions_stay() {
        assert_eq!(drop_saves(FUNCTION, &["g".to_owned()].into()), FUNCTION);
        let with_frame_pointer = FUNCTION.replace("\tretq", "\t.cfi_def_cfa_register %rbp\n\tretq");
        assert_eq!(drop_saves(&with_frame_pointer, &["f".to_owned()].into()), with_frame_pointer);
    }

    #[test]
    fn each_place_that_switches_gets_the_next_twin() {
        let jump = |name| format!("jmpq *trek_switch_{name}@GOTPCREL(%rip)\n");
        let spread = super::spread_switches(&["pass", "resume_any", "pass"].map(jump).concat());
        assert_eq!(spread, ["pass_0", "resume_any", "pass_1"].map(jump).concat());
    }

    #[test]
    fn only_the_chosen_functions_change() {
        let assembly = "f: # @f\n.LBB0_1:\n\tretq\nf.1:\n\tretq\nff:\n\tretq\n";
        let text = return_by_jump(assembly, &["f".to_owned()].into());
        assert_eq!(text.matches("jmpq\t*%rcx").count(), 2, "{text}");
        assert!(text.ends_with("ff:\n\tretq\n"), "{text}");
    }
}
