//! Runs programs in turn and keeps the best run of each.

use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use crate::table::comparison;

/// What it takes to start a process, which no side should be charged for.
const START_UP_SECONDS: f64 = 0.002;
/// Times below this are noise: a program that folds to a constant counts as taking this long.
const RESOLUTION_SECONDS: f64 = 0.001;

/// One side of a comparison.
#[derive(Clone)]
pub struct Side {
    program: OsString,
    arguments: Vec<OsString>,
    environment: Vec<(&'static str, String)>,
    expected: Option<String>,
}

pub struct Run {
    pub seconds: f64,
    pub peak_bytes: f64,
    pub output: String,
}

impl Side {
    pub fn new(program: impl Into<OsString>) -> Self {
        Self { program: program.into(), arguments: vec![], environment: vec![], expected: None }
    }

    pub fn arg(mut self, argument: impl Into<OsString>) -> Self {
        self.arguments.push(argument.into());
        self
    }

    pub fn env(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.environment.push((name, value.into()));
        self
    }

    /// Makes any other output an error.
    pub fn printing(mut self, output: impl Into<String>) -> Self {
        self.expected = Some(output.into());
        self
    }

    pub fn run(&self) -> Result<Run> {
        let name = self.program.display();
        let mut command = Command::new(&self.program);
        command.args(&self.arguments).envs(self.environment.iter().cloned()).stdout(Stdio::piped());

        let start = Instant::now();
        let mut child = command.spawn().with_context(|| format!("cannot run {name}"))?;
        let mut output = String::new();
        child.stdout.take().context("no pipe to the child")?.read_to_string(&mut output)?;
        let (status, peak_bytes) = wait(child.id())?;
        let seconds = (start.elapsed().as_secs_f64() - START_UP_SECONDS).max(RESOLUTION_SECONDS);

        ensure!(status.success(), "{name} failed: {status}");
        let output = output.trim().to_owned();
        if let Some(expected) = &self.expected {
            ensure!(output == *expected, "{name} printed `{output}`, not `{expected}`");
        }
        Ok(Run { seconds, peak_bytes, output })
    }
}

/// Waits for a child, and gives its peak resident memory too, which `Child::wait` does not.
/// `nix` has no `wait4`, and its `getrusage` gives the peak of all children so far.
fn wait(child: u32) -> io::Result<(ExitStatus, f64)> {
    let mut status = 0;
    // SAFETY: `rusage` is plain integers, for which zero is valid.
    let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
    // SAFETY: both pointers are to live locals, and nothing else waits for this child.
    if unsafe { libc::wait4(child as libc::pid_t, &mut status, 0, &mut usage) } < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok((ExitStatus::from_raw(status), usage.ru_maxrss as f64 * 1024.0))
}

type Cells<'r> = Box<dyn FnOnce(&[f64]) -> Result<Vec<String>> + 'r>;

/// Sides that take turns, and what their best times, in seconds, make of a row.
pub struct Race<'r> {
    sides: Vec<Side>,
    best: Vec<f64>,
    is_self_timed: bool,
    cells: Cells<'r>,
}

impl<'r> Race<'r> {
    pub fn new(
        sides: impl Into<Vec<Side>>,
        cells: impl FnOnce(&[f64]) -> Result<Vec<String>> + 'r,
    ) -> Self {
        let sides = sides.into();
        let best = vec![f64::INFINITY; sides.len()];
        Race { sides, best, is_self_timed: false, cells: Box::new(cells) }
    }

    /// The usual row: the first side may take `limit` times as long as the second.
    pub fn within(sides: [Side; 2], limit: f64) -> Self {
        Race::new(sides, move |times| Ok(comparison([times[0], times[1]], limit)))
    }

    /// For programs that leave out their set-up, and print picoseconds per operation.
    pub fn self_timed(self) -> Self {
        Race { is_self_timed: true, ..self }
    }

    pub fn run_round(&mut self) -> Result<()> {
        for (best, side) in self.best.iter_mut().zip(&self.sides) {
            let Run { seconds, output, .. } = side.run()?;
            let printed =
                || output.parse::<f64>().with_context(|| format!("`{output}` is not a time"));
            *best = best.min(if self.is_self_timed { printed()? * 1e-12 } else { seconds });
        }
        Ok(())
    }

    pub fn cells(self) -> Result<Vec<String>> {
        (self.cells)(&self.best)
    }
}

#[cfg(test)]
mod tests {
    use super::Side;

    #[test]
    fn a_wrong_output_is_an_error() {
        assert!(Side::new("echo").arg("41").printing("41").run().is_ok());
        let error = Side::new("echo").arg("41").printing("42").run().err().unwrap();
        assert_eq!(error.to_string(), "echo printed `41`, not `42`");
    }

    #[test]
    fn a_failing_program_is_an_error() {
        assert!(Side::new("false").run().is_err());
    }
}
