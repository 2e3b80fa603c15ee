//! The rules that only the published compiler's spelling of types has.

use super::{Parsed, Parser};
use crate::syntax::ast::{Applied, Expr, ExprKind, Name, Type, TypeKind};
use crate::syntax::lexer::Kind;

impl Parser<'_> {
    /// ("::" "[" item*, "]")?
    pub(super) fn after_colons<T>(&mut self, item: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        if !self.is_at_colons() {
            return Ok(Vec::new());
        }
        self.at += 2;
        self.signs.published = true;
        self.with_arrow_taken(false, |parser| {
            parser.list(Kind::LeftBracket, Kind::RightBracket, item)
        })
    }

    pub(super) fn is_at_colons(&self) -> bool {
        self.is(Kind::Colon) && self.peek(1) == Kind::Colon
    }

    pub(super) fn type_variable(&mut self) -> Parsed<Name> {
        self.signs.published = true;
        self.name_of_kind(Kind::TypeVariable)
    }

    /// angled_captures = "<" (name ";")? name*, ">"
    pub(super) fn angled_captures(&mut self) -> Parsed<Vec<Name>> {
        self.capture_list(Kind::Less, Kind::Greater)
    }

    /// angled_captures?, where lexac's own spelling has none.
    pub(super) fn captures_if_published(&mut self) -> Parsed<Vec<Name>> {
        self.signs.own |= !self.is(Kind::Less);
        if self.is(Kind::Less) { self.angled_captures() } else { Ok(Vec::new()) }
    }

    fn capture_list(&mut self, open: Kind, close: Kind) -> Parsed<Vec<Name>> {
        self.signs.published = true;
        self.list_with_semicolon(open, close, Self::name)
    }

    /// open item*, (";" item*,)? close
    pub(super) fn list_with_semicolon<T>(
        &mut self,
        open: Kind,
        close: Kind,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let opener = self.expect(open)?;
        let mut items = Vec::new();
        for is_first in [true, false] {
            let mut has_more = !self.is(close) && !self.is(Kind::Semicolon);
            while has_more {
                items.push(item(self)?);
                has_more = self.eat(Kind::Comma);
            }
            if !(is_first && self.eat(Kind::Semicolon)) {
                break;
            }
            self.signs.published = true;
        }
        self.close(opener, close, &format!("`,` or {}", close.describe()))?;
        Ok(items)
    }

    /// How far ahead the token after `<a, b>` or `<a; b>` is, if one starts at `ahead`.
    pub(super) fn past_captures(&self, ahead: usize) -> Option<usize> {
        let is_inside =
            |&at: &usize| matches!(self.peek(at), Kind::Name | Kind::Comma | Kind::Semicolon);
        let end = (ahead + 1..).find(|at| !is_inside(at))?;
        (self.peek(ahead) == Kind::Less && self.peek(end) == Kind::Greater).then_some(end + 1)
    }

    /// Whether the token cannot follow a whole type in lexac's own spelling, and can start one here.
    fn starts_type(&self, ahead: usize) -> bool {
        match self.peek(ahead) {
            Kind::Name => !self.is_word(ahead, "in") && !self.is_word(ahead, "exceptional"),
            Kind::Less => self.past_captures(ahead).is_some_and(|after| {
                matches!(self.peek(after), Kind::LeftParen | Kind::LeftBracket)
            }),
            kind => matches!(kind, Kind::TypeVariable | Kind::LeftParen),
        }
    }

    /// 'a | "ref" type | "forall" 'a "." type | angled_captures function_type
    ///    | "cont" angled_captures type "->" type
    pub(super) fn published_type(&mut self) -> Parsed<Option<Type>> {
        let (start, mut captures) = (self.span(), None);
        let kind = if self.is(Kind::TypeVariable) {
            TypeKind::Named(Applied { name: self.type_variable()?, args: Vec::new() })
        } else if self.is_word(0, "ref") && self.starts_type(1) {
            TypeKind::Named(Applied { name: self.name()?, args: vec![self.type_()?] })
        } else if self.is_word(0, "forall") && self.peek(1) == Kind::TypeVariable {
            self.advance();
            let variable = self.type_variable()?;
            self.expect_in(Kind::Dot, "forall 'a. type")?;
            TypeKind::Forall(variable, Box::new(self.type_()?))
        } else if self.is(Kind::Less) {
            captures = Some(self.angled_captures()?);
            self.function_type()?
        } else if self.is_word(0, "cont")
            && self.past_captures(1).is_some_and(|it| self.starts_type(it))
        {
            self.advance();
            captures = Some(self.angled_captures()?);
            let argument = Box::new(self.with_arrow_taken(true, Self::type_)?);
            self.expect_in(Kind::Arrow, "cont <> int -> int")?;
            TypeKind::Continuation { argument, answer: Box::new(self.type_()?) }
        } else {
            return Ok(None);
        };
        self.signs.published = true;
        Ok(Some(Type { captures, kind, span: self.since(start) }))
    }

    pub(super) fn with_arrow_taken<T>(
        &mut self,
        is_taken: bool,
        rule: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = std::mem::replace(&mut self.is_arrow_taken, is_taken);
        let result = rule(self);
        self.is_arrow_taken = outer;
        result
    }

    /// ":" "[" ("(" (name ";")? name*, ")")*, ";" name*, "]" "(" seq*, ")"
    pub(super) fn instantiated_call(&mut self, callee: Expr) -> Parsed<ExprKind> {
        self.advance();
        self.signs.published = true;
        let (mut variables, mut labels) = (Vec::new(), Vec::new());
        self.list_with_semicolon(Kind::LeftBracket, Kind::RightBracket, |parser| {
            if parser.is(Kind::LeftParen) {
                variables.push(parser.capture_list(Kind::LeftParen, Kind::RightParen)?);
            } else {
                let Name { text, span } = parser.name()?;
                labels.push(parser.node(span, ExprKind::Name(text)));
            }
            Ok(())
        })?;
        if !self.is(Kind::LeftParen) {
            return Err(self.expected_in("`(`", "f:[(c); h](…)"));
        }
        let args = self.parenthesized(Self::seq)?;
        Ok(ExprKind::InstantiatedCall { callee: Box::new(callee), variables, labels, args })
    }
}
