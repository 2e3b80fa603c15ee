//! Damages the test programs at random. `LEXA_FUZZ_ROUNDS` makes a run longer.

use std::fs;
use std::path::Path;

use fastrand::Rng;

use super::{analyze_bytes, messages, provenance};

fn corpus() -> Vec<String> {
    let folders = ["tests/cases", "tests/front/programs"];
    let entries = folders.iter().flat_map(|folder| {
        fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap()
    });
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "lx"));
    paths.sort();
    paths.iter().map(|path| fs::read_to_string(path).unwrap()).collect()
}

/// Calls `test` with a program from `corpus` in each round, and says which round panics.
fn fuzz(corpus: &[String], damage: fn(&str, &mut Rng) -> Vec<u8>, mut test: impl FnMut(&[u8])) {
    let rounds = std::env::var("LEXA_FUZZ_ROUNDS").map_or(400, |text| text.parse().unwrap());
    for seed in 0..rounds {
        let mut rng = Rng::with_seed(seed);
        let input = damage(&corpus[rng.usize(..corpus.len())], &mut rng);
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| test(&input)));
        assert!(outcome.is_ok(), "seed {seed}:\n{}", String::from_utf8_lossy(&input));
    }
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '~'
}

/// Words and single characters.
fn pieces(text: &str) -> Vec<&str> {
    let mut pieces = Vec::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let length = rest.find(|c| !is_word(c)).unwrap_or(rest.len()).max(first.len_utf8());
        pieces.push(&rest[..length]);
        rest = &rest[length..];
    }
    pieces
}

fn damage_bytes(text: &str, rng: &mut Rng) -> Vec<u8> {
    let mut bytes = text.as_bytes().to_vec();
    for _ in 0..rng.usize(1..8) {
        let at = rng.usize(..=bytes.len());
        match rng.u8(..8) {
            0 => bytes.truncate(at),
            1..4 => bytes.insert(at, rng.u8(..)),
            4 => drop(bytes.splice(at..at, rng.char(..).to_string().bytes())),
            _ => bytes.insert(at, *rng.choice(b"\"'\\/*\r\n.e~").unwrap()),
        }
    }
    bytes
}

fn damage_tokens(text: &str, rng: &mut Rng) -> Vec<u8> {
    let mut pieces = pieces(text);
    for _ in 0..rng.usize(1..4) {
        let [at, from] = [(); 2].map(|()| rng.usize(..pieces.len()));
        let copied = pieces[from..pieces.len().min(from + rng.usize(1..6))].to_vec();
        let end = pieces.len().min(at + rng.usize(..3));
        pieces.splice(at..end, copied);
    }
    pieces.concat().into_bytes()
}

/// Swaps names for names that stand nearby, which keeps the syntax and so reaches the checker.
fn damage_names(text: &str, rng: &mut Rng) -> Vec<u8> {
    const KEYWORDS: &str = "and cont dcl def discard effect else exc exceptional finally fun handle \
        hdl_1 hdl_s if in lx match newref of open par raise rec region resume resume_final then try \
        type val var with";
    let mut pieces = pieces(text);
    let is_name =
        |piece: &str| piece.starts_with(is_word) && !KEYWORDS.split(' ').any(|word| word == piece);
    let names: Vec<_> = (0..pieces.len()).filter(|&at| is_name(pieces[at])).collect();
    let at = rng.usize(..names.len());
    let near = rng.usize(at.saturating_sub(12)..names.len().min(at + 4));
    pieces[names[at]] = pieces[names[near]];
    pieces.concat().into_bytes()
}

/// A program is accepted, or refused with an error that has a position.
fn is_accepted(input: &[u8]) -> bool {
    let Ok(analysis) = analyze_bytes(input) else { return false };
    let has_error =
        messages(&analysis).lines().any(|line| line.contains(".lx:") && line.contains(": error: "));
    assert_eq!(analysis.program.is_none(), has_error);
    analysis.program.inspect(provenance::assert_complete).is_some()
}

#[test]
fn damaged_bytes_get_an_answer() {
    fuzz(&corpus(), damage_bytes, |input| _ = is_accepted(input));
}

#[test]
fn damaged_syntax_gets_an_answer() {
    fuzz(&corpus(), damage_tokens, |input| _ = is_accepted(input));
}

#[test]
fn damaged_types_get_an_answer() {
    let mut corpus = corpus();
    corpus.retain(|program| program.contains("): int"));
    let mut outcomes = [0, 0];
    fuzz(&corpus, damage_names, |input| outcomes[usize::from(is_accepted(input))] += 1);
    assert!(outcomes.iter().all(|&count| count > 10), "{outcomes:?}");
}

/// An exceptional effect makes the type checker follow every function, untyped ones included.
#[test]
fn the_type_checker_refuses_no_untyped_program() {
    let mut corpus = corpus();
    corpus.retain(|program| !program.contains("): int"));
    let mut accepted = 0;
    fuzz(&corpus, damage_names, |input| {
        if is_accepted(input) {
            accepted += 1;
            assert!(is_accepted(&[input, b"\nexceptional effect Unused { }"].concat()));
        }
    });
    assert!(accepted > 10);
}
