//! Decides where each variable lives, and which handlers need a label.
//!
//! A label is translated at each use. Whatever can be copied needs one. So does whatever a `par`
//! branch can reach, and a handler that may outlive its scope, so that misuse is caught. The rest
//! are plain addresses, which the C compiler can see through, or the headers of their segments.

use std::collections::{HashMap, HashSet};

use super::call_graph::CallGraph;
use super::flat::{Atom, Kind, Op, Program, Role, Shape};
use super::flow::{Flow, Thing, all_things, clause_for};
use crate::ir::LocalId;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Home {
    /// Not captured: a C local.
    Register,
    /// A C local that others reach by its address.
    Stack,
    /// Never copied, and perhaps used after its scope.
    Heap,
    Labelled,
    /// In a labelled region.
    Region,
}

pub struct Placement {
    /// By unit: whether it can run inside a multi-shot continuation.
    pub is_copied: Vec<bool>,
    /// By site.
    pub is_labelled: Vec<bool>,
    /// By site: whether its frame is on the heap, where copies share it, so that it needs no label.
    pub is_on_heap: Vec<bool>,
    pub are_regions_labelled: bool,
    pub has_labels: bool,
    homes: HashMap<LocalId, Home>,
    /// The variables whose scope must stay on the stack during a call that ends it.
    pinned: HashSet<LocalId>,
}

impl Placement {
    pub fn home(&self, var: LocalId) -> Home {
        self.homes[&var]
    }

    /// For any local, even of code that never runs.
    pub fn has_label(&self, var: LocalId) -> bool {
        self.homes.get(&var) == Some(&Home::Labelled)
    }

    pub fn is_pinned(&self, var: LocalId) -> bool {
        self.pinned.contains(&var)
    }
}

pub fn decide(program: &Program, flow: &Flow, checked: bool) -> Placement {
    let graph = CallGraph::of(program, flow);
    let is_copied = graph.copied();
    let mut branches = Vec::new();
    program.visit(|_, step| {
        if let Op::Par(all) = &step.op {
            branches.extend(all.iter().filter_map(|&(_, closure)| flow.only_closure(closure)));
        }
    });
    let is_in_branch = graph.reached_from(branches);

    let mut is_labelled = vec![checked; program.sites.len()];
    for thing in leaked(program, flow) {
        if let Thing::Handler(site, _) = thing {
            is_labelled[site] = true;
        }
    }
    let mut are_regions_labelled = false;
    program.visit(|unit, step| match step.op {
        Op::Raise(handler, operation, _) => {
            let things = flow.things(handler).unwrap_or_default();
            for &thing in things {
                let Thing::Handler(site, _) = thing else { continue };
                // A segment's header can name a handler only to a raise that knows its clause.
                let clause = clause_for(program, thing, operation).filter(|_| things.len() == 1);
                let is_direct = clause.is_some_and(|(_, clause)| !clause.walks);
                is_labelled[site] |= is_in_branch[unit]
                    || (program.sites[site].shape == Shape::Segment && !is_direct);
            }
        }
        Op::Region(..) => are_regions_labelled |= checked || is_copied[unit] || program.uses.par,
        _ => {}
    });

    let mut is_on_heap = Vec::new();
    for (site, is_labelled) in program.sites.iter().zip(&mut is_labelled) {
        let is_copied = is_copied[site.body.unwrap_or(site.owner)] || is_copied[site.owner];
        // No raise to tail clauses needs to know where on the stack their handler is.
        let is_shared = is_copied && site.shape == Shape::Inline && !*is_labelled;
        is_on_heap.push(is_shared);
        *is_labelled |= is_copied && !is_shared;
        // A branch can reach one of these only through its continuation, which is then its own.
        *is_labelled &= site.shape != Shape::Scoped;
    }

    let (mut homes, mut pinned) = (HashMap::new(), HashSet::new());
    program.visit(|unit, step| {
        let Op::Var { region, is_state, .. } = step.op else { return };
        let captors = &program.locals[step.target.index()].captors;
        let roles = || captors.iter().map(|&captor| program.units[captor].role);
        let may_outlive = roles().any(|role| match role {
            Role::Closure => true,
            Role::Body(site) | Role::Clause { site, .. } => {
                program.sites[site].shape == Shape::Segment
            }
            _ => false,
        });
        let home = match region {
            Some(_) if are_regions_labelled => Home::Region,
            Some(_) => Home::Heap,
            None if captors.is_empty() => Home::Register,
            None if checked || is_copied[unit] || captors.iter().any(|&it| is_in_branch[it]) => {
                Home::Labelled
            }
            None if may_outlive => Home::Heap,
            None => Home::Stack,
        };
        homes.insert(step.target, home);
        if matches!(home, Home::Stack | Home::Labelled)
            && (is_state || may_outlive || roles().any(|role| role == Role::Lifted))
        {
            pinned.insert(step.target);
        }
    });
    let has_labels = are_regions_labelled
        || homes.values().any(|&home| home == Home::Labelled)
        || program.sites.iter().zip(&is_labelled).any(|(it, &is)| is && !it.handlers.is_empty());
    Placement {
        is_copied,
        is_labelled,
        is_on_heap,
        are_regions_labelled,
        has_labels,
        homes,
        pinned,
    }
}

/// The things that have escaped, that a variable or a `handle` gives, or that a raise takes out of a
/// body; and those that they capture.
pub fn leaked(program: &Program, flow: &Flow) -> HashSet<Thing> {
    let mut waiting: Vec<_> = all_things(program).filter(|&it| flow.has_escaped(it)).collect();
    program.visit(|_, step| {
        if matches!(step.op, Op::Var { .. } | Op::Enter(..)) {
            waiting.extend(flow.things(Atom::Local(step.target)).unwrap_or_default());
        }
    });
    let clauses = program.sites.iter().flat_map(|site| site.clauses());
    for &param in clauses.filter(|it| it.kind != Kind::Tail).flat_map(|it| &it.params) {
        waiting.extend(flow.things(Atom::Local(param)).unwrap_or_default());
    }
    let mut leaked = HashSet::new();
    while let Some(thing) = waiting.pop() {
        if leaked.insert(thing)
            && let Thing::Closure(unit) = thing
        {
            for &local in &program.units[unit].captures {
                waiting.extend(flow.things(Atom::Local(local)).unwrap_or_default());
            }
        }
    }
    leaked
}
