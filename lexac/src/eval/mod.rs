//! The reference interpreter: an abstract machine for the source semantics.
//!
//! Every `handle`, `var` and `region` makes a fresh label, and each use searches the running stack
//! for it, innermost first. A copy of a continuation keeps its labels. That is the whole theory of
//! multi-shot resumption; the compiled code must agree with it, and shares nothing with it.

mod control;
mod fault;
mod heap;
mod library;
mod machine;
mod primitives;
mod recovery;
mod stack;
mod survey;

use std::ffi::OsString;
use std::io::{BufWriter, IsTerminal, LineWriter, Write};

use crate::ir::Program;
use crate::source::Sources;
use fault::Fault;
use machine::Machine;

/// Every value. An address means something only to the heap.
type Word = i64;

/// Runs `program` with the command-line arguments `args`, and returns its exit status.
pub fn run(program: &Program, sources: &Sources, args: &[OsString]) -> i32 {
    let stdout = std::io::stdout().lock();
    let mut output: Box<dyn Write> = if stdout.is_terminal() {
        Box::new(LineWriter::new(stdout))
    } else {
        Box::new(BufWriter::new(stdout))
    };
    let mut machine = Machine::new(program, sources, args, &mut *output);
    let outcome = match machine.run() {
        Err(Fault::Exit(status)) => Ok(status),
        outcome => outcome,
    };
    let flushed = machine.output.flush().map_err(Fault::from);
    match outcome.and_then(|value| flushed.map(|()| value)) {
        Ok(value) => (value & 255) as i32,
        Err(fault) => {
            // If stderr is closed too, the status is all that is left to tell.
            let _ = std::io::stderr().write_all(&machine.report(&fault));
            1
        }
    }
}
