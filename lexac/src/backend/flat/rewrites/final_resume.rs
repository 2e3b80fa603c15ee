//! Makes a clause's last `resume` of its own continuation final, which lets go of its frames at once.
//!
//! The last in the text is the last to run only if the clause is never copied itself, and if the
//! continuation goes nowhere else.

use std::collections::HashSet;

use crate::backend::flat::analyses::effects::Inside;
use crate::backend::flat::analyses::{Facts, liveness};
use crate::backend::flat::{Atom, Kind, Op, Program, Step};

pub fn run(program: &mut Program) {
    if !program.sites.iter().any(|site| site.copies()) {
        return;
    }
    let (facts, uses) = (Facts::of(program), program.use_counts());
    let mut last = HashSet::new();
    for (_, clause) in program.clauses().filter(|(_, clause)| clause.kind == Kind::MultiShot) {
        let Some((unit, k)) = clause.unit.zip(clause.continuation) else { continue };
        let is_resume =
            |step: &Step| matches!(step.op, Op::Resume { .. }) && step.args[0] == Atom::Local(k);
        let (mut count, mut found) = (0, Vec::new());
        liveness::visit(
            program,
            &facts.captures,
            &program.units[unit].body,
            &|it| it == k,
            &mut |step, live| {
                count += usize::from(is_resume(step));
                found.extend((is_resume(step) && live.is_empty()).then_some(step.target));
                Some(())
            },
        );
        if count == uses[k.index()] && !facts.effects.around(unit).contains(Inside::COPY) {
            last.extend(found);
        }
    }
    program.edit(|_, _, step| {
        if let Op::Resume { is_final, .. } = &mut step.op {
            *is_final |= last.contains(&step.target);
        }
    });
}
