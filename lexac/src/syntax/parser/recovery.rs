//! Reports a syntax error, and finds where parsing can go on.

use super::{Parsed, Parser, Reported};
use crate::diagnostic::Diagnostic;
use crate::source::Span;
use crate::syntax::lexer::Kind;

impl Parser<'_> {
    pub(super) fn fail(&mut self, diagnostic: Diagnostic) -> Reported {
        // The lexer has said what is wrong with an invalid token.
        if !self.is(Kind::Invalid) {
            self.diagnostics.push(diagnostic);
        }
        Reported
    }

    pub(super) fn unexpected(&self, wanted: &str) -> Diagnostic {
        let text = self.slice(self.span());
        let found = match self.peek(0) {
            Kind::Name | Kind::CapitalName | Kind::Primitive if text.len() < 64 => {
                format!("`{text}`")
            }
            kind => kind.describe().to_owned(),
        };
        let span = if self.is(Kind::End) { self.previous().span } else { self.span() };
        Diagnostic::error(span, format!("expected {wanted}, found {found}"))
    }

    pub(super) fn expected(&mut self, wanted: &str) -> Reported {
        self.fail(self.unexpected(wanted))
    }

    pub(super) fn expected_in(&mut self, wanted: &str, form: &str) -> Reported {
        let hint = self.likely_slip().unwrap_or_else(|| format!("the form is `{form}`"));
        self.fail(self.unexpected(wanted).hint(hint))
    }

    /// Reads the token that closes `opener`.
    pub(super) fn close(&mut self, opener: Span, close: Kind, wanted: &str) -> Parsed<()> {
        if self.eat(close) {
            return Ok(());
        }
        let mut error = self.unexpected(wanted).maybe_hint(self.likely_slip());
        let closes_another =
            matches!(self.peek(0), Kind::RightParen | Kind::RightBracket | Kind::RightBrace);
        if closes_another || self.starts_item(self.at) {
            error = error.note(opener, format!("this `{}` is still open", self.slice(opener)));
        } else if error.hint.is_none() && self.starts_line(self.at) && wanted.contains(';') {
            error = error.note(self.previous().span, "a `;` may be missing after this");
        }
        Err(self.fail(error))
    }

    /// Recognises the habits of other languages, just after a complete expression.
    fn likely_slip(&self) -> Option<String> {
        let hint = match (self.slice(self.previous().span), self.peek(0)) {
            ("let" | "const" | "int" | "auto", Kind::Name) => "bind a name with `val x = …;`",
            ("return", _) => "there is no `return`: a block's value is its last expression",
            ("while" | "for", _) => "there are no loops: use `rec def` and a tail call",
            ("0", Kind::Name) if self.is_adjacent(0) => {
                "numbers are decimal, or hexadecimal after `0x`"
            }
            (_, Kind::Equals) => "compare with `==`, and assign with `:=`",
            (_, Kind::Dot) => "an operation is raised with `raise handler.operation(…)`",
            (_, Kind::And) => "logical and is `&&`",
            _ if self.is_word(0, "or") => "logical or is `||`",
            _ => return None,
        };
        Some(hint.to_owned())
    }

    fn starts_line(&self, at: usize) -> bool {
        let gap_start = at.checked_sub(1).map_or(0, |before| self.tokens[before].span.end);
        self.text[gap_start as usize..self.tokens[at].span.start as usize].contains('\n')
    }

    /// Whether token `at` ends the file or, going by the layout, starts the next item.
    fn starts_item(&self, at: usize) -> bool {
        let token = self.tokens[at];
        match token.kind {
            Kind::End | Kind::Effect | Kind::Type | Kind::Open | Kind::OpenCHeader => {
                token.kind == Kind::End || self.starts_line(at)
            }
            Kind::Def => self.text[..token.span.start as usize].ends_with('\n'),
            _ => false,
        }
    }

    /// After an error in the item that starts at token `start`.
    pub(super) fn skip_item(&mut self, start: usize) {
        self.at = self.at.max(start + 1).min(self.tokens.len() - 1);
        while !self.starts_item(self.at) {
            self.at += 1;
        }
        self.item_is_lost = false;
    }

    /// After an error in the part of a block that starts at token `start`: moves to the block's
    /// next `;` or its `}`. Fails if the brackets do not show where those are.
    pub(super) fn skip_statement(&mut self, start: usize) -> Parsed<()> {
        let (mut brackets, mut ifs) = (0, 0);
        for at in start..self.tokens.len() {
            let kind = self.tokens[at].kind;
            let passed_error = at >= self.at;
            if self.item_is_lost
                || self.diagnostics.is_full()
                || passed_error && self.starts_item(at)
            {
                break;
            }
            match kind {
                Kind::RightBrace | Kind::Semicolon
                    if passed_error && brackets == 0 && (ifs == 0 || kind == Kind::RightBrace) =>
                {
                    self.at = at;
                    return Ok(());
                }
                Kind::LeftParen | Kind::LeftBracket | Kind::LeftBrace => brackets += 1,
                Kind::RightParen | Kind::RightBracket | Kind::RightBrace => brackets -= 1,
                Kind::If if brackets == 0 => ifs += 1,
                Kind::Else if brackets == 0 => ifs -= 1,
                _ => {}
            }
            if brackets < 0 {
                break;
            }
        }
        self.item_is_lost = true;
        Err(Reported)
    }
}
