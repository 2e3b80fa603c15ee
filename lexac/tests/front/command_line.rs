//! Options, outputs and `run`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::process::ExitStatusExt;

use crate::Project;

const ECHO: &str = "def main() { ~printInt(~readInt()) }";

/// Writes a script to stand in for the C compiler.
fn fake_compiler(project: &Project, commands: &str) {
    project.write("cc", format!("#!/bin/sh\n{commands}\n"));
    fs::set_permissions(project.path("cc"), fs::Permissions::from_mode(0o755)).unwrap();
}

#[test]
fn a_build_writes_only_its_output() {
    let project = Project::new(ECHO);
    project.lexac(&["main.lx", "-O0", "-O1"]).prints("");
    project.execute("a.out", &["5"]).prints("5\n");
    assert_eq!(
        (project.listing("."), project.listing("tmp")),
        ("a.out main.lx tmp".into(), "".into())
    );
}

#[test]
fn paths_may_hold_anything() {
    let project = Project::new("");
    let source = "./-a b/$(x);'\"*?.lx";
    project.write(source, ECHO);
    project.lexac(&[source, "-g", "-O0", "-o", "./-a b/@o `x`"]).prints("");
    project.execute("-a b/@o `x`", &["1"]).prints("1\n");
}

#[test]
fn run_passes_on_arguments_and_status_and_leaves_nothing() {
    let project = Project::new("def main() { ~printInt(~readInt()); 42 }");
    let outcome = project.lexac(&["run", "-O0", "main.lx", "-7"]);
    assert_eq!((outcome.status, &*outcome.stdout), (Some(42), "-7\n"));
    assert_eq!((project.listing("."), project.listing("tmp")), ("main.lx tmp".into(), "".into()));
}

#[test]
fn run_ends_by_the_programs_signal() {
    let project = Project::new("def main() { ~raise(13) }");
    assert_eq!(project.command(&["run", "-O0", "main.lx"]).status().unwrap().signal(), Some(13));
}

#[test]
fn an_interrupted_build_leaves_nothing() {
    let project = Project::new(ECHO);
    fake_compiler(&project, "kill -TERM $PPID; sleep 0.2; exit 1");
    for args in [&["run", "--cc", "./cc", "main.lx"][..], &["--cc", "./cc", "main.lx"]] {
        assert_eq!(project.command(args).status().unwrap().signal(), Some(15));
        assert_eq!(
            (project.listing("."), project.listing("tmp")),
            ("cc main.lx tmp".into(), "".into())
        );
    }
}

#[test]
fn c_files_headers_and_libraries_are_linked() {
    let project =
        Project::new("open_c_header \"sum.h\" def main() { ~printInt(~sum(~readInt(), ~one())) }");
    project.write("inc/sum.h", "long sum(long, long); long one(void);");
    project.write("sum.c", "#include <sum.h>\nlong sum(long a, long b) { return a + b; }");
    project.write("lib/one.c", "long one(void) { return 1; }");
    let script = "cc -c -fPIC one.c && ar rc libone.a one.o";
    assert!(
        std::process::Command::new("sh")
            .args(["-c", script])
            .current_dir(project.path("lib"))
            .status()
            .unwrap()
            .success()
    );
    project
        .lexac(&["run", "-O0", "-Iinc", "-L", "lib", "-lone", "main.lx", "sum.c", "4"])
        .prints("5\n");
    project.lexac(&["sum.c", "main.lx", "lib/one.o", "-O0", "-I", "inc", "-o", "sum"]).prints("");
    project.execute("sum", &["6"]).prints("7\n");
}

#[test]
fn a_c_call_that_cannot_work_is_explained_at_its_place() {
    for (program, message) in [
        ("def main() { ~absent(1) }", "1:14: error: there is no primitive or C function `absent`"),
        (
            "def main() { ~labs(1, 2) }",
            "1:14: error: the C function `labs` cannot be called with 2",
        ),
        ("open_c_header \"absent.h\" def main() { 0 }", "cannot find the C header `absent.h`"),
    ] {
        Project::new(program).lexac(&["main.lx", "-O0"]).fails_with(message);
    }
}

#[test]
fn a_keyword_of_c_is_no_function() {
    let keywords = ["int", "return", "sizeof", "_Alignof", "__extension__", "__real__"];
    let calls = keywords.map(|keyword| format!("~{keyword}(1)")).join("; ");
    let outcome = Project::new(format!("def main() {{ {calls} }}")).lexac(&["main.lx", "-O0"]);
    for keyword in keywords {
        outcome.fails_with(&format!("there is no primitive or C function `{keyword}`"));
    }
}

#[test]
fn the_c_can_be_kept() {
    let project = Project::new(ECHO);
    project.lexac(&["main.lx", "-O0", "--cc", "not-needed", "-o", "only.c"]).prints("");
    for _ in 0..2 {
        project.lexac(&["main.lx", "-O0", "--output-c", "-o", "/dev/null"]).prints("");
    }
    assert_eq!(project.read("main.c"), project.read("only.c"));
    project.write("main.c", "int mine;");
    project.lexac(&["main.lx", "--output-c"]).fails_with("which lexac did not write");
    assert_eq!(project.read("main.c"), "int mine;");
}

#[test]
fn a_failed_build_leaves_the_old_output() {
    let project = Project::new(ECHO);
    project.write("out", "old");
    fake_compiler(&project, r#"for last; do :; done; echo broken > "$last"; exit 1"#);
    assert_eq!(project.lexac(&["main.lx", "--cc", "./cc", "-o", "out"]).status, Some(1));
    assert_eq!(
        (project.read("out"), project.listing(".")),
        ("old".into(), "cc main.lx out tmp".into())
    );
}

#[test]
fn no_input_is_overwritten() {
    let program = "open \"part\" open_c_header \"h.h\" def main() { 0 }";
    let project = Project::new(program);
    for name in ["part", "extra.c", "h.h"] {
        project.write(name, "");
    }
    symlink("main.lx", project.path("link")).unwrap();
    for output in ["main.lx", "tmp/../part", "extra.c", "h.h", "link"] {
        project.lexac(&["main.lx", "extra.c", "-o", output]).fails_with("it is one of the inputs");
    }
    assert_eq!(project.read("main.lx"), program);
}

#[test]
fn mistakes_get_one_line() {
    let project = Project::new(ECHO);
    for (args, message) in [
        (&["absent.lx"][..], "cannot read absent.lx: No such file or directory"),
        (&["main.lx", "absent.c"], "cannot read absent.c: No such file or directory"),
        (&["main.lx", "-o", "absent/out"], "cannot write absent/out: No such file or directory"),
        (&["main.lx", "-o", "tmp"], "cannot write tmp: it is a directory"),
        (&["main.lx", "-o", "other.lx"], "the name of a Lexa source file"),
        (&["main.lx", "5"], "expected one Lexa program, found main.lx and 5"),
        (&["chek", "main.lx"], "unknown command `chek`; did you mean `check`?"),
        (&["-O0", "run", "main.lx"], "`run` comes before the options"),
        (&["extra.c"], "no Lexa program"),
    ] {
        let outcome = project.lexac(args);
        outcome.fails_with(message);
        assert_eq!(outcome.stderr.lines().count(), 1);
    }
    assert_eq!(project.lexac(&["main.lx", "-O4"]).status, Some(2));
    project.lexac(&["--version"]).prints(concat!("lexac ", env!("CARGO_PKG_VERSION"), "\n"));
}

#[test]
fn every_command_can_deny_warnings() {
    let project = Project::new("def one(x) { 1 } def main() { ~printInt(one()) }");
    let commands: [&[&str]; 4] = [&["check"], &["eval"], &["run"], &["-o", "out.c"]];
    for command in commands {
        let outcome = project.lexac(&[command, &["--deny-warnings", "main.lx"]].concat());
        outcome.fails_with("main.lx:1:41: error: `one` takes 1 argument");
        assert_eq!((&*outcome.stdout, &*project.listing(".")), ("", "main.lx tmp"));
    }
    assert_eq!(project.lexac(&["check", "main.lx"]).status, Some(0));
    project.write("main.lx", "def main() { ~printInt(1) }");
    project.lexac(&["eval", "--deny-warnings", "main.lx"]).prints("1\n");
}
