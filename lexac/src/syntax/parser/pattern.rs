//! `match` and its patterns.

use super::{Parsed, Parser};
use crate::syntax::ast::{ExprKind, Name, Pattern, PatternKind};
use crate::syntax::lexer::Kind;

const MATCH: &str = "match x with | Some(y) -> { … } | None -> { … }";

impl Parser<'_> {
    /// match = "match" seq "with" ("|" pattern "->" block)+
    pub(super) fn match_(&mut self) -> Parsed<ExprKind> {
        self.advance();
        let subject = Box::new(self.seq()?);
        self.expect_in(Kind::With, MATCH)?;
        let mut arms = Vec::new();
        while arms.is_empty() || self.is(Kind::Bar) {
            self.expect_in(Kind::Bar, MATCH)?;
            let pattern = self.pattern()?;
            self.expect_in(Kind::Arrow, MATCH)?;
            if !self.is(Kind::LeftBrace) {
                return Err(self.expected_in("`{`", MATCH));
            }
            arms.push((pattern, self.block()?));
        }
        Ok(ExprKind::Match { subject, arms })
    }

    /// pattern = "_" | name | literal | Name ("(" pattern*, ")")? | "[" pattern*, "]"
    fn pattern(&mut self) -> Parsed<Pattern> {
        let start = self.span();
        let kind = if self.eat_word("_") {
            PatternKind::Any
        } else if self.is(Kind::Name) {
            PatternKind::Bind(self.name()?)
        } else if self.is(Kind::CapitalName) {
            let name = self.capital_name()?;
            let mut fields = Vec::new();
            if self.is(Kind::LeftParen) {
                fields = self.parenthesized(|parser| parser.nested(Self::pattern))?;
            }
            PatternKind::Construct(name, fields)
        } else if self.is(Kind::LeftBracket) {
            return self.list_pattern();
        } else if let Some(literal) = self.literal() {
            PatternKind::Literal(literal)
        } else {
            let hint = "a pattern is a constructor, a list, a name, `_`, an integer, a character or a boolean";
            return Err(self.fail(self.unexpected("a pattern").hint(hint)));
        };
        Ok(Pattern { kind, span: self.since(start) })
    }

    /// `[a, b]` is `Cons(a, Cons(b, Nil))`.
    fn list_pattern(&mut self) -> Parsed<Pattern> {
        let start = self.span();
        let item = |parser: &mut Self| parser.link().and_then(|()| parser.nested(Self::pattern));
        let items =
            self.chain(|parser| parser.list(Kind::LeftBracket, Kind::RightBracket, item))?;
        let span = self.since(start);
        let construct = |text: &str, fields| Pattern {
            kind: PatternKind::Construct(Name { text: text.to_owned(), span }, fields),
            span,
        };
        let end = construct("Nil", Vec::new());
        Ok(items.into_iter().rfold(end, |tail, head| construct("Cons", vec![head, tail])))
    }
}
