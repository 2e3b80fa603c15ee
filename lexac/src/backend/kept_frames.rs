//! Finds the loops of tail calls that exceptional effects would keep from running in constant stack.

use std::collections::{HashMap, HashSet};

use petgraph::graph::DiGraph;

use super::flat::{Kind, Op, Program, Role, Shape, UnitId};
use super::flow::{Flow, Thing};
use super::placement::Placement;
use super::tail_calls::{cycles, visit_tails};
use crate::source::Span;

pub struct KeptFrames {
    /// Recursive tail calls that have a hopper, which needs their return address.
    pub calls: Vec<Span>,
    /// Each `handle` that an abort clause of its own reaches again by tail calls. Such a clause
    /// would run on top of the installer's frame.
    pub retries: HashSet<Span>,
}

/// The units of the abort clauses that walks reach, by the span of their `handle`.
fn walked_aborts(program: &Program) -> HashMap<Span, Vec<UnitId>> {
    let walked = program.sites.iter().filter(|site| site.shape == Shape::Walked);
    let aborts = walked.map(|site| {
        let clauses = site.clauses().filter(|clause| clause.kind == Kind::Abort);
        (site.span, clauses.filter_map(|clause| clause.unit).collect())
    });
    aborts.collect()
}

pub fn find(program: &Program, flow: &Flow, placement: &Placement) -> KeptFrames {
    let escaped_closures = program.units.len();
    let aborts = walked_aborts(program);
    let (mut edges, mut calls, mut handles) = (Vec::new(), Vec::new(), Vec::new());
    for (id, unit) in program.units.iter().enumerate() {
        if unit.role == Role::Closure && flow.has_escaped(Thing::Closure(id)) {
            edges.push((escaped_closures, id));
        }
        visit_tails(&unit.body, program, placement, &mut |step| match step.op {
            Op::Call(callee, _, hopper) => {
                edges.push((id, callee));
                calls.extend(hopper.map(|_| (id, callee, step.span)));
            }
            Op::CallValue(callee, _) => match flow.things(callee) {
                Some(things) => edges.extend(things.iter().filter_map(|thing| match *thing {
                    Thing::Closure(unit) => Some((id, unit)),
                    Thing::Handler(..) => None,
                })),
                None => edges.push((id, escaped_closures)),
            },
            Op::Enter(site, _) => {
                let span = program.sites[site].span;
                for &clause in aborts.get(&span).into_iter().flatten() {
                    edges.push((id, clause));
                    handles.push((id, clause, span));
                }
            }
            _ => {}
        });
    }

    let mut graph = DiGraph::<(), ()>::new();
    (0..=escaped_closures).for_each(|_| _ = graph.add_node(()));
    graph.extend_with_edges(edges.into_iter().map(|(from, to)| (from as u32, to as u32)));
    let (cycle_of, _) = cycles(&graph);
    let on_cycle =
        |(from, to, span): (UnitId, UnitId, Span)| (cycle_of[from] == cycle_of[to]).then_some(span);
    KeptFrames {
        calls: calls.into_iter().filter_map(on_cycle).collect(),
        retries: handles.into_iter().filter_map(on_cycle).collect(),
    }
}
