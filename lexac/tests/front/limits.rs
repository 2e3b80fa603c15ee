//! Long programs compile; programs past a limit are refused without a crash.

use crate::{Project, eval};

/// Programs of each form in which the tree can grow deep, about `depth` levels of it.
fn nested(depth: usize) -> Vec<String> {
    let wrap = |open: &str, core: &str, close: &str| {
        format!("{}{core}{}", open.repeat(depth), close.repeat(depth))
    };
    let bodies = [
        wrap("(", "0", ")"),
        wrap("", "0", " + 0"),
        wrap("", "1", " && 1"),
        wrap("!", "0", ""),
        wrap("- ", "(0)", ""),
        wrap("", "any", "(0)"),
        wrap("resume any ", "0", ""),
        wrap("if 1 then ", "0", " else 0"),
        wrap("rec def f() { ", "0", " }; 0"),
        wrap("fun() { ", "0", " }"),
        wrap("Wrap(", "End", ")"),
        wrap("handle { ", "0", " } with h: E { }"),
        wrap("par a = 0, b = 0 in ", "0", ""),
        format!("match any with | {} -> {{ 0 }} | _ -> {{ 0 }}", wrap("Wrap(", "_", ")")),
        format!("rec def g(x: {}) {{ 0 }}; 0", wrap("() -> ", "int", "")),
    ];
    let program = |body| {
        format!(
            "effect E {{ }} type t = End | Wrap(t) def f(any: any) {{ {body}; 0 }} def main() {{ 0 }}"
        )
    };
    bodies.iter().map(program).collect()
}

#[test]
fn nesting_up_to_the_limit_is_accepted() {
    for program in nested(3_990) {
        eval(program).prints("");
    }
}

#[test]
fn nesting_past_the_limit_is_refused_once() {
    for program in nested(20_000) {
        let outcome = eval(program);
        outcome.fails_with("nested more than 4000 levels deep");
        assert_eq!(outcome.stderr.matches(": error: ").count(), 1);
    }
}

#[test]
fn chains_inside_chains_count_together() {
    let chain = " + 0".repeat(1_000);
    let program = format!("def main() {{ {}0{} }}", "(".repeat(5), format!("{chain})").repeat(5));
    eval(program).fails_with("nested more than 4000 levels deep");
}

#[test]
fn long_typed_sequences_and_matches_are_accepted() {
    let each = |line: fn(usize) -> String| (1..10_000).map(line).collect::<String>();
    let vals = each(|n| format!("var x{n} = x{} + 1;\n", n - 1));
    let constructors = each(|n| format!(" | C{n}"));
    let arms = each(|n| format!("| C{n} -> {{ {n} }}\n"));
    let program = format!(
        "type t = {constructors} def main(): int {{ val x0 = match C7 with {arms}; {vals} ~printInt(x9999) }}"
    );
    eval(program).prints("10006\n");
}

#[test]
fn a_type_that_doubles_is_refused() {
    let doublings = "val x = Pair(x, x); ".repeat(100);
    let program =
        |result| format!("open \"pair.lx\" def main(){result} {{ val x = 0; {doublings} 0 }}");
    eval(program(": int")).fails_with("has more than 2000 parts");
    eval(program("")).prints("");
}

#[test]
fn a_file_past_the_limit_is_refused() {
    let project = Project::new(r#"open "/dev/zero" def main() { 0 }"#);
    project.lexac(&["check", "main.lx"]).fails_with("over the limit of 16 MiB");
}
