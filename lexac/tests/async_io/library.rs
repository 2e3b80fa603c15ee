//! The programs beside this file. Each scene in them also checks that it leaves nothing behind.

use std::path::PathBuf;

use tempfile::TempDir;

use crate::support::*;

pub fn program(name: &str) -> PathBuf {
    in_repository("lexac/tests/async_io/programs").join(name)
}

fn build(name: &str, flags: &[&str]) -> Executable {
    let probes = program("probes.c");
    Executable::build(&program(name), &[flags, &[probes.to_str().unwrap()]].concat())
}

fn check(name: &str) {
    let expected = read(&program(name).with_extension("out"));
    let mut report = Report::default();
    let builds: [(_, &[Switches]); 2] = [(OPTIMISED, &EVERY_SWITCH), (CHECKED, &[COLLECTING])];
    for (flags, switches) in builds {
        let executable = build(name, flags);
        for switches in switches {
            let directory = TempDir::new().unwrap();
            let mut run = command(&executable.path);
            run.current_dir(&directory).envs(switches.iter().copied());
            report.prints(&Outcome::of(&mut run), &expected);
        }
    }
}

#[test]
fn tasks() {
    check("tasks.lx");
}

#[test]
fn cancellation() {
    check("cancellation.lx");
}

#[test]
fn channels() {
    check("channels.lx");
}

#[test]
fn tcp() {
    check("tcp.lx");
}

#[test]
fn files() {
    check("files.lx");
}

#[test]
fn streams() {
    check("streams.lx");
}

#[test]
fn serving() {
    check("serving.lx");
}

#[test]
fn typed_code_uses_the_library_with_standard_input_closed() {
    let executable = build("typed.lx", UNOPTIMISED);
    let outcome = Outcome::of(command("sh").args(["-c", "exec \"$0\" <&-"]).arg(&executable.path));
    Report::default().prints(&outcome, "42\n");
}

#[test]
fn deadlock_and_misuse_are_named() {
    const DEADLOCK: &str = "deadlock: every task is blocked on another task or on a channel";
    const CAUSES: &[&str] = &[
        DEADLOCK,
        DEADLOCK,
        DEADLOCK,
        "channel_make: the capacity is negative",
        "this value is not a task",
        "this value is not a socket",
        "tcp_write: error: this value is not bytes",
        "bytes_at: error: index 2 is out of range for length 2",
        "bytes_slice: error: index 3 is out of range for length 2",
        "bytes_make: error: the length -1 is negative",
        "file_open: error: the mode is \"rw\"",
        "this socket or file belongs to another async_run",
        "a task cannot be copied by an `hdl_s` clause",
        "cannot start an event loop: Too many open files",
        "this handler is not active",
    ];
    let executable = build("errors.lx", &["-O0", "--checked"]);
    let mut report = Report::default();
    for (index, cause) in CAUSES.iter().enumerate() {
        let outcome = executable.run(&[&index.to_string()], PLAIN);
        let holds = outcome.status == Some(1) && outcome.stderr.contains(cause);
        report.require(holds, &outcome, cause);
    }
}
