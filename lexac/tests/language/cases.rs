//! Programs with a known output.

use std::path::PathBuf;

use crate::support::*;

struct Case {
    source: PathBuf,
    input: Option<String>,
    output: String,
}

impl Case {
    fn args(&self) -> Vec<&str> {
        self.input.as_deref().into_iter().collect()
    }
}

fn language_cases() -> Vec<Case> {
    let case =
        |source: PathBuf| Case { output: read(&source.with_extension("out")), input: None, source };
    files_in("lexac/tests/cases", "lx").into_iter().map(case).collect()
}

/// Those that run unattended: they have an output to compare with.
fn examples() -> Vec<Case> {
    let case = |output: PathBuf| Case {
        source: in_repository("examples").join(output.file_name().unwrap()).with_extension("lx"),
        input: None,
        output: read(&output),
    };
    files_in("lexac/tests/examples", "out").into_iter().map(case).collect()
}

fn benchmarks() -> Vec<Case> {
    ["benches/programs", "benches/everyday"].into_iter().flat_map(benchmarks_in).collect()
}

fn benchmarks_in(directory: &str) -> Vec<Case> {
    let directory = in_repository(directory);
    let case = |row: &str| {
        let columns: Vec<&str> = row.split('\t').collect();
        Case {
            source: directory.join(columns[0]).with_extension("lx"),
            input: Some(columns[1].into()),
            output: format!("{}\n", columns[2]),
        }
    };
    read(&directory.join("cases.tsv")).lines().skip(1).map(case).collect()
}

fn check_evaluated(cases: &[Case]) {
    let mut report = Report::default();
    for case in cases {
        report.prints(&eval(&case.source, &case.args()), &case.output);
    }
}

fn check_compiled(cases: &[Case], flags: &[&str], switches: &[Switches]) {
    let mut report = Report::default();
    for case in cases {
        let Some(executable) = report.build(&case.source, flags) else { continue };
        for switches in switches {
            report.prints(&executable.run(&case.args(), switches), &case.output);
        }
    }
}

#[test]
fn cases_evaluated() {
    check_evaluated(&language_cases());
}

#[test]
fn cases_compiled_without_optimisation() {
    check_compiled(&language_cases(), UNOPTIMISED, &EVERY_SWITCH);
}

#[test]
fn cases_compiled_with_optimisation() {
    check_compiled(&language_cases(), OPTIMISED, &EVERY_SWITCH);
}

#[test]
fn cases_and_benchmarks_compiled_to_copy_stacks() {
    let mut cases: Vec<_> = language_cases().into_iter().chain(benchmarks()).collect();
    cases.retain(|case| generated_c(&case.source).contains(REPLAY));
    assert!(cases.len() >= 10);
    check_compiled(&cases, COPYING, &EVERY_SWITCH);
}

#[test]
fn cases_compiled_with_checks() {
    check_compiled(&language_cases(), CHECKED, &EVERY_SWITCH);
}

#[test]
fn benchmarks_evaluated() {
    check_evaluated(&benchmarks());
}

#[test]
fn benchmarks_compiled() {
    check_compiled(&benchmarks(), OPTIMISED, &[PLAIN, MOVING]);
}

/// Large enough for pieces, pages of labels and gaps at their usual sizes.
#[test]
fn shapes_of_continuations_compiled() {
    let case = |source: PathBuf| Case {
        output: eval(&source, &["300"]).stdout,
        input: Some("300".into()),
        source,
    };
    let mut sources = files_in("benches/costs", "lx");
    // Its two million turns are slow in the interpreter.
    sources.retain(|source| !source.ends_with("region_variables.lx"));
    let cases: Vec<_> = sources.into_iter().map(case).collect();
    assert!(cases.iter().all(|case| !case.output.is_empty()));
    check_compiled(&cases, OPTIMISED, &EVERY_SWITCH);
}

#[test]
fn examples_compiled() {
    check_compiled(&examples(), OPTIMISED, &[PLAIN]);
}

#[test]
fn c_calls_compiled() {
    let source = test_program("calls_c.lx");
    let extra = test_program("calls_c_extra.c");
    let output = read(&source.with_extension("out"));
    let cases = [Case { source, input: None, output }];
    for level in ["-O0", "-O3"] {
        check_compiled(&cases, &[level, extra.to_str().unwrap()], &[PLAIN]);
    }
}
