//! Each file in `programs` is run, and its snapshot shows the source, the messages and the output.

use std::fs;
use std::path::Path;

use crate::{Outcome, Project, eval};

#[test]
fn snapshots() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/front/programs");
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let source = fs::read_to_string(&path).unwrap();
        let Outcome { status, stdout, stderr } = eval(&source);
        let snapshot = format!(
            "{source}\n--- stderr\n{stderr}\n--- stdout\n{stdout}\n--- status {}",
            status.unwrap()
        );
        insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
            insta::assert_snapshot!(path.file_stem().unwrap().to_str().unwrap(), snapshot);
        });
    }
}

#[test]
fn a_pipe_gets_no_colour_and_no_control_codes_from_the_source() {
    let project = Project::new("def main() { /* \x1b[2J */ x }\ndef other() { y }");
    let output =
        project.command(&["check", "main.lx"]).env("CLICOLOR_FORCE", "1").output().unwrap();
    let outcome = Outcome::from(output);
    outcome.fails_with("main.lx:1:25: error: unknown name `x`");
    assert!(!outcome.stderr.contains('\x1b'));
}

#[test]
fn a_float_literal_for_c_is_a_warning() {
    let project = Project::new("def main() { ~sqrt(16.0) + ~sqrt(16); ~floatSqrt(16.0) }");
    let Outcome { status, stderr, .. } = project.lexac(&["check", "main.lx"]);
    assert_eq!((status, stderr.matches("warning:").count()), (Some(0), 1), "{stderr}");
    assert!(stderr.contains("main.lx:1:20: warning: a C function gets this float as the integer"));
}

#[test]
fn a_column_counts_characters() {
    eval("def main() { /* é€ */\tx }").fails_with("main.lx:1:23: error");
}

#[test]
fn an_error_names_the_opened_file_that_it_is_in() {
    let project = Project::new("open \"./lib/a.lx\" def main() { 0 }");
    project.write("lib/a.lx", "\ndef a() { b }");
    project.lexac(&["check", "main.lx"]).fails_with("lib/a.lx:2:11: error: unknown name `b`");
}

#[test]
fn a_flood_of_errors_is_cut_short() {
    let outcome = eval(format!("def main() {{ {} 0 }}", "missing;\n".repeat(1_000)));
    outcome.fails_with("950 more messages not shown");
    assert_eq!(outcome.stderr.matches(": error: ").count(), 50);
}
