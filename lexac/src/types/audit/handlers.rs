//! What a raise to each handler can do to the code that raised, and which names lead there.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;

use super::instantiations::{self, Arguments};
use super::moments::DeferralId;
use crate::ir::{self, Clause, ClauseKind, Expr, ExprKind, LocalId};
use crate::tree;
use crate::types::Checker;
use crate::types::captures::Tick;
use crate::types::ty::{Captures, SetId, Shape, Type};

#[derive(Default)]
pub struct Log {
    /// By label.
    handlers: BTreeMap<LocalId, Handler>,
    /// By the name that a clause gives it, or that a `val` gives that.
    continuations: HashMap<LocalId, Continuation>,
}

#[derive(Default)]
pub struct Handler {
    pub aborts: bool,
    pub copies: bool,
    /// A continuation may be resumed from somewhere other than the straight line of its clause.
    pub keeps: bool,
    /// What the whole `handle` needs from outside.
    pub needs: Captures,
    clause_needs: Captures,
}

#[derive(Clone)]
pub struct Continuation {
    pub label: LocalId,
    /// The births of the capabilities that came with the raise.
    pub passed: Range<Tick>,
    /// The names through which the clause can carry a value from one copy to another.
    pub carriers: Vec<LocalId>,
    clause: Option<DeferralId>,
}

impl Log {
    pub fn labels(&self, wanted: impl Fn(&Handler) -> bool) -> impl Iterator<Item = LocalId> {
        self.handlers.iter().filter(move |(_, handler)| wanted(handler)).map(|(&label, _)| label)
    }

    pub fn is_label(&self, name: LocalId) -> bool {
        self.handlers.contains_key(&name)
    }

    pub fn continuation(&self, expr: &Expr) -> Option<&Continuation> {
        let ExprKind::Local(k) = &expr.kind else { return None };
        self.continuations.get(k)
    }
}

/// For each name, the parameters that can stand for it and the handlers whose clauses need it.
pub struct Routes(HashMap<LocalId, Vec<LocalId>>);

impl Routes {
    /// The names whose use can end in a raise to one of `labels`.
    pub fn leading_to(&self, labels: impl IntoIterator<Item = LocalId>) -> HashSet<LocalId> {
        let (mut found, mut pending) = (HashSet::new(), Vec::from_iter(labels));
        while let Some(name) = pending.pop() {
            if found.insert(name) {
                pending.extend(self.0.get(&name).into_iter().flatten());
            }
        }
        found
    }
}

impl Checker<'_> {
    /// Checks the clauses of a handler whose `handle` began at `start` and has these `needs`.
    pub(in crate::types) fn clauses(
        &mut self,
        handler: &ir::Handler,
        needs: SetId,
        start: Tick,
        check: impl Fn(&mut Self, &Clause),
    ) {
        for clause in &handler.clauses {
            let clause_needs = self.needs_of(clause.span, |checker| {
                checker.deferred(start, |checker| checker.scoped(|checker| check(checker, clause)))
            });
            if let Some(log) = &mut self.log {
                let logged = log.handlers.handlers.entry(handler.label).or_default();
                logged.aborts |= clause.kind == ClauseKind::Abort;
                logged.copies |= matches!(clause.kind, ClauseKind::MultiShot(_));
                logged.needs = needs.into();
                logged.clause_needs.extend(&clause_needs);
            }
        }
    }

    pub(in crate::types) fn log_continuation(
        &mut self,
        k: LocalId,
        label: LocalId,
        passed: Range<Tick>,
        clause: &Clause,
        params: &[Type],
    ) {
        let mut carriers = Vec::new();
        if self.log.is_some() && matches!(clause.kind, ClauseKind::MultiShot(_)) {
            // A new value comes out of a copy only from a region, or from inside an argument.
            for (param, (_, shape)) in params.iter().filter_map(|ty| Some((ty, ty.parts()?))) {
                let sources =
                    if let Shape::Region = shape { vec![param] } else { shape.components() };
                carriers.extend(sources.into_iter().flat_map(|source| self.mentioned(source)));
            }
            carriers.retain(|&name| passed.contains(&self.solver.birth(name)));
        }
        if let Some(log) = &mut self.log {
            let clause = log.moments.current;
            log.handlers.continuations.insert(k, Continuation { label, passed, carriers, clause });
        }
    }

    pub(in crate::types) fn log_alias(&mut self, name: LocalId, value: &Expr) {
        if let Some(log) = &mut self.log
            && let Some(continuation) = log.handlers.continuation(value).cloned()
        {
            log.handlers.continuations.insert(name, continuation);
        }
    }

    /// `local` is used as a value, so if it is a continuation it may go anywhere.
    pub(in crate::types) fn log_kept(&mut self, local: LocalId) {
        if let Some(log) = &mut self.log
            && let Some(continuation) = log.handlers.continuations.get(&local)
        {
            log.handlers.handlers.entry(continuation.label).or_default().keeps = true;
        }
    }

    /// The name of `continuation`, if it is resumed or discarded on its clause's straight line.
    pub(in crate::types) fn used_in_place(&self, continuation: &Expr) -> Option<LocalId> {
        let (log, ExprKind::Local(k)) = (self.log.as_ref()?, &continuation.kind) else {
            return None;
        };
        (log.handlers.continuations.get(k)?.clause == log.moments.current).then_some(*k)
    }

    pub(super) fn routes(&self, log: &Log, arguments: &Arguments) -> Routes {
        let mut routes: HashMap<_, Vec<_>> = HashMap::new();
        for parameter in arguments.parameters() {
            for (argument, _) in arguments.of(parameter) {
                routes.entry(argument).or_default().push(parameter);
            }
        }
        for (&label, handler) in &log.handlers {
            for need in self.solver.members(&handler.clause_needs) {
                routes.entry(need).or_default().push(label);
            }
        }
        Routes(routes)
    }

    /// The handler parameters that only untyped code fills, where it could give a multi-shot one.
    pub(super) fn unseen_multi_shot_handlers(
        &self,
        functions: &[ir::Function],
        log: &instantiations::Log,
        arguments: &Arguments,
    ) -> Vec<LocalId> {
        let mut effects = HashSet::new();
        let is_multi_shot = |clause: &Clause| matches!(clause.kind, ClauseKind::MultiShot(_));
        for function in functions {
            tree::visit(&function.lambda.body, &mut |expr| {
                if let ExprKind::Handle { handlers, .. } = &expr.kind {
                    let multi_shot =
                        handlers.iter().filter(|it| it.clauses.iter().any(is_multi_shot));
                    effects.extend(multi_shot.map(|it| self.annotations.handlers[&it.label].0));
                }
            });
        }
        let may_copy = |&name: &LocalId| matches!(self.type_of(name).parts(), Some((_, Shape::Handler(effect, _))) if effects.contains(effect));
        let unfilled =
            log.parameters().filter(|&name| arguments.instantiations(name).next().is_none());
        unfilled.filter(may_copy).collect()
    }

    pub(super) fn needs_any(&self, needs: &Captures, names: &HashSet<LocalId>) -> bool {
        self.solver.members(needs).iter().any(|name| names.contains(name))
    }
}
