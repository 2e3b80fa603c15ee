//! Tests of `lexac` as a command: what it reads, what it says and what it writes.

mod audit;
mod command_line;
mod diagnostics;
mod limits;
mod sources;

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use tempfile::TempDir;

/// A directory to run `lexac` in, with a temporary directory of its own.
struct Project(TempDir);

struct Outcome {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into());
        Outcome { status: output.status.code(), stdout, stderr }
    }
}

impl Outcome {
    #[track_caller]
    fn prints(&self, expected: &str) {
        assert_eq!((self.status, &*self.stdout, &*self.stderr), (Some(0), expected, ""));
    }

    #[track_caller]
    fn fails_with(&self, message: &str) {
        assert!(
            self.status == Some(1) && self.stderr.contains(message),
            "{:?}: {}",
            self.status,
            self.stderr
        );
    }
}

impl Project {
    fn new(program: impl AsRef<[u8]>) -> Self {
        let project = Project(TempDir::new().unwrap());
        fs::create_dir(project.path("tmp")).unwrap();
        project.write("main.lx", program);
        project
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The names in a directory, in order, with spaces between them.
    fn listing(&self, directory: &str) -> String {
        let entries = fs::read_dir(self.path(directory)).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names.join(" ")
    }

    fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_lexac"));
        command.args(args).current_dir(self.0.path()).env("TMPDIR", self.path("tmp"));
        command
    }

    fn lexac(&self, args: &[&str]) -> Outcome {
        self.command(args).output().unwrap().into()
    }

    fn execute(&self, name: &str, args: &[&str]) -> Outcome {
        Command::new(self.path(name)).args(args).output().unwrap().into()
    }
}

fn eval(program: impl AsRef<[u8]>) -> Outcome {
    Project::new(program).lexac(&["eval", "main.lx"])
}
