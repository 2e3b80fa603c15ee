//! Finds the multi-shot handlers whose continuations need no copy.
//!
//! If a continuation never leaves its clause, the clause can run at the raise, on top of the frames
//! that it would have captured. If those frames hold nothing that changes, every resume can share
//! them: each call on the way to a raise leaves a *record* of the locals that it needs afterwards,
//! and a resume *replays* the records, innermost first. Such a `handle` is *scoped*.

mod continuations;
mod raisers;
mod records;

use std::cell::Cell;
use std::collections::{HashMap, HashSet};

use super::flat::{Atom, Convention, Op, Program, Scoped, Shape, SiteId, Step, UnitId};
use super::flow::{Flow, Thing};
use super::placement;
use super::tail_calls::{self, Callee};
use continuations::Continuations;
use raisers::Raisers;

/// Sites that share code are each examined with all of it. So that compile time stays linear, the
/// work is limited to so much for each step of the program; the sites that are left then copy.
const EFFORT_PER_STEP: usize = 32;
const LEAST_EFFORT: usize = 1 << 20;
/// Dropping one site may rule out another. After this many rounds of that, all are dropped.
const MOST_ROUNDS: usize = 16;

/// Where each unit and handler is used, so that a site costs only as much as it touches.
struct Index<'p> {
    program: &'p Program,
    flow: &'p Flow,
    leaked: HashSet<Thing>,
    /// By unit: the steps that are known to be able to call it, with their units.
    calls: Vec<Vec<(UnitId, &'p Step)>>,
    /// By site.
    raises: Vec<Vec<(UnitId, &'p Step)>>,
    effort_left: Cell<usize>,
}

impl<'p> Index<'p> {
    fn new(program: &'p Program, flow: &'p Flow) -> Self {
        let mut calls = vec![Vec::new(); program.units.len()];
        let mut raises = vec![Vec::new(); program.sites.len()];
        program.visit(|unit, step| match step.op {
            Op::Call(callee, ..) => calls[callee].push((unit, step)),
            Op::CallValue(subject, _) | Op::Raise(subject, ..) => {
                for &thing in flow.things(subject).unwrap_or_default() {
                    match (&step.op, thing) {
                        (Op::CallValue(..), Thing::Closure(it)) => calls[it].push((unit, step)),
                        (Op::Raise(..), Thing::Handler(it, _)) => raises[it].push((unit, step)),
                        _ => {}
                    }
                }
            }
            _ => {}
        });
        let effort_left = Cell::new(LEAST_EFFORT + EFFORT_PER_STEP * program.locals.len());
        Index {
            program,
            flow,
            leaked: placement::leaked(program, flow),
            calls,
            raises,
            effort_left,
        }
    }

    fn spend(&self, effort: usize) -> Option<()> {
        self.effort_left.set(self.effort_left.get().saturating_sub(effort));
        (self.effort_left.get() > 0).then_some(())
    }
}

/// What would make a site scoped, provided that the sites it shares code with are too.
struct Plan {
    raisers: Raisers,
    continuations: Continuations,
}

type Plans = HashMap<SiteId, Plan>;

pub fn convert(program: &mut Program, flow: &Flow) {
    if !program.uses.multi_shot || program.uses.walks {
        return;
    }
    let index = Index::new(program, flow);
    let plan = |site| {
        let (raisers, continuations) =
            (raisers::find(&index, site)?, Continuations::of(&index, site)?);
        Some((site, Plan { raisers, continuations }))
    };
    let candidates: Vec<_> =
        (0..program.sites.len()).filter(|&it| program.sites[it].copies()).collect();
    let mut plans: Plans = candidates.iter().copied().filter_map(plan).collect();
    for _ in 0..MOST_ROUNDS {
        let count = plans.len();
        drop_unsupported(&mut plans);
        if plans.len() < count {
            continue;
        }
        apply(program, &candidates, &plans);
        if count > 0 {
            drop_unsafe(program, flow, &mut plans);
        }
        if plans.len() == count {
            return;
        }
    }
    apply(program, &candidates, &Plans::new());
}

/// Drops the plans that share code with a site or a continuation that is not scoped.
fn drop_unsupported(plans: &mut Plans) {
    let sites: HashSet<_> = plans.keys().copied().collect();
    let locals = plans.values().flat_map(|plan| &plan.continuations.locals);
    let locals: HashSet<_> = locals.copied().collect();
    let is_scoped = |atom: &Atom| matches!(atom, Atom::Local(it) if locals.contains(it));
    plans.retain(|_, plan| {
        plan.raisers.partners.is_subset(&sites)
            && plan.continuations.arguments.iter().all(is_scoped)
    });
}

fn apply(program: &mut Program, candidates: &[SiteId], plans: &Plans) {
    for site in candidates {
        program.sites[*site].shape =
            if plans.contains_key(site) { Shape::Scoped } else { Shape::Segment };
    }
    program.uses.multi_shot = plans.len() < candidates.len();
    let mut scoped = Scoped::default();
    for Plan { raisers, continuations } in plans.values() {
        scoped.conventions.extend(raisers.units.iter().map(|&it| (it, Convention::Raiser)));
        scoped
            .conventions
            .extend(continuations.resumers.iter().map(|&it| (it, Convention::Resumer)));
        scoped.records.extend(raisers.records.clone());
        scoped.continuations.extend(&continuations.locals);
    }
    program.scoped = scoped;
}

/// Drops the sites that another handler can copy, as records hold stack addresses; and those with a
/// loop of tail calls that would no longer run in constant stack.
fn drop_unsafe(program: &Program, flow: &Flow, plans: &mut Plans) {
    let placement = placement::decide(program, flow, false);
    let tail_calls = tail_calls::plan(program, flow, &placement);
    let mixed = tail_calls.on_mixed_cycles(program);
    plans.retain(|&site, plan| {
        let site = &program.sites[site];
        !placement.is_copied[site.owner]
            && !site.units().any(|unit| tail_calls.is_on_cycle(site.owner, Callee::Unit(unit)))
            && plan.raisers.units.is_disjoint(&mixed)
            && plan.continuations.resumers.is_disjoint(&mixed)
    });
}
