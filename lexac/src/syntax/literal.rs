//! The values of integer, character and string tokens.

use super::decode::to_legacy_byte;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::source::Span;

pub fn integer(digits: &str, negative: bool, span: Span, diagnostics: &mut Diagnostics) -> i64 {
    let range = format!("integers go from {} to {}", i64::MIN, i64::MAX);
    let Ok(magnitude) = digits.parse::<u64>() else {
        diagnostics
            .push(Diagnostic::error(span, "this number does not fit in 64 bits").hint(range));
        return 0;
    };
    let value = if negative { magnitude.wrapping_neg() } else { magnitude } as i64;
    if magnitude > i64::MAX as u64 + u64::from(negative) {
        let message = format!("this number wraps around to {value}");
        diagnostics.push(Diagnostic::warning(span, message).hint(range));
    }
    value
}

pub fn character(token: &str, span: Span, legacy: &[u32], diagnostics: &mut Diagnostics) -> i64 {
    match string(token, span, legacy, diagnostics)[..] {
        [byte] => byte.into(),
        _ => {
            let message = format!("a character is one byte, and {token} takes more");
            diagnostics.push(Diagnostic::error(span, message).hint("put it in a string"));
            0
        }
    }
}

/// The bytes between the quotes of `token`. Those that were not UTF-8 stay as the file had them.
pub fn string(token: &str, span: Span, legacy: &[u32], diagnostics: &mut Diagnostics) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut characters = token[1..token.len() - 1].char_indices();
    let mut has_legacy_bytes = false;
    while let Some((at, character)) = characters.next() {
        let start = span.start + 1 + at as u32;
        if character == '\\' {
            let escaped = characters.next().map_or('\\', |(_, next)| next);
            bytes.push(escape(escaped).unwrap_or_else(|| {
                let span = Span { start, end: start + 1 + escaped.len_utf8() as u32, ..span };
                let message = format!("unknown escape `\\{}`", escaped.escape_debug());
                let hint = r#"the escapes are \\ \" \' \/ \b \f \n \r \t"#;
                diagnostics.push(Diagnostic::error(span, message).hint(hint));
                b'?'
            }));
        } else if !character.is_ascii() && legacy.binary_search(&start).is_ok() {
            has_legacy_bytes = true;
            bytes.push(to_legacy_byte(character));
        } else {
            bytes.extend(character.encode_utf8(&mut [0; 4]).bytes());
        }
    }
    if has_legacy_bytes {
        let message = "this text is not UTF-8; its bytes are kept as they are";
        diagnostics.push(Diagnostic::warning(span, message).hint("save the file as UTF-8"));
    }
    bytes
}

fn escape(character: char) -> Option<u8> {
    Some(match character {
        '\\' | '"' | '\'' | '/' => character as u8,
        'b' => 0x08,
        'f' => 0x0C,
        'n' => b'\n',
        'r' => b'\r',
        't' => b'\t',
        _ => return None,
    })
}
