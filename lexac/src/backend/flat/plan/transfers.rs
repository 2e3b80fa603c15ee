//! How control gets to each clause, and how each raise and resume finds its way.

use std::collections::{HashMap, HashSet};

use super::placement::{Home, Placement};
use crate::backend::flat::analyses::Facts;
use crate::backend::flat::analyses::effects::{Inside, May};
use crate::backend::flat::analyses::flow::Value;
use crate::backend::flat::analyses::tail_calls::tails;
use crate::backend::flat::{
    Atom, Clause, ClauseId, Kind, Op, Program, Shape, SiteId, Step, UnitId,
};
use crate::ir::LocalId;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Transfer {
    /// A tail clause is called. One that walks is called so that the walk goes back to its handler.
    Call { redirects: bool },
    /// A clause of a scoped site is called, with the records.
    Share,
    /// An abort is a `goto`.
    Jump,
    /// An abort comes down at the guard.
    Land,
    /// An abort goes back to the call that the walk found.
    Leap,
    /// An abort frees the segments, and then calls the clause.
    Unwind,
    /// The same for a clause that only names this value, and need not be called.
    Give(Atom),
    /// The segments are suspended, and the clause is called on their parent.
    Capture,
    /// A clause that calls nothing cannot tell where it runs. So it runs *early*, at the raise, and
    /// one switch then does the abort or the capture, and any resume that the clause ends with.
    Early,
}

#[derive(Clone, Copy)]
pub struct Route {
    pub transfer: Transfer,
    /// A raise may come from a clean-up that runs under a discard.
    pub checks_fence: bool,
    /// An abort may have to stop for a clean-up, and start again.
    pub meets_cleanup: bool,
    /// It may be resumed with a closure to run.
    pub takes_computation: bool,
    /// An early clause may resume its own continuation, which then needs no switch at all.
    pub may_stay: bool,
}

pub struct Transfers {
    routes: Vec<Vec<Route>>,
    /// By the target of each raise whose clauses are known.
    pub dispatch: HashMap<LocalId, Vec<ClauseId>>,
    /// By the target of each resume and discard whose continuations are all of one kind.
    pub resumed: HashMap<LocalId, Kind>,
    /// The handlers that some raise must tell from others at run time.
    pub tabled: HashSet<Value>,
    /// The handlers that are named by their segment's own label.
    pub at_base: HashSet<Value>,
    /// By operation: the most parameters that a clause for it has.
    pub arities: Vec<usize>,
    pub catchers: Vec<SiteId>,
}

impl Transfers {
    pub fn of(program: &Program, facts: &Facts, placement: &Placement, checked: bool) -> Transfers {
        let (mut dispatch, mut resumed, mut compared) =
            (HashMap::new(), HashMap::new(), HashSet::new());
        let mut tabled: HashSet<_> = facts.flow.lost.iter().copied().collect();
        let (mut during, mut discards) = (vec![May::empty(); program.sites.len()], false);
        program.visit(|_, step| {
            let values = |at: usize| facts.flow.values(step.args[at]).unwrap_or_default();
            discards |= matches!(step.op, Op::Discard);
            match step.op {
                Op::Binary(_) => compared.extend([values(0), values(1)].concat()),
                Op::Enter(site) => during[site] = facts.effects.during(step),
                Op::Raise(_) => {
                    let clauses = facts.flow.clauses(program, step).unwrap_or_default();
                    let jumps = clauses.iter().any(|it| program.sites[it.0].shape == Shape::Jumps);
                    let is_known = (!checked || jumps)
                        && !clauses.is_empty()
                        && clauses.len() == values(0).len();
                    tabled.extend(values(0).iter().filter(|_| !is_known || clauses.len() > 1));
                    dispatch.extend(is_known.then_some((step.target, clauses)));
                }
                Op::Resume { .. } | Op::Discard if !checked => {
                    let clauses = facts.flow.continuations(step.args[0]).unwrap_or_default();
                    let mut kinds = clauses.into_iter().map(|it| program.clause(it).kind);
                    let first = kinds.next();
                    resumed.extend(
                        first
                            .filter(|&it| kinds.all(|kind| kind == it))
                            .map(|it| (step.target, it)),
                    );
                }
                _ => {}
            }
        });
        let mut at_base = HashSet::new();
        for (id, site) in program.sites.iter().enumerate() {
            let handlers = || (0..site.handlers.len()).map(|index| Value::Handler(id, index));
            tabled.extend(handlers().filter(|_| checked));
            // The first always can be. The others can if nothing needs to tell them apart.
            let are_apart = handlers().any(|it| tabled.contains(&it) || compared.contains(&it));
            let count = if are_apart { 1 } else { site.handlers.len() };
            at_base.extend(handlers().take(count).filter(|_| site.shape == Shape::Segment));
        }
        let catchers = program.catchers();
        let mut arities = vec![0; program.operations.len()];
        let mut routes = vec![Vec::new(); program.sites.len()];
        for (id, clause) in program.clauses() {
            let arity = &mut arities[clause.operation.index()];
            *arity = clause.params.len().max(*arity);
            let around = facts.effects.around_raise(id);
            // Any `try` in a scoped site's body has ended by the time of a raise.
            let meets_cleanup = clause.kind == Kind::Abort
                && during[id.0].contains(May::ENTER_TRY)
                && program.sites[id.0].shape != Shape::Scoped;
            // In a branch, another thread could find the continuation before it is suspended. And
            // the body must not catch an error of the clause's.
            let must_wait = meets_cleanup
                || clause.kind.captures() && around.contains(Inside::BRANCH)
                || !catchers.is_empty()
                    && clause.unit.is_some_and(|it| program.units[it].body.any(Step::can_fail));
            let resumes_itself = |step: &Step| {
                matches!(step.op, Op::Resume { .. }) && step.args[0].local() == clause.continuation
            };
            routes[id.0].push(Route {
                transfer: transfer(
                    program,
                    placement,
                    program.sites[id.0].shape,
                    clause,
                    must_wait,
                ),
                checks_fence: clause.kind != Kind::Tail
                    && discards
                    && around.contains(Inside::CLEANUP),
                meets_cleanup,
                takes_computation: clause.kind.captures()
                    && facts.effects.is_resumed_with_computation(id.0),
                may_stay: clause
                    .unit
                    .is_some_and(|unit| program.units[unit].body.any(resumes_itself)),
            });
        }
        Transfers { routes, dispatch, resumed, tabled, at_base, arities, catchers }
    }

    pub fn route(&self, (site, index): ClauseId) -> Route {
        self.routes[site][index]
    }

    pub fn is_early(&self, program: &Program, unit: UnitId) -> bool {
        matches!(program.units[unit].role, crate::backend::flat::Role::Clause(id) if self.route(id).transfer == Transfer::Early)
    }
}

fn transfer(
    program: &Program,
    placement: &Placement,
    shape: Shape,
    clause: &Clause,
    must_wait: bool,
) -> Transfer {
    let Some(unit) = clause.unit else {
        return if shape == Shape::Jumps { Transfer::Jump } else { Transfer::Land };
    };
    let body = &program.units[unit].body;
    let is_at_hand = body.steps.is_empty()
        && !clause.params.iter().skip(1).any(|&it| body.result == Atom::Local(it));
    match (clause.kind, shape) {
        (Kind::Tail, _) => Transfer::Call { redirects: clause.walks },
        (_, Shape::Scoped) => Transfer::Share,
        (_, Shape::Walked) => Transfer::Leap,
        // Its continuation is made once the capture is done.
        (Kind::MultiShot, _) => Transfer::Capture,
        _ if !must_wait && calls_nothing(program, placement, unit) => Transfer::Early,
        (Kind::OneShot, _) => Transfer::Capture,
        (Kind::Abort, _) if is_at_hand => Transfer::Give(body.result),
        (Kind::Abort, _) => Transfer::Unwind,
    }
}

fn calls_nothing(program: &Program, placement: &Placement, unit: UnitId) -> bool {
    let body = &program.units[unit].body;
    let ends: HashSet<_> = tails(program, body, &|it| placement.stays(it))
        .into_iter()
        .flatten()
        .map(|it| it.target)
        .collect();
    // The body may hold a copy of any other.
    let is_only = |var: Atom| {
        var.local().is_some_and(|it| {
            matches!(placement.home(it), Home::Register | Home::Stack | Home::Heap)
        })
    };
    !body.any(|step| match step.op {
        Op::Resume { .. } => !ends.contains(&step.target) || program.is_scoped(step.args[0]),
        Op::Var { .. } => !is_only(Atom::Local(step.target)),
        Op::ReadVar | Op::WriteVar => !is_only(step.args[0]),
        Op::CCall(_) | Op::Call(..) | Op::Apply(_) | Op::Region(_) | Op::Enter(_) => true,
        _ => matches!(step.op, Op::Raise(_) | Op::Throw(..) | Op::Discard | Op::Par(_)),
    })
}
