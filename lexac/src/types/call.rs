//! Calls, with the inference of their capability arguments.

use super::Checker;
use super::annotations::Brackets;
use super::exceptional::Site;
use super::ty::{Captures, Function, Shape, Substitution, Type};
use crate::diagnostic::{Diagnostic, counted};
use crate::ir::{Expr, ExprKind};
use crate::source::Span;

const NO_BRACKETS: &Brackets = &Brackets { labels: 0, variables: None };

impl Checker<'_> {
    pub(super) fn call(&mut self, callee: &Expr, args: &[Expr], span: Span) -> Type {
        let ty = self.infer(callee);
        let ty = self.specialize(&ty, callee.span);
        let brackets = self.annotations.brackets.get(&span).unwrap_or(NO_BRACKETS);
        let head = self.head_for_use(&ty, |checker| {
            let (params, result) = (vec![Type::Any; args.len()], checker.unknown());
            let function = Function { binders: Default::default(), params, result };
            (brackets.labels == 0).then_some(Shape::Function(function))
        });
        match head.parts() {
            Some((captures, Shape::Function(function)))
                if function.binders.labels.len() == brackets.labels =>
            {
                self.require(captures, callee.span);
                let start = self.solver.now();
                let (result, variables) = self.apply(function, brackets, args, span);
                self.log_need(captures, start);
                let site =
                    Site::Call { labels: brackets.labels, variables, callee: captures.clone() };
                self.exceptional.add_site(span, site);
                return result;
            }
            Some((_, Shape::Function(_))) if self.typed => {
                let (given, ty) = (counted(brackets.labels, "label"), self.show(&ty));
                let message = format!("this is given {given}, but its type is `{ty}`");
                let hint = match self.is_published {
                    true => "pass a handler for each: `f:[; h](…)`",
                    false => "bind it to a `val` with that type, and pass the labels in brackets",
                };
                self.report(Diagnostic::error(callee.span, message).hint(hint));
            }
            Some((_, Shape::Continuation { .. })) => {
                self.report_called_continuation(&ty, callee.span)
            }
            _ => self.misuse(&ty, "a function", callee.span),
        }
        self.untyped_call(args)
    }

    pub(super) fn untyped_call(&mut self, args: &[Expr]) -> Type {
        args.iter().for_each(|arg| self.check(arg, &Type::Any));
        Type::Any
    }

    /// Gives the type of the result, and what each capability variable stands for.
    pub(super) fn apply(
        &mut self,
        function: &Function,
        brackets: &Brackets,
        args: &[Expr],
        span: Span,
    ) -> (Type, Vec<Captures>) {
        let (binders, start) = (&function.binders, self.solver.now());
        let (labels, args) = args.split_at(brackets.labels);
        let labels: Vec<_> =
            labels.iter().map(|label| (self.infer_handler(label), label.span)).collect();
        let mut chosen = Substitution::default();
        for (&param, (ty, _)) in binders.labels.iter().zip(&labels) {
            let captures = self.head(ty).parts().map(|(captures, _)| captures.clone());
            chosen.captures.insert(param, captures.unwrap_or_default());
        }
        // The published library's functions need not have as many as ours.
        let given = brackets.variables.iter().filter(|it| it.len() == binders.variables.len());
        let written = binders.variables.iter().zip(given.flatten());
        chosen
            .captures
            .extend(written.map(|(&variable, captures)| (variable, self.expand(captures))));
        for binder in binders.capabilities() {
            let inferred = || self.solver.set_before(self.solver.now()).into();
            let argument = chosen.captures.entry(binder).or_insert_with(inferred);
            self.require(argument, span);
        }
        let params: Vec<_> = function.params.iter().map(|param| chosen.apply(param)).collect();
        let (label_params, params) = params.split_at(brackets.labels);
        for ((ty, span), param) in labels.iter().zip(label_params) {
            self.label_argument(ty, param, *span);
        }
        if self.typed && args.len() != params.len() {
            let message =
                format!("expected {}, found {}", counted(params.len(), "argument"), args.len());
            self.report(Diagnostic::error(span, message));
        }
        self.arguments_against(args, params);
        self.log_instantiation(&chosen, start, span);
        chosen.captures.values().for_each(|argument| self.log_need(argument, start));
        let variables = binders.variables.iter().map(|variable| {
            self.exceptional.instantiate(*variable, chosen.captures[variable].clone());
            chosen.captures[variable].clone()
        });
        (chosen.apply(&function.result), variables.collect())
    }

    fn label_argument(&mut self, actual: &Type, param: &Type, span: Span) {
        let exceptional = |ty: &Type| match self.head(ty).parts() {
            Some((_, Shape::Handler(effect, _))) if self.effect(*effect).exceptional => {
                Some(*effect)
            }
            _ => None,
        };
        if exceptional(actual) == exceptional(param) {
            self.flow(actual, param, span);
        } else {
            self.mismatch(actual, param, span);
        }
    }

    /// Lambdas go last, so that they can take their parameters' types from the other arguments.
    pub(super) fn arguments_against(&mut self, args: &[Expr], params: &[Type]) {
        for lambdas in [false, true] {
            for (index, arg) in args.iter().enumerate() {
                if matches!(arg.kind, ExprKind::Lambda(_)) == lambdas {
                    self.check(arg, params.get(index).unwrap_or(&Type::Any));
                }
            }
        }
    }

    pub(super) fn apply_operation(
        &mut self,
        operation: &Function,
        args: &[Expr],
        span: Span,
    ) -> (Type, Vec<Captures>) {
        self.apply(operation, NO_BRACKETS, args, span)
    }
}
