//! Removes the saving of registers from functions that only a switch calls.
//!
//! A switch takes all the registers that it needs from a context, so a segment's body and its
//! clauses owe their caller none. clang 14 has no calling convention that says so. Without the
//! saves their frames are 48 bytes smaller, and those are the frames that a search copies most.

use std::collections::HashSet;

use super::flat::{Program, Shape, UnitId};
use super::rows::SAVED_REGISTERS;
use super::{early_clauses, placement::Placement};

const SET_OFFSET: &str = "\t.cfi_def_cfa_offset ";

pub fn called_by_switches(program: &Program, placement: &Placement) -> Vec<UnitId> {
    let sites = program.sites.iter().filter(|site| site.shape == Shape::Segment);
    let is_called_directly =
        |unit| program.is_tail_clause(unit) || early_clauses::runs_early(program, placement, unit);
    sites.flat_map(|site| site.units()).filter(|&unit| !is_called_directly(unit)).collect()
}

/// Rewrites `functions` in clang's assembly.
pub fn remove(assembly: &str, functions: &HashSet<String>) -> String {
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

#[cfg(test)]
mod tests {
    use super::remove;

    const FUNCTION: &str = "f: # @f\n\tpushq\t%r14\n\t.cfi_def_cfa_offset 16\n\tpushq\t%rbx\n\
        \t.cfi_def_cfa_offset 24\n\tpushq\t%rax\n\t.cfi_def_cfa_offset 32\n\t.cfi_offset %rbx, -24\n\
        \t.cfi_offset %r14, -16\n\tpushq\t%rbx\n\t.cfi_adjust_cfa_offset 8\n\tpopq\t%rbx\n\
        \tpopq\t%r14\n\tretq\n\t.cfi_endproc\n";

    #[test]
    fn saves_go_and_arguments_stay() {
        let expected = "f: # @f\n\t.cfi_def_cfa_offset 8\n\t.cfi_def_cfa_offset 8\n\tpushq\t%rax\n\
            \t.cfi_def_cfa_offset 16\n\tpushq\t%rbx\n\t.cfi_adjust_cfa_offset 8\n\tretq\n\t.cfi_endproc\n";
        assert_eq!(remove(FUNCTION, &["f".to_owned()].into()), expected);
    }

    #[test]
    fn the_last_of_an_odd_number_stays() {
        let function = "f:\n\tpushq\t%r15\n\t.cfi_def_cfa_offset 16\n\tpushq\t%r14\n\
            \t.cfi_def_cfa_offset 24\n\tpushq\t%rbx\n\t.cfi_def_cfa_offset 32\n\
            \t.cfi_offset %rbx, -32\n\t.cfi_offset %r14, -24\n\t.cfi_offset %r15, -16\n\
            \tpopq\t%rbx\n\tpopq\t%r14\n\tpopq\t%r15\n\tretq\n\t.cfi_endproc\n";
        let expected = "f:\n\t.cfi_def_cfa_offset 8\n\t.cfi_def_cfa_offset 8\n\tpushq\t%rbx\n\
            \t.cfi_def_cfa_offset 16\n\tpopq\t%rbx\n\tretq\n\t.cfi_endproc\n";
        assert_eq!(remove(function, &["f".to_owned()].into()), expected);
    }

    #[test]
    fn other_functions_stay() {
        assert_eq!(remove(FUNCTION, &["g".to_owned()].into()), FUNCTION);
        let with_frame_pointer = FUNCTION.replace("\tretq", "\t.cfi_def_cfa_register %rbp\n\tretq");
        assert_eq!(remove(&with_frame_pointer, &["f".to_owned()].into()), with_frame_pointer);
    }
}
