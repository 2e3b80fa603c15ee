//! Turns a file's bytes into text, however an editor saved them.

/// UTF-8 with no byte-order mark, and with `\n` for every line end.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Decoded {
    pub text: String,
    /// The offsets, in order, of characters that stand for one byte that was not UTF-8.
    pub legacy_bytes: Vec<u32>,
}

/// The error says what the file is instead of text.
pub fn decode(bytes: &[u8]) -> Result<Decoded, &'static str> {
    let decoded = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            return Err("it is in UTF-32; save it as UTF-8");
        }
        [0xEF, 0xBB, 0xBF, rest @ ..] => from_utf8(rest),
        [0xFF, 0xFE, rest @ ..] => from_utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] => from_utf16(rest, u16::from_be_bytes)?,
        // A program starts with ASCII, which gives away UTF-16 that has no mark.
        [1..=0x7F, 0, 1..=0x7F, 0, ..] => from_utf16(bytes, u16::from_le_bytes)?,
        [0, 1..=0x7F, 0, 1..=0x7F, ..] => from_utf16(bytes, u16::from_be_bytes)?,
        _ => from_utf8(bytes),
    };
    if decoded.text.contains('\0') {
        return Err("it holds NUL bytes, so it is not Lexa source text");
    }
    Ok(decoded)
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Decoded, &'static str> {
    const DAMAGED: &str = "it starts as UTF-16, but is cut short or damaged";
    let (pairs, []) = bytes.as_chunks() else { return Err(DAMAGED) };
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    Ok(from_utf8(text.map_err(|_| DAMAGED)?.as_bytes()))
}

fn from_utf8(bytes: &[u8]) -> Decoded {
    // DOS editors end a file with Ctrl-Z.
    let bytes = bytes.strip_suffix(b"\x1A").unwrap_or(bytes);
    let mut decoded = Decoded::default();
    for chunk in bytes.utf8_chunks() {
        decoded.text.push_str(&chunk.valid().replace("\r\n", "\n").replace('\r', "\n"));
        for &byte in chunk.invalid() {
            decoded.legacy_bytes.push(decoded.text.len() as u32);
            decoded.text.push(from_legacy_byte(byte));
        }
    }
    decoded
}

/// The punctuation that Windows-1252 has where Latin-1 has control codes.
const WINDOWS_PUNCTUATION: [(u8, char); 8] = [
    (0x80, '€'),
    (0x85, '…'),
    (0x91, '‘'),
    (0x92, '’'),
    (0x93, '“'),
    (0x94, '”'),
    (0x96, '–'),
    (0x97, '—'),
];

fn from_legacy_byte(byte: u8) -> char {
    WINDOWS_PUNCTUATION.iter().find(|entry| entry.0 == byte).map_or(byte.into(), |entry| entry.1)
}

/// The byte that a character listed in `legacy_bytes` stands for.
pub fn to_legacy_byte(character: char) -> u8 {
    let entry = WINDOWS_PUNCTUATION.iter().find(|entry| entry.1 == character);
    entry.map_or(character as u8, |entry| entry.0)
}
