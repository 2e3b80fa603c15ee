//! A typed program means the same in the published compiler's spelling as in ours.

use regex::{Captures, Regex};

use super::generator::{SCENARIOS, prelude, program};
use crate::support::*;

fn replace(text: &str, pattern: &str, with: impl Fn(&Captures) -> String) -> String {
    // Without Unicode's tables.
    let pattern = pattern.replace(r"\w", "[A-Za-z0-9_]").replace(r"\b", r"(?-u:\b)");
    Regex::new(&pattern).unwrap().replace_all(text, with).into_owned()
}

/// For the forms that the generator and `library_typed.lx` have. What a function says that it captures
/// decides nothing, so that is left empty.
fn respell(text: &str) -> String {
    let mut text = text.replace("dcl ", "").replace("handle {", "handle <> {");
    text = replace(&text, r"\b(fun|rec def \w+)([(\[])", |it| format!("{} <> {}", &it[1], &it[2]));
    text = replace(&text, r"\[((?:c[0-9]*|\w+: E\w+|, )+)\]\(", |it| {
        let (labels, variables): (Vec<_>, Vec<_>) =
            it[1].split(", ").partition(|it| it.contains(':'));
        format!("[{}; {}](", variables.join(", "), labels.join(", "))
    });
    text = replace(&text, r"\b((?:f|g|ask)[0-9]+)\[((?:[hl][0-9]+|, )+)\](\()?", |it| {
        match it.get(3) {
            Some(_) => format!("{}:[; {}](", &it[1], &it[2]),
            None => format!("fun <{}> (x: int): int {{ {}:[; {0}](x) }}", &it[2], &it[1]),
        }
    });
    text = replace(&text, r": \{(c[0-9]*)\} ", |it| format!(": <{};> ", &it[1]));
    text = replace(&text, r"\bref<(\w+)>", |it| format!("ref {}", &it[1]));
    text = replace(&text, r"\b(def \w+)<a>", |it| format!("{}::['a]", &it[1]));
    for _ in 0..2 {
        text = replace(&text, r"\b(list|option|pair|queue|stack)<([^<>]*)>", |it| {
            format!("{}::[{}]", &it[1], &it[2])
        });
    }
    replace(&text, r"(: |\[|\()a([\],)]| \{)", |it| format!("{}'a{}", &it[1], &it[2]))
}

#[test]
fn random_programs() {
    let mut report = Report::default();
    for seed in seeds(10..16) {
        let text = program(seed);
        let own = Scratch::new("own.lx", &text);
        // The types that hold continuations have no published spelling, so they stay in ours.
        let (start, end) =
            (text.find("// Resumes continuations").unwrap(), text.find("\ndef f0").unwrap());
        let rest = respell(&[&text[prelude().len()..start], &text[end..]].concat());
        assert!(rest.contains(":[; ") && !rest.contains("fun("), "{rest}");
        let published = own.path.with_file_name("published.lx");
        std::fs::write(own.path.with_file_name("prelude.lx"), prelude() + &text[start..end])
            .unwrap();
        std::fs::write(&published, format!("open \"prelude.lx\"\n{rest}")).unwrap();

        let executable = (seed % 3 == 0).then(|| report.build(&published, UNOPTIMISED)).flatten();
        for scenario in (0..SCENARIOS).map(|it| it.to_string()) {
            let (expected, outcome) =
                (eval(&own.path, &[&scenario]), eval(&published, &[&scenario]));
            let is_same = (expected.status, &expected.stdout) == (outcome.status, &outcome.stdout);
            report.require(
                is_same && !outcome.stderr.contains("no walk"),
                &outcome,
                &format!("seed {seed}"),
            );
            if let Some(executable) = executable.as_ref().filter(|_| expected.status == Some(0)) {
                report.prints(&executable.run(&[&scenario], PLAIN), &expected.stdout);
            }
        }
    }
}

#[test]
fn a_user_of_the_library() {
    let source = in_repository("lexac/tests/cases/library_typed.lx");
    let text = respell(&read(&source));
    assert!(text.contains("list::['a]") && !text.contains("list<"), "{text}");
    let published = Scratch::new("published.lx", &text);
    let outcome = Outcome::of(command(LEXAC).args(["run", "--deny-warnings"]).arg(&published.path));
    Report::default().prints(&outcome, &read(&source.with_extension("out")));
}
