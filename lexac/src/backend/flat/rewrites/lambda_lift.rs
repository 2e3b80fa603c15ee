//! Lambda lifting: a local function that is only called gets no closure, and takes what it captures
//! as arguments.

use std::collections::{BTreeSet, HashMap};
use std::mem;

use crate::backend::flat::analyses::captures::Captures;
use crate::backend::flat::analyses::graph::Graph;
use crate::backend::flat::{Atom, Op, Program, Role, UnitId};
use crate::ir::LocalId;

/// A function that calls a lifted one captures all that that does, so with no limit a chain of them
/// would be quadratic.
const MOST_CAPTURES: usize = 8;

pub fn run(program: &mut Program) {
    let lifted = choose(program);
    lifted.values().for_each(|&unit| program.units[unit].role = Role::Lifted);
    let arities: Vec<_> = program.units.iter().map(|unit| unit.params.len()).collect();
    for unit in &mut program.units {
        unit.body.edit_blocks(&mut |block| {
            block.steps.retain_mut(|step| {
                let callee = step.args.first().and_then(|it| lifted.get(&it.local()?));
                match (&mut step.op, callee) {
                    (Op::Functions(group), _) => {
                        group.retain(|(local, _)| !lifted.contains_key(local));
                        return !group.is_empty();
                    }
                    (Op::Apply(hopper), Some(&callee)) => {
                        step.op = Op::Call(callee, mem::take(hopper));
                        step.args.remove(0);
                        step.args.resize(arities[callee], Atom::Word(0));
                    }
                    _ => {}
                }
                true
            });
        });
    }
    super::prune(program);
}

fn choose(program: &Program) -> HashMap<LocalId, UnitId> {
    let mut uses_as_value = program.use_counts();
    program.visit(|_, step| {
        if let (Op::Apply(_), Some(Atom::Local(callee))) = (&step.op, step.args.first()) {
            uses_as_value[callee.index()] -= 1;
        }
    });
    let mut candidates = program.local_functions();
    candidates.retain(|local, _| uses_as_value[local.index()] == 0);
    let captures = Captures::of(program);
    let mut graph = Graph::new(program.units.len());
    for &unit in candidates.values() {
        graph.edges[unit].extend(captures.of_unit[unit].iter().filter_map(|it| candidates.get(it)));
    }
    // By unit: what it captures, if it is lifted.
    let mut needs: HashMap<UnitId, BTreeSet<LocalId>> = HashMap::new();
    for units in graph.components() {
        let units = BTreeSet::from_iter(units);
        let mut all = BTreeSet::new();
        for &local in units.iter().flat_map(|&unit| &captures.of_unit[unit]) {
            match candidates.get(&local) {
                Some(callee) if units.contains(callee) => {}
                Some(callee) if needs.contains_key(callee) => all.extend(&needs[callee]),
                _ => _ = all.insert(local),
            }
        }
        if all.len() <= MOST_CAPTURES {
            needs.extend(units.into_iter().map(|unit| (unit, all.clone())));
        }
    }
    candidates.retain(|_, unit| needs.contains_key(unit));
    candidates
}
