//! Splits text into tokens. The words of the extensions are names here: only the parser knows
//! where they are keywords.

use logos::{FilterResult, Lexer, Logos};

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::source::{FileId, Span};

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub kind: Kind,
    pub span: Span,
}

macro_rules! token_kinds {
    (keywords { $($keyword:ident $word:literal)* } symbols { $($symbol:ident $text:literal)* }) => {
        #[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
        #[logos(skip r"[ \t\n\x0B\x0C\u{A0}\u{2000}-\u{200B}\u{202F}\u{2060}\u{3000}\u{FEFF}]+")]
        #[logos(skip(r"//[^\n]*", allow_greedy = true))]
        pub enum Kind {
            $(#[token($word)] $keyword,)*
            $(#[token($text)] $symbol,)*
            #[regex("[a-z_][A-Za-z0-9_]*", priority = 1)]
            Name,
            #[regex("[A-Z][A-Za-z0-9_]*")]
            CapitalName,
            #[regex("~[A-Za-z_][A-Za-z0-9_]*")]
            Primitive,
            #[regex("[0-9]+|0[xX][0-9A-Fa-f]+")]
            Integer,
            #[regex(r"[0-9]+(\.[0-9]*([eE][+-]?[0-9]+)?|[eE][+-]?[0-9]+)")]
            Float,
            #[regex(r"'([^'\\\n]|\\[^\n]|\\x[0-9A-Fa-f]{1,2})'")]
            Character,
            #[regex("'[A-Za-z_][A-Za-z0-9_]*", |lexer| !lexer.remainder().starts_with('\''))]
            TypeVariable,
            #[token("\"", string)]
            String,
            #[token("/*", block_comment)]
            Invalid,
            End,
        }

        impl Kind {
            pub fn is_keyword(self) -> bool {
                matches!(self, $(Kind::$keyword)|*)
            }

            /// How a message names a token of this kind.
            pub fn describe(self) -> &'static str {
                match self {
                    $(Kind::$keyword => concat!("`", $word, "`"),)*
                    $(Kind::$symbol => concat!("`", $text, "`"),)*
                    Kind::Name => "a name",
                    Kind::CapitalName => "a capitalised name",
                    Kind::Primitive => "a primitive",
                    Kind::Integer | Kind::Float => "a number",
                    Kind::Character => "a character",
                    Kind::TypeVariable => "a type variable",
                    Kind::String => "a string",
                    Kind::Invalid => "text that is not Lexa",
                    Kind::End => "the end of the file",
                }
            }
        }
    };
}

token_kinds! {
    keywords {
        And "and" Dcl "dcl" Def "def" Effect "effect" Else "else" Exc "exc" False "false"
        Fun "fun" Handle "handle" Hdl1 "hdl_1" HdlS "hdl_s" If "if" Match "match"
        Newref "newref" Of "of" Open "open" OpenCHeader "open_c_header" Raise "raise" Rec "rec"
        Resume "resume" ResumeFinal "resume_final" Then "then" True "true" Type "type" Val "val"
        With "with"
    }
    symbols {
        LeftParen "(" RightParen ")" LeftBracket "[" RightBracket "]" LeftBrace "{"
        RightBrace "}" Comma "," Semicolon ";" Colon ":" Dot "." Bar "|" Arrow "->" Equals "="
        Assign ":=" AndAnd "&&" OrOr "||" Not "!" EqualEqual "==" NotEqual "!=" Less "<"
        LessEqual "<=" Greater ">" GreaterEqual ">=" Plus "+" Minus "-" Star "*" Slash "/"
        Percent "%" Ampersand "&" Caret "^"
    }
}

fn string(lexer: &mut Lexer<Kind>) -> bool {
    let mut escaped = false;
    let end = lexer.remainder().bytes().position(|byte| {
        let closes = byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        closes
    });
    lexer.bump(end.map_or(lexer.remainder().len(), |at| at + 1));
    end.is_some()
}

fn block_comment(lexer: &mut Lexer<Kind>) -> FilterResult<(), ()> {
    let end = lexer.remainder().find("*/");
    lexer.bump(end.map_or(lexer.remainder().len(), |at| at + 2));
    if end.is_some() { FilterResult::Skip } else { FilterResult::Error(()) }
}

/// The last token is `End`. Each `Invalid` one has been reported.
pub fn tokenize(file: FileId, text: &str, diagnostics: &mut Diagnostics) -> Vec<Token> {
    let span = |start: usize, end: usize| Span { file, start: start as u32, end: end as u32 };
    let mut lexer = Kind::lexer(text);
    let mut tokens = Vec::new();
    while let Some(result) = lexer.next() {
        let start = lexer.span().start;
        let kind = result.unwrap_or_else(|()| {
            let (length, message, hint) = explain(&text[start..]);
            lexer.bump((start + length).saturating_sub(lexer.span().end));
            diagnostics
                .push(Diagnostic::error(span(start, start + length), message).maybe_hint(hint));
            Kind::Invalid
        });
        tokens.push(Token { kind, span: span(start, lexer.span().end) });
        if kind == Kind::Invalid && diagnostics.is_full() {
            break;
        }
    }
    let end = tokens.last().map_or(0, |last| last.span.end as usize);
    tokens.push(Token { kind: Kind::End, span: span(end, end) });
    tokens
}

/// Why `rest` starts with no token: the bytes at fault, a message and a hint.
fn explain(rest: &str) -> (usize, String, Option<String>) {
    let first = rest.chars().next().unwrap_or_default();
    let width = first.len_utf8();
    let line = rest.lines().next().unwrap_or_default();
    let through = |closers: &[char]| {
        let closer = line.char_indices().skip(1).find(|(_, c)| closers.contains(c));
        closer.map_or(width, |(at, c)| at + c.len_utf8())
    };
    let unexpected = if first.is_ascii_graphic() {
        format!("unexpected character `{first}`")
    } else if first.is_alphanumeric() || "–—−×÷≤≥≠→…".contains(first) {
        format!("unexpected character `{first}` (U+{:04X})", first as u32)
    } else {
        format!("unexpected character U+{:04X}", first as u32)
    };
    let curly = format!("`{first}` is a curly quote");
    let (length, message, hint) = match first {
        '"' => (1, "this string has no closing quote".into(), "end it with `\"`"),
        '/' => (2, "this comment has no end".into(), "end it with `*/`"),
        '\'' => (
            through(&['\'']),
            "a character literal holds exactly one character".into(),
            "a string goes between double quotes",
        ),
        '“' | '”' | '„' => {
            (through(&['“', '”', '"']), curly, "use straight quotes: \"text\"")
        }
        '‘' | '’' => (through(&['‘', '’', '\'']), curly, "use straight quotes: 'c'"),
        '–' | '—' | '−' => (width, unexpected, "this is a dash; a minus sign is `-`"),
        '#' => (line.len(), unexpected, "a comment starts with `//`"),
        '~' => (width, unexpected, "a primitive's name follows `~` directly: `~printInt`"),
        _ if first.is_alphabetic() => {
            (width, unexpected, "names use ASCII letters, digits and `_`")
        }
        _ => return (width, unexpected, None),
    };
    (length, message, Some(hint.to_owned()))
}
