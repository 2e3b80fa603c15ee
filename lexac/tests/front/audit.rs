//! The escapes that are warnings: which code gets one, and which does not.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use crate::Project;

fn programs_in(folder: &str) -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    let paths = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
    let programs: Vec<_> = paths.filter(|path| path.extension() == Some("lx".as_ref())).collect();
    assert!(!programs.is_empty(), "{} has no program", folder.display());
    programs
}

/// The name of the function that `line` begins.
fn function_of(line: &str) -> Option<&str> {
    line.strip_prefix("def ")?.split(['(', '[', '<']).next()
}

#[test]
fn the_bad_functions_are_warned_of_and_no_good_one() {
    for path in programs_in("tests/front/programs") {
        let source = fs::read_to_string(&path).unwrap();
        let lines: Vec<_> = source.lines().collect();
        let functions = lines.iter().filter_map(|line| function_of(line));
        let bad: BTreeSet<_> = functions.filter(|name| name.starts_with("bad_")).collect();
        if !path.file_name().unwrap().to_string_lossy().starts_with("audit_") {
            continue;
        }
        let outcome = Project::new(&source).lexac(&["check", "main.lx"]);
        let warned = outcome.stderr.lines().filter_map(|message| {
            let line: usize = message.strip_prefix("main.lx:")?.split(':').next()?.parse().ok()?;
            lines[..line].iter().rev().find_map(|line| function_of(line))
        });
        assert_eq!((outcome.status, warned.collect()), (Some(0), bad), "{}", outcome.stderr);
    }
}

#[test]
fn correct_programs_get_no_warning_of_an_escape() {
    let folders = [
        "tests/cases",
        "tests/async_io/programs",
        "../examples",
        "../benches/programs",
        "../benches/exceptional",
    ];
    let project = Project::new("");
    for path in folders.into_iter().flat_map(programs_in) {
        let stderr = project.lexac(&["check", path.to_str().unwrap()]).stderr;
        assert!(!stderr.contains("is bound here"), "{stderr}");
    }
}

#[test]
fn the_library_gets_no_warning() {
    let open = |path: &PathBuf| format!("open \"{}\"\n", path.file_name().unwrap().display());
    let opens: String = programs_in("stdlib").iter().map(open).collect();
    Project::new(opens + "def main() { 0 }")
        .lexac(&["check", "--deny-warnings", "main.lx"])
        .prints("");
}
