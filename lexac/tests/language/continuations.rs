//! What stored continuations take, and what tools see of them.

use crate::limits::{assert_every_line_is, assert_runs_within};
use crate::support::*;

fn build(program: &str, flags: &[&str]) -> Executable {
    Executable::build(&test_program(&format!("continuations/{program}.lx")), flags)
}

#[test]
fn idle_generators_are_packed() {
    let program = "continuations/idle.lx";
    let optimised = build("idle", OPTIMISED);
    // With a page each, those on two segments alone would take 300 MiB.
    assert_runs_within(200, program, &[optimised.path.as_ref()], "40000");
    for executable in [optimised, build("idle", UNOPTIMISED), build("idle", CHECKED)] {
        for switches in EVERY_SWITCH {
            assert_every_line_is("100", program, &executable.run(&["100"], switches));
        }
    }
}

#[test]
fn the_pages_of_a_burst_of_deep_bodies_go_back() {
    Report::default().prints(&build("burst", OPTIMISED).run(&[], PLAIN), "1\n1\n");
}

#[test]
fn a_backtrace_goes_from_a_shot_to_its_resumer() {
    for level in ["-O0", "-O2"] {
        let executable = build("backtrace", &[level, "-g"]);
        let mut gdb = command("gdb");
        gdb.args(["-nx", "-batch", "-iex", "set debuginfod enabled off", "-ex", "run 1"]);
        let transcript = Outcome::of(gdb.args(["-ex", "backtrace"]).arg(&executable.path)).stdout;
        let places = ["dig", "lx_shoot", "lx_main"].map(|name| transcript.rfind(name));
        assert!(places[0].is_some() && places.is_sorted(), "{transcript}");
    }
}

#[test]
fn valgrind_finds_no_invalid_access_in_a_shot() {
    let executable = build("backtrace", OPTIMISED);
    let mut valgrind = command("valgrind");
    // A conservative collector reads words that were never written.
    valgrind.args(["--quiet", "--error-exitcode=1", "--undef-value-errors=no"]);
    Report::default().prints(&Outcome::of(valgrind.arg(&executable.path).arg("0")), "1\n");
}
