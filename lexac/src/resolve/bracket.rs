//! `f[…]`: an instantiation if `f` is declared with bracket parameters, and else an index.
//! Label arguments become ordinary leading arguments.

use super::Resolver;
use super::expression::INVALID;
use super::scope::{Meaning, Shape};
use crate::diagnostic::{Diagnostic, counted};
use crate::ir::{Expr, ExprKind};
use crate::source::Span;
use crate::syntax::ast::{self, BracketArg, ExprKind as Syntax};
use crate::types::annotations::Brackets;
use crate::types::ty::Captures;

fn span_of(arg: &BracketArg) -> Span {
    match arg {
        BracketArg::Expr(expr) => expr.span,
        BracketArg::Captures(_, span) => *span,
    }
}

impl<'a> Resolver<'a, '_> {
    /// The shape of `target`, if brackets after it instantiate it.
    pub(super) fn instantiable(&self, target: &'a ast::Expr) -> Option<Shape<'a>> {
        self.shape(target).filter(|shape| !shape.brackets.is_empty())
    }

    /// Brackets that no call follows. `f[h]` is `fun(x) { f[h](x) }`.
    pub(super) fn brackets(
        &mut self,
        target: &'a ast::Expr,
        args: &'a [BracketArg],
        span: Span,
    ) -> ExprKind {
        let callee = self.boxed(target);
        let Some(shape) = self.instantiable(target) else {
            if let [BracketArg::Expr(index)] = args {
                return ExprKind::Load { block: callee, index: self.boxed(index) };
            }
            let hint =
                "brackets instantiate only a function that is declared with bracket parameters";
            self.diagnostics.push(Diagnostic::error(span, "an index is one expression").hint(hint));
            return INVALID;
        };
        let body = self.wrapper_span(span);
        let labels = self.instantiate(shape, args, span, body);
        self.wrapper(shape.arity, span, |args| ExprKind::Call {
            callee,
            args: [labels, args].concat(),
        })
    }

    /// `callee:[(c); h](…)`, where the callee may be any expression.
    pub(super) fn instantiated_call(
        &mut self,
        callee: &'a ast::Expr,
        variables: &'a [Vec<ast::Name>],
        [labels, args]: [&'a [ast::Expr]; 2],
        span: Span,
    ) -> ExprKind {
        if variables.is_empty() && labels.is_empty() {
            return self.call(callee, args, span);
        }
        self.saw_annotation = true;
        let variables = Some(variables.iter().map(|names| self.captures(names)).collect());
        self.annotations.brackets.insert(span, Brackets { labels: labels.len(), variables });
        let callee = self.boxed(callee);
        ExprKind::Call { callee, args: labels.iter().chain(args).map(|it| self.expr(it)).collect() }
    }

    /// Gives the label arguments of the call at `call`, and records its capability arguments.
    pub(super) fn instantiate(
        &mut self,
        shape: Shape<'a>,
        args: &'a [BracketArg],
        span: Span,
        call: Span,
    ) -> Vec<Expr> {
        self.saw_annotation = true;
        let is_label: Vec<_> = shape.brackets.iter().map(|param| param.effect.is_some()).collect();
        let label_count = is_label.iter().filter(|&&is_label| is_label).count();
        let gives_all = args.len() == is_label.len();
        if !gives_all && args.len() != label_count {
            let takes = counted(is_label.len(), "argument");
            let message =
                format!("this function takes {takes} in brackets, but is given {}", args.len());
            let hint =
                "give its label arguments in brackets, with either all or none of its capabilities";
            self.diagnostics.push(Diagnostic::error(span, message).hint(hint));
            return Vec::new();
        }
        let (mut labels, mut variables) = (Vec::new(), Vec::new());
        for (index, arg) in args.iter().enumerate() {
            if gives_all && !is_label[index] {
                variables.push(self.capability_arg(arg));
            } else {
                labels.extend(self.label_arg(arg));
            }
        }
        let brackets = Brackets { labels: labels.len(), variables: gives_all.then_some(variables) };
        self.annotations.brackets.insert(call, brackets);
        labels
    }

    fn label_arg(&mut self, arg: &'a BracketArg) -> Option<Expr> {
        if let BracketArg::Expr(expr @ ast::Expr { kind: Syntax::Name(name), .. }) = arg
            && !self.scope.get(name).is_some_and(|binding| matches!(binding.meaning, Meaning::Var))
        {
            return Some(self.expr(expr));
        }
        let error = Diagnostic::error(span_of(arg), "a label argument is the name of a handler");
        self.diagnostics.push(error.hint("bind any other handler value with `val` first"));
        None
    }

    fn capability_arg(&mut self, arg: &'a BracketArg) -> Captures {
        match arg {
            BracketArg::Captures(names, _) => self.captures(names),
            BracketArg::Expr(ast::Expr { kind: Syntax::Name(name), span, .. }) => {
                self.capability(name, *span).map(Captures::from).unwrap_or_default()
            }
            BracketArg::Expr(other) => {
                let message = "a capability argument is a capture set, such as `{h}`";
                self.diagnostics.push(Diagnostic::error(other.span, message));
                Captures::default()
            }
        }
    }

    /// A span of its own for the body of a lambda that stands for the expression at `span`.
    pub(super) fn wrapper_span(&mut self, span: Span) -> Span {
        let body = Span { end: span.start, ..span };
        self.annotations.wrappers.insert(body);
        body
    }
}
