//! Makes the bodies of segments, and the functions that multi-shot control flows through, return by
//! an indirect jump.
//!
//! The processor predicts a `ret` from the matching `call`. A copied frame returns more often than
//! it was called, so its `ret` is mispredicted, and so is every `ret` outside it. An indirect jump
//! is predicted from history instead, which suits a search.

use std::collections::HashSet;

use super::early_clauses::runs_early;
use super::flat::{Kind, Op, Program, Shape, UnitId};
use super::flow::{Flow, Thing};
use super::placement::Placement;

/// Starts the name of each function that only raises to a multi-shot clause.
pub const RAISE_APART: &str = "lexa_apart_";

pub fn unbalanced(program: &Program, flow: &Flow, placement: &Placement) -> Vec<UnitId> {
    let bodies = (0..program.units.len()).filter(|&unit| program.is_segment_body(unit));
    bodies.chain(around_copies(program, flow, placement)).collect()
}

/// The units that a multi-shot capture or resume can happen in, and their callers.
fn around_copies(program: &Program, flow: &Flow, placement: &Placement) -> Vec<UnitId> {
    if !program.uses.multi_shot {
        return Vec::new();
    }
    let mut callers = vec![Vec::new(); program.units.len()];
    let mut waiting = Vec::new();
    program.visit(|unit, step| match step.op {
        Op::Call(callee, ..) => callers[callee].push(unit),
        Op::CallValue(callee, _) => {
            for &thing in flow.things(callee).unwrap_or_default() {
                if let Thing::Closure(callee) = thing {
                    callers[callee].push(unit);
                }
            }
        }
        Op::Enter(site, _) if program.sites[site].shape == Shape::Segment => {
            program.sites[site].units().for_each(|inner| callers[inner].push(unit));
        }
        ref op if placement.is_copied[unit] && flow.raises_to(program, op, Kind::MultiShot) => {
            waiting.push(unit)
        }
        Op::Resume { k, is_final: false, .. } if !program.is_scoped(k) => waiting.push(unit),
        _ => {}
    });
    let mut found = HashSet::new();
    while let Some(unit) = waiting.pop() {
        if found.insert(unit) {
            waiting.append(&mut callers[unit]);
        }
    }
    // An early clause has returned by the time that anything is resumed.
    found.into_iter().filter(|&unit| !runs_early(program, placement, unit)).collect()
}

const JUMP_BACK: &str = "\tpopq\t%rcx
\t.cfi_remember_state
\t.cfi_def_cfa_offset 0
\t.cfi_register %rip, %rcx
\tjmpq\t*%rcx
\t.cfi_restore_state";

/// Rewrites the returns of `functions` in clang's assembly.
pub fn jump_back(assembly: &str, functions: &HashSet<String>) -> String {
    let mut is_chosen = false;
    let mut text = String::with_capacity(assembly.len());
    for line in assembly.lines() {
        if line.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') {
            // The optimiser's own copies of a function have a suffix after a dot.
            is_chosen = line
                .split([':', '.'])
                .next()
                .is_some_and(|name| functions.contains(name) || name.starts_with(RAISE_APART));
        }
        text += if is_chosen && line.trim() == "retq" { JUMP_BACK } else { line };
        text.push('\n');
    }
    text
}

#[cfg(test)]
mod tests {
    use super::jump_back;

    #[test]
    fn only_the_chosen_functions_change() {
        let assembly = "f: # @f\n.LBB0_1:\n\tretq\nf.1:\n\tretq\nff:\n\tretq\n";
        let text = jump_back(assembly, &["f".to_owned()].into());
        assert_eq!(text.matches("jmpq\t*%rcx").count(), 2, "{text}");
        assert!(text.ends_with("ff:\n\tretq\n"), "{text}");
    }
}
