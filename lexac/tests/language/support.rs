//! Running `lexac`, and the programs that it builds.

use std::ffi::{OsStr, OsString};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

pub const LEXAC: &str = env!("CARGO_BIN_EXE_lexac");

/// The `lexac` that builds and evaluates programs: the one in `LEXA_TESTED`, if that is set.
pub fn tested_lexac() -> OsString {
    std::env::var_os("LEXA_TESTED").unwrap_or_else(|| LEXAC.into())
}

/// The flags that choose the default C compiler, and clang 19 if it is installed.
pub fn compilers() -> Vec<String> {
    let is_installed = |name: &&str| Command::new(name).arg("--version").output().is_ok();
    ["clang", "clang-19"].into_iter().filter(is_installed).map(|it| format!("--cc={it}")).collect()
}

/// A flag that leaves out each optional pass one time in four, if the `lexac` under test has passes.
pub fn random_skips(seed: u64) -> Option<String> {
    let refusal = Outcome::of(command(tested_lexac()).args(["--skip", "none", "none.lx"])).stderr;
    let names = refusal.split_once("possible values: ")?.1.split_once(']')?.0.split(", ");
    let mut random = fastrand::Rng::with_seed(seed);
    let skipped: Vec<_> = names.filter(|_| random.u8(..4) == 0).collect();
    (!skipped.is_empty()).then(|| format!("--skip={}", skipped.join(",")))
}

/// Only a hang takes this long.
const PATIENCE_SECONDS: u32 = 120;

pub const UNOPTIMISED: &[&str] = &["-O0"];
pub const OPTIMISED: &[&str] = &["-O3"];
pub const COPYING: &[&str] = &["-O3", "--copy-stacks"];
pub const CHECKED: &[&str] = &["-O0", "--checked"];

/// Environment variables. None of them may change what a program prints.
pub type Switches = &'static [(&'static str, &'static str)];

pub const PLAIN: Switches = &[];
pub const MOVING: Switches = &[("STACKTREK_STRESS", "1"), ("STACKTREK_THREADS", "1")];
pub const COLLECTING: Switches = &[("LEXA_GC_STRESS", "1"), ("STACKTREK_THREADS", "8")];
pub const EVERY_SWITCH: [Switches; 3] = [PLAIN, MOVING, COLLECTING];

/// The seeds of a property test: those in `LEXA_SEEDS`, if it is set.
pub fn seeds(default: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("LEXA_SEEDS") else { return default };
    let parse = || text.split_once("..").and_then(|(a, b)| Some(a.parse().ok()?..b.parse().ok()?));
    parse().expect("LEXA_SEEDS is a range, such as 100..200")
}

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name(path)
}

pub fn test_program(name: &str) -> PathBuf {
    in_repository("lexac/tests/programs").join(name)
}

/// The files of a directory of the repository that have this extension, in order.
pub fn files_in(directory: &str, extension: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(in_repository(directory)).unwrap();
    let mut files: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    files.retain(|file| file.extension() == Some(OsStr::new(extension)));
    files.sort();
    assert!(!files.is_empty(), "{directory} has no .{extension} file");
    files
}

pub fn read(path: &Path) -> String {
    std::fs::read_to_string(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// A source file that is deleted with this value.
pub struct Scratch {
    pub path: PathBuf,
    _directory: TempDir,
}

impl Scratch {
    pub fn new(name: &str, text: &str) -> Self {
        let directory = TempDir::new().unwrap();
        let path = directory.path().join(name);
        std::fs::write(&path, text).unwrap();
        Scratch { path, _directory: directory }
    }
}

#[derive(Debug)]
pub struct Outcome {
    pub command: String,
    pub stdout: String,
    pub stderr: String,
    /// `None` if a signal ended it.
    pub status: Option<i32>,
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.stdin(Stdio::null()).output().unwrap();
        Outcome {
            command: format!("{command:?}"),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
            status: output.status.code(),
        }
    }

    /// The last line of stderr that is not part of a trace.
    pub fn cause(&self) -> &str {
        self.stderr.lines().rfind(|line| !line.starts_with("  ")).unwrap_or_default()
    }
}

/// A command that is stopped after `seconds`, with status 124.
pub fn limited(seconds: u32, program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("timeout");
    command.arg(seconds.to_string()).arg(program);
    command
}

pub fn command(program: impl AsRef<OsStr>) -> Command {
    limited(PATIENCE_SECONDS, program)
}

/// Evaluates a random program, for a second at most. So it is never emulated.
pub fn eval_briefly(source: &Path) -> Outcome {
    let is_emulated = std::env::var_os("LEXA_RUNNER").is_some();
    let lexac = if is_emulated { LEXAC.into() } else { tested_lexac() };
    Outcome::of(limited(1, lexac).arg("eval").arg(source).arg("0"))
}

pub fn eval(source: &Path, args: &[&str]) -> Outcome {
    Outcome::of(command(tested_lexac()).arg("eval").arg(source).args(args))
}

/// In the C of a program that has a scoped handler, and that makes a record for it.
pub const REPLAY: &str = "lexa_replay_";

pub fn generated_c(source: &Path) -> String {
    let c = Scratch::new("generated.c", "");
    Outcome::of(command(tested_lexac()).arg(source).arg("-o").arg(&c.path));
    read(&c.path)
}

pub struct Executable {
    pub path: PathBuf,
    _directory: TempDir,
}

impl Executable {
    pub fn try_build(source: &Path, flags: &[&str]) -> Result<Self, Outcome> {
        let directory = TempDir::new().unwrap();
        // The name tells the reader of a failure which build it was.
        let options: String = flags
            .iter()
            .copied()
            .filter(|flag| flag.starts_with('-') && !flag.starts_with("--skip"))
            .collect();
        let name = format!("{}{options}", source.file_stem().unwrap().display());
        let path = directory.path().join(name);
        let outcome =
            Outcome::of(command(tested_lexac()).arg(source).args(flags).arg("-o").arg(&path));
        match outcome.status {
            Some(0) => Ok(Executable { path, _directory: directory }),
            _ => Err(outcome),
        }
    }

    pub fn build(source: &Path, flags: &[&str]) -> Self {
        Self::try_build(source, flags)
            .unwrap_or_else(|outcome| panic!("{}\n{}", outcome.command, outcome.stderr))
    }

    /// Under the emulator in `LEXA_RUNNER`, if that is set.
    pub fn limited(&self, seconds: u32) -> Command {
        let runner = std::env::var_os("LEXA_RUNNER");
        let mut command = limited(seconds, runner.as_deref().unwrap_or(self.path.as_ref()));
        command.args(runner.map(|_| &self.path));
        command
    }

    pub fn run(&self, args: &[&str], switches: Switches) -> Outcome {
        Outcome::of(self.limited(PATIENCE_SECONDS).args(args).envs(switches.iter().copied()))
    }
}

/// Gathers failures, so that one does not hide the rest. Dropping it fails the test if it has any.
#[derive(Default)]
pub struct Report {
    failures: Vec<String>,
}

impl Report {
    pub fn fail(&mut self, failure: String) {
        self.failures.push(failure);
    }

    pub fn require(&mut self, holds: bool, outcome: &Outcome, expected: &str) {
        if !holds {
            let Outcome { command, status, stderr, .. } = outcome;
            self.fail(format!("{command}\n{expected}\nstatus: {status:?}\nstderr: {stderr}"));
        }
    }

    /// Requires that the program printed `expected` and exited with 0.
    pub fn prints(&mut self, outcome: &Outcome, expected: &str) {
        let holds = outcome.stdout == expected && outcome.status == Some(0);
        self.require(holds, outcome, &first_difference(expected, &outcome.stdout));
    }

    pub fn build(&mut self, source: &Path, flags: &[&str]) -> Option<Executable> {
        Executable::try_build(source, flags)
            .inspect_err(|outcome| self.require(false, outcome, "expected it to compile"))
            .ok()
    }
}

impl Drop for Report {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert!(self.failures.is_empty(), "\n{}", self.failures.join("\n\n"));
        }
    }
}

pub fn first_difference(expected: &str, actual: &str) -> String {
    let [expected, actual] = [expected, actual].map(|text| text.split_inclusive('\n'));
    let same = expected.clone().zip(actual.clone()).take_while(|(a, b)| a == b).count();
    match [expected, actual].map(|mut lines| lines.nth(same)) {
        [None, None] => "stdout is right".into(),
        [expected, actual] => format!("line {}: expected {expected:?}, got {actual:?}", same + 1),
    }
}
