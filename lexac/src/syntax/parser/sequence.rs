//! Blocks and sequences, which are read by a loop however long they are.

use super::{Parsed, Parser};
use crate::diagnostic::Diagnostic;
use crate::syntax::ast::{Expr, ExprKind, Statement, Var};
use crate::syntax::lexer::Kind;

impl Parser<'_> {
    /// block = "{" seq "}"
    pub(super) fn block(&mut self) -> Parsed<Expr> {
        let opener = self.expect(Kind::LeftBrace)?;
        loop {
            let start = self.at;
            let body = self.seq().and_then(|body| {
                self.close(opener, Kind::RightBrace, "`;` or `}`")?;
                Ok(body)
            });
            if body.is_ok() {
                return body;
            }
            // Go on after the statement at fault, for the sake of the errors in the others.
            self.skip_statement(start)?;
            self.eat(Kind::Semicolon);
            if self.eat(Kind::RightBrace) {
                return Ok(self.node(opener, ExprKind::Invalid));
            }
        }
    }

    /// seq = declaration ";" seq | expr (";" seq?)?
    pub(super) fn seq(&mut self) -> Parsed<Expr> {
        let start = self.span();
        let mut statements = Vec::new();
        loop {
            if self.starts_declaration() {
                statements.push(self.declaration()?);
                self.end_declaration()?;
                if self.is_at_end_of_sequence() {
                    let message = "expected an expression after this `;`";
                    let hint = "add the expression that gives the sequence its value, such as `0`";
                    return Err(
                        self.fail(Diagnostic::error(self.previous().span, message).hint(hint))
                    );
                }
            } else {
                let expr = self.expr()?;
                if !self.eat(Kind::Semicolon) || self.is_at_end_of_sequence() {
                    if statements.is_empty() {
                        return Ok(expr);
                    }
                    return Ok(self.node(start, ExprKind::Sequence(statements, Box::new(expr))));
                }
                statements.push(Statement::Expr(expr));
            }
        }
    }

    fn is_at_end_of_sequence(&self) -> bool {
        matches!(self.peek(0), Kind::RightBrace | Kind::RightParen | Kind::Else)
    }

    pub(super) fn starts_declaration(&self) -> bool {
        matches!(self.peek(0), Kind::Val | Kind::Rec) || self.starts_var()
    }

    /// `var` is a keyword before a name, except in `par x = …, y = var in …`.
    pub(super) fn starts_var(&self) -> bool {
        self.is_word(0, "var")
            && self.peek(1) == Kind::Name
            && (!self.is_word(1, "in")
                || matches!(self.peek(2), Kind::Equals | Kind::Colon)
                || self.is_word(2, "in") && self.peek(3) == Kind::Name)
    }

    /// declaration = "val" binder "=" expr | var | "rec" "def" fundef ("and" fundef)*
    pub(super) fn declaration(&mut self) -> Parsed<Statement> {
        if self.eat(Kind::Val) {
            let binder = Box::new(self.binder()?);
            self.expect_in(Kind::Equals, "val x = …;")?;
            Ok(Statement::Val(binder, self.expr()?))
        } else if self.eat(Kind::Rec) {
            self.expect_in(Kind::Def, "rec def f(x) { … };")?;
            let mut group = vec![self.nested(Self::fundef)?];
            while self.eat(Kind::And) {
                group.push(self.nested(Self::fundef)?);
            }
            Ok(Statement::Rec(group))
        } else {
            Ok(Statement::Var(Box::new(self.var()?)))
        }
    }

    /// var = "var" binder ("in" name)? "=" expr
    pub(super) fn var(&mut self) -> Parsed<Var> {
        self.advance();
        self.signs.is_extended = true;
        let binder = self.binder()?;
        let region = if self.eat_word("in") { Some(self.name()?) } else { None };
        if !self.eat(Kind::Equals) {
            return Err(self.expected_in("`=`", "var x = …;"));
        }
        Ok(Var { binder, region, initial: self.expr()? })
    }

    pub(super) fn end_declaration(&mut self) -> Parsed<()> {
        if self.eat(Kind::Semicolon) {
            return Ok(());
        }
        let error = self.unexpected("`;`").note(self.previous().span, "the declaration ends here");
        Err(self.fail(error.hint("a `;` and an expression follow every declaration")))
    }
}
