//! Types, and the parameters that go with them.

use super::{Parsed, Parser};
use crate::syntax::ast::{Applied, BracketParam, Name, Type, TypeKind};
use crate::syntax::lexer::Kind;

impl Parser<'_> {
    /// (":" type)?
    pub(super) fn annotation(&mut self) -> Parsed<Option<Type>> {
        if self.eat(Kind::Colon) { self.type_().map(Some) } else { Ok(None) }
    }

    /// type = published_type | "(" type ")" | captures? shape
    pub(super) fn type_(&mut self) -> Parsed<Type> {
        self.nested(|parser| {
            if let Some(ty) = parser.published_type()? {
                return Ok(ty);
            }
            let start = parser.span();
            if parser.is(Kind::LeftParen) {
                return parser.function_or_group();
            }
            parser.signs.own |= parser.is(Kind::LeftBrace);
            let captures = if parser.is(Kind::LeftBrace) { Some(parser.captures()?) } else { None };
            Ok(Type { captures, kind: parser.shape()?, span: parser.since(start) })
        })
    }

    fn function_or_group(&mut self) -> Parsed<Type> {
        let start = self.span();
        let mut params = self.parameter_types()?;
        if params.len() == 1 && (self.is_arrow_taken || !self.is(Kind::Arrow)) {
            self.signs.published = true;
            return Ok(params.remove(0));
        }
        let kind = self.function_result(Vec::new(), params)?;
        Ok(Type { captures: None, kind, span: self.since(start) })
    }

    /// function_type = bracket_params "(" type*, ")" "->" type
    pub(super) fn function_type(&mut self) -> Parsed<TypeKind> {
        let (brackets, params) = (self.bracket_params()?, self.parameter_types()?);
        self.function_result(brackets, params)
    }

    fn parameter_types(&mut self) -> Parsed<Vec<Type>> {
        self.with_arrow_taken(false, |parser| parser.parenthesized(Self::type_))
    }

    fn function_result(
        &mut self,
        brackets: Vec<BracketParam>,
        params: Vec<Type>,
    ) -> Parsed<TypeKind> {
        self.expect_in(Kind::Arrow, "(int, int) -> int")?;
        Ok(TypeKind::Function { brackets, params, result: Box::new(self.type_()?) })
    }

    /// captures = "{" name*, "}"
    pub(super) fn captures(&mut self) -> Parsed<Vec<Name>> {
        self.list(Kind::LeftBrace, Kind::RightBrace, Self::name)
    }

    /// shape = (name | ~name) type_args | effect_type | function_type | "cont" "(" type ")" "->" type
    fn shape(&mut self) -> Parsed<TypeKind> {
        match self.peek(0) {
            Kind::Name if self.is_word(0, "cont") && self.peek(1) == Kind::LeftParen => {
                self.at += 2;
                let argument = Box::new(self.type_()?);
                self.expect_in(Kind::RightParen, "cont(int) -> int")?;
                self.expect_in(Kind::Arrow, "cont(int) -> int")?;
                Ok(TypeKind::Continuation { argument, answer: Box::new(self.type_()?) })
            }
            kind @ (Kind::Name | Kind::Primitive) => {
                let name = self.name_of_kind(kind)?;
                self.signs.names_unit |= name.text == "unit";
                self.signs.own |= self.is(Kind::Less);
                let args = match self.is_at_colons() {
                    true => self.after_colons(Self::type_)?,
                    false => self.angled(Self::type_)?,
                };
                Ok(TypeKind::Named(Applied { name, args }))
            }
            Kind::CapitalName => Ok(TypeKind::Handler(self.effect_type()?)),
            Kind::LeftParen | Kind::LeftBracket => self.function_type(),
            _ => Err(self.expected("a type")),
        }
    }

    /// effect_type = Name type_args
    /// type_args = ("<" type ("," type)* ">")?
    pub(super) fn effect_type(&mut self) -> Parsed<Applied> {
        Ok(Applied { name: self.capital_name()?, args: self.angled(Self::type_)? })
    }

    /// type_params = ("<" name ("," name)* ">" | "::" "[" 'a*, "]")?
    pub(super) fn type_params(&mut self) -> Parsed<Vec<Name>> {
        if self.is_at_colons() {
            self.after_colons(Self::type_variable)
        } else {
            self.angled(Self::name)
        }
    }

    /// bracket_params = ("[" param*, (";" param*,)? "]")?
    /// param = name (":" effect_type)?
    pub(super) fn bracket_params(&mut self) -> Parsed<Vec<BracketParam>> {
        if !self.is(Kind::LeftBracket) {
            return Ok(Vec::new());
        }
        self.list_with_semicolon(Kind::LeftBracket, Kind::RightBracket, |parser| {
            let name = parser.name()?;
            let effect = if parser.eat(Kind::Colon) { Some(parser.effect_type()?) } else { None };
            Ok(BracketParam { name, effect })
        })
    }

    fn angled<T>(&mut self, item: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        if self.eat(Kind::Less) {
            while items.is_empty() || self.eat(Kind::Comma) {
                items.push(item(self)?);
            }
            if self.is(Kind::GreaterEqual) {
                // `list<int>= …`: the `=` belongs to what follows.
                self.tokens[self.at].kind = Kind::Equals;
                self.tokens[self.at].span.start += 1;
            } else {
                self.expect(Kind::Greater)?;
            }
        }
        Ok(items)
    }
}
