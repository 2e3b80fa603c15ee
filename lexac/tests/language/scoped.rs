//! Multi-shot handlers whose resumes share their frames: which those are, and what they still catch.

use crate::errors::{assert_overflows, check_arms};
use crate::support::*;

/// In the C of a program that copies stacks.
const COPY: &str = "lexa_freeze(";

const PRELUDE: &str = r#"
open "effects.lx"
effect Flip { dcl flip dcl stop }
effect Ask { dcl ask }
def both(k) { 10 * resume k 1 + resume k 2 }
def flips(h) { raise h.flip() + 3 * raise h.flip() }
def search(body) { handle { body(h) } with h: Flip { hdl_s flip(k) { both(k) } exc stop() { 7 } } }
def clause(cell) { handle { flips(h) } with h: Flip { hdl_s flip(k) { CLAUSE } exc stop() { 7 } } }
"#;

/// The body of `main`, and of the clause in `clause`.
type Sample = (&'static str, &'static str);

const SCOPED: &[Sample] = &[
    ("search(flips)", "0"),
    ("search(fun(h) { var x = 1; x := x + raise h.flip(); x := 5 * x + raise h.flip(); x })", "0"),
    (
        "search(fun(h) { var x = 1; val add = fun(y) { x := x + y }; add(flips(h)); add(flips(h)) })",
        "0",
    ),
    ("var n = 0; search(fun(h) { val x = flips(h); n := n + x }); n", "0"),
    ("search(fun(h) { if flips(h) == 5 then raise h.stop() else 1 })", "0"),
    (
        "search(fun(h) { try { 1 } finally { ~printInt(2) }; if flips(h) == 5 then raise h.stop() else 1 })",
        "0",
    ),
    ("search(fun(h) { val x = flips(h); x + search(flips) + flips(h) })", "0"),
    ("search(fun(h) { nth(list_map(fun(x) { x * raise h.flip() }, list_range(1, 3)), 2) })", "0"),
    ("list_length(search_all(fun(s) { raise s.choose(list_range(1, 3)) + 1 }))", "0"),
    (
        "handle { search(fun(h) { flips(h) + raise a.ask() }) } with a: Ask { hdl_1 ask(k) { ~printInt(resume k 4) } }",
        "0",
    ),
    ("clause(0) + search(flips)", "both(k) + 1"),
    ("clause(0)", "par a = resume k 1, b = resume k 2 in 10 * a + b"),
    ("clause(0)", "list_foldl(fun(x, sum) { 3 * sum + resume k x }, 0, list_range(1, 3))"),
    (
        "clause(0)",
        "rec def from(n) { if n == 3 then resume k n else n * resume k n + from(n + 1) }; from(1)",
    ),
];

const COPIED: &[Sample] = &[
    (
        "search(fun(h) { var x = 1; val add = newref {fun(y) { x := x + y }}; add[0](flips(h)); add[0](flips(h)) })",
        "0",
    ),
    ("search(fun(h) { region r { var x in r = 1; x := x + flips(h); x } })", "0"),
    ("search(fun(h) { try { flips(h) } finally { ~printInt(1) } })", "0"),
    ("search(fun(h) { handle { flips(h) + raise a.ask() } with a: Ask { exc ask() { 9 } } })", "0"),
    ("search(fun(h) { search(fun(g) { flips(g) + flips(h) }) }) % 1000", "0"),
    ("search(fun(h) { flips((newref {h})[0]) })", "0"),
    ("clause(newref {0})", "cell[0] := k; both(cell[0])"),
    ("clause(0)", "resume k { 1 } + resume k 2"),
    ("clause(0)", "try { resume k 1 } finally { resume k 2 }"),
    ("clause(0)", "if cell then resume k 1 else clause(1)"),
    ("clause(0)", "resume k 1; (newref {fun() { resume k 2 }})[0]()"),
];

fn check_samples(samples: &[Sample], copies: bool) {
    let mut report = Report::default();
    for (main, clause) in samples {
        let text =
            format!("{}def main() {{ ~printInt(({main})) }}", PRELUDE.replace("CLAUSE", clause));
        let source = Scratch::new("sample.lx", &text);
        let expected = eval(&source.path, &[]);
        report.require(expected.status == Some(0), &expected, main);
        if generated_c(&source.path).contains(COPY) != copies {
            report.fail(format!("whether it copies is not {copies}: {main} with {clause}"));
        }
        if let Some(executable) = report.build(&source.path, UNOPTIMISED) {
            report.prints(&executable.run(&[], COLLECTING), &expected.stdout);
        }
    }
}

#[test]
fn a_continuation_that_stays_in_its_clause_is_not_copied() {
    check_samples(SCOPED, false);
}

#[test]
fn one_that_leaves_or_holds_state_is_copied() {
    check_samples(COPIED, true);
}

fn scoped_program(name: &str, flags: &[&str]) -> Executable {
    assert!(!generated_c(&test_program(name)).contains(COPY));
    Executable::build(&test_program(name), flags)
}

#[test]
fn misuse_is_caught_without_checks() {
    for flags in [UNOPTIMISED, OPTIMISED] {
        let executable = scoped_program("scoped/misuse.lx", flags);
        check_arms("scoped/misuse.lx", |number| executable.run(&[number], PLAIN));
    }
}

#[test]
fn a_search_may_outgrow_one_stack_but_not_all_memory() {
    const SMALL_STACKS: Switches = &[("STACKTREK_STACK_SIZE", "1M")];
    for flags in [UNOPTIMISED, OPTIMISED] {
        let executable = scoped_program("scoped/deep.lx", flags);
        for switches in [SMALL_STACKS, COLLECTING] {
            Report::default().prints(&executable.run(&["50000"], switches), "50000\n");
        }
        assert_overflows(executable.run(&["-1"], SMALL_STACKS));
    }
}
