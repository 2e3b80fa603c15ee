//! Finds the clauses of segments that can run at the `raise`, before the capture or the abort.
//!
//! A clause that calls nothing cannot tell where it runs. It ends with a value for its resumer, or
//! with a continuation to resume in its place; either way one switch then does the whole transfer,
//! where there would be a switch, a call and another switch.

use super::flat::{Block, Kind, Op, Program, UnitId};
use super::placement::{Home, Placement};
use super::tail_calls::ends_in_tail_position;

pub fn runs_early(program: &Program, placement: &Placement, unit: UnitId) -> bool {
    let must_wait = |kind| match kind {
        Kind::Abort => program.uses.cleanup,
        // Its continuation is made once the capture is done.
        Kind::MultiShot => true,
        // Another thread could find the continuation on the heap before it is suspended.
        _ => program.uses.par,
    };
    program.is_switched_to(unit)
        && program.clause_of(unit).is_some_and(|clause| !must_wait(clause.kind))
        && is_simple(&program.units[unit].body, placement, true)
}

fn is_simple(block: &Block, placement: &Placement, is_tail: bool) -> bool {
    let last = block.final_step().filter(|_| is_tail && ends_in_tail_position(block, placement));
    block.steps.iter().all(|step| {
        let is_tail = last.is_some_and(|last| last.target == step.target);
        match &step.op {
            Op::Resume { .. } => is_tail,
            Op::If(arms, otherwise) => {
                let is_simple_arm = |(test, arm): &(Block, Block)| {
                    is_simple(test, placement, false) && is_simple(arm, placement, is_tail)
                };
                arms.iter().all(is_simple_arm) && is_simple(otherwise, placement, is_tail)
            }
            Op::Match(_, arms) => arms.iter().all(|(_, arm)| is_simple(arm, placement, is_tail)),
            // The body may hold a copy of any other.
            Op::ReadVar(var) | Op::WriteVar(var, _) => {
                matches!(placement.home(*var), Home::Stack | Home::Heap)
            }
            op => op.is_self_contained(),
        }
    })
}
