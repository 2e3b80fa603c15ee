//! Tail position, and the cycles of tail calls, which must run in constant stack.

use std::collections::{HashMap, HashSet};

use super::flow::{Flow, Value};
use super::graph::{Graph, Node};
use crate::backend::flat::{Atom, Block, Op, Program, Shape, Step, UnitId};
use crate::ir::LocalId;

/// Says which steps declare a variable that must stay on the stack to the end of its block.
pub type Stays<'s> = &'s dyn Fn(&Step) -> bool;

/// The block's last step, if its value is the block's and nothing is left to do after it.
pub fn final_step<'b>(block: &'b Block, stays: Stays) -> Option<&'b Step> {
    let last = block.steps.last().filter(|step| block.result == Atom::Local(step.target));
    last.filter(|_| !block.steps.iter().any(stays))
}

/// Whether the step's outcomes are in tail position if it is.
pub fn is_transparent(program: &Program, step: &Step) -> bool {
    match step.op {
        Op::Enter(site) => matches!(program.sites[site].shape, Shape::Guarded | Shape::Jumps),
        _ => matches!(step.op, Op::Scope | Op::If | Op::Match(_) | Op::Loop(_)),
    }
}

/// Each way in which the block can end: with a step in tail position, or else with `None`.
pub fn tails<'b>(program: &Program, block: &'b Block, stays: Stays) -> Vec<Option<&'b Step>> {
    let (mut waiting, mut tails) = (vec![block], Vec::new());
    while let Some(block) = waiting.pop() {
        let last = final_step(block, stays);
        let entered = last.filter(|step| is_transparent(program, step));
        waiting.extend(entered.into_iter().flat_map(Step::outcomes));
        if entered.is_none_or(|step| matches!(step.op, Op::Enter(_))) {
            tails.push(last);
        }
    }
    tails
}

/// A clause takes the place of the `handle` or `resume` that it ends, so those are tail calls too.
pub struct TailCalls {
    /// By node. After the units come the continuations of each site, the lost closures and the lost
    /// continuations.
    cycles: Vec<Option<usize>>,
    /// The targets of the steps that are on a cycle.
    looping: HashSet<LocalId>,
}

impl TailCalls {
    pub fn of(program: &Program, flow: &Flow, stays: Stays) -> TailCalls {
        let first_site = program.units.len();
        let lost = first_site + program.sites.len();
        let mut graph = Graph::new(lost + 2);
        for (id, site) in program.sites.iter().enumerate() {
            graph.edges[first_site + id].extend(site.exits());
        }
        for &value in &flow.lost {
            match value {
                Value::Closure(unit) => graph.edges[lost].push(unit),
                Value::Continuation((site, _)) => graph.edges[lost + 1].push(first_site + site),
                _ => {}
            }
        }
        let mut calls: Vec<(UnitId, LocalId, Node)> = Vec::new();
        for (id, unit) in program.units.iter().enumerate() {
            for step in tails(program, &unit.body, stays).into_iter().flatten() {
                let callees = match step.op {
                    Op::Call(callee, _) => vec![callee],
                    Op::Apply(_) => flow.closures(step.args[0]).unwrap_or(vec![lost]),
                    Op::Resume { .. } if !program.is_scoped(step.args[0]) => {
                        let sites =
                            |all: Vec<_>| all.iter().map(|(it, _)| first_site + it).collect();
                        flow.continuations(step.args[0]).map_or(vec![lost + 1], sites)
                    }
                    Op::Enter(site) => vec![first_site + site],
                    _ => continue,
                };
                calls.extend(callees.iter().map(|&callee| (id, step.target, callee)));
                graph.edges[id].extend(callees);
            }
        }
        let cycles = graph.cycles();
        calls.retain(|&(from, _, to)| cycles[from].is_some() && cycles[from] == cycles[to]);
        TailCalls { cycles, looping: calls.into_iter().map(|(_, step, _)| step).collect() }
    }

    /// As if no variable had to stay.
    pub fn at_most(program: &Program, flow: &Flow) -> TailCalls {
        TailCalls::of(program, flow, &|_| false)
    }

    pub fn is_looping(&self, step: &Step) -> bool {
        self.looping.contains(&step.target)
    }

    /// The cycles that are more than a unit's calls of itself. `None` stands for all but units.
    pub fn shared_cycles(&self, program: &Program) -> Vec<Vec<Option<UnitId>>> {
        let mut cycles: HashMap<usize, Vec<_>> = HashMap::new();
        for (node, cycle) in self.cycles.iter().enumerate() {
            let unit = (node < program.units.len()).then_some(node);
            cycle.iter().for_each(|&cycle| cycles.entry(cycle).or_default().push(unit));
        }
        cycles.into_values().filter(|nodes| nodes.len() > 1).collect()
    }
}
