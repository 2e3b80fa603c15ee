//! `resume k { e }` puts the frames of `e` inside `k`. If a handler in `k` then captures them, the
//! new continuation needs what `e` does, and its type does not say so.
//!
//! That matters only if the handler keeps the continuation, and `e` has three ways to reach one:
//! through what was passed to the clause, through a clean-up that runs when `e` aborts, and through
//! a handler of its own that `k` holds a copy of.

use std::collections::HashSet;
use std::ops::Range;

use super::handlers::{self, Continuation, Routes};
use crate::diagnostic::Diagnostic;
use crate::ir::{Expr, LocalId};
use crate::source::Span;
use crate::types::Checker;
use crate::types::captures::Tick;
use crate::types::ty::Captures;

#[derive(Default)]
pub struct Log {
    computations: Vec<Computation>,
    tries: Vec<Try>,
}

struct Try {
    body: Captures,
    cleanup: Captures,
}

struct Computation {
    needs: Captures,
    /// The continuation, if it is one that an enclosing clause names.
    own: Option<Continuation>,
    span: Span,
}

impl Log {
    /// The needs and places of the computations that could go into any continuation that is kept.
    pub fn in_kept(&self) -> impl Iterator<Item = (&Captures, Span)> {
        self.computations
            .iter()
            .filter(|each| each.own.is_none())
            .map(|each| (&each.needs, each.span))
    }
}

struct Hazards<'l> {
    handlers: &'l handlers::Log,
    /// The names that lead to a handler that keeps continuations, and to one that aborts.
    keeping: HashSet<LocalId>,
    aborting: HashSet<LocalId>,
    /// The names that are used under a `try` whose clean-up can be kept.
    guarded: HashSet<LocalId>,
    /// The handlers that keep, and of which a kept continuation can hold a copy.
    copied: HashSet<LocalId>,
    leading_to_copied: HashSet<LocalId>,
}

impl Hazards<'_> {
    /// Of `needs`, oldest first, one that can be outlived when any kept continuation is resumed.
    fn endangered_in_kept(&self, needs: &[LocalId]) -> Option<LocalId> {
        // The copy holds the handler that keeps, but not what was bound later.
        let first = needs.iter().position(|need| self.leading_to_copied.contains(need));
        let only_leads =
            |need: &&LocalId| self.handlers.is_label(**need) && !self.copied.contains(need);
        let missed = first.and_then(|at| needs.get(at + 1).or(needs.get(at).filter(only_leads)));
        let aborting = needs.iter().find(|need| self.aborting.contains(need));
        missed.or(aborting.filter(|_| !self.guarded.is_disjoint(&self.keeping))).copied()
    }
}

impl Checker<'_> {
    /// In the audit, the births of the capabilities that `continuation` is known to hold.
    pub(in crate::types) fn held_by(&self, continuation: &Expr) -> Option<Range<Tick>> {
        let own = self.log.as_ref()?.handlers.continuation(continuation);
        Some(own.map_or(0..0, |own| own.passed.clone()))
    }

    pub(in crate::types) fn computation(
        &mut self,
        continuation: &Expr,
        span: Span,
        check: impl FnOnce(&mut Self),
    ) {
        let needs = self.needs_of(span, |checker| checker.deferred(checker.solver.now(), check));
        let Some(log) = self.log.as_mut().filter(|_| self.typed) else { return };
        let own = log.handlers.continuation(continuation).cloned();
        let carriers = own.as_ref().map(|own| own.carriers.clone());
        log.computations.computations.push(Computation { needs, own, span });
        self.log_carriers(carriers.unwrap_or_default(), span);
    }

    /// What the body of a `try` needs, and what its clean-up does.
    pub(in crate::types) fn log_try(&mut self, body: Captures, cleanup: Captures) {
        if let Some(log) = &mut self.log {
            log.computations.tries.push(Try { body, cleanup });
        }
    }

    pub(super) fn judge_computations(&mut self, log: &super::Log, routes: &Routes) {
        let hazards = self.hazards(log, routes);
        for computation in &log.computations.computations {
            let mut needs = Vec::from_iter(self.solver.members(&computation.needs));
            needs.sort_by_key(|&need| self.solver.birth(need));
            let endangered = match &computation.own {
                Some(own) => self.endangered_in_own(&needs, own, &hazards, routes),
                None => hazards.endangered_in_kept(&needs),
            };
            if let Some(need) = endangered {
                self.warn_of_computation(need, computation.span);
            }
        }
    }

    fn hazards<'l>(&self, log: &'l super::Log, routes: &Routes) -> Hazards<'l> {
        let handlers = &log.handlers;
        let keeping = routes.leading_to(handlers.labels(|handler| handler.keeps));
        let tries =
            log.computations.tries.iter().filter(|it| self.needs_any(&it.cleanup, &keeping));
        let guarded = tries.flat_map(|it| self.solver.members(&it.body)).collect();
        let copying = routes.leading_to(handlers.labels(|handler| handler.keeps && handler.copies));
        let copied: HashSet<_> = handlers
            .labels(|it| it.keeps && (it.copies || self.needs_any(&it.needs, &copying)))
            .collect();
        Hazards {
            handlers,
            keeping,
            aborting: routes.leading_to(handlers.labels(|handler| handler.aborts)),
            guarded,
            leading_to_copied: routes.leading_to(copied.iter().copied()),
            copied,
        }
    }

    /// Of `needs`, oldest first, one that can be outlived when a clause resumes its `own`.
    fn endangered_in_own(
        &self,
        needs: &[LocalId],
        own: &Continuation,
        hazards: &Hazards,
        routes: &Routes,
    ) -> Option<LocalId> {
        // What is bound outside the clause is in the type of each of its continuations.
        let [first_passed, first_local] = [own.passed.start, own.passed.end]
            .map(|tick| needs.partition_point(|&need| self.solver.birth(need) < tick));
        let (passed, local) = (&needs[first_passed..first_local], &needs[first_local..]);
        if passed.iter().any(|need| hazards.keeping.contains(need)) {
            return local.first().copied();
        }
        let aborting = local.iter().copied().find(|need| hazards.aborting.contains(need));
        aborting.filter(|_| !hazards.guarded.is_disjoint(&routes.leading_to([own.label])))
    }

    fn warn_of_computation(&mut self, need: LocalId, span: Span) {
        let name = self.name(need);
        let message = format!(
            "this computation needs `{name}`, but a handler in the continuation can suspend it and \
             resume it where `{name}` is not active"
        );
        let hint =
            format!("use `{name}` before the `resume`, and give the computation only the result");
        self.report_about(need, Diagnostic::warning(span, message).hint(hint));
    }
}
