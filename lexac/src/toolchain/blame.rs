//! Turns what the C compiler and the linker say into what a Lexa programmer needs to hear.

use std::collections::BTreeMap;

use super::{Error, event_loop};
use crate::backend::{C_CALL_FILE, C_HEADER_FILE, Output};
use crate::diagnostic::{Diagnostic, counted, did_you_mean};
use crate::primitive::Primitive;

/// The errors in `file`, as the index of their line and their text.
fn errors_in<'l>(log: &'l str, file: &'l str) -> impl Iterator<Item = (usize, &'l str)> {
    log.lines().filter_map(move |line| {
        let (number, rest) = line.strip_prefix(file)?.strip_prefix(':')?.split_once(':')?;
        Some((number.parse::<usize>().ok()?.checked_sub(1)?, rest.split_once("error: ")?.1))
    })
}

/// The C calls whose function no header declares. A name that C reserves does not even parse.
pub fn undeclared_calls(log: &str) -> Vec<usize> {
    const SIGNS: &[&str] =
        &["implicit declaration", "implicitly declaring", "undeclared", "expected "];
    let is_undeclared =
        |text: &str| SIGNS.iter().any(|sign| text.contains(sign)) && !text.contains("arguments");
    errors_in(log, C_CALL_FILE)
        .filter(|(_, text)| is_undeclared(text))
        .map(|(index, _)| index)
        .collect()
}

pub fn explain(log: &str, program: &Output) -> Error {
    let mut found = BTreeMap::new();
    let mut report =
        |diagnostic: Diagnostic| _ = found.entry(diagnostic.span).or_insert(diagnostic);
    for (index, text) in errors_in(log, C_HEADER_FILE) {
        if let Some(header) = program.c_headers.get(index).filter(|_| text.contains("not found")) {
            let message = format!("cannot find the C header `{}`", header.name);
            report(Diagnostic::error(header.span, message).hint("name its folder with -I"));
        }
    }
    for (index, text) in errors_in(log, C_CALL_FILE) {
        if let Some(call) = program.c_calls.get(index) {
            let words = counted(call.arity, "argument");
            let message = format!("the C function `{}` cannot be called with {words}", call.name);
            report(
                Diagnostic::error(call.span, message).hint(format!("its declaration says: {text}")),
            );
        }
    }
    for call in &program.c_calls {
        let name = &call.name;
        let signs = [
            format!("undefined reference to `{name}'"),
            format!("undefined symbol: {name}\n"),
            format!(": {name}: TLS definition"),
        ];
        if signs.iter().any(|sign| log.contains(sign)) {
            let hint = did_you_mean(name, Primitive::ALL.iter().map(|primitive| primitive.name()));
            let diagnostic = Diagnostic::error(
                call.span,
                format!("there is no primitive or C function `{name}`"),
            );
            report(
                diagnostic
                    .hint("give lexac its .c or .o file, or its library with -l")
                    .maybe_hint(hint),
            );
        }
    }
    match found.is_empty() {
        true => Error::Message(summarise(log)),
        false => Error::Diagnostics(found.into_values().collect()),
    }
}

fn summarise(log: &str) -> String {
    let missing_library =
        log.split_once("cannot find -l").and_then(|(_, rest)| rest.split([':', '\n']).next());
    match missing_library {
        Some("gc") => {
            "the Boehm collector was not found; install it with `sudo apt install libgc-dev`".into()
        }
        Some("uv") => event_loop::MISSING.into(),
        None if event_loop::lacks_headers(log) => event_loop::MISSING.into(),
        Some(library) => format!("cannot find the library `{library}`; name its folder with -L"),
        None if log.contains("unrecognized command") || log.contains("musttail") => {
            "the C compiler must be clang 14 or later; name one with --cc".into()
        }
        // What is left is about the user's own headers and objects.
        None => format!("the C compiler failed\n{}", log.trim_end()),
    }
}
