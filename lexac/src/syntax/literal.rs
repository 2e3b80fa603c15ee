//! The values of integer, character and string tokens.

use super::decode::to_legacy_byte;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::source::Span;

pub fn integer(digits: &str, negative: bool, span: Span, diagnostics: &mut Diagnostics) -> i64 {
    let range = format!("integers go from {} to {}", i64::MIN, i64::MAX);
    let hexadecimal = digits.strip_prefix("0x").or(digits.strip_prefix("0X"));
    let Ok(magnitude) = hexadecimal.map_or(digits.parse(), |it| u64::from_str_radix(it, 16)) else {
        diagnostics
            .push(Diagnostic::error(span, "this number does not fit in 64 bits").hint(range));
        return 0;
    };
    let value = if negative { magnitude.wrapping_neg() } else { magnitude } as i64;
    if hexadecimal.is_none() && magnitude > i64::MAX as u64 + u64::from(negative) {
        let message = format!("this number wraps around to {value}");
        diagnostics.push(Diagnostic::warning(span, message).hint(range));
    }
    value
}

pub fn character(token: &str, span: Span, legacy: &[u32], diagnostics: &mut Diagnostics) -> i64 {
    match unescape(token, span, legacy, diagnostics)[..] {
        [byte] => byte.into(),
        _ => {
            let message = format!("a character is one byte, and {token} takes more");
            diagnostics.push(Diagnostic::error(span, message).hint("put it in a string"));
            0
        }
    }
}

pub fn string(token: &str, span: Span, legacy: &[u32], diagnostics: &mut Diagnostics) -> Vec<u8> {
    let bytes = unescape(token, span, legacy, diagnostics);
    if bytes.iter().skip_while(|&&byte| byte != 0).any(|&byte| byte != 0) {
        let message = "this string ends at its NUL, and what follows is not part of it";
        diagnostics.push(Diagnostic::warning(span, message).hint("`bytes` can hold a NUL"));
    }
    bytes
}

/// The bytes between the quotes of `token`. Those that were not UTF-8 stay as the file had them.
fn unescape(token: &str, span: Span, legacy: &[u32], diagnostics: &mut Diagnostics) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut characters = token[1..token.len() - 1].char_indices();
    let mut has_legacy_bytes = false;
    while let Some((at, character)) = characters.next() {
        let start = span.start + 1 + at as u32;
        if character == '\\' {
            let escaped = characters.next().map_or('\\', |(_, next)| next);
            let digits = characters.as_str().get(..2).filter(|_| escaped == 'x');
            let code = digits
                .filter(|it| !it.starts_with('+'))
                .and_then(|it| u8::from_str_radix(it, 16).ok());
            if code.is_some() {
                characters.nth(1);
            }
            bytes.push(code.or(escape(escaped)).unwrap_or_else(|| {
                let span = Span { start, end: start + 1 + escaped.len_utf8() as u32, ..span };
                let message = format!("unknown escape `\\{}`", escaped.escape_debug());
                let hint = r#"the escapes are \\ \" \' \/ \b \f \n \r \t \0, and \x with two hexadecimal digits"#;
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
        '0' => 0,
        'b' => 0x08,
        'f' => 0x0C,
        'n' => b'\n',
        'r' => b'\r',
        't' => b'\t',
        _ => return None,
    })
}
