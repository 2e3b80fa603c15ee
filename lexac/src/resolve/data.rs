//! Constructors and patterns. Both leave here with exactly their declared number of fields.

use super::call::wrong_count;
use super::expression::INVALID;
use super::scope::Meaning;
use super::{Resolver, node, word};
use crate::diagnostic::{Diagnostic, Severity, counted};
use crate::ir::{ConstructorId, Expr, ExprKind, LocalId, Pattern, Statement};
use crate::source::Span;
use crate::syntax::ast::{self, PatternKind};

/// The names that one arm's pattern binds.
struct ArmNames {
    first: LocalId,
    /// Those beyond a constructor's fields, which are 0.
    surplus: Vec<Statement>,
}

impl<'a> Resolver<'a, '_> {
    fn constructor(&mut self, name: &ast::Name) -> Option<(ConstructorId, usize)> {
        let globals = self.globals;
        let Some(&(id, _)) = globals.constructors.get(&name.text, self.in_library) else {
            self.unknown("constructor", &name.text, name.span, globals.constructors.names());
            return None;
        };
        Some((id, globals.constructor_table[id.index()].arity))
    }

    pub(super) fn construct(
        &mut self,
        name: &ast::Name,
        fields: &'a [ast::Expr],
        span: Span,
    ) -> ExprKind {
        let mut fields = self.exprs(fields);
        let Some((id, arity)) = self.constructor(name) else { return INVALID };
        if fields.len() != arity {
            let what = (&*format!("`{}`", name.text), "field");
            self.diagnostics.push(wrong_count(self.leniency(), span, what, arity, fields.len()));
        }
        if fields.len() <= arity {
            fields.resize(arity, word(0, span));
            return ExprKind::Construct(id, fields);
        }
        let locals: Vec<_> = fields.iter().map(|_| self.new_local("field", span)).collect();
        let kept =
            locals[..arity].iter().map(|&local| node(ExprKind::Local(local), span)).collect();
        let statements =
            locals.iter().zip(fields).map(|(&local, field)| Statement::Val(local, field));
        ExprKind::Block(statements.collect(), Box::new(node(ExprKind::Construct(id, kept), span)))
    }

    /// One that has fields is a function. In untyped code it must be seen to be called; otherwise it
    /// is a value whose fields are 0.
    pub(super) fn bare_constructor(&mut self, name: &ast::Name, span: Span) -> ExprKind {
        let Some((id, arity)) = self.constructor(name) else { return INVALID };
        if arity > 0 && (self.typed || self.called.contains(&span)) {
            return self.wrapper(arity, span, |fields| ExprKind::Construct(id, fields));
        }
        if arity > 0 {
            self.annotations.bare_constructors.insert(span);
            let what = (&*format!("`{}`", name.text), "field");
            let hint = format!(
                "no call of it was seen, so it is a value whose fields are 0; for a function, write `fun(…) {{ {}(…) }}`",
                name.text
            );
            self.diagnostics.push(wrong_count(Severity::Warning, span, what, arity, 0).hint(hint));
        }
        ExprKind::Construct(id, vec![word(0, span); arity])
    }

    /// The items are evaluated in order, and then joined from the last. So the tree stays flat.
    pub(super) fn list(&mut self, items: &'a [ast::Expr], span: Span) -> ExprKind {
        let mut part = |text: &str, wanted| {
            let (id, arity) = self.constructor(&ast::Name { text: text.to_owned(), span })?;
            let message = format!("a list needs a `{text}` that has {}", counted(wanted, "field"));
            if arity != wanted {
                self.diagnostics.push(Diagnostic::error(span, message));
            }
            Some(id)
        };
        let Some((nil, cons)) = part("Nil", 0).and_then(|nil| Some((nil, part("Cons", 2)?))) else {
            return INVALID;
        };
        let mut statements = Vec::new();
        let mut name = |resolver: &mut Self, value: Expr| {
            let (local, span) = (resolver.new_local("item", value.span), value.span);
            statements.push(Statement::Val(local, value));
            node(ExprKind::Local(local), Span { end: span.start, ..span })
        };
        let items: Vec<_> = self.exprs(items).into_iter().map(|item| name(self, item)).collect();
        let list = items.into_iter().rfold(
            node(ExprKind::Construct(nil, Vec::new()), span),
            |tail, head| {
                let span = head.span;
                node(ExprKind::Construct(cons, vec![head, name(self, tail)]), span)
            },
        );
        ExprKind::Block(statements, Box::new(Expr { span, ..list }))
    }

    pub(super) fn match_(
        &mut self,
        subject: &'a ast::Expr,
        arms: &'a [(ast::Pattern, ast::Expr)],
        span: Span,
    ) -> ExprKind {
        self.check_coverage(arms, Span { end: subject.span.end, ..span });
        let subject = self.boxed(subject);
        let arms = arms.iter().map(|(pattern, body)| self.arm(pattern, body)).collect();
        ExprKind::Match { subject, arms }
    }

    fn arm(&mut self, pattern: &'a ast::Pattern, body: &'a ast::Expr) -> (Pattern, Expr) {
        self.annotations.patterns.insert(body.span, pattern.span);
        self.scoped(|resolver| {
            let mut names = ArmNames { first: resolver.next_local(), surplus: Vec::new() };
            let pattern = resolver.pattern(pattern, &mut names);
            if names.surplus.is_empty() {
                return (pattern, resolver.expr(body));
            }
            (pattern, node(ExprKind::Block(names.surplus, resolver.boxed(body)), body.span))
        })
    }

    fn pattern(&mut self, pattern: &'a ast::Pattern, names: &mut ArmNames) -> Pattern {
        let (name, fields) = match &pattern.kind {
            PatternKind::Any => return Pattern::Any,
            PatternKind::Literal(literal) => return Pattern::Word(literal.word()),
            PatternKind::Bind(name) => {
                return Pattern::Bind(self.bind_once(name, Meaning::Value, names.first));
            }
            PatternKind::Construct(name, fields) => (name, fields),
        };
        let mut fields: Vec<_> = fields.iter().map(|field| self.pattern(field, names)).collect();
        let Some((id, arity)) = self.constructor(name) else { return Pattern::Any };
        if fields.len() != arity {
            let (has, given) = (counted(arity, "field"), fields.len());
            let mut severity = self.leniency();
            for surplus in fields.iter().skip(arity) {
                match *surplus {
                    Pattern::Any => {}
                    Pattern::Bind(id) => names.surplus.push(Statement::Val(id, word(0, name.span))),
                    _ => severity = Severity::Error,
                }
            }
            let message = format!("`{}` has {has}, but this pattern has {given}", name.text);
            self.diagnostics.push(Diagnostic::new(severity, pattern.span, message));
            fields.resize(arity, Pattern::Any);
        }
        Pattern::Construct(id, fields)
    }
}
