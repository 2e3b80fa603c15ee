//! What the collector keeps, and what it does at the limits of a process.

use crate::limits::assert_every_line_is;
use crate::support::*;

const SIGXCPU: i32 = 24;

fn build(program: &str, flags: &[&str]) -> Executable {
    Executable::build(&test_program(&format!("collector/{program}.lx")), flags)
}

/// Runs the program from a shell, after `setup`.
fn run_after(setup: &str, executable: &Executable, argument: &str) -> Outcome {
    let script = format!("{setup}; \"$0\" \"$1\"");
    Outcome::of(command("bash").arg("-c").arg(script).arg(&executable.path).arg(argument))
}

#[test]
fn a_block_outlives_the_addresses_derived_from_it() {
    let is_installed = |cc: &&str| Outcome::of(command(cc).arg("--version")).status == Some(0);
    for cc in ["clang"].into_iter().chain(Some("clang-19").filter(is_installed)) {
        for level in ["-O1", "-O3"] {
            let outcome = build("derived_addresses", &[level, "--cc", cc]).run(&["2000"], PLAIN);
            assert_every_line_is("36", "collector/derived_addresses.lx", &outcome);
        }
    }
}

#[test]
fn a_heap_that_cannot_grow_is_collected_or_said_to_be_full() {
    let executable = build("tight", OPTIMISED);
    let small_stacks = "export STACKTREK_STACK_SIZE=64K STACKTREK_THREADS=2";
    for limit in ["export GC_MAXIMUM_HEAP_SIZE=50M", "ulimit -d 70000"] {
        let run = |argument| run_after(&format!("{small_stacks}; {limit}"), &executable, argument);
        for garbage in ["0", "1", "2"] {
            Report::default().prints(&run(garbage), "2000000\n");
        }
        let full = run("3");
        assert!(full.stderr.contains("out of memory") && full.status == Some(1), "{full:?}");
    }
}

#[test]
fn a_limit_on_processor_time_ends_the_program() {
    let outcome =
        run_after("ulimit -c 0; ulimit -S -t 1; trap : EXIT", &build("endless", OPTIMISED), "");
    assert_eq!(outcome.status, Some(128 + SIGXCPU), "{outcome:?}");
}
