//! Promises about size: constant stack, reclaimed memory, deep stacks and long programs.

use std::ffi::OsStr;
use std::process::Command;

use tempfile::TempDir;

use crate::support::*;

/// Requires a line that ends in `value` for each that the program's text shows or prints.
#[track_caller]
pub fn assert_every_line_is(value: &str, program: &str, outcome: &Outcome) {
    let lines = read(&test_program(program)).matches("show(\"").count().max(1);
    let right = outcome.stdout.lines().filter(|line| line.rsplit(' ').next() == Some(value));
    assert!(right.count() == lines && outcome.status == Some(0), "{outcome:#?}");
}

/// Runs a program that prints its argument `n`, and requires that it stays under `mebibytes`.
#[track_caller]
pub fn assert_runs_within(mebibytes: u64, program: &str, invocation: &[&OsStr], n: &str) {
    assert_every_line_is(n, program, &run_within(mebibytes, &[invocation, &[n.as_ref()]].concat()));
}

#[track_caller]
fn run_within(mebibytes: u64, invocation: &[&OsStr]) -> Outcome {
    let directory = TempDir::new().unwrap();
    let meter = directory.path().join("peak_memory");
    let built =
        Command::new("cc").arg(test_program("peak_memory.c")).arg("-o").arg(&meter).status();
    assert!(built.unwrap().success());
    let outcome = Outcome::of(command(&meter).args(invocation));
    let kibibytes: u64 = outcome.stderr.lines().last().unwrap().parse().unwrap();
    assert!(kibibytes < mebibytes * 1024, "{} took {kibibytes} KiB", outcome.command);
    outcome
}

#[test]
fn tail_calls_and_dropped_continuations_evaluated() {
    for (program, n) in [("tail_calls.lx", "20000"), ("dropped_continuations.lx", "100000")] {
        let source = test_program(program);
        assert_runs_within(32, program, &[LEXAC.as_ref(), "eval".as_ref(), source.as_ref()], n);
    }
}

#[test]
fn tail_calls_compiled() {
    for (flags, n) in [(OPTIMISED, "30000000"), (UNOPTIMISED, "5000000"), (CHECKED, "5000000")] {
        let executable = Executable::build(&test_program("tail_calls.lx"), flags);
        assert_runs_within(48, "tail_calls.lx", &[executable.path.as_ref()], n);
    }
}

#[test]
fn tail_calls_compiled_while_stacks_move() {
    let executable = Executable::build(&test_program("tail_calls.lx"), OPTIMISED);
    // Enough rounds for each loop through a `handle` to use a quarter of its stack.
    let mut command = executable.limited(60);
    command.arg("40000").envs(MOVING.to_vec()).env("STACKTREK_STACK_SIZE", "4M");
    let outcome = Outcome::of(&mut command);
    assert_every_line_is("40000", "tail_calls.lx", &outcome);
}

#[test]
fn a_loop_that_ends_a_handler_body_compiled() {
    let source = test_program("handle_loops.lx");
    assert_every_line_is("1000", "handle_loops.lx", &eval(&source, &["1000"]));
    for flags in [UNOPTIMISED, OPTIMISED] {
        let executable = Executable::build(&source, flags);
        assert_runs_within(32, "handle_loops.lx", &[executable.path.as_ref()], "5000000");
    }
}

#[test]
fn no_optimisation_takes_more_stack_or_memory() {
    for source in files_in("lexac/tests/programs/stack", "lx") {
        let size = if source.ends_with("loop_on_a_small_stack.lx") { "64K" } else { "8M" };
        for flags in [UNOPTIMISED, OPTIMISED] {
            let executable = Executable::build(&source, flags);
            let size = format!("STACKTREK_STACK_SIZE={size}");
            let outcome =
                run_within(64, &["env".as_ref(), size.as_ref(), executable.path.as_ref()]);
            Report::default().prints(&outcome, &read(&source.with_extension("out")));
        }
    }
}

#[test]
fn a_chain_of_local_functions_gives_linear_c() {
    let c_size = |length: u32| {
        let link = |i: u32| {
            format!("val x{i} = n * {i}; val f{i} = fun(y) {{ f{0}(y) + f{0}(x{i}) }};\n", i - 1)
        };
        let links: String = (1..=length).map(link).collect();
        let text = format!(
            "def main() {{ val n = ~readInt(); val f0 = fun(y) {{ y }}; {links} f{length}(n) }}"
        );
        generated_c(&Scratch::new("chain.lx", &text).path).len()
    };
    let [short, long] = [100, 1000].map(c_size);
    assert!(short > 0 && long < 12 * short && long < 2_000_000, "{short} and {long} bytes");
}

#[test]
fn dropped_continuations_compiled() {
    let executable = Executable::build(&test_program("dropped_continuations.lx"), OPTIMISED);
    assert_runs_within(256, "dropped_continuations.lx", &[executable.path.as_ref()], "2000000");
}

#[test]
fn roots_evaluated() {
    assert_every_line_is("5050", "roots.lx", &eval(&test_program("roots.lx"), &["50000"]));
}

#[test]
fn roots_compiled() {
    for flags in [UNOPTIMISED, OPTIMISED] {
        let executable = Executable::build(&test_program("roots.lx"), flags);
        for (nodes, switches) in [("2000000", PLAIN), ("1000000", MOVING), ("10000", COLLECTING)] {
            assert_every_line_is("5050", "roots.lx", &executable.run(&[nodes], switches));
        }
    }
}

#[test]
fn deep_recursion_evaluated() {
    assert_every_line_is("100000", "deep.lx", &eval(&test_program("deep.lx"), &["100000"]));
}

#[test]
fn deep_recursion_compiled() {
    for flags in [UNOPTIMISED, OPTIMISED, COPYING] {
        let executable = Executable::build(&test_program("deep.lx"), flags);
        assert_every_line_is("100000", "deep.lx", &executable.run(&["100000"], PLAIN));
    }
}

#[test]
fn long_lists_compiled() {
    // At -O0 nothing turns a recursion into a loop, and this many frames do not fit a stack.
    let executable = Executable::build(&test_program("long_lists.lx"), UNOPTIMISED);
    assert_every_line_is("400000", "long_lists.lx", &executable.run(&["400000"], PLAIN));
}

/// Prints 10000 for a sequence of that many statements, then 19998 for the last arm of a chain.
fn long_program() -> Scratch {
    let statement = |i: u32| match i % 3 {
        0 => format!("val x{i} = x{} + 1;\n", i - 3),
        1 => "cell[0] := cell[0] + 1;\n".into(),
        _ => "count := count + 1;\n".into(),
    };
    let sequence: String = (3..10_003).map(statement).collect();
    let chain: String = (0..10_000).map(|i| format!("if n == {i} then {} else\n", 2 * i)).collect();
    let text = format!(
        "def sequence(x0, cell) {{ var count = 0;\n{sequence} x10002 + cell[0] + count }}\n\
         def chain(n) {{\n{chain} -1 }}\n\
         def main() {{ ~printInt(sequence(0, newref {{0}})); ~printInt(chain(~readInt())) }}\n"
    );
    Scratch::new("long.lx", &text)
}

#[test]
fn long_sequence_and_chain_evaluated() {
    Report::default().prints(&eval(&long_program().path, &["9999"]), "10000\n19998\n");
}

#[test]
fn long_sequence_and_chain_compiled() {
    let executable = Executable::build(&long_program().path, UNOPTIMISED);
    Report::default().prints(&executable.run(&["9999"], PLAIN), "10000\n19998\n");
}

#[test]
fn deep_pattern_gives_linear_c() {
    let nest = |core| format!("{}{core}{}", "S(".repeat(600), ")".repeat(600));
    let (value, pattern) = (nest("7"), nest("x"));
    let text = format!(
        "type t = S of t def main() {{ match {value} with | {pattern} -> {{ ~printInt(x) }} }}"
    );
    let source = Scratch::new("pattern.lx", &text);
    assert!((600..600 * 500).contains(&generated_c(&source.path).len()));
    Report::default().prints(&Executable::build(&source.path, UNOPTIMISED).run(&[], PLAIN), "7\n");
}
