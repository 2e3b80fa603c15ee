//! Makes a clause's last `resume` of its own continuation final, which saves a copy and frees the
//! stack at once.
//!
//! The last in the text is the last to run only if the clause is never copied itself, and if the
//! continuation goes nowhere else.

use super::flat::{Atom, Block, Kind, Op, Program};
use super::placement::Placement;
use crate::ir::LocalId;

pub fn make_final(program: &mut Program, placement: &Placement) {
    for unit in 0..program.units.len() {
        let Some(clause) = program.clause_of(unit) else { continue };
        let Some(k) = clause.continuation else { continue };
        let stays_here = program.locals[k.index()].captors.is_empty()
            && is_only_resumed(&program.units[unit].body, k);
        if clause.kind == Kind::MultiShot && stays_here && !placement.is_copied[unit] {
            finalise(&mut program.units[unit].body, k, false);
        }
    }
}

fn is_only_resumed(body: &Block, k: LocalId) -> bool {
    let k = Atom::Local(k);
    let mut is_only_resumed = true;
    body.visit_blocks(&mut |block| is_only_resumed &= block.result != k);
    body.visit(&mut |step| {
        is_only_resumed &= match step.op {
            Op::Resume { value, .. } => value != k,
            ref op => !op.atoms().contains(&k),
        };
    });
    is_only_resumed
}

/// Goes backwards through the block, and returns whether `k` is used in it or afterwards.
fn finalise(block: &mut Block, k: LocalId, mut is_used_later: bool) -> bool {
    for step in block.steps.iter_mut().rev() {
        let after = is_used_later;
        match &mut step.op {
            Op::Resume { k: resumed, is_final, .. } if *resumed == Atom::Local(k) => {
                *is_final |= !after;
                is_used_later = true;
            }
            Op::Scope(inner) | Op::Region(_, inner) => is_used_later = finalise(inner, k, after),
            Op::If(arms, otherwise) => {
                is_used_later = finalise(otherwise, k, after);
                for (test, arm) in arms.iter_mut().rev() {
                    is_used_later |= finalise(arm, k, after);
                    is_used_later = finalise(test, k, is_used_later);
                }
            }
            Op::Match(_, arms) => {
                arms.iter_mut().for_each(|(_, arm)| is_used_later |= finalise(arm, k, after));
            }
            Op::Enter(_, blocks) => {
                blocks.iter_mut().for_each(|inner| is_used_later |= finalise(inner, k, after));
            }
            _ => {}
        }
    }
    is_used_later
}
