//! Programs that read their input, and the examples among them.

use std::ffi::OsStr;
use std::path::Path;

use tempfile::TempDir;

use crate::support::*;

/// Runs a program under `lexac eval`, and compiled with and without stress on the collector.
struct Ways {
    source: Box<Path>,
    executable: Executable,
    directory: TempDir,
}

impl Ways {
    fn of(source: &Path) -> Ways {
        let executable = Executable::build(source, &["-O3", "--deny-warnings"]);
        Ways { source: source.into(), executable, directory: TempDir::new().unwrap() }
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.directory.path().join(name), contents).unwrap();
    }

    fn run(&self, words: &[&OsStr], switches: Switches, args: &[&str], input: &str) -> Outcome {
        self.write("input", input);
        let mut shell = command("sh");
        shell.args(["-c", "cat input | \"$@\"", "sh"]).args(words).args(args);
        Outcome::of(shell.current_dir(&self.directory).env("GIVEN", "a b").envs(switches.to_vec()))
    }

    fn compiled(&self, args: &[&str], input: &str) -> Outcome {
        self.run(&[self.executable.path.as_ref()], PLAIN, args, input)
    }

    #[track_caller]
    fn check(&self, args: &[&str], input: &str, expected: (&str, &str, i32)) {
        for outcome in [
            self.run(
                &[LEXAC.as_ref(), "eval".as_ref(), self.source.as_os_str()],
                PLAIN,
                args,
                input,
            ),
            self.run(&[self.executable.path.as_ref()], COLLECTING, args, input),
            self.compiled(args, input),
        ] {
            let Outcome { command, stdout, stderr, status } = &outcome;
            assert_eq!((&**stdout, &**stderr, status.unwrap_or(-1)), expected, "{command}");
        }
    }
}

#[test]
fn arguments_streams_files_and_status() {
    let program = Ways::of(&test_program("system.lx"));
    program.write("binary", "a\0b");
    let long = "x".repeat(10_000);
    let printed = format!(
        "-x||é f\na b\n<one>\n<>\n<{long}>\n{long}\nlast!\n1\nENOENT: No such file or directory\n\
         EISDIR: Is a directory\nEILSEQ: Not text: it has a NUL byte\n\
         ENOSPC: No space left on device\n"
    );
    program.check(
        &["-x", "", "é f"],
        &format!("one\r\n\n{long}\n{long}\nlast"),
        (&printed, "to the side\n", 3),
    );
}

#[test]
fn main_recurses_ten_million_deep() {
    let text = "def sum(n) { if n == 0 then 0 else (val rest = sum(n - 1); rest ^ n + rest) }
                def main() { ~printInt(sum(10000000)) }";
    let source = Scratch::new("deep.lx", text);
    let expected =
        format!("{}\n", (1..=10_000_000i64).fold(0, |rest, n| rest ^ n.wrapping_add(rest)));
    let mut report = Report::default();
    for flags in [UNOPTIMISED, OPTIMISED] {
        report.prints(&Executable::build(&source.path, flags).run(&[], PLAIN), &expected);
    }
    report.prints(&eval(&source.path, &[]), &expected);
}

#[test]
fn wordfreq() {
    let program = Ways::of(&in_repository("examples/wordfreq.lx"));
    let (text, counts) = ("the cat\tthe\r\nThe é  cat\x0c the", "3 the\n2 cat\n1 The\n1 é\n");
    program.write("text", text);
    program.check(&[], text, (counts, "", 0));
    program.check(&["text"], "", (counts, "", 0));
    program.check(&[], &format!("\u{feff}{text}"), (counts, "", 0));
    program.check(&[], " \n", ("", "", 0));
    program.check(&["absent"], "", ("", "wordfreq: absent: No such file or directory\n", 1));
    program.check(&["a", "b"], "", ("", "usage: wordfreq [FILE]\n", 2));

    let words = (0..300_000).map(|index| format!("w{}\n", index % 100_000));
    let Outcome { stdout, .. } = program.compiled(&[], &String::from_iter(words));
    assert!(stdout.starts_with("3 w0\n3 w1\n3 w10\n") && stdout.lines().count() == 100_000);
}

#[test]
fn json() {
    let program = Ways::of(&in_repository("examples/json.lx"));
    let text = r#" {"a":[1,-0.5e+3,{}],"\u00e9\n" : [ ],"b":{"c":null,"é":[true]}} "#;
    let pretty = r#"{
  "a": [
    1,
    -0.5e+3,
    {}
  ],
  "\u00e9\n": [],
  "b": {
    "c": null,
    "é": [
      true
    ]
  }
}
"#;
    program.check(&[], text, (pretty, "", 0));
    program.check(&[], pretty, (pretty, "", 0));
    program.check(&[], &format!("\u{feff}{text}"), (pretty, "", 0));
    for (text, place) in [
        ("", "1, column 1"),
        ("[1,]", "1, column 4"),
        ("[01]", "1, column 3"),
        ("{\n \"a\" 1}", "2, column 6"),
        ("\"a\\x\"", "1, column 4"),
        ("\"a\nb\"", "1, column 3"),
        ("1 1", "1, column 3"),
    ] {
        program.check(&[], text, ("", &format!("json: syntax error at line {place}\n"), 1));
    }
    // A failure deep inside is not tried again for each level.
    assert_eq!(program.compiled(&[], &"[".repeat(20_000)).status, Some(1));
    let long = program.compiled(&[], &format!("[{}0]", "\"a\",".repeat(100_000)));
    assert_eq!((long.status, long.stdout.lines().count()), (Some(0), 100_003));
}
