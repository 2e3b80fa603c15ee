//! Removes the steps that have no effect and whose values are not used, and the handlers that nothing
//! can name.

use std::collections::HashMap;
use std::mem;

use crate::backend::flat::{Atom, Block, Op, Program, SiteId, Step, UnitId};
use crate::ir::{BinaryOp, LocalId};

fn is_pure(step: &Step) -> bool {
    match step.op {
        Op::Binary(op) => !matches!(op, BinaryOp::Divide | BinaryOp::Remainder),
        Op::Var { .. } => step.args.len() == 1,
        _ => matches!(step.op, Op::Copy | Op::NewRef | Op::Construct { .. } | Op::Functions(_)),
    }
}

/// By local: whether anything that runs uses it.
fn find_used(program: &Program) -> Vec<bool> {
    let mut operands: HashMap<LocalId, &[Atom]> = HashMap::new();
    let mut code: HashMap<LocalId, Vec<UnitId>> = HashMap::new();
    program
        .visit(|_, step| operands.extend(is_pure(step).then_some((step.target, &step.args[..]))));
    code.extend(program.local_functions().into_iter().map(|(local, unit)| (local, vec![unit])));
    for ((site, _), clause) in program.clauses() {
        code.entry(program.sites[site].handlers[clause.handler].label)
            .or_default()
            .extend(clause.unit);
    }
    let (mut is_used, mut is_run) =
        (vec![false; program.locals.len()], vec![false; program.units.len()]);
    let mut waiting = vec![Atom::Function(program.main)];
    while let Some(atom) = waiting.pop() {
        match atom {
            Atom::Local(local) if !mem::replace(&mut is_used[local.index()], true) => {
                waiting.extend(operands.get(&local).copied().unwrap_or_default());
                waiting
                    .extend(code.get(&local).into_iter().flatten().map(|&it| Atom::Function(it)));
            }
            Atom::Function(unit) if !mem::replace(&mut is_run[unit], true) => {
                program.units[unit]
                    .body
                    .visit_blocks(&mut |block| needs(program, block, &mut waiting));
            }
            _ => {}
        }
    }
    is_used
}

/// A unit that runs is listed as a function.
fn needs(program: &Program, block: &Block, needed: &mut Vec<Atom>) {
    needed.push(block.result);
    for step in block.steps.iter().filter(|step| !is_pure(step)) {
        needed.extend(&step.args);
        match step.op {
            Op::Call(callee, _) => needed.push(Atom::Function(callee)),
            Op::Enter(site) => {
                let site = &program.sites[site];
                needed.extend(site.body.into_iter().chain(site.cleanup).map(Atom::Function));
                let walked = site.handlers.iter().filter(|handler| handler.is_exceptional);
                needed.extend(walked.map(|handler| Atom::Local(handler.label)));
            }
            _ => {}
        }
    }
}

pub fn run(program: &mut Program) {
    let is_used = find_used(program);
    for unit in &mut program.units {
        unit.body.edit_blocks(&mut |block| {
            block.steps.retain_mut(|step| match &mut step.op {
                Op::Functions(group) => {
                    group.retain(|(local, _)| is_used[local.index()]);
                    !group.is_empty()
                }
                _ => !is_pure(step) || is_used[step.target.index()],
            });
        });
    }
    for site in &mut program.sites {
        let old = site.handlers.clone();
        site.handlers.retain(|handler| is_used[handler.label.index()]);
        site.clauses.retain_mut(|clause| {
            let now = site.handlers.iter().position(|it| it.label == old[clause.handler].label);
            now.map(|now| clause.handler = now).is_some()
        });
        site.fit_shape();
    }
    let is_empty = |program: &Program, site: SiteId| {
        program.sites[site].handlers.is_empty() && program.sites[site].cleanup.is_none()
    };
    // A body has a higher number than the unit that enters it.
    for id in (0..program.units.len()).rev() {
        let mut block = mem::take(&mut program.units[id].body);
        block.edit(&mut |step| {
            if let Op::Enter(site) = step.op
                && let Some(body) = program.sites[site].body.filter(|_| is_empty(program, site))
            {
                let mut body = mem::take(&mut program.units[body].body);
                let state = body.steps.iter_mut().filter(|step| step.is_state());
                state.for_each(|step| step.op = Op::Var { is_state: false });
                (step.op, step.blocks) = (Op::Scope, vec![body]);
            }
        });
        program.units[id].body = block;
    }
    super::prune(program);
}
