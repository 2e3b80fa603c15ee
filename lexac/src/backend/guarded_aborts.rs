//! Gives a guard to each walked `handle` whose abort clauses must not run on top of its installer.
//!
//! A walked abort clause runs in the place of the installer's call, so all that the installer has
//! is still there. That would deepen the stack in a retry loop, and would let the clause find the
//! other handlers and the variables of its own `handle`, which have ended. An ordinary abort clause
//! has neither fault, so an ordinary handler takes the clauses over:
//!
//! ```text
//!     with e: E { exc op(x) { c } }   =>   with e: E { def op(y) { raise g.op(y) } }
//!                                          with g: G { exc op(x) { c } }
//! ```
//! Lowering installs the exceptional handlers of a `handle` inside the others, so `g` is in scope.

use std::collections::HashSet;
use std::mem;

use super::flat::{self, Shape};
use super::placement::Placement;
use crate::ir::{Clause, ClauseKind, Expr, ExprKind, Handler, Lambda, Local, LocalId, Program};
use crate::provenance::Provenance;
use crate::source::Span;
use crate::tree::children_mut;

/// Each `handle` that has a labelled handler, or a variable that needs its scope on the stack.
pub fn leaving_names(program: &flat::Program, placement: &Placement) -> HashSet<Span> {
    let sites = program.sites.iter().zip(&placement.is_labelled);
    let named = sites.filter(|&(site, &is_labelled)| is_labelled && site.shape != Shape::Walked);
    let mut spans: HashSet<_> = named.map(|(site, _)| site.span).collect();
    program.visit(|_, step| {
        if placement.has_label(step.target) || placement.is_pinned(step.target) {
            // That of its `handle`, if it has one.
            spans.insert(step.span);
        }
    });
    let walked = program.sites.iter().filter(|site| site.shape == Shape::Walked);
    walked.map(|site| site.span).filter(|span| spans.contains(span)).collect()
}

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
