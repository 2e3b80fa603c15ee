//! `handle`, `raise` and `resume`.

use super::Checker;
use super::captures::{Policy, Reason};
use super::exceptional::{Barrier, Site};
use super::function::name_after_params;
use super::ty::{Captures, Function, SetId, Shape, Substitution, Type};
use crate::diagnostic::{Diagnostic, counted};
use crate::ir::{Clause, ClauseKind, Expr, Handler, LocalId, OperationId, Resumption};
use crate::provenance::EffectId;
use crate::source::Span;

/// What the clauses of one `handle` share.
struct Delimiter<'t> {
    /// What the body and the clauses need from outside, and so what a continuation captures.
    captures: SetId,
    answer: &'t Type,
}

fn continuation_of(clause: &Clause) -> Option<LocalId> {
    match clause.kind {
        ClauseKind::OneShot(k) | ClauseKind::MultiShot(k) => Some(k),
        ClauseKind::Tail | ClauseKind::Abort => None,
    }
}

impl Checker<'_> {
    pub(super) fn handle(&mut self, handlers: &[Handler], body: &Expr, span: Span, answer: &Type) {
        let effects: Vec<_> = handlers.iter().map(|handler| self.handled_effect(handler)).collect();
        let state = || handlers.iter().flat_map(|handler| &handler.state);
        state().for_each(|(var, initial)| self.initialize(*var, initial));
        let delimiter = Delimiter { captures: self.solver.free_uses(), answer };
        let mut clauses = handlers.iter().flat_map(|handler| &handler.clauses);
        let (start, can_suspend) =
            (self.solver.now(), clauses.any(|c| continuation_of(c).is_some()));
        if can_suspend {
            self.exceptional.add_site(span, Site::Handle(delimiter.captures.into()));
        }
        self.gathering(delimiter.captures, span, |checker| {
            for (handler, (effect, args)) in handlers.iter().zip(&effects) {
                let ty = Type::compound(handler.label, Shape::Handler(*effect, args.clone()));
                checker.solver.enter_scope(handler.label);
                checker.note_label(handler.label, &ty);
                checker.types.insert(handler.label, ty);
            }
            if can_suspend {
                checker.deferred(start, |checker| checker.check(body, answer));
            } else {
                checker.check(body, answer);
            }
            state().for_each(|(var, _)| checker.enter_var(*var));
            for (handler, (effect, args)) in handlers.iter().zip(&effects) {
                checker.clauses(handler, delimiter.captures, start, |checker, clause| {
                    checker.clause(clause, handler.label, *effect, args, &delimiter)
                });
            }
        });
    }

    fn handled_effect(&mut self, handler: &Handler) -> (EffectId, Vec<Type>) {
        let (effect, written) = &self.annotations.handlers[&handler.label];
        let args = match written {
            Some(args) => args.iter().map(|arg| self.written(arg)).collect(),
            None => self.effect(*effect).params.iter().map(|_| self.unknown()).collect(),
        };
        (*effect, args)
    }

    fn clause(
        &mut self,
        clause: &Clause,
        label: LocalId,
        effect: EffectId,
        args: &[Type],
        delimiter: &Delimiter,
    ) {
        let first_birth = self.solver.now();
        let (params, result) = match self.effect(effect).operations.get(&clause.operation) {
            Some(Some(declared)) => {
                let chosen = Substitution::of_types(&self.effect(effect).params, args);
                self.clause_signature(clause, declared, chosen)
            }
            _ => (Vec::new(), Type::Any),
        };
        for (index, &param) in clause.lambda.params.iter().enumerate() {
            self.bind_param(param, params.get(index).unwrap_or(&Type::Any).clone());
        }
        if let Some(k) = continuation_of(clause) {
            let shape =
                Shape::Continuation { argument: result.clone(), answer: delimiter.answer.clone() };
            self.bind_param(k, Type::compound(delimiter.captures, shape));
        }
        if clause.kind == ClauseKind::Tail && self.is_published {
            // There it may have any type.
            let (ty, outer) =
                (self.infer(&clause.lambda.body), std::mem::replace(&mut self.typed, false));
            self.flow(&ty, &result, clause.lambda.body.span);
            return self.typed = outer;
        }
        if clause.kind == ClauseKind::Tail {
            return self.check(&clause.lambda.body, &result);
        }
        // The handlers that came with the raise are not active where this clause runs.
        let passed = first_birth..self.solver.now();
        let uses = self.solver.set(passed.clone(), Policy::Forbid(Reason::Suspended));
        if let Some(k) = continuation_of(clause) {
            self.log_continuation(k, label, passed.clone(), clause, &params);
        }
        let outer = self.suspended.clone();
        if !passed.is_empty() {
            self.suspended = passed;
        }
        self.gathering(uses, clause.span, |checker| {
            checker.check(&clause.lambda.body, delimiter.answer)
        });
        self.suspended = outer;
    }

    /// A clause must work for whatever each raise instantiates the operation with.
    fn clause_signature(
        &mut self,
        clause: &Clause,
        declared: &Function,
        mut chosen: Substitution,
    ) -> (Vec<Type>, Type) {
        let given = clause.lambda.params.len();
        if self.typed && given != declared.params.len() {
            let (name, takes) = (&self.operations[clause.operation.index()], declared.params.len());
            let message = format!(
                "`{name}` takes {}, but this clause has {given}",
                counted(takes, "argument")
            );
            self.report(Diagnostic::error(clause.span, message));
        }
        for param in name_after_params(&clause.lambda.params, declared, &mut chosen) {
            self.solver.enter_scope(param);
        }
        for &variable in &declared.binders.variables {
            chosen.captures.insert(variable, self.stand_in(variable).into());
        }
        for &param in &declared.binders.types {
            let stand_in = self.stand_in(param);
            self.log_type_argument(stand_in, &Type::Param(param));
            chosen.types.insert(param, Type::Param(stand_in));
        }
        self.log_stand_ins(&chosen, clause.span);
        let params: Vec<_> = declared.params.iter().map(|param| chosen.apply(param)).collect();
        (params, chosen.apply(&declared.result))
    }

    fn bind_param(&mut self, param: LocalId, given: Type) {
        let mut ty = given;
        if let Some(mut written) = self.annotation(param) {
            // As on a function's parameter, `h: Log` and `k: cont(…) -> …` may capture anything.
            if let (Some((captures, _)), Some((none, shape))) =
                (self.head(&ty).parts(), written.parts())
                && none.is_empty()
                && matches!(shape, Shape::Handler(..) | Shape::Region | Shape::Continuation { .. })
            {
                written = Type::compound(captures.clone(), shape.clone());
            }
            let outer = std::mem::replace(&mut self.typed, true);
            self.flow(&ty, &written, self.declared(param));
            self.typed = outer;
            ty = written;
        }
        self.types.insert(param, ty);
    }

    pub(super) fn raise(
        &mut self,
        handler: &Expr,
        operation: OperationId,
        args: &[Expr],
        span: Span,
    ) -> Type {
        let ty = self.infer_handler(handler);
        let head = self.head_for_use(&ty, |checker| checker.handler_with(operation));
        let Some((captures, Shape::Handler(effect, type_args))) = head.parts() else {
            self.misuse(&ty, "a handler", handler.span);
            return self.untyped_call(args);
        };
        self.require(captures, handler.span);
        let is_spawn = self.annotations.spawns.contains(&(*effect, operation));
        let effect = self.effect(*effect);
        let Some(Some(declared)) = effect.operations.get(&operation) else {
            if (self.typed || effect.exceptional) && !effect.operations.contains_key(&operation) {
                let message = format!(
                    "`{}` has no operation `{}`",
                    effect.name,
                    self.operations[operation.index()]
                );
                self.report(Diagnostic::error(span, message));
            }
            return self.untyped_call(args);
        };
        let signature = self.specialize_function(
            declared,
            Substitution::of_types(&effect.params, type_args),
            span,
        );
        let start = self.solver.now();
        let (result, variables) = self.apply_operation(&signature, args, span);
        self.log_need(captures, start);
        if is_spawn {
            self.log_spawn(&variables[0], captures, span);
        }
        for captures in variables {
            self.exceptional.bar(captures, Barrier::Operation, span);
        }
        result
    }

    /// The shape of a handler of the one effect that declares `operation`, if there is just one.
    fn handler_with(&mut self, operation: OperationId) -> Option<Shape> {
        let effects = (0..).map(EffectId).zip(&self.annotations.effects);
        let mut declaring = effects.filter(|(_, effect)| {
            !effect.exceptional && effect.operations.contains_key(&operation)
        });
        let (id, effect) = declaring.next().filter(|_| declaring.next().is_none())?;
        Some(Shape::Handler(id, effect.params.iter().map(|_| self.unknown()).collect()))
    }

    pub(super) fn resume(&mut self, continuation: &Expr, with: &Resumption, span: Span) -> Type {
        let (captures, argument, answer) = self.continuation(continuation, span);
        let start = self.solver.now();
        match with {
            Resumption::Value(value) => self.check(value, &argument),
            Resumption::Computation(computation) => {
                let held = self.held_by(continuation).unwrap_or(self.suspended.clone());
                let uses = self.solver.set(held, Policy::Drop);
                self.gathering(uses, span, |checker| {
                    checker.computation(continuation, span, |checker| {
                        checker.check(computation, &argument)
                    })
                });
            }
        }
        self.log_need(&captures, start);
        answer
    }

    /// The captures, argument and answer of a continuation that `span` resumes or discards.
    pub(super) fn continuation(
        &mut self,
        continuation: &Expr,
        span: Span,
    ) -> (Captures, Type, Type) {
        let ty = match self.used_in_place(continuation) {
            Some(k) => self.type_of(k),
            None => self.infer(continuation),
        };
        let head = self.head_for_use(&ty, |checker| {
            Some(Shape::Continuation { argument: checker.unknown(), answer: checker.unknown() })
        });
        let Some((captures, Shape::Continuation { argument, answer })) = head.parts() else {
            self.misuse(&ty, "a continuation", continuation.span);
            return (Captures::default(), Type::Any, Type::Any);
        };
        self.require(captures, span);
        self.exceptional.add_site(span, Site::Resume(captures.clone()));
        (captures.clone(), argument.clone(), answer.clone())
    }
}
