//! The calling convention, by which every cycle of tail calls runs in constant stack.
//!
//! clang's `musttail` needs caller and callee to have the same signature. So closures, and the units
//! on a cycle, are *uniform*: they all take the same number of words, and any more go through a
//! buffer. A tail call that is on no cycle can deepen the stack only by a bounded amount, and is left
//! to clang.

use super::placement::Placement;
use crate::backend::assembly::REGISTER_ARGUMENTS;
use crate::backend::flat::analyses::Facts;
use crate::backend::flat::analyses::effects::Inside;
use crate::backend::flat::analyses::tail_calls::TailCalls;
use crate::backend::flat::{Convention, Op, Program, Role, Shape};

/// What a switch passes to a clause, and what fits in registers.
const WIDTHS: std::ops::RangeInclusive<usize> = 3..=REGISTER_ARGUMENTS;

pub struct Conventions {
    pub tail_calls: TailCalls,
    /// The number of words that a uniform unit takes.
    pub width: usize,
    pub is_uniform: Vec<bool>,
    /// Whether a frame can be suspended on one thread and go on on another.
    pub can_migrate: bool,
}

impl Conventions {
    pub fn of(program: &Program, facts: &Facts, placement: &Placement) -> Conventions {
        let tail_calls = TailCalls::of(program, &facts.flow, &|step| placement.stays(step));
        let mut is_uniform: Vec<_> =
            program.units.iter().map(|unit| unit.role == Role::Closure).collect();
        tail_calls
            .shared_cycles(program)
            .into_iter()
            .flatten()
            .flatten()
            .for_each(|it| is_uniform[it] = true);
        let words =
            program.units.iter().enumerate().filter(|&(id, _)| is_uniform[id]).map(|(id, unit)| {
                let others =
                    if unit.role == Role::Closure { 1 } else { facts.captures.of_unit[id].len() };
                let takes_words =
                    matches!(unit.role, Role::Closure | Role::Function | Role::Lifted);
                usize::from(takes_words)
                    * (unit.params.len()
                        + others
                        + usize::from(unit.convention == Convention::Raiser))
            });
        let width = words.max().unwrap_or(0).clamp(*WIDTHS.start(), *WIDTHS.end());

        let mut can_migrate = program.clauses().any(|(id, clause)| {
            let is_switch = clause.kind.captures() && program.sites[id.0].shape == Shape::Segment;
            is_switch && facts.effects.around_raise(id).contains(Inside::BRANCH)
        });
        program.visit(|unit, step| {
            let resumes = matches!(step.op, Op::Resume { .. } | Op::Discard)
                && !program.is_scoped(step.args[0]);
            can_migrate |= resumes && facts.effects.around(unit).contains(Inside::BRANCH);
        });
        Conventions { tail_calls, width, is_uniform, can_migrate }
    }
}
