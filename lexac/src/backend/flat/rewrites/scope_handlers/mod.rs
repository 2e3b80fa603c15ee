//! Finds the multi-shot handlers whose continuations need no copy.
//!
//! If a continuation never leaves its clause, the clause can run at the raise, on top of the frames
//! that it would have captured. If those frames hold nothing that changes, every resume can share
//! them: each call on the way to a raise leaves a *record* of the locals that it needs afterwards,
//! and a resume *replays* the records, innermost first. Such a `handle` is *scoped*.

mod continuations;
mod raisers;
mod space;

use std::cell::Cell;
use std::collections::{BTreeMap, HashSet};

use crate::backend::flat::analyses::Facts;
use crate::backend::flat::analyses::effects::{Effects, Inside};
use crate::backend::flat::analyses::escape::Escapes;
use crate::backend::flat::analyses::tail_calls::TailCalls;
use crate::backend::flat::{Atom, Convention, Op, Program, Shape, SiteId, Step, UnitId};
use continuations::Continuations;
use raisers::Raisers;

pub const NAME: &str = "scope-handlers";

/// Sites that share code are each examined with all of it. So that compile time stays linear, the
/// work is limited to so much for each step of the program; the sites that are left then copy.
const EFFORT_PER_STEP: usize = 32;
const LEAST_EFFORT: usize = 1 << 20;
/// Dropping one site may rule out another. After this many rounds of that, all are dropped.
const MOST_ROUNDS: usize = 16;

const TOO_LONG: &str = "so many handlers share its code that the analysis gave up";

/// It fails with what keeps the site from being scoped.
type Checked<T = ()> = Result<T, &'static str>;

fn require(holds: bool, obstacle: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(obstacle) }
}

/// Where each unit and handler is used, so that a site costs only as much as it touches.
struct Index<'p> {
    program: &'p Program,
    facts: &'p Facts,
    escapes: Escapes,
    /// By unit: the steps that are known to be able to call it, with their units.
    calls: Vec<Vec<(UnitId, &'p Step)>>,
    /// By site.
    raises: Vec<Vec<(UnitId, &'p Step)>>,
    effort_left: Cell<usize>,
}

impl<'p> Index<'p> {
    fn new(program: &'p Program, facts: &'p Facts) -> Self {
        let mut calls = vec![Vec::new(); program.units.len()];
        let mut raises = vec![Vec::new(); program.sites.len()];
        program.visit(|unit, step| {
            let callees = match step.op {
                Op::Call(callee, _) => vec![callee],
                Op::Apply(_) => facts.flow.closures(step.args[0]).unwrap_or_default(),
                _ => Vec::new(),
            };
            callees.into_iter().for_each(|callee| calls[callee].push((unit, step)));
            let clauses = facts.flow.clauses(program, step).into_iter().flatten();
            clauses.for_each(|(site, _)| raises[site].push((unit, step)));
        });
        let effort_left = Cell::new(LEAST_EFFORT + EFFORT_PER_STEP * program.locals.len());
        Index { program, facts, escapes: Escapes::of(program, facts), calls, raises, effort_left }
    }

    fn spend(&self, effort: usize) -> Checked {
        self.effort_left.set(self.effort_left.get().saturating_sub(effort));
        require(self.effort_left.get() > 0, TOO_LONG)
    }

    fn plan(&self, site: SiteId) -> Checked<Plan> {
        let it = &self.program.sites[site];
        let walks =
            it.clauses.iter().any(|it| it.walks) || it.handlers.iter().any(|it| it.is_exceptional);
        require(!walks, "a walk for an exceptional effect can leave one of its clauses")?;
        let plan = Plan {
            continuations: Continuations::of(self, site)?,
            raisers: raisers::find(self, site)?,
        };
        space::check(self, site, &plan)?;
        Ok(plan)
    }
}

/// What would make a site scoped, provided that the sites it shares code with are too.
struct Plan {
    raisers: Raisers,
    continuations: Continuations,
}

type Plans = BTreeMap<SiteId, Checked<Plan>>;

pub fn run(program: &mut Program) {
    let candidates: Vec<_> =
        (0..program.sites.len()).filter(|&it| program.sites[it].copies()).collect();
    if candidates.is_empty() {
        return;
    }
    let facts = Facts::of(program);
    let index = Index::new(program, &facts);
    let mut plans: Plans = candidates.into_iter().map(|site| (site, index.plan(site))).collect();
    for _ in 0..MOST_ROUNDS {
        apply(program, &plans);
        if !drop_unsupported(&mut plans) && !drop_unsafe(program, &facts, &mut plans) {
            return;
        }
    }
    drop_unless(&mut plans, |_, _| Err(TOO_LONG));
    apply(program, &plans);
}

/// Returns whether it has dropped any.
fn drop_unless(plans: &mut Plans, check: impl Fn(SiteId, &Plan) -> Checked) -> bool {
    let mut has_dropped = false;
    for (&site, plan) in plans {
        if let Ok(Err(obstacle)) = plan.as_ref().map(|plan| check(site, plan)) {
            (*plan, has_dropped) = (Err(obstacle), true);
        }
    }
    has_dropped
}

fn drop_unsupported(plans: &mut Plans) -> bool {
    let sites: HashSet<_> =
        plans.iter().filter(|(_, plan)| plan.is_ok()).map(|(&site, _)| site).collect();
    let locals: HashSet<_> =
        plans.values().flatten().flat_map(|it| it.continuations.locals.clone()).collect();
    let is_scoped = |atom: &Atom| atom.local().is_some_and(|it| locals.contains(&it));
    drop_unless(plans, |_, plan| {
        require(
            plan.raisers.partners.is_subset(&sites),
            "between it and a raise is the body of a handler that is not scoped",
        )?;
        require(
            plan.continuations.arguments.iter().all(is_scoped),
            "a function that resumes it also takes other continuations",
        )
    })
}

fn apply(program: &mut Program, plans: &Plans) {
    program.units.iter_mut().for_each(|unit| unit.convention = Convention::Plain);
    (program.records, program.scoped_continuations) = Default::default();
    for (&id, plan) in plans {
        let site = &mut program.sites[id];
        site.shape = if plan.is_ok() { Shape::Scoped } else { Shape::Segment };
        site.obstacles.extend(plan.as_ref().err().map(|&obstacle| (NAME, obstacle)));
        let Ok(Plan { raisers, continuations }) = plan else { continue };
        raisers.units.iter().for_each(|&it| program.units[it].convention = Convention::Raiser);
        continuations
            .resumers
            .iter()
            .for_each(|&it| program.units[it].convention = Convention::Resumer);
        program.records.extend(raisers.records.clone());
        program.scoped_continuations.extend(&continuations.locals);
    }
}

/// Records hold stack addresses, and `musttail` cannot join units of two conventions.
fn drop_unsafe(program: &Program, facts: &Facts, plans: &mut Plans) -> bool {
    if plans.values().all(Result::is_err) {
        return false;
    }
    let effects = Effects::of(program, &facts.captures, &facts.flow);
    let convention =
        |unit: Option<UnitId>| unit.map_or(Convention::Plain, |it| program.units[it].convention);
    let mut cycles = TailCalls::at_most(program, &facts.flow).shared_cycles(program);
    cycles.retain(|units| units.iter().any(|&it| convention(it) != convention(units[0])));
    let mixed: HashSet<_> = cycles.into_iter().flatten().flatten().collect();
    drop_unless(plans, |site, plan| {
        require(
            !effects.around(facts.captures.installers[site]).contains(Inside::COPY),
            "another handler can copy it",
        )?;
        let is_apart = plan.raisers.units.is_disjoint(&mixed)
            && plan.continuations.resumers.is_disjoint(&mixed);
        require(is_apart, "a loop of tail calls would no longer run in constant stack")
    })
}
