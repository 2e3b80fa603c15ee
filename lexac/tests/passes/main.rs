//! Each pass has a program, whose snapshot shows the source beside what the pass makes of it.
//!
//! The other optional passes are left out, but for those on a first line `// with: …`. The passes over
//! assembly depend on the version of clang, and have tests of their own beside their code.

use std::path::PathBuf;
use std::process::{Command, Output};

const ON_ASSEMBLY: [&str; 4] = ["drop-saves", "return-by-jump", "spread-switches", "add-rows"];

fn folder() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/passes/programs")
}

fn lexac(name: &str, output: &str, flags: &[&str]) -> Output {
    let scratch = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_lexac"));
    command
        .current_dir(folder())
        .arg(format!("{name}.lx"))
        .arg("-o")
        .arg(scratch.path().join(output));
    command.args(flags).output().unwrap()
}

fn shown(name: &str, output: &str, flags: &[&str]) -> String {
    let Output { status, stdout, stderr } = lexac(name, output, flags);
    assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// From the message that refuses a name.
fn passes(flag: &str) -> Vec<String> {
    let message = String::from_utf8(lexac("lower", "out.c", &[flag, "none"]).stderr).unwrap();
    let (_, names) = message.split_once("possible values: ").unwrap();
    names.split_once(']').unwrap().0.split(", ").map(str::to_owned).collect()
}

fn assert_snapshot(name: &str, shown: &str) {
    let source = std::fs::read_to_string(folder().join(format!("{name}.lx"))).unwrap();
    let snapshot =
        format!("{source}\n---\n{}", shown.replace(env!("CARGO_PKG_VERSION"), "VERSION"));
    insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
        insta::assert_snapshot!(name, snapshot);
    });
}

#[test]
fn each_pass_has_a_snapshot_that_shows_its_work() {
    let optional = passes("--skip");
    for pass in passes("--dump").iter().filter(|pass| !ON_ASSEMBLY.contains(&pass.as_str())) {
        let source = std::fs::read_to_string(folder().join(format!("{pass}.lx"))).unwrap();
        let with = source.lines().next().unwrap().strip_prefix("// with: ").unwrap_or_default();
        let others =
            optional.iter().filter(|it| *it != pass && !with.split(' ').any(|kept| kept == *it));
        let others = others.cloned().collect::<Vec<_>>().join(",");
        let after = shown(pass, "out.c", &["--dump", pass, "--skip", &others]);
        assert_snapshot(pass, &after);
        if optional.contains(pass) {
            assert_ne!(
                after,
                shown(pass, "out.c", &["--dump", pass, "--skip", &others, "--skip", pass])
            );
        }
    }
}

#[test]
fn the_assembly_can_be_dumped() {
    let [before, after] =
        ["drop-saves", "add-rows"].map(|pass| shown("emit", "out", &["--dump", pass]));
    assert!(
        before.contains("lx_main:")
            && !before.contains("lexa_rows:")
            && after.contains("lexa_rows:")
    );
}

#[test]
fn a_required_pass_cannot_be_skipped() {
    assert!(!lexac("lower", "out.c", &["--skip", "nest-sites"]).status.success());
}

#[test]
fn each_handle_is_explained() {
    assert_snapshot("explain", &shown("explain", "out.c", &["--explain"]));
}
