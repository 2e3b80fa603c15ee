//! Finds the locals of other units that each unit needs: those that it uses, and those that it must
//! hand to the units that it makes or calls.

use std::collections::HashSet;

use super::flat::{Atom, Op, Program, Role};
use crate::ir::LocalId;

pub fn find(program: &mut Program) {
    let mut suppliers = vec![Vec::new(); program.units.len()];
    let mut needs: Vec<(usize, LocalId)> = Vec::new();
    for (id, unit) in program.units.iter().enumerate() {
        let mut need = |atom| {
            if let Atom::Local(local) = atom {
                needs.push((id, local));
            }
        };
        unit.body.visit_blocks(&mut |block| need(block.result));
        unit.body.visit(&mut |step| {
            step.op.atoms().into_iter().for_each(&mut need);
            let supplied: Vec<_> = match &step.op {
                Op::Closures(closures) => closures.iter().map(|&(_, unit)| unit).collect(),
                Op::Call(unit, ..) if program.units[*unit].role == Role::Lifted => vec![*unit],
                Op::Enter(site, _) => program.sites[*site].units().collect(),
                _ => return,
            };
            for unit in supplied {
                if suppliers[unit].last() != Some(&id) {
                    suppliers[unit].push(id);
                }
            }
        });
    }

    let mut seen = HashSet::new();
    while let Some((unit, local)) = needs.pop() {
        let owner = program.locals[local.index()].owner;
        if owner == unit || !seen.insert((unit, local)) {
            continue;
        }
        program.units[unit].captures.push(local);
        program.locals[local.index()].captors.push(unit);
        // A handler's state belongs to its body, which puts it in the frame for the clauses.
        let is_state = matches!(
            (program.units[unit].role, program.units[owner].role),
            (Role::Clause { site, .. }, Role::Body(body_of)) if site == body_of
        );
        if !is_state {
            needs.extend(suppliers[unit].iter().map(|&supplier| (supplier, local)));
        }
    }

    program.units.iter_mut().for_each(|unit| unit.captures.sort_unstable());
    for site in &mut program.sites {
        let mut captures: Vec<_> =
            site.units().flat_map(|unit| &program.units[unit].captures).copied().collect();
        captures.sort_unstable();
        captures.dedup();
        site.captures = captures;
    }
}
