//! How programs fail, and their exit status.

use crate::support::*;

/// A line `| NUMBER -> { … } // CAUSE` of a program that fails in the arm that its argument names.
struct Arm {
    number: String,
    line: usize,
    cause: String,
}

/// Those whose cause mentions `topic`.
fn arms(program: &str, topic: &str) -> Vec<Arm> {
    let arm = |(line, text): (usize, &str)| {
        let (number, _) = text.trim_start().strip_prefix("| ")?.split_once(" ->")?;
        let (_, cause) = text.split_once(" // ").filter(|(_, cause)| cause.contains(topic))?;
        Some(Arm { number: number.into(), line, cause: cause.into() })
    };
    let arms: Vec<Arm> = (1..).zip(read(&test_program(program)).lines()).filter_map(arm).collect();
    assert!(!arms.is_empty());
    arms
}

/// Each arm flushes its output, names its line and cause on stderr, before any trace, and exits 1.
pub fn check_arms(program: &str, run: impl Fn(&str) -> Outcome) {
    check_arms_about("", program, run);
}

fn check_arms_about(topic: &str, program: &str, run: impl Fn(&str) -> Outcome) {
    let mut report = Report::default();
    for Arm { number, line, cause } in arms(program, topic) {
        let outcome = run(&number);
        let message = outcome.cause();
        let named = if cause.starts_with("Error: ") {
            message == cause
        } else if cause == "out of memory" {
            // No one line is to blame for it.
            message.ends_with("error: out of memory")
        } else {
            cause
                .split(" OR ")
                .any(|cause| message.contains(&format!("{program}:{line}: error: {cause}")))
        };
        let holds = named && outcome.stdout == "before" && outcome.status == Some(1);
        report.require(holds, &outcome, &format!("expected line {line}: {cause}"));
    }
}

fn check_status_and_usage(run: impl Fn(&[&str]) -> Outcome) {
    for (value, status) in [("0", 0), ("100", 100), ("259", 3), ("-1", 255)] {
        assert_eq!(run(&[value]).status, Some(status), "main gives {value}");
    }
    for args in [&[][..], &["ten"], &["10x"], &[""], &["99999999999999999999"], &["0", "0"]] {
        let outcome = run(args);
        let usage = outcome.stderr.to_lowercase().contains("usage: ");
        assert!(usage && outcome.status == Some(1) && outcome.stdout.is_empty(), "{outcome:?}");
    }
}

#[test]
fn errors_and_misuse_evaluated() {
    for program in ["errors.lx", "misuse.lx", "wrong_values.lx"] {
        check_arms(program, |number| eval(&test_program(program), &[number]));
    }
}

#[test]
fn status_and_usage_evaluated() {
    check_status_and_usage(|args| eval(&test_program("errors.lx"), args));
}

#[test]
fn errors_status_and_usage_compiled() {
    for flags in [UNOPTIMISED, OPTIMISED] {
        let executable = Executable::build(&test_program("errors.lx"), flags);
        check_arms("errors.lx", |number| executable.run(&[number], PLAIN));
        check_status_and_usage(|args| executable.run(args, PLAIN));
    }
}

#[test]
fn misuse_compiled_with_checks() {
    let executable = Executable::build(&test_program("misuse.lx"), CHECKED);
    check_arms("misuse.lx", |number| executable.run(&[number], PLAIN));
}

#[test]
fn leaving_a_branch_compiled_without_checks() {
    let executable = Executable::build(&test_program("misuse.lx"), OPTIMISED);
    check_arms_about("`par`", "misuse.lx", |number| executable.run(&[number], PLAIN));
}

#[test]
fn a_handler_that_left_by_a_raise_compiled_without_checks() {
    let executable = Executable::build(&test_program("misuse.lx"), UNOPTIMISED);
    let outcome = executable.run(&["23"], PLAIN);
    assert!(outcome.stderr.contains("this handler is not active"), "{outcome:?}");
}

pub fn assert_overflows(outcome: Outcome) {
    assert!(outcome.stderr.contains("stack overflow") && outcome.status != Some(0), "{outcome:?}");
}

#[test]
fn stack_overflow_evaluated() {
    assert_overflows(eval(&test_program("overflow.lx"), &["1"]));
}

#[test]
fn stack_overflow_compiled() {
    let executable = Executable::build(&test_program("overflow.lx"), OPTIMISED);
    assert_overflows(executable.run(&["0"], PLAIN));
    assert_overflows(executable.run(&["1"], PLAIN));
}
