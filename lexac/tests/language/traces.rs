//! A run-time error names the calls that led to it.

use crate::support::*;

const PROGRAM: &str = "traces.lx";

/// The lines of the program that each case's report names, innermost first. `xN` follows one that
/// comes `N` times.
const EXPECTED: [&str; 10] = [
    "5 6 15 37",
    "5 6 7 x51 16 37",
    "8 17 37",
    "18 37",
    "5 6 20 9 19 37",
    "5 6 21 22 21 37",
    "5 6 24 23 37",
    "5 6 10 11 10 11 10 11 10 11 10 11 10 11 10 11 10 11 10 11 10 ... 11 10 11 10 11 10 25 37",
    "33 26 37",
    "",
];

fn named(report: &str) -> String {
    let mut words: Vec<String> = Vec::new();
    for line in report.lines() {
        let number =
            line.split_once(&format!("{PROGRAM}:")).and_then(|it| it.1.split([':', ',']).next());
        let times = line.strip_suffix(" times)").and_then(|it| it.rsplit_once('(')).map(|it| it.1);
        words.extend(number.or((line == "  ...").then_some("...")).map(str::to_owned));
        // A `handle` and its body are two calls in compiled code.
        words.extend(times.filter(|&it| it.len() > 1).map(|it| format!("x{it}")));
    }
    words.join(" ")
}

fn check(run: impl Fn(&str) -> Outcome) {
    let mut report = Report::default();
    for (case, expected) in EXPECTED.into_iter().enumerate() {
        let outcome = run(&case.to_string());
        // The interpreter keeps nothing of a `handle` whose body has been resumed.
        let holds =
            [expected, &expected.replace("22 21", "22")].contains(&&*named(&outcome.stderr));
        report.require(holds && outcome.status == Some(1), &outcome, expected);
    }
}

#[test]
fn evaluated() {
    check(|case| eval(&test_program(PROGRAM), &[case]));
}

#[test]
fn compiled() {
    for cc in compilers() {
        for flags in [&["-O0"][..], &["-O3"], &["-O1", "--checked"]] {
            let executable = Executable::build(&test_program(PROGRAM), &[flags, &[&cc]].concat());
            check(|case| executable.run(&[case], PLAIN));
        }
    }
}

#[test]
fn compiled_for_a_debugger() {
    let outcome = Executable::build(&test_program(PROGRAM), &["-O0", "-g"]).run(&["2"], PLAIN);
    assert_eq!(named(&outcome.stderr), EXPECTED[2], "{outcome:?}");
}

#[test]
fn an_overflow_names_its_stack_and_its_calls() {
    let executable = Executable::build(&test_program("overflow.lx"), CHECKED);
    for (argument, stack) in [("0", "in main (1024 MiB)"), ("1", "in a handler body (64 MiB)")] {
        let Outcome { stderr, .. } = executable.run(&[argument], PLAIN);
        assert!(
            stderr.contains(stack) && stderr.contains("overflow.lx:5, in descend (over"),
            "{stderr}"
        );
    }
}

#[test]
fn an_invalid_access_names_its_calls() {
    let text = "def at(block, i) {\n block[i] + 1 }\ndef main() {\n 1 + at(~readInt(), 0) }";
    let source = Scratch::new(PROGRAM, text);
    assert_eq!(named(&Executable::build(&source.path, OPTIMISED).run(&["8"], PLAIN).stderr), "2 4");
}
