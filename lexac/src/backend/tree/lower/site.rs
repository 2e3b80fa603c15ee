//! `handle`, `try`, and what is done with continuations.

use super::Lowerer;
use super::clues::{Scope, captured};
use crate::backend::flat::{Atom, Clause, Handler, Kind, Op, Shape, Site, Step, UnitId};
use crate::ir::{self, ClauseKind, Expr, ExprKind, LocalId, Resumption};
use crate::source::Span;
use crate::tree::children;

impl<'s> Lowerer<'s> {
    pub(super) fn resume(
        &mut self,
        k: &'s Expr,
        with: &'s Resumption,
        is_final: bool,
        span: Span,
    ) -> Atom {
        let k = self.value(k);
        let (value, is_computation) = match with {
            Resumption::Value(value) => (self.value(value), false),
            // No walk leaves it: `passed_handlers` has seen to that.
            Resumption::Computation(body) => (self.thunk("computation", body), true),
        };
        self.use_continuation(Op::Resume { is_computation, is_final }, vec![k, value], span)
    }

    pub(super) fn use_continuation(&mut self, op: Op, args: Vec<Atom>, span: Span) -> Atom {
        let hopper = self.scopes.hopper(captured(self.source.provenance.resumes.get(&span)));
        self.through(hopper, "resume", op, args, span)
    }

    /// Also says whether a walk may start in the unit, and leave it.
    fn part(&mut self, name: &str, span: Span, expr: &'s Expr) -> (Option<UnitId>, bool) {
        let before = self.scopes.uses;
        (Some(self.inner_unit(name, span, |this| this.value(expr))), self.scopes.uses != before)
    }

    pub(super) fn try_finally(&mut self, body: &'s Expr, cleanup: &'s Expr, span: Span) -> Op {
        let (body, _) = self.part("try", body.span, body);
        let (cleanup, cleanup_walks) = self.part("finally", cleanup.span, cleanup);
        Op::Enter(self.program.add_site(Site {
            span,
            body,
            cleanup,
            cleanup_walks,
            ..Site::default()
        }))
    }

    pub(super) fn handle(
        &mut self,
        handlers: &'s [ir::Handler],
        body: &'s Expr,
        span: Span,
    ) -> Atom {
        let mut state = Vec::new();
        for (var, initial) in handlers.iter().flat_map(|handler| &handler.state) {
            state.push(Step::new(
                *var,
                Op::Var { is_state: true },
                vec![self.value(initial)],
                span,
            ));
        }
        let captures =
            handlers.iter().flat_map(|it| &it.clauses).any(|it| kind_of(it).0.captures());
        let mut site = Site {
            span,
            shape: if captures { Shape::Segment } else { Shape::Guarded },
            ..Site::default()
        };
        if captures {
            self.scopes.push(Scope::captured());
        }
        for (index, &ir::Handler { label, ref clauses, .. }) in handlers.iter().enumerate() {
            site.handlers
                .push(Handler { label, is_exceptional: self.scopes.source(label).is_some() });
            site.clauses.extend(clauses.iter().map(|clause| self.clause(index, clause)));
        }
        let walked: Vec<_> =
            site.handlers.iter().filter(|it| it.is_exceptional).map(|it| it.label).collect();
        site.body = Some(self.inner_unit("body", span, |this| {
            this.steps = state;
            if walked.is_empty() { this.value(body) } else { this.install(walked, body) }
        }));
        let enter = Op::Enter(self.program.add_site(site));
        if !captures {
            return self.step(enter, Vec::new(), span);
        }
        self.scopes.pop();
        let hopper = self.scopes.hopper(captured(self.source.provenance.handles.get(&span)));
        self.through(hopper, "handle", enter, Vec::new(), span)
    }

    /// Lowers `body` to one call, whose hopper ends the walks for these handlers.
    fn install(&mut self, labels: Vec<LocalId>, body: &'s Expr) -> Atom {
        if can_install(body) {
            self.scopes.push(Scope::Installing(labels));
            let value = self.value(body);
            self.scopes.pop();
            return value;
        }
        self.scopes
            .push(Scope::Body(labels.iter().filter_map(|&it| self.scopes.source(it)).collect()));
        let closure = self.thunk("walked", body);
        let supplied = self.scopes.pop();
        self.scopes.push(Scope::Installing(labels));
        let hopper = self.scopes.hopper(supplied);
        self.scopes.pop();
        self.step(Op::Apply(hopper), vec![closure], body.span)
    }

    fn clause(&mut self, handler: usize, clause: &'s ir::Clause) -> Clause {
        let ((kind, continuation), operation) = (kind_of(clause), clause.operation);
        let (unit, walks) =
            self.part(&self.source.operations[operation.index()], clause.span, &clause.lambda.body);
        Clause {
            handler,
            operation,
            kind,
            params: clause.lambda.params.clone(),
            continuation,
            unit,
            walks,
        }
    }
}

fn kind_of(clause: &ir::Clause) -> (Kind, Option<LocalId>) {
    match clause.kind {
        ClauseKind::Tail => (Kind::Tail, None),
        ClauseKind::Abort => (Kind::Abort, None),
        ClauseKind::OneShot(k) => (Kind::OneShot, Some(k)),
        ClauseKind::MultiShot(k) => (Kind::MultiShot, Some(k)),
    }
}

/// Whether `body` is a call that can carry the hopper itself. The C compiler does not see such a
/// call, so one that has a constant to propagate is left in its view, in a unit of its own.
fn can_install(body: &Expr) -> bool {
    let ExprKind::Call { callee, args } = &body.kind else { return false };
    is_inert(callee)
        && args.iter().all(|arg| is_inert(arg) && !matches!(arg.kind, ExprKind::Word(_)))
}

/// Whether evaluating `expr` runs no other Lexa code.
fn is_inert(expr: &Expr) -> bool {
    use ExprKind::*;
    match expr.kind {
        Word(_) | String(_) | Local(_) | Function(_) | Lambda(_) | ReadVar(_) => true,
        Binary(..) | Primitive(..) | NewRef(_) | Construct(..) | Load { .. } => {
            children(expr).into_iter().all(is_inert)
        }
        _ => false,
    }
}
