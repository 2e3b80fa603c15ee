//! Indented lines of C.

use std::fmt::{Display, Write};

/// Deeper code is not indented further, so that the file stays linear in size.
const MOST_INDENTS: usize = 32;

#[derive(Default)]
pub struct Writer {
    text: String,
    depth: usize,
    /// A `#line` directive to put before every line.
    origin: Option<String>,
    /// How many lines there are, without those directives.
    pub count: u32,
}

/// Writes one line.
macro_rules! put {
    ($out:expr, $($format:tt)*) => {{
        let line = format!($($format)*);
        $out.line(line)
    }};
}
pub(super) use put;

impl Writer {
    pub fn line(&mut self, line: impl Display) {
        if let Some(origin) = &self.origin {
            self.text.push_str(origin);
        }
        let start = self.text.len();
        let _ = writeln!(self.text, "{:1$}{line}", "", 4 * self.depth.min(MOST_INDENTS));
        self.count += self.text[start..].matches('\n').count() as u32;
    }

    pub fn open(&mut self, head: impl Display) {
        self.line(format!("{head} {{").trim_start());
        self.depth += 1;
    }

    pub fn close(&mut self) {
        self.depth -= 1;
        self.line("}");
    }

    pub fn otherwise(&mut self) {
        self.depth -= 1;
        self.open("} else");
    }

    pub fn gap(&mut self) {
        if !self.text.ends_with("\n\n") {
            self.text.push('\n');
            self.count += 1;
        }
    }

    pub fn set_origin(&mut self, origin: Option<(&str, u32)>) {
        self.origin = origin.map(|(file, line)| format!("#line {line} {}\n", quoted(file)));
    }

    pub fn finish(self) -> String {
        self.text
    }
}

/// A C string literal. Octal escapes have a fixed length, and `?` could start a trigraph.
pub fn quoted(text: impl AsRef<[u8]>) -> String {
    let mut literal = String::from('"');
    for &byte in text.as_ref() {
        let _ = match byte {
            b'\n' => write!(literal, "\\n"),
            b'"' | b'\\' | b'?' => write!(literal, "\\{}", byte as char),
            b' '..=b'~' => write!(literal, "{}", byte as char),
            _ => write!(literal, "\\{byte:03o}"),
        };
    }
    literal + "\""
}
