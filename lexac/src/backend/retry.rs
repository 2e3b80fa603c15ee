//! Keeps a retry loop in constant stack, at the price of a guard on entry to its `handle`.
//!
//! A walked abort clause runs on top of its installer's frame, but an ordinary one is part of the
//! installer, and can make true tail calls. So an ordinary handler takes the abort clauses over:
//!
//! ```text
//!     with e: E { exc op(x) { c } }   =>   with e: E { def op(y) { raise g.op(y) } }
//!                                          with g: G { exc op(x) { c } }
//! ```
//! Lowering installs the exceptional handlers of a `handle` inside the others, so `g` is in scope.

use std::collections::HashSet;
use std::mem;

use crate::ir::{Clause, ClauseKind, Expr, ExprKind, Handler, Lambda, Local, LocalId, Program};
use crate::provenance::Provenance;
use crate::source::Span;
use crate::tree::children_mut;

pub fn guard(program: &mut Program, handles: &HashSet<Span>) {
    let mut pass = Pass { handles, provenance: &program.provenance, locals: &mut program.locals };
    program.functions.iter_mut().for_each(|function| pass.visit(&mut function.lambda.body));
}

struct Pass<'p> {
    handles: &'p HashSet<Span>,
    provenance: &'p Provenance,
    locals: &'p mut Vec<Local>,
}

impl Pass<'_> {
    fn visit(&mut self, expr: &mut Expr) {
        children_mut(expr).into_iter().for_each(|child| self.visit(child));
        if let ExprKind::Handle { handlers, .. } = &mut expr.kind
            && self.handles.contains(&expr.span)
        {
            let guards: Vec<_> =
                handlers.iter_mut().filter_map(|it| self.take_aborts(it)).collect();
            handlers.extend(guards);
        }
    }

    fn another(&mut self, local: LocalId) -> LocalId {
        self.locals.push(self.locals[local.index()].clone());
        LocalId(self.locals.len() as u32 - 1)
    }

    fn take_aborts(&mut self, handler: &mut Handler) -> Option<Handler> {
        self.provenance.labels.get(&handler.label)?;
        let label = self.another(handler.label);
        let aborts = handler.clauses.iter_mut().filter(|it| matches!(it.kind, ClauseKind::Abort));
        let take = |clause: &mut Clause| {
            let forwarding = self.forwarding(clause, label);
            mem::replace(clause, forwarding)
        };
        let clauses: Vec<_> = aborts.map(take).collect();
        (!clauses.is_empty()).then_some(Handler { label, state: Vec::new(), clauses })
    }

    fn forwarding(&mut self, clause: &Clause, label: LocalId) -> Clause {
        let &Clause { operation, span, .. } = clause;
        let params: Vec<_> = clause.lambda.params.iter().map(|&it| self.another(it)).collect();
        let named = |local| Expr { kind: ExprKind::Local(local), span };
        let args = params.iter().copied().map(named).collect();
        let kind = ExprKind::Raise { handler: Box::new(named(label)), operation, args };
        let lambda = Lambda { params, body: Box::new(Expr { kind, span }) };
        Clause { operation, kind: ClauseKind::Tail, lambda, span }
    }
}
