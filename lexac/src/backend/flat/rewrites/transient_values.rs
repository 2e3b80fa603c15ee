//! Finds the constructed values that are matched as soon as they are made, perhaps after they have
//! been returned. They need no block of their own: one for each thread serves them all.

use crate::backend::flat::analyses::flow::{Flow, Value};
use crate::backend::flat::analyses::graph::Graph;
use crate::backend::flat::{Atom, Op, Program, Role, Shape, Step};
use crate::ir::Pattern;

pub fn run(program: &mut Program) {
    let (flow, uses) = (Flow::of(program), program.use_counts());
    // The nodes are the locals and each unit's result. An edge leads from a value to where it comes from.
    let result = |unit| program.locals.len() + unit;
    let mut sources = Graph::new(result(program.units.len()));
    let mut is_kept = vec![true; sources.edges.len()];
    let mut hand_on = |to: Option<usize>, from: &Step| {
        is_kept[from.target.index()] = uses[from.target.index()] != 1;
        to.into_iter().for_each(|to| sources.edges[to].push(from.target.index()));
    };
    let mut calls = Vec::new();
    for (id, unit) in program.units.iter().enumerate() {
        let last = |block: &'_ crate::backend::flat::Block| {
            block
                .steps
                .len()
                .checked_sub(1)
                .filter(|&at| block.result == Atom::Local(block.steps[at].target))
        };
        last(&unit.body).into_iter().for_each(|at| hand_on(Some(result(id)), &unit.body.steps[at]));
        unit.body.visit_blocks(&mut |block| {
            let pairs = block.steps.windows(2).filter(|pair| takes_apart(&pair[1], &pair[0]));
            pairs.for_each(|pair| hand_on(None, &pair[0]));
            for step in &block.steps {
                for outcome in step.outcomes().filter(|_| passes_on(program, step)) {
                    last(outcome)
                        .into_iter()
                        .for_each(|at| hand_on(Some(step.target.index()), &outcome.steps[at]));
                }
                let callees = match step.op {
                    Op::Call(callee, _) => vec![callee],
                    Op::Apply(_) => flow.closures(step.args[0]).unwrap_or_default(),
                    _ => Vec::new(),
                };
                calls.extend(
                    callees.into_iter().map(|callee| (step.target.index(), result(callee))),
                );
            }
        });
    }
    calls.into_iter().for_each(|(to, from)| sources.edges[to].push(from));
    for (id, unit) in program.units.iter().enumerate() {
        let is_called = matches!(unit.role, Role::Function | Role::Lifted | Role::Closure);
        is_kept[result(id)] = !is_called || flow.lost.contains(&Value::Closure(id));
    }
    sources.spread(&mut is_kept);
    program.edit(|program, _, step| {
        if let Op::Construct { is_transient, .. } = &mut step.op {
            *is_transient = !is_kept[step.target.index()]
                && !step.args.is_empty()
                && !program.constants.contains(&step.target);
        }
    });
}

fn takes_apart(step: &Step, subject: &Step) -> bool {
    let Op::Match(rows) = &step.op else { return false };
    let column = step.args.iter().position(|&arg| arg == Atom::Local(subject.target));
    column.is_some_and(|at| rows.iter().all(|row| !matches!(row[at], Pattern::Bind(_))))
}

/// Whether nothing runs between the end of the step's outcome and the next step.
fn passes_on(program: &Program, step: &Step) -> bool {
    !matches!(step.op, Op::Enter(site) if program.sites[site].shape == Shape::Walked)
}
