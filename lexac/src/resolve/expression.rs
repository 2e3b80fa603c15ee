//! Expressions and statements.

use super::scope::{Binding, Meaning, Shape};
use super::{Resolver, meaning_of, node, word};
use crate::diagnostic::Diagnostic;
use crate::ir::{BinaryOp, Expr, ExprKind, Resumption, Statement};
use crate::primitive::Primitive;
use crate::source::Span;
use crate::syntax::ast::{self, ExprKind as Syntax, Operator};
use crate::types::ty::Type;

/// What stands in for an expression whose error has been reported.
pub const INVALID: ExprKind = ExprKind::Word(0);

impl<'a> Resolver<'a, '_> {
    pub(super) fn expr(&mut self, expr: &'a ast::Expr) -> Expr {
        let span = expr.span;
        self.note_type_args(expr, span);
        let kind = match &expr.kind {
            Syntax::Literal(literal) => self.literal(*literal, span),
            Syntax::Float(value) => self.typed_word(value.to_bits() as i64, Type::FLOAT, span).kind,
            Syntax::String(bytes) => ExprKind::String(bytes.clone()),
            Syntax::Name(name) => self.name(name, span),
            Syntax::Primitive(name) => self.primitive_value(name, span),
            Syntax::Function(function) => ExprKind::Lambda(self.function(function)),
            Syntax::Sequence(statements, result) => self.sequence(statements, result),
            Syntax::If { arms, otherwise } => self.conditional(arms, otherwise),
            Syntax::Binary(op, left, right) => self.binary(*op, left, right, span),
            Syntax::Not(operand) => {
                ExprKind::Binary(BinaryOp::Equal, self.boxed(operand), Box::new(word(0, span)))
            }
            Syntax::Negate(operand) => {
                ExprKind::Binary(BinaryOp::Subtract, Box::new(word(0, span)), self.boxed(operand))
            }
            Syntax::Call(callee, args) => self.call(callee, args, span),
            Syntax::InstantiatedCall { callee, variables, labels, args } => {
                self.instantiated_call(callee, variables, [labels, args], span)
            }
            Syntax::Brackets(target, args) => self.brackets(target, args, span),
            Syntax::Assign { var, value } => self.assign(var, value),
            Syntax::Store { block, index, value } => ExprKind::Store {
                block: self.boxed(block),
                index: self.boxed(index),
                value: self.boxed(value),
            },
            Syntax::NewRef(words) => ExprKind::NewRef(self.exprs(words)),
            Syntax::Construct(name, fields) => self.construct(name, fields, span),
            Syntax::Constructor(name) => self.bare_constructor(name, span),
            Syntax::List(items) => self.list(items, span),
            Syntax::Match { subject, arms } => self.match_(subject, arms, span),
            Syntax::Region(name, body) => self.scoped(|resolver| ExprKind::Region {
                region: resolver.bind(name, Meaning::Value),
                body: resolver.boxed(body),
            }),
            Syntax::Handle { captures, body, handlers } => {
                self.check_declared(captures);
                self.handle(body, handlers)
            }
            Syntax::Raise { handler, operation, args } => self.raise(handler, operation, args),
            &Syntax::Resume { ref continuation, ref with, is_computation, is_final } => {
                let wrap = if is_computation { Resumption::Computation } else { Resumption::Value };
                let continuation = self.boxed(continuation);
                ExprKind::Resume { continuation, with: wrap(self.boxed(with)), is_final }
            }
            Syntax::Discard(continuation) => ExprKind::Discard(self.boxed(continuation)),
            Syntax::Try { body, cleanup } => {
                ExprKind::Try { body: self.boxed(body), cleanup: self.boxed(cleanup) }
            }
            Syntax::Par { branches, body } => self.par(branches, body),
            Syntax::Invalid => INVALID,
        };
        node(kind, span)
    }

    pub(super) fn boxed(&mut self, expr: &'a ast::Expr) -> Box<Expr> {
        Box::new(self.expr(expr))
    }

    pub(super) fn exprs(&mut self, exprs: &'a [ast::Expr]) -> Vec<Expr> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    fn literal(&mut self, literal: ast::Literal, span: Span) -> ExprKind {
        match literal {
            ast::Literal::Integer(value) => ExprKind::Word(value),
            ast::Literal::Character(_) => self.typed_word(literal.word(), Type::CHAR, span).kind,
            ast::Literal::Unit => self.typed_word(0, Type::UNIT, span).kind,
            ast::Literal::Boolean(_) => self.typed_word(literal.word(), Type::BOOL, span).kind,
        }
    }

    fn typed_word(&mut self, value: i64, ty: Type, span: Span) -> Expr {
        self.annotations.literals.insert(span, ty);
        word(value, span)
    }

    fn name(&mut self, name: &str, span: Span) -> ExprKind {
        match (self.scope.get(name), self.globals.functions.get(name, self.in_library)) {
            (Some(Binding { id, meaning: Meaning::Var, .. }), _) => ExprKind::ReadVar(id),
            (Some(Binding { meaning: Meaning::Capability, span: declared, .. }), _) => {
                let error = Diagnostic::error(
                    span,
                    format!("`{name}` is a capability variable, not a value"),
                );
                let hint = format!("a label parameter has an effect: `[{name}: Effect]`");
                self.diagnostics.push(error.note(declared, "it is declared here").hint(hint));
                INVALID
            }
            (Some(binding), _) => ExprKind::Local(binding.id),
            (None, Some(&(id, definition))) if definition.is_constant => {
                let callee = node(ExprKind::Function(id), Span { end: span.start, ..span });
                ExprKind::Call { callee: Box::new(callee), args: Vec::new() }
            }
            (None, Some(&(id, _))) => ExprKind::Function(id),
            (None, None) => self.unknown_name(name, span),
        }
    }

    pub(super) fn unknown_name(&mut self, name: &str, span: Span) -> ExprKind {
        let error = Diagnostic::error(span, format!("unknown name `{name}`"));
        if self.diagnostics.is_full() {
            self.diagnostics.push(error);
        } else if Primitive::PUBLIC.iter().any(|primitive| primitive.name() == name) {
            self.diagnostics.push(error.hint(format!("did you mean the primitive `~{name}`?")));
        } else if let Some((declared, reason)) = self.why_hidden(name) {
            self.diagnostics.push(error.note(declared, "it is declared here").hint(reason));
        } else {
            let known: Vec<_> = self.scope.names().chain(self.globals.functions.names()).collect();
            self.unknown("name", name, span, known);
        }
        INVALID
    }

    fn assign(&mut self, var: &ast::Name, value: &'a ast::Expr) -> ExprKind {
        let value = self.boxed(value);
        let declared = match self.scope.get(&var.text) {
            Some(Binding { id, meaning: Meaning::Var, .. }) => {
                return ExprKind::WriteVar(id, value);
            }
            Some(binding) => binding.span,
            None => match self.globals.functions.get(&var.text, self.in_library) {
                Some((_, definition)) => definition.name.span,
                None => return self.unknown_name(&var.text, var.span),
            },
        };
        let message = format!("cannot assign to `{}`, which is not a `var`", var.text);
        let error = Diagnostic::error(var.span, message).note(declared, "it is declared here");
        self.diagnostics.push(error.hint(format!("declare it as `var {} = …;`", var.text)));
        INVALID
    }

    fn sequence(&mut self, statements: &'a [ast::Statement], result: &'a ast::Expr) -> ExprKind {
        self.scoped(|resolver| {
            let statements = statements.iter().map(|each| resolver.statement(each)).collect();
            ExprKind::Block(statements, resolver.boxed(result))
        })
    }

    fn statement(&mut self, statement: &'a ast::Statement) -> Statement {
        match statement {
            ast::Statement::Expr(expr) => Statement::Expr(self.expr(expr)),
            ast::Statement::Val(binder, value) => {
                let meaning = match binder.annotation {
                    Some(_) => meaning_of(binder),
                    None if matches!(value.kind, Syntax::Float(_)) => Meaning::Float,
                    None => self.shape(value).map_or(Meaning::Value, Meaning::Function),
                };
                let value = self.expr(value);
                Statement::Val(self.binder(binder, meaning, self.next_local()), value)
            }
            ast::Statement::Var(var) => {
                let region = var.region.as_ref().map(|r| node(self.name(&r.text, r.span), r.span));
                let initial = self.expr(&var.initial);
                let var = self.binder(&var.binder, Meaning::Var, self.next_local());
                Statement::Var { var, region, initial }
            }
            ast::Statement::Rec(group) => {
                let first = self.next_local();
                let bind = |each: &'a ast::Definition| {
                    self.bind_once(&each.name, Meaning::Function(Shape::of(&each.function)), first)
                };
                let names: Vec<_> = group.iter().map(bind).collect();
                let lambdas = group.iter().map(|each| self.function(&each.function));
                Statement::Rec(names.into_iter().zip(lambdas).collect())
            }
        }
    }

    fn conditional(&mut self, arms: &'a [(ast::Expr, ast::Expr)], last: &'a ast::Expr) -> ExprKind {
        let arms = arms.iter().map(|(test, value)| (self.expr(test), self.expr(value))).collect();
        ExprKind::If { arms, otherwise: self.boxed(last) }
    }

    fn binary(
        &mut self,
        op: Operator,
        left: &'a ast::Expr,
        right: &'a ast::Expr,
        span: Span,
    ) -> ExprKind {
        if let Operator::Bits(primitive) = op {
            return ExprKind::Primitive(primitive, vec![self.expr(left), self.expr(right)]);
        }
        let Operator::Strict(op) = op else {
            let (test, rest) = (self.expr(left), self.truth(right));
            let decided = self.typed_word((op == Operator::Or).into(), Type::BOOL, span);
            let (value, otherwise) =
                if op == Operator::And { (rest, decided) } else { (decided, rest) };
            return ExprKind::If { arms: vec![(test, value)], otherwise: Box::new(otherwise) };
        };
        ExprKind::Binary(op, self.boxed(left), self.boxed(right))
    }

    /// The value of `expr` as 0 or 1.
    fn truth(&mut self, expr: &'a ast::Expr) -> Expr {
        let is_boolean = match expr.kind {
            Syntax::Binary(Operator::Strict(op), ..) => !super::float::is_arithmetic(op),
            Syntax::Binary(Operator::Bits(_), ..) => false,
            Syntax::Binary(..) | Syntax::Not(_) | Syntax::Literal(ast::Literal::Boolean(_)) => true,
            _ => false,
        };
        if is_boolean {
            return self.expr(expr);
        }
        let zero = Box::new(word(0, Span { end: expr.span.start, ..expr.span }));
        node(ExprKind::Binary(BinaryOp::NotEqual, self.boxed(expr), zero), expr.span)
    }

    fn par(&mut self, branches: &'a [(ast::Name, ast::Expr)], body: &'a ast::Expr) -> ExprKind {
        let values: Vec<_> = branches.iter().map(|(_, value)| self.expr(value)).collect();
        self.scoped(|resolver| {
            let first = resolver.next_local();
            let names =
                branches.iter().map(|(name, _)| resolver.bind_once(name, Meaning::Value, first));
            ExprKind::Par { branches: names.zip(values).collect(), body: resolver.boxed(body) }
        })
    }
}
