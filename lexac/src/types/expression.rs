//! Expressions and statements.

use super::Checker;
use super::audit::Access;
use super::ty::{Base, Captures, DataId, Shape, Type};
use crate::diagnostic::Diagnostic;
use crate::ir::{BinaryOp, Expr, ExprKind, LocalId, Statement};
use crate::source::Span;

impl Checker<'_> {
    /// `expected` is older than everything bound in `expr`, which is why none of that can escape.
    pub(super) fn check(&mut self, expr: &Expr, expected: &Type) {
        self.scoped(|checker| checker.check_by_kind(expr, expected));
    }

    fn check_by_kind(&mut self, expr: &Expr, expected: &Type) {
        let span = expr.span;
        if self.typed && opens_scope(expr) && matches!(self.head(expected), Type::Any) {
            // `any` has no age, so the value first gets a type that has.
            let own = self.unknown();
            self.check(expr, &own);
            return self.flow(&own, expected, span);
        }
        match &expr.kind {
            ExprKind::Lambda(lambda) => self.lambda(lambda, span, expected),
            ExprKind::Block(statements, result) => {
                statements.iter().for_each(|statement| self.statement(statement));
                self.check(result, expected);
            }
            ExprKind::If { arms, otherwise } => {
                for (condition, value) in arms {
                    self.check(condition, &Type::INT);
                    self.check(value, expected);
                }
                self.check(otherwise, expected);
            }
            ExprKind::NewRef(words) => {
                let item = if self.typed { self.unknown() } else { Type::Any };
                self.flow(&Type::container(DataId::REF, &item), expected, span);
                words.iter().for_each(|word| self.check(word, &item));
                self.log_cell(Access::Allocate, &item, span);
            }
            ExprKind::Construct(id, fields) => self.construct(*id, fields, span, expected),
            ExprKind::Match { subject, arms } => self.match_(subject, arms, expected),
            ExprKind::Region { region, body } => {
                self.solver.enter_scope(*region);
                self.log_region(*region);
                self.types.insert(*region, Type::compound(*region, Shape::Region));
                self.check(body, expected);
            }
            ExprKind::Handle { handlers, body } => self.handle(handlers, body, span, expected),
            ExprKind::Try { body, cleanup } => {
                let body = self.needs_of(span, |checker| checker.check(body, expected));
                let cleanup = self.needs_of(span, |checker| drop(checker.infer(cleanup)));
                self.log_try(body, cleanup);
            }
            ExprKind::Par { branches, body } => {
                for (name, value) in branches {
                    self.branch(value.span, |checker| checker.val(*name, value));
                }
                self.check(body, expected);
            }
            _ => {
                let actual = self.infer(expr);
                self.flow(&actual, expected, span);
            }
        }
    }

    pub(super) fn infer(&mut self, expr: &Expr) -> Type {
        let span = expr.span;
        match &expr.kind {
            // A program may take this float for an `int` and still build; the audit warns of it.
            ExprKind::Word(_) if self.annotations.boxed_literals.contains(&span) => {
                if self.log.is_some() { Type::FLOAT } else { Type::Any }
            }
            ExprKind::Word(_) => self.annotations.literals.get(&span).cloned().unwrap_or(Type::INT),
            ExprKind::String(_) => Type::STRING,
            ExprKind::Local(local) => self.local(*local, span),
            ExprKind::Function(id) => self.specialize(&self.functions[id.index()].clone(), span),
            ExprKind::Binary(op, left, right) => self.binary(*op, left, right, span),
            ExprKind::Call { callee, args } => self.call(callee, args, span),
            ExprKind::Primitive(primitive, args) => self.primitive(*primitive, args, span),
            ExprKind::CCall { args, .. } => self.untyped_call(args),
            ExprKind::Load { block, index } => self.word_of(block, index),
            ExprKind::Store { block, index, value } => {
                let word = self.word_of(block, index);
                self.check(value, &word);
                self.log_cell(Access::Store, &word, span);
                if self.is_published { Type::UNIT } else { word }
            }
            ExprKind::ReadVar(var) => self.var(*var, span),
            ExprKind::WriteVar(var, value) => {
                let contents = self.var(*var, span);
                self.check(value, &contents);
                self.log_assignment(*var, span);
                contents
            }
            ExprKind::Raise { handler, operation, args } => {
                self.raise(handler, *operation, args, span)
            }
            ExprKind::Resume { continuation, with, .. } => self.resume(continuation, with, span),
            ExprKind::Discard(continuation) => {
                self.continuation(continuation, span);
                Type::INT
            }
            ExprKind::Lambda(_)
            | ExprKind::Block(..)
            | ExprKind::If { .. }
            | ExprKind::NewRef(_)
            | ExprKind::Construct(..)
            | ExprKind::Match { .. }
            | ExprKind::Region { .. }
            | ExprKind::Handle { .. }
            | ExprKind::Try { .. }
            | ExprKind::Par { .. } => {
                let ty = self.unknown();
                self.check(expr, &ty);
                ty
            }
        }
    }

    fn local(&mut self, local: LocalId, span: Span) -> Type {
        self.log_kept(local);
        let Some(effect) = self.exceptional.effect_of(local) else {
            return self.specialize(&self.type_of(local), span);
        };
        let (name, effect) = (self.name(local), &self.effect(effect).name);
        let message =
            format!("`{name}` handles the exceptional effect `{effect}`, so it is not a value");
        let hint =
            format!("raise to it, or pass it in brackets to a label parameter: `f[{name}](…)`");
        self.report(
            Diagnostic::error(span, message)
                .note(self.declared(local), "it is bound here")
                .hint(hint),
        );
        self.unknown()
    }

    pub(super) fn type_of(&self, local: LocalId) -> Type {
        self.types.get(&local).cloned().unwrap_or(Type::Any)
    }

    /// The type of an expression in one of the places where an exceptional label may stand.
    pub(super) fn infer_handler(&mut self, handler: &Expr) -> Type {
        match handler.kind {
            ExprKind::Local(label) => self.type_of(label),
            _ => self.infer(handler),
        }
    }

    fn var(&mut self, var: LocalId, span: Span) -> Type {
        self.log_access(var);
        self.require(&self.storage.get(&var).cloned().unwrap_or_default(), span);
        self.type_of(var)
    }

    fn binary(&mut self, op: BinaryOp, left: &Expr, right: &Expr, span: Span) -> Type {
        if matches!(op, BinaryOp::Equal | BinaryOp::NotEqual) {
            self.equality(left, right, span);
        } else {
            self.integer_operand(left);
            self.integer_operand(right);
        }
        use BinaryOp::{Add, Divide, Multiply, Remainder, Subtract};
        if matches!(op, Add | Subtract | Multiply | Divide | Remainder) {
            Type::INT
        } else {
            Type::BOOL
        }
    }

    fn equality(&mut self, left: &Expr, right: &Expr, span: Span) {
        let operands = [left, right].map(|operand| (self.infer(operand), operand.span));
        let heads = operands.each_ref().map(|(ty, _)| self.head(ty));
        self.comparisons.note(&heads, span);
        if !self.typed || heads.iter().any(|ty| matches!(ty, Type::Any)) {
            return;
        }
        let is_integer = |ty: &Type| matches!(ty, Type::Base(base) if Base::is_integer(*base));
        let common = if heads.iter().any(is_integer) { Type::INT } else { self.unknown() };
        for (ty, span) in &operands {
            self.flow(ty, &common, *span);
        }
    }

    /// The type of `block[index]`.
    fn word_of(&mut self, block: &Expr, index: &Expr) -> Type {
        let ty = self.infer(block);
        let head = self
            .head_for_use(&ty, |checker| Some(Shape::Data(DataId::REF, vec![checker.unknown()])));
        if let Some((_, Shape::Function(_))) = head.parts().filter(|_| self.typed) {
            let message = format!("expected a `ref`, found `{}`", self.show(&ty));
            let hint = "brackets instantiate only a name that is declared with them, as in \
                        `val f: [h: Effect]() -> int = …`";
            self.report(Diagnostic::error(block.span, message).hint(hint));
            return Type::Any;
        }
        self.check(index, &Type::INT);
        match head.parts() {
            Some((_, Shape::Data(DataId::REF, item))) => item[0].clone(),
            _ if matches!(head, Type::Base(Base::Int)) => Type::Any,
            _ => {
                self.misuse(&ty, "a `ref` or an address", block.span);
                Type::Any
            }
        }
    }

    fn statement(&mut self, statement: &Statement) {
        match statement {
            Statement::Expr(expr) => self.discard_value(expr),
            Statement::Val(name, value) => self.val(*name, value),
            Statement::Var { var, region: None, initial } => {
                self.initialize(*var, initial);
                self.enter_var(*var);
            }
            Statement::Var { var, region: Some(region), initial } => {
                let home = self.region(region);
                self.initialize(*var, initial);
                self.log_declaration(*var);
                self.storage.insert(*var, home);
            }
            Statement::Rec(group) => self.rec(group),
        }
    }

    /// The branches of an `if` or `match` whose value is unused need not agree.
    fn discard_value(&mut self, expr: &Expr) {
        match &expr.kind {
            ExprKind::If { arms, otherwise } => {
                for (condition, value) in arms {
                    self.check(condition, &Type::INT);
                    self.discard_value(value);
                }
                self.discard_value(otherwise);
            }
            ExprKind::Match { subject, arms } => {
                self.patterns(subject, arms);
                arms.iter().for_each(|(_, body)| self.discard_value(body));
            }
            ExprKind::Block(statements, result) => self.scoped(|checker| {
                statements.iter().for_each(|statement| checker.statement(statement));
                checker.discard_value(result);
            }),
            _ => drop(self.infer(expr)),
        }
    }

    fn val(&mut self, name: LocalId, value: &Expr) {
        let ty = self.check_annotated(name, value).unwrap_or_else(|| self.infer(value));
        self.log_alias(name, value);
        self.types.insert(name, ty);
    }

    /// Gives a `var` its type.
    pub(super) fn initialize(&mut self, var: LocalId, initial: &Expr) {
        let ty = self.check_annotated(var, initial).unwrap_or_else(|| {
            let ty = if self.typed { self.unknown() } else { Type::Any };
            self.check(initial, &ty);
            ty
        });
        self.types.insert(var, ty);
    }

    pub(super) fn enter_var(&mut self, var: LocalId) {
        self.solver.enter_scope(var);
        self.storage.insert(var, var.into());
    }

    /// An annotation is checked even in an untyped function.
    fn check_annotated(&mut self, name: LocalId, value: &Expr) -> Option<Type> {
        let ty = self.annotation(name)?;
        let outer = std::mem::replace(&mut self.typed, true);
        self.check(value, &ty);
        self.typed = outer;
        Some(ty)
    }

    fn region(&mut self, region: &Expr) -> Captures {
        let ty = self.infer(region);
        let head = self.head_for_use(&ty, |_| Some(Shape::Region));
        let Some((captures, Shape::Region)) = head.parts() else {
            self.misuse(&ty, "a region", region.span);
            return Captures::default();
        };
        self.require(captures, region.span);
        captures.clone()
    }
}

fn opens_scope(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Handle { .. } | ExprKind::Region { .. } => true,
        ExprKind::Block(statements, _) => statements
            .iter()
            .any(|statement| matches!(statement, Statement::Var { region: None, .. })),
        _ => false,
    }
}
