//! Handlers, and the other forms that move control.

use super::{Parsed, Parser};
use crate::diagnostic::Diagnostic;
use crate::syntax::ast::{Clause, ClauseKind, ExprKind, Handler};
use crate::syntax::lexer::Kind;

const HANDLE: &str = "handle { … } with h: Effect { clauses }";
const RAISE: &str = "raise handler.operation(…)";
const PAR: &str = "par x = …, y = … in …";

impl Parser<'_> {
    /// handle = "handle" angled_captures? block ("with" handler)+
    pub(super) fn handle(&mut self) -> Parsed<ExprKind> {
        self.advance();
        let (captures, body) = (self.captures_if_published()?, Box::new(self.block()?));
        let mut handlers = Vec::new();
        // A `with` before `|` belongs to an enclosing `match`.
        while handlers.is_empty() || self.is(Kind::With) && self.peek(1) != Kind::Bar {
            self.expect_in(Kind::With, HANDLE)?;
            handlers.push(self.handler()?);
        }
        Ok(ExprKind::Handle { captures, body, handlers })
    }

    /// handler = name ":" effect_type "{" (var ";")* clause* "}"
    fn handler(&mut self) -> Parsed<Handler> {
        if self.is(Kind::CapitalName) {
            return Err(self.expected_in("a name for the handler", HANDLE));
        }
        let label = self.name()?;
        self.expect_in(Kind::Colon, HANDLE)?;
        let effect = self.effect_type()?;
        self.expect_in(Kind::LeftBrace, HANDLE)?;
        let (mut state, mut clauses) = (Vec::new(), Vec::new());
        while self.is_word(0, "var") {
            let var = self.var()?;
            if let Some(region) = &var.region {
                let message = "a handler's state lives in the handler, not in a region";
                self.diagnostics.push(Diagnostic::error(region.span, message));
            }
            state.push(var);
            self.expect_in(Kind::Semicolon, "var x = …;")?;
        }
        while !self.eat(Kind::RightBrace) {
            clauses.push(self.clause()?);
        }
        Ok(Handler { label, effect, state, clauses })
    }

    /// clause = ("def" | "exc" | "hdl_1" | "hdl_s") name "(" binder*, ")" block
    fn clause(&mut self) -> Parsed<Clause> {
        let keyword = self.peek(0);
        if !matches!(keyword, Kind::Def | Kind::Exc | Kind::Hdl1 | Kind::HdlS) {
            let hint = if self.is_word(0, "var") {
                "a handler's `var`s come before its clauses"
            } else {
                "a clause starts with `def`, `exc`, `hdl_1` or `hdl_s`; nothing separates clauses"
            };
            return Err(self.fail(self.unexpected("a clause or `}`").hint(hint)));
        }
        self.advance();
        let operation = self.name()?;
        let mut params = self.parenthesized(Self::binder)?;
        let kind = match keyword {
            Kind::Def => ClauseKind::Tail,
            Kind::Exc => ClauseKind::Abort,
            _ => match params.pop() {
                Some(continuation) if keyword == Kind::Hdl1 => ClauseKind::OneShot(continuation),
                Some(continuation) => ClauseKind::MultiShot(continuation),
                None => {
                    let message = format!(
                        "an {} clause takes the continuation as its last parameter",
                        keyword.describe()
                    );
                    let hint = format!("write `{}(k)`", operation.text);
                    return Err(self.fail(Diagnostic::error(operation.span, message).hint(hint)));
                }
            },
        };
        Ok(Clause { kind, operation, params, body: self.block()? })
    }

    /// raise = "raise" atom "." name "(" seq*, ")"
    pub(super) fn raise(&mut self) -> Parsed<ExprKind> {
        self.advance();
        let handler = Box::new(self.atom()?);
        self.expect_in(Kind::Dot, RAISE)?;
        let operation = self.name()?;
        if !self.is(Kind::LeftParen) {
            return Err(self.expected_in("`(`", RAISE));
        }
        Ok(ExprKind::Raise { handler, operation, args: self.parenthesized(Self::seq)? })
    }

    /// resume = ("resume" | "resume_final") atom (block | operand)
    pub(super) fn resume(&mut self) -> Parsed<ExprKind> {
        let is_final = self.is(Kind::ResumeFinal);
        self.advance();
        let continuation = Box::new(self.atom()?);
        if matches!(
            self.peek(0),
            Kind::Semicolon | Kind::RightBrace | Kind::RightParen | Kind::Else
        ) || self.is(Kind::LeftBracket) && self.is_adjacent(0)
        {
            let hint =
                "the form is `resume k value`, with parentheses around a `k` such as `ks[0]`";
            return Err(self.fail(self.unexpected("the value to resume with").hint(hint)));
        }
        let is_computation = self.is(Kind::LeftBrace);
        let with = if is_computation { self.block()? } else { self.nested(Self::operand)? };
        Ok(ExprKind::Resume { continuation, with: Box::new(with), is_computation, is_final })
    }

    /// discard = "discard" app
    ///
    /// `discard (k)` is read as a call, since a program may have a function of that name.
    pub(super) fn discard(&mut self) -> Parsed<ExprKind> {
        self.advance();
        Ok(ExprKind::Discard(Box::new(self.app()?)))
    }

    /// region = "region" name block
    pub(super) fn region(&mut self) -> Parsed<ExprKind> {
        self.advance();
        Ok(ExprKind::Region(self.name()?, Box::new(self.block()?)))
    }

    /// try = "try" block "finally" block
    pub(super) fn try_(&mut self) -> Parsed<ExprKind> {
        self.advance();
        let body = Box::new(self.block()?);
        if !self.eat_word("finally") {
            return Err(self.expected_in("`finally`", "try { … } finally { … }"));
        }
        Ok(ExprKind::Try { body, cleanup: Box::new(self.block()?) })
    }

    /// par = "par" name "=" expr ("," name "=" expr)+ "in" seq
    pub(super) fn par(&mut self) -> Parsed<ExprKind> {
        self.advance();
        let mut branches = Vec::new();
        loop {
            let name = self.name()?;
            self.expect_in(Kind::Equals, PAR)?;
            branches.push((name, self.expr()?));
            if branches.len() > 1 && self.eat_word("in") {
                return Ok(ExprKind::Par { branches, body: Box::new(self.seq()?) });
            }
            if !self.eat(Kind::Comma) {
                let wanted =
                    if branches.len() > 1 { "`,` or `in`" } else { "`,` and a second branch" };
                return Err(self.expected_in(wanted, PAR));
            }
        }
    }
}
