//! A recursive-descent parser: one function for each rule, with the rule above it.
//! In the rules, `x*,` is a list with commas, possibly empty.

mod expression;
mod handler;
mod item;
mod pattern;
mod published;
mod recovery;
mod sequence;
mod types;

use super::ast::{Expr, ExprKind, File, Name, Signs};
use super::lexer::{Kind, Token, tokenize};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::limits;
use crate::source::{FileId, Span};

/// After an error the tree lacks the parts that could not be read.
pub fn parse(
    file: FileId,
    text: &str,
    legacy_bytes: &[u32],
    diagnostics: &mut Diagnostics,
) -> File {
    let tokens = tokenize(file, text, diagnostics);
    Parser {
        text,
        legacy_bytes,
        tokens,
        at: 0,
        depth: 0,
        deepest: 0,
        item_is_lost: false,
        signs: Signs::default(),
        is_arrow_taken: false,
        diagnostics,
    }
    .file()
}

/// The rule failed, and the reason has been reported.
struct Reported;

type Parsed<T> = Result<T, Reported>;

struct Parser<'a> {
    text: &'a str,
    legacy_bytes: &'a [u32],
    tokens: Vec<Token>,
    at: usize,
    /// How many nodes enclose the one being parsed.
    depth: usize,
    /// The depth of the deepest node in the chain being parsed: see `chain`.
    deepest: usize,
    /// Recovery inside the current item has been given up.
    item_is_lost: bool,
    signs: Signs,
    /// In the argument of `cont <> a -> b`, where `(a) -> b` is no function type.
    is_arrow_taken: bool,
    diagnostics: &'a mut Diagnostics,
}

impl<'a> Parser<'a> {
    fn token(&self, ahead: usize) -> Token {
        self.tokens[(self.at + ahead).min(self.tokens.len() - 1)]
    }

    fn peek(&self, ahead: usize) -> Kind {
        self.token(ahead).kind
    }

    fn span(&self) -> Span {
        self.token(0).span
    }

    fn previous(&self) -> Token {
        self.tokens[self.at.saturating_sub(1)]
    }

    fn slice(&self, span: Span) -> &'a str {
        &self.text[span.start as usize..span.end as usize]
    }

    fn is(&self, kind: Kind) -> bool {
        self.peek(0) == kind
    }

    /// Tests for a contextual keyword.
    fn is_word(&self, ahead: usize, word: &str) -> bool {
        self.peek(ahead) == Kind::Name && self.slice(self.token(ahead).span) == word
    }

    /// Whether nothing comes between the token that is `ahead` and the one before it.
    fn is_adjacent(&self, ahead: usize) -> bool {
        let before = if ahead == 0 { self.previous() } else { self.token(ahead - 1) };
        before.span.end == self.token(ahead).span.start
    }

    fn advance(&mut self) -> Span {
        let span = self.span();
        self.at += usize::from(!self.is(Kind::End));
        span
    }

    fn eat(&mut self, kind: Kind) -> bool {
        let found = self.is(kind);
        self.at += usize::from(found);
        found
    }

    fn eat_word(&mut self, word: &str) -> bool {
        let found = self.is_word(0, word);
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, kind: Kind) -> Parsed<Span> {
        if self.is(kind) { Ok(self.advance()) } else { Err(self.expected(kind.describe())) }
    }

    /// Like `expect`, with the form of the whole construct as a hint.
    fn expect_in(&mut self, kind: Kind, form: &str) -> Parsed<Span> {
        if self.is(kind) {
            Ok(self.advance())
        } else {
            Err(self.expected_in(kind.describe(), form))
        }
    }

    fn name(&mut self) -> Parsed<Name> {
        self.name_of_kind(Kind::Name)
    }

    fn capital_name(&mut self) -> Parsed<Name> {
        self.name_of_kind(Kind::CapitalName)
    }

    fn name_of_kind(&mut self, kind: Kind) -> Parsed<Name> {
        if self.is(kind) {
            let span = self.advance();
            return Ok(Name { text: self.slice(span).to_owned(), span });
        }
        let hint = match self.peek(0) {
            Kind::Name => Some("effects and constructors start with a capital letter".to_owned()),
            Kind::CapitalName => {
                Some("only effects and constructors start with a capital letter".to_owned())
            }
            found if found.is_keyword() => Some(format!("{} is a keyword", found.describe())),
            _ => None,
        };
        Err(self.fail(self.unexpected(kind.describe()).maybe_hint(hint)))
    }

    /// open item*, close
    fn list<T>(
        &mut self,
        open: Kind,
        close: Kind,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let opener = self.expect(open)?;
        let mut items = Vec::new();
        while !(items.is_empty() && self.is(close)) {
            items.push(item(self)?);
            if !self.eat(Kind::Comma) {
                break;
            }
        }
        self.close(opener, close, &format!("`,` or {}", close.describe()))?;
        Ok(items)
    }

    fn parenthesized<T>(&mut self, item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        self.list(Kind::LeftParen, Kind::RightParen, item)
    }

    /// The span from `start` to the last token read.
    fn since(&self, start: Span) -> Span {
        Span { end: self.previous().span.end.max(start.start), ..start }
    }

    fn node(&self, start: Span, kind: ExprKind) -> Expr {
        Expr { kind, span: self.since(start), type_args: Vec::new() }
    }

    /// Parses one level further down the tree. Every cycle in the grammar passes through here.
    fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.depth += 1;
        let result = self.reach(self.depth).and_then(|()| rule(self));
        self.depth -= 1;
        result
    }

    /// Parses a chain such as `a + b + c` or `f(a)(b)`. A loop reads it, but each `link` moves
    /// all that came before one level down.
    fn chain<T>(&mut self, rule: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let outer = std::mem::replace(&mut self.deepest, self.depth);
        let result = rule(self);
        self.deepest = self.deepest.max(outer);
        result
    }

    fn link(&mut self) -> Parsed<()> {
        self.reach(self.deepest + 1)
    }

    fn reach(&mut self, depth: usize) -> Parsed<()> {
        self.deepest = self.deepest.max(depth);
        if depth <= limits::NESTING {
            return Ok(());
        }
        self.item_is_lost = true;
        let message = format!("this is nested more than {} levels deep", limits::NESTING);
        let hint = "name its parts with `val`: a sequence may be of any length";
        Err(self.fail(Diagnostic::error(self.span(), message).hint(hint)))
    }
}
