//! `handle` and `raise`.

use std::collections::{HashMap, HashSet};

use super::call::wrong_count;
use super::expression::INVALID;
use super::globals::Effect;
use super::scope::{Binding, Meaning};
use super::{Resolver, meaning_of};
use crate::diagnostic::{Diagnostic, Severity, did_you_mean, listed};
use crate::ir::{Clause, ClauseKind, ExprKind, Handler, Lambda, LocalId, OperationId};
use crate::source::Span;
use crate::syntax::ast;

/// How many arguments raises give and clauses take, to compare once all have been seen.
#[derive(Default)]
pub struct Arities {
    /// By the span of the handler's label, and under `None` for the whole program.
    clauses: HashSet<(Option<Span>, OperationId, usize)>,
    examples: HashMap<(Option<Span>, OperationId), (usize, Span)>,
    raises: Vec<Raise>,
}

struct Raise {
    /// The span of the label, if the raise names a `handle`'s directly.
    handler: Option<Span>,
    operation: OperationId,
    arguments: usize,
    span: Span,
    severity: Severity,
}

impl<'a> Resolver<'a, '_> {
    pub(super) fn handle(&mut self, body: &'a ast::Expr, syntax: &'a [ast::Handler]) -> ExprKind {
        let (labels, body) = self.scoped(|resolver| {
            let first = resolver.next_local();
            let bind = |each: &'a ast::Handler| {
                resolver.bind_once(&each.label, Meaning::Handler(each), first)
            };
            (syntax.iter().map(bind).collect::<Vec<_>>(), resolver.boxed(body))
        });
        self.handlers_around.push(syntax);
        let handlers = syntax.iter().zip(labels).map(|(each, label)| self.handler(each, label));
        let handlers = handlers.collect();
        self.handlers_around.pop();
        ExprKind::Handle { handlers, body }
    }

    fn handler(&mut self, syntax: &'a ast::Handler, label: LocalId) -> Handler {
        if let Some((effect, args)) = self.applied_effect(&syntax.effect) {
            self.annotations.handlers.insert(label, (effect, args));
            self.check_clauses(syntax, &self.globals.effect_table[effect.0 as usize]);
        }
        let initials: Vec<_> = syntax.state.iter().map(|var| self.expr(&var.initial)).collect();
        let is_tail = |clause: &&ast::Clause| matches!(clause.kind, ast::ClauseKind::Tail);
        let (tail, others): (Vec<_>, Vec<_>) = syntax.clauses.iter().partition(is_tail);
        let (state, mut clauses) = self.scoped(|resolver| {
            let first = resolver.next_local();
            let vars =
                syntax.state.iter().map(|var| resolver.binder(&var.binder, Meaning::Var, first));
            let state = vars.zip(initials).collect();
            (state, resolver.clauses(&tail, syntax))
        });
        clauses.extend(self.clauses(&others, syntax));
        clauses.sort_by_key(|clause| clause.span);
        Handler { label, state, clauses }
    }

    fn clauses(&mut self, clauses: &[&'a ast::Clause], handler: &ast::Handler) -> Vec<Clause> {
        clauses.iter().filter_map(|clause| self.clause(clause, handler)).collect()
    }

    fn clause(&mut self, clause: &'a ast::Clause, handler: &ast::Handler) -> Option<Clause> {
        let (kind, lambda) = self.scoped(|resolver| {
            let first = resolver.next_local();
            let mut bind =
                |param: &'a ast::Binder| resolver.binder(param, meaning_of(param), first);
            let params = clause.params.iter().map(&mut bind).collect();

            let kind = match &clause.kind {
                ast::ClauseKind::Tail => ClauseKind::Tail,
                ast::ClauseKind::Abort => ClauseKind::Abort,
                ast::ClauseKind::OneShot(k) => ClauseKind::OneShot(bind(k)),
                ast::ClauseKind::MultiShot(k) => ClauseKind::MultiShot(bind(k)),
            };
            (kind, Lambda { params, body: resolver.boxed(&clause.body) })
        });
        let operation = *self.globals.operations.get(clause.operation.text.as_str())?;
        let (arity, span) = (clause.params.len(), clause.operation.span);
        for handler in [None, Some(handler.label.span)] {
            self.arities.clauses.insert((handler, operation, arity));
            self.arities.examples.entry((handler, operation)).or_insert((arity, span));
        }
        Some(Clause { operation, kind, lambda, span })
    }

    /// A handler has one clause for each operation of its effect.
    fn check_clauses(&mut self, handler: &ast::Handler, effect: &Effect) {
        let name = &handler.effect.name;
        let mut seen = HashMap::new();
        let mut all_known = true;
        for ast::Clause { operation, .. } in &handler.clauses {
            all_known &= self.check_operation(effect, operation);
            if let Some(first) = seen.insert(operation.text.as_str(), operation.span) {
                let message = format!("this handler has two clauses for `{}`", operation.text);
                self.diagnostics
                    .push(Diagnostic::error(operation.span, message).note(first, "the first"));
            }
        }
        if all_known && seen.len() < effect.operations.len() {
            let declared = effect.syntax.operations.iter().map(|operation| &*operation.name.text);
            let missing = listed(declared.filter(|name| !seen.contains_key(name)));
            let error =
                Diagnostic::error(name.span, format!("this handler has no clause for {missing}"));
            let hint = format!("a handler has a clause for each operation of `{}`", name.text);
            self.diagnostics.push(error.hint(hint));
        }
    }

    fn check_operation(&mut self, effect: &Effect, operation: &ast::Name) -> bool {
        if effect.operations.contains_key(operation.text.as_str()) {
            return true;
        }
        let message =
            format!("`{}` has no operation `{}`", effect.syntax.name.text, operation.text);
        let declared = || effect.syntax.operations.iter().map(|each| each.name.text.as_str());
        let hint = (!self.diagnostics.is_full()).then(|| {
            did_you_mean(&operation.text, declared())
                .unwrap_or_else(|| format!("it declares {}", listed(declared())))
        });
        self.diagnostics.push(Diagnostic::error(operation.span, message).maybe_hint(hint));
        false
    }

    pub(super) fn raise(
        &mut self,
        target: &'a ast::Expr,
        name: &ast::Name,
        args: &'a [ast::Expr],
    ) -> ExprKind {
        let globals = self.globals;
        let (handler, args) = (self.boxed(target), self.exprs(args));
        let binding = match &target.kind {
            ast::ExprKind::Name(label) => self.scope.get(label),
            _ => None,
        };
        let (effect, label) = match binding {
            Some(Binding { meaning: Meaning::Handler(syntax), span, .. }) => {
                (Some(&syntax.effect), Some(span))
            }
            Some(Binding { meaning: Meaning::Label(effect), .. }) => (Some(effect), None),
            _ => (None, None),
        };
        if let Some(effect) =
            effect.and_then(|effect| globals.effect(&effect.name.text, self.in_library))
            && !self.check_operation(effect, name)
        {
            return INVALID;
        }
        let Some(&operation) = globals.operations.get(name.text.as_str()) else {
            self.unknown("operation", &name.text, name.span, globals.operations.keys().copied());
            return INVALID;
        };
        // The type checker compares a typed raise with the operation's signature.
        if !(self.typed && globals.typed_operations.contains(name.text.as_str())) {
            let (arguments, span, severity) = (args.len(), name.span, self.leniency());
            self.arities.raises.push(Raise {
                handler: label,
                operation,
                arguments,
                span,
                severity,
            });
        }
        ExprKind::Raise { handler, operation, args }
    }

    /// Reports each raise that no clause it could reach agrees with.
    pub(super) fn check_raise_arities(&mut self) {
        let Arities { clauses, examples, raises } = &self.arities;
        for &Raise { handler, operation, arguments, span, severity } in raises {
            if let Some(&(arity, clause)) = examples.get(&(handler, operation))
                && !clauses.contains(&(handler, operation, arguments))
            {
                let what = format!("`{}`", self.globals.operation_names[operation.index()]);
                let mismatch = wrong_count(severity, span, (&what, "argument"), arity, arguments);
                self.diagnostics.push(mismatch.note(clause, "it is handled here"));
            }
        }
    }

    /// Where an enclosing `handle` declares `name`, and why its clauses do not see it.
    pub(super) fn why_hidden(&self, name: &str) -> Option<(Span, &'static str)> {
        self.handlers_around.iter().rev().flat_map(|each| *each).find_map(|handler| {
            if handler.label.text == name {
                let reason =
                    "a handler is in scope in the body of its `handle`, not in its clauses";
                return Some((handler.label.span, reason));
            }
            let var = handler.state.iter().find(|var| var.binder.name.text == name)?;
            Some((var.binder.name.span, "a handler's state is seen by its own `def` clauses only"))
        })
    }
}
