//! `~boxFloat`, inside which arithmetic follows C: it is on integers until a float literal takes
//! part.

use super::scope::Meaning;
use super::{Resolver, node, word};
use crate::diagnostic::Diagnostic;
use crate::ir::{BinaryOp, Expr, ExprKind};
use crate::primitive::Primitive;
use crate::source::Span;
use crate::syntax::ast::{self, ExprKind as Syntax, Operator};

enum Number {
    Integer(Expr),
    Float(Expr),
}

impl Number {
    fn into_float(self) -> Expr {
        match self {
            Number::Float(float) => float,
            Number::Integer(integer) => {
                let span = integer.span;
                node(ExprKind::Primitive(Primitive::BoxFloat, vec![integer]), span)
            }
        }
    }
}

/// An `if` is a float if any of its branches is.
fn choice(arms: Vec<(Expr, Number)>, otherwise: Number, span: Span) -> Number {
    let is_float = |value: &Number| matches!(value, Number::Float(_));
    let is_float = is_float(&otherwise) || arms.iter().any(|(_, value)| is_float(value));
    let convert = |value| match value {
        Number::Integer(integer) if !is_float => integer,
        value => value.into_float(),
    };
    let arms = arms.into_iter().map(|(test, value)| (test, convert(value))).collect();
    let choice = node(ExprKind::If { arms, otherwise: Box::new(convert(otherwise)) }, span);
    if is_float { Number::Float(choice) } else { Number::Integer(choice) }
}

pub fn is_float_type(ty: &ast::Type) -> bool {
    matches!(&ty.kind, ast::TypeKind::Named(applied) if applied.name.text == "float")
}

pub fn is_arithmetic(op: BinaryOp) -> bool {
    op == BinaryOp::Remainder || on_floats(op).is_some()
}

fn on_floats(op: BinaryOp) -> Option<Primitive> {
    match op {
        BinaryOp::Add => Some(Primitive::FloatAdd),
        BinaryOp::Subtract => Some(Primitive::FloatSub),
        BinaryOp::Multiply => Some(Primitive::FloatMul),
        BinaryOp::Divide => Some(Primitive::FloatDiv),
        _ => None,
    }
}

impl<'a> Resolver<'a, '_> {
    pub(super) fn box_float(&mut self, number: &'a ast::Expr, span: Span) -> ExprKind {
        let float = self.number(number).into_float().kind;
        if let ExprKind::Word(_) = float {
            self.annotations.boxed_literals.insert(span);
        }
        float
    }

    fn number(&mut self, expr: &'a ast::Expr) -> Number {
        let span = expr.span;
        match &expr.kind {
            Syntax::Float(_) => Number::Float(self.expr(expr)),
            // There `~boxFloat` takes a `float`.
            _ if self.is_published && self.is_declared_float(expr) => {
                Number::Float(self.expr(expr))
            }
            Syntax::Negate(operand) => match self.number(operand) {
                Number::Float(float) => {
                    Number::Float(node(ExprKind::Primitive(Primitive::FloatNeg, vec![float]), span))
                }
                integer => self.arithmetic(
                    BinaryOp::Subtract,
                    Number::Integer(word(0, span)),
                    integer,
                    span,
                ),
            },
            Syntax::Binary(Operator::Strict(op), left, right) if is_arithmetic(*op) => {
                let (left, right) = (self.number(left), self.number(right));
                self.arithmetic(*op, left, right, span)
            }
            Syntax::If { arms, otherwise } => {
                let arms = arms.iter().map(|(test, value)| (self.expr(test), self.number(value)));
                let arms = arms.collect();
                choice(arms, self.number(otherwise), span)
            }
            _ => Number::Integer(self.expr(expr)),
        }
    }

    fn is_declared_float(&self, expr: &ast::Expr) -> bool {
        match &expr.kind {
            Syntax::Name(name) => {
                self.scope.get(name).is_some_and(|it| matches!(it.meaning, Meaning::Float))
            }
            Syntax::Call(callee, _) | Syntax::InstantiatedCall { callee, .. } => match &callee.kind
            {
                Syntax::Name(name) if self.scope.get(name).is_none() => {
                    let definition = self.globals.functions.get(name, self.in_library);
                    definition
                        .and_then(|(_, it)| it.function.result.as_ref())
                        .is_some_and(is_float_type)
                }
                _ => false,
            },
            _ => false,
        }
    }

    fn arithmetic(&mut self, op: BinaryOp, left: Number, right: Number, span: Span) -> Number {
        match (left, right, on_floats(op)) {
            (Number::Integer(left), Number::Integer(right), _) => {
                Number::Integer(node(ExprKind::Binary(op, Box::new(left), Box::new(right)), span))
            }
            (left, right, Some(primitive)) => {
                let operands = vec![left.into_float(), right.into_float()];
                Number::Float(node(ExprKind::Primitive(primitive, operands), span))
            }
            (left, _, None) => {
                self.diagnostics.push(Diagnostic::error(span, "`%` takes integers, not floats"));
                left
            }
        }
    }

    /// C would convert a float's bits to a `double` as it would any other integer.
    pub(super) fn check_c_arguments(&mut self, args: &[ast::Expr]) {
        for float in args.iter().filter(|arg| matches!(arg.kind, Syntax::Float(_))) {
            let message = "a C function gets this float as the integer with the same bits";
            let hint = "use a primitive such as `~floatSqrt`, or copy the bits to a `double` in C";
            self.diagnostics.push(Diagnostic::warning(float.span, message).hint(hint));
        }
    }
}
