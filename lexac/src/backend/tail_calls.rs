//! Plans the calling convention, so that every cycle of tail calls runs in constant stack.
//!
//! clang's `musttail` needs caller and callee to have the same signature. So closures, and the units
//! on a cycle, all take the same number of words; any more go through a buffer. A tail call that is
//! on no cycle can deepen the stack only by a bounded amount, and is left to clang.

use std::collections::{HashMap, HashSet};

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use super::flat::{Block, Convention, Op, Program, Role, Shape, Step, UnitId};
use super::flow::Flow;
use super::placement::Placement;

/// What a switch passes to a clause, and what fits in registers.
const WIDTHS: std::ops::RangeInclusive<usize> = 3..=6;

pub struct TailCalls {
    /// The number of words that a uniform unit takes.
    pub width: usize,
    cycle_of: Vec<usize>,
    is_uniform: Vec<bool>,
}

/// Where a tail call can go, other than to a known unit.
#[derive(Clone, Copy)]
pub enum Callee {
    Unit(UnitId),
    AnyClosure,
    /// A resumed continuation, whose next clause takes the caller's place.
    Resumption,
}

impl Callee {
    fn node(self) -> usize {
        match self {
            Callee::AnyClosure => 0,
            Callee::Resumption => 1,
            Callee::Unit(unit) => 2 + unit,
        }
    }
}

impl TailCalls {
    pub fn is_uniform(&self, unit: UnitId) -> bool {
        self.is_uniform[unit]
    }

    pub fn is_on_cycle(&self, caller: UnitId, callee: Callee) -> bool {
        self.cycle_of[Callee::Unit(caller).node()] == self.cycle_of[callee.node()]
    }

    /// The units on cycles that have more than one convention, which `musttail` cannot join.
    pub fn on_mixed_cycles(&self, program: &Program) -> HashSet<UnitId> {
        let cycle_of = |callee: Callee| self.cycle_of[callee.node()];
        let units = || (0..program.units.len()).map(|it| (it, cycle_of(Callee::Unit(it))));
        let mut conventions: HashMap<_, _> = [Callee::AnyClosure, Callee::Resumption]
            .map(|it| (cycle_of(it), Convention::Plain))
            .into();
        let mut mixed = HashSet::new();
        for (unit, cycle) in units() {
            if *conventions.entry(cycle).or_insert(program.convention(unit))
                != program.convention(unit)
            {
                mixed.insert(cycle);
            }
        }
        units().filter(|(_, cycle)| mixed.contains(cycle)).map(|(unit, _)| unit).collect()
    }
}

/// Whether the block's final step may run after the block's variables have gone.
pub fn ends_in_tail_position(block: &Block, placement: &Placement) -> bool {
    !block.steps.iter().any(|step| placement.is_pinned(step.target))
}

pub fn visit_tails(
    block: &Block,
    program: &Program,
    placement: &Placement,
    visitor: &mut impl FnMut(&Step),
) {
    let Some(step) = block.final_step().filter(|_| ends_in_tail_position(block, placement)) else {
        return;
    };
    match step.op {
        Op::Region(..) => {}
        Op::Enter(site, _)
            if matches!(program.sites[site].shape, Shape::Inline | Shape::Walked) =>
        {
            visitor(step)
        }
        ref op => {
            visitor(step);
            op.outcomes().into_iter().for_each(|it| visit_tails(it, program, placement, visitor));
        }
    }
}

pub fn plan(program: &Program, flow: &Flow, placement: &Placement) -> TailCalls {
    let nodes = Callee::Unit(program.units.len()).node();
    let mut graph = DiGraph::<(), ()>::new();
    (0..nodes).for_each(|_| _ = graph.add_node(()));
    let mut connect = |from: Callee, to: Callee| {
        graph.add_edge(NodeIndex::new(from.node()), NodeIndex::new(to.node()), ());
    };
    for (id, unit) in program.units.iter().enumerate() {
        let this = Callee::Unit(id);
        if unit.role == Role::Closure && program.convention(id) == Convention::Plain {
            connect(Callee::AnyClosure, this);
        } else if program.is_switched_to(id) {
            connect(Callee::Resumption, this);
        }
        visit_tails(&unit.body, program, placement, &mut |step| match step.op {
            Op::Call(callee, _, None) => connect(this, Callee::Unit(callee)),
            Op::CallValue(callee, _) => {
                connect(this, flow.only_closure(callee).map_or(Callee::AnyClosure, Callee::Unit));
            }
            Op::Resume { k, .. } if !program.is_scoped(k) => connect(this, Callee::Resumption),
            Op::Enter(site, _) => {
                let clauses = program.sites[site].units().filter(|&it| {
                    program.is_switched_to(it) || program.convention(it) == Convention::Resumer
                });
                clauses.for_each(|clause| connect(this, Callee::Unit(clause)));
            }
            _ => {}
        });
    }

    let (cycle_of, is_shared) = cycles(&graph);
    let is_uniform: Vec<_> = (program.units.iter().enumerate())
        .map(|(id, unit)| unit.role == Role::Closure || is_shared[Callee::Unit(id).node()])
        .collect();
    let words =
        program.units.iter().enumerate().filter(|&(id, _)| is_uniform[id]).map(|(id, unit)| {
            let record = usize::from(program.convention(id) == Convention::Raiser);
            match unit.role {
                Role::Closure => 1 + unit.params.len() + record,
                Role::Function | Role::Lifted => unit.params.len() + unit.captures.len() + record,
                _ => 0,
            }
        });
    let width = words.max().unwrap_or(0).clamp(*WIDTHS.start(), *WIDTHS.end());
    TailCalls { width, cycle_of, is_uniform }
}

/// By node: the number of its strongly connected component, and whether that has other nodes.
pub fn cycles(graph: &DiGraph<(), ()>) -> (Vec<usize>, Vec<bool>) {
    let mut cycle_of = vec![0; graph.node_count()];
    let mut is_shared = vec![false; graph.node_count()];
    for (number, cycle) in kosaraju_scc(graph).into_iter().enumerate() {
        for node in &cycle {
            cycle_of[node.index()] = number;
            is_shared[node.index()] = cycle.len() > 1;
        }
    }
    (cycle_of, is_shared)
}
