//! Calls of functions, of primitives and of C.

use super::expression::INVALID;
use super::scope::{Meaning, Shape};
use super::{Resolver, node};
use crate::diagnostic::{Diagnostic, Severity, counted, did_you_mean};
use crate::ir::{Expr, ExprKind, Lambda};
use crate::primitive::Primitive;
use crate::source::Span;
use crate::syntax::ast::{self, ExprKind as Syntax};

fn primitive_named(name: &str, in_library: bool) -> Option<Primitive> {
    let known = if in_library { Primitive::ALL } else { Primitive::PUBLIC };
    known.iter().copied().find(|primitive| primitive.name() == name)
}

/// That `what` was given the wrong number of `noun`s. A warning says what happens instead.
pub fn wrong_count(
    severity: Severity,
    span: Span,
    (what, noun): (&str, &str),
    expected: usize,
    given: usize,
) -> Diagnostic {
    let message = format!("{what} takes {}, but is given {given}", counted(expected, noun));
    let outcome = if given > expected {
        format!("extra {noun}s are evaluated and ignored")
    } else {
        format!("missing {noun}s are 0")
    };
    Diagnostic::new(severity, span, message)
        .maybe_hint((severity == Severity::Warning).then_some(outcome))
}

impl<'a> Resolver<'a, '_> {
    /// The shape of the function that `expr` plainly is, and where that is declared.
    fn declared_shape(&self, expr: &'a ast::Expr) -> Option<(Shape<'a>, Span)> {
        match &expr.kind {
            Syntax::Function(function) => Some((Shape::of(function), expr.span)),
            Syntax::Name(name) => match self.scope.get(name) {
                Some(binding) => match binding.meaning {
                    Meaning::Function(shape) => Some((shape, binding.span)),
                    _ => None,
                },
                None => {
                    let (_, definition) = self.globals.functions.get(name, self.in_library)?;
                    (!definition.is_constant)
                        .then(|| (Shape::of(&definition.function), definition.name.span))
                }
            },
            _ => None,
        }
    }

    pub(super) fn shape(&self, expr: &'a ast::Expr) -> Option<Shape<'a>> {
        self.declared_shape(expr).map(|(shape, _)| shape)
    }

    pub(super) fn call(
        &mut self,
        callee: &'a ast::Expr,
        args: &'a [ast::Expr],
        span: Span,
    ) -> ExprKind {
        match (&callee.kind, args) {
            (Syntax::Primitive(name), _) => {
                self.note_type_args(callee, span);
                return self.primitive_call(name, args, span);
            }
            (Syntax::Name(name), [continuation]) if name == "discard" && !self.is_defined(name) => {
                return ExprKind::Discard(self.boxed(continuation));
            }
            _ => {}
        }
        let (function, brackets) = match &callee.kind {
            Syntax::Brackets(function, brackets) if self.instantiable(function).is_some() => {
                (&**function, Some(brackets))
            }
            _ => (callee, None),
        };
        let mut all_args = Vec::new();
        if let Some((shape, declared)) = self.declared_shape(function) {
            let what = match &function.kind {
                Syntax::Name(name) => format!("`{name}`"),
                _ => "this function".to_owned(),
            };
            if let Some(brackets) = brackets {
                all_args = self.instantiate(shape, brackets, callee.span, span);
            }
            let mismatch = if brackets.is_none() && shape.has_labels() {
                let error = Diagnostic::error(callee.span, format!("{what} has a label parameter"));
                let form = if self.is_published { "f:[; h](…)" } else { "f[h](…)" };
                Some(error.hint(format!("pass the handler in brackets: `{form}`")))
            } else {
                (shape.arity != args.len()).then(|| {
                    wrong_count(self.leniency(), span, (&what, "argument"), shape.arity, args.len())
                })
            };
            if let Some(mismatch) = mismatch {
                self.diagnostics.push(mismatch.note(declared, "it is declared here"));
            }
        }
        let callee = self.boxed(function);
        all_args.extend(self.exprs(args));
        ExprKind::Call { callee, args: all_args }
    }

    fn is_defined(&self, name: &str) -> bool {
        self.scope.get(name).is_some()
            || self.globals.functions.get(name, self.in_library).is_some()
    }

    fn primitive_call(&mut self, name: &str, args: &'a [ast::Expr], span: Span) -> ExprKind {
        match (primitive_named(name, self.in_library), args) {
            (None, _) => {
                self.check_c_arguments(args);
                ExprKind::CCall { name: name.to_owned(), args: self.exprs(args) }
            }
            (Some(Primitive::BoxFloat), [number]) => self.box_float(number, span),
            (Some(primitive), _) if primitive.arity() == args.len() => {
                ExprKind::Primitive(primitive, self.exprs(args))
            }
            (Some(primitive), _) => {
                let what = (&*format!("`~{name}`"), "argument");
                let error = wrong_count(Severity::Error, span, what, primitive.arity(), args.len());
                self.diagnostics.push(error);
                self.exprs(args);
                INVALID
            }
        }
    }

    /// `~name` without a call is `fun(a, b) { ~name(a, b) }`.
    pub(super) fn primitive_value(&mut self, name: &str, span: Span) -> ExprKind {
        let Some(primitive) = primitive_named(name, self.in_library) else {
            let message =
                format!("`~{name}` is not a primitive, and a C function can only be called");
            let hint =
                did_you_mean(name, Primitive::PUBLIC.iter().map(|primitive| primitive.name()))
                    .unwrap_or_else(|| format!("wrap it: `fun(x) {{ ~{name}(x) }}`"));
            self.diagnostics.push(Diagnostic::error(span, message).hint(hint));
            return INVALID;
        };
        self.wrapper(primitive.arity(), span, |args| ExprKind::Primitive(primitive, args))
    }

    /// A function of `arity` parameters, whose body is made from them.
    pub(super) fn wrapper(
        &mut self,
        arity: usize,
        span: Span,
        body: impl FnOnce(Vec<Expr>) -> ExprKind,
    ) -> ExprKind {
        let params: Vec<_> = (0..arity).map(|_| self.new_local("argument", span)).collect();
        let args = params.iter().map(|&param| node(ExprKind::Local(param), span)).collect();
        let body = node(body(args), self.wrapper_span(span));
        ExprKind::Lambda(Lambda { params, body: Box::new(body) })
    }
}
