//! `handle`, `try`, and what is done with continuations.

use super::Lowerer;
use crate::backend::flat::{Atom, Block, Clause, Handler, Kind, Op, Role, Shape, Site, SiteId};
use crate::backend::hopper::{Scope, captured};
use crate::ir::{self, ClauseKind, Expr, ExprKind, LocalId, Resumption};
use crate::source::Span;
use crate::tree::children;

/// A handler-local variable, and its first value.
type State = (LocalId, Atom);

impl<'s> Lowerer<'s> {
    pub(super) fn resume(
        &mut self,
        k: &'s Expr,
        with: &'s Resumption,
        is_final: bool,
        span: Span,
    ) -> Op {
        let k = self.value(k);
        let (value, is_computation) = match with {
            Resumption::Value(value) => (self.value(value), false),
            // No walk leaves it: `passed_handlers` has seen to that.
            Resumption::Computation(body) => (self.closure("computation", body), true),
        };
        self.program.uses.computation |= is_computation;
        let hopper = self.scopes.hopper(captured(self.source.provenance.resumes.get(&span)));
        self.through(hopper, "resume", Op::Resume { k, value, is_computation, is_final }, span)
    }

    pub(super) fn discard(&mut self, k: &'s Expr, span: Span) -> Op {
        self.program.uses.discard = true;
        let discard = Op::Discard(self.value(k));
        let hopper = self.scopes.hopper(captured(self.source.provenance.resumes.get(&span)));
        self.through(hopper, "discard", discard, span)
    }

    /// Also returns whether a walk may start in what was lowered, and leave it.
    fn walking<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> (T, bool) {
        let before = self.scopes.uses;
        (lower(self), self.scopes.uses != before)
    }

    fn new_site(&mut self, shape: Shape, span: Span) -> SiteId {
        self.program.sites.push(Site {
            owner: self.unit,
            span,
            shape,
            handlers: Vec::new(),
            body: None,
            cleanup: None,
            cleanup_walks: false,
            captures: Vec::new(),
        });
        self.program.sites.len() - 1
    }

    pub(super) fn try_finally(&mut self, body: &'s Expr, cleanup: &'s Expr, span: Span) -> Op {
        self.program.uses.cleanup = true;
        let site = self.new_site(Shape::Guarded, span);
        let parts = [("try", Role::Body(site), body), ("finally", Role::Cleanup(site), cleanup)];
        let [(body, _), (cleanup, walks)] = parts.map(|(name, role, expr)| {
            let unit = self.declare_inner(name, role, &[], expr.span);
            (unit, self.walking(|this| this.fill(unit, |this| this.value(expr))).1)
        });
        let made = &mut self.program.sites[site];
        (made.body, made.cleanup, made.cleanup_walks) = (Some(body), Some(cleanup), walks);
        Op::Enter(site, Vec::new())
    }

    pub(super) fn handle(&mut self, handlers: &'s [ir::Handler], body: &'s Expr, span: Span) -> Op {
        let state = handlers.iter().flat_map(|handler| &handler.state);
        let state: Vec<_> = state.map(|(var, initial)| (*var, self.value(initial))).collect();
        let handlers: Vec<_> = handlers.iter().collect();
        if shape_of(&handlers) == Shape::Segment {
            return self.handle_on_segment(&handlers, &state, body, span);
        }
        // No capture can come between the exceptional handlers and the others.
        let (walked, named): (Vec<_>, Vec<_>) =
            handlers.iter().partition(|handler| self.scopes.source(handler.label).is_some());
        let inner = |this: &mut Self| match walked.is_empty() {
            true => this.value(body),
            false => {
                let site = this.new_site(Shape::Walked, span);
                this.handlers(site, &walked);
                let call = this.block_of(|this| this.install(site, body));
                this.step(Op::Enter(site, vec![call]), span)
            }
        };
        if named.is_empty() {
            return Op::Scope(self.block_of(|this| {
                this.declare_state(&state, false, span);
                inner(this)
            }));
        }
        self.handle_here(&named, &state, inner, span)
    }

    fn declare_state(&mut self, state: &[State], is_state: bool, span: Span) {
        for &(var, initial) in state {
            self.assign(var, Op::Var { region: None, initial, is_state }, span);
        }
    }

    fn handle_here(
        &mut self,
        handlers: &[&'s ir::Handler],
        state: &[State],
        body: impl FnOnce(&mut Self) -> Atom,
        span: Span,
    ) -> Op {
        let site = self.new_site(shape_of(handlers), span);
        let aborts = self.handlers(site, handlers);
        let made = &mut self.program.sites[site];
        // A walk from a tail clause goes on from the guard.
        if made.clauses().any(|clause| clause.walks) {
            made.shape = Shape::Guarded;
        }
        if made.shape == Shape::Guarded {
            // The state is the body's, so an abort has ended it by the time that its clause runs.
            self.body(site, |this| {
                this.declare_state(state, true, span);
                body(this)
            });
            return Op::Enter(site, aborts);
        }
        let enter = |this: &mut Self| Op::Enter(site, vec![this.block_of(body)]);
        if state.is_empty() {
            return enter(self);
        }
        Op::Scope(self.block_of(|this| {
            this.declare_state(state, false, span);
            let enter = enter(this);
            this.step(enter, span)
        }))
    }

    fn handle_on_segment(
        &mut self,
        handlers: &[&'s ir::Handler],
        state: &[State],
        body: &'s Expr,
        span: Span,
    ) -> Op {
        let site = self.new_site(Shape::Segment, span);
        self.scopes.push(Scope::captured());
        self.handlers(site, handlers);
        self.body(site, |this| {
            this.declare_state(state, true, span);
            match this.program.sites[site].handlers.iter().any(|handler| handler.is_exceptional) {
                true => this.install(site, body),
                false => this.value(body),
            }
        });
        self.scopes.pop();
        let hopper = self.scopes.hopper(captured(self.source.provenance.handles.get(&span)));
        self.through(hopper, "handle", Op::Enter(site, Vec::new()), span)
    }

    fn body(&mut self, site: SiteId, body: impl FnOnce(&mut Self) -> Atom) {
        let unit = self.declare_inner(
            "body",
            Role::Body(site),
            &self.labels(site),
            self.program.sites[site].span,
        );
        self.program.sites[site].body = Some(unit);
        self.fill(unit, body);
    }

    fn labels(&self, site: SiteId) -> Vec<LocalId> {
        self.program.sites[site].handlers.iter().map(|handler| handler.label).collect()
    }

    /// Lowers `body` to one call, whose hopper ends the walks for the site's exceptional handlers.
    fn install(&mut self, site: SiteId, body: &'s Expr) -> Atom {
        let installing = Scope::Installing(site, self.labels(site));
        if can_install(body) {
            self.scopes.push(installing);
            let value = self.value(body);
            self.scopes.pop();
            return value;
        }
        let unit = self.declare_inner("body", Role::Lifted, &[], body.span);
        let own = self.labels(site).into_iter().filter_map(|label| self.scopes.source(label));
        self.scopes.push(Scope::Body(own.collect()));
        self.fill(unit, |this| this.value(body));
        let supplied = self.scopes.pop();
        self.scopes.push(installing);
        let hopper = self.scopes.hopper(supplied);
        self.scopes.pop();
        let call = self.call_with(unit, Vec::new(), hopper);
        self.step(call, body.span)
    }

    /// Returns the abort clauses that have no unit of their own.
    fn handlers(&mut self, site: SiteId, handlers: &[&'s ir::Handler]) -> Vec<Block> {
        let mut aborts = Vec::new();
        for (handler, &ir::Handler { label, ref clauses, .. }) in
            handlers.iter().copied().enumerate()
        {
            self.own(label);
            let clauses = clauses.iter().enumerate().map(|(clause, source)| {
                self.clause(source, site, Role::Clause { site, handler, clause }, &mut aborts)
            });
            let (clauses, is_exceptional) =
                (clauses.collect(), self.scopes.source(label).is_some());
            self.program.sites[site].handlers.push(Handler { label, clauses, is_exceptional });
        }
        aborts
    }

    fn clause(
        &mut self,
        clause: &'s ir::Clause,
        site: SiteId,
        role: Role,
        aborts: &mut Vec<Block>,
    ) -> Clause {
        let (kind, continuation) = match clause.kind {
            ClauseKind::Tail => (Kind::Tail, None),
            ClauseKind::Abort => (Kind::Abort, None),
            ClauseKind::OneShot(k) => (Kind::OneShot, Some(k)),
            ClauseKind::MultiShot(k) => (Kind::MultiShot, Some(k)),
        };
        self.program.uses.multi_shot |= kind == Kind::MultiShot;
        let (operation, params) = (clause.operation, clause.lambda.params.clone());
        if kind == Kind::Abort && self.program.sites[site].shape == Shape::Guarded {
            params.iter().for_each(|&param| self.own(param));
            aborts.push(self.block(&clause.lambda.body));
            return Clause { operation, kind, params, continuation, unit: None, walks: false };
        }
        let name = &self.source.operations[operation.index()];
        let unit = self.declare_inner(name, role, &params, clause.span);
        let ((), walks) = self.walking(|this| {
            this.fill(unit, |this| {
                continuation.into_iter().for_each(|k| this.own(k));
                this.value(&clause.lambda.body)
            });
        });
        let walks = walks && kind == Kind::Tail;
        Clause { operation, kind, params, continuation, unit: Some(unit), walks }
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

fn shape_of(handlers: &[&ir::Handler]) -> Shape {
    let mut shape = Shape::Inline;
    for clause in handlers.iter().flat_map(|handler| &handler.clauses) {
        match clause.kind {
            ClauseKind::Tail => {}
            ClauseKind::Abort => shape = Shape::Guarded,
            ClauseKind::OneShot(_) | ClauseKind::MultiShot(_) => return Shape::Segment,
        }
    }
    shape
}
