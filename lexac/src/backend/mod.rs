//! From a resolved program to C. It goes through four forms, each with its folder: `tree`, `flat`,
//! `c` and `assembly`. `passes` lists the steps, and `docs/compiler.md` describes them.

pub mod assembly;
mod c;
mod explain;
mod flat;
pub mod passes;
mod tree;

use crate::diagnostic::Diagnostic;
use crate::ir;
use crate::source::Span;
pub use c::Origins;
use flat::analyses::flow::Flow;
use flat::analyses::tail_calls::{TailCalls, tails};
pub use passes::generate;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Catch every use of a handler or variable that is not active, and other misuse.
    pub checked: bool,
    /// Give debuggers the Lexa lines.
    pub debug: bool,
    /// The names of optional passes to leave out.
    pub skipped: Vec<String>,
    /// The name of the pass after which to show the program.
    pub dump: Option<String>,
    pub explain: bool,
    /// Check the flat form after each pass.
    pub verify: bool,
}

pub struct Output {
    pub c: String,
    pub origins: Origins,
    /// Call number `n` is on line `n + 1` of [`C_CALL_FILE`], and likewise for headers.
    pub c_calls: Vec<CCall>,
    pub c_headers: Vec<ir::CHeader>,
    /// Whether a frame may be large enough to step over a stack's guard.
    pub has_large_frames: bool,
    /// What the options asked to be shown, unless it is assembly.
    pub report: String,
    /// Present if the assembly of the C must go through it.
    pub finisher: Option<passes::Finisher>,
}

/// A C function that the program calls with some number of arguments, and its first such call.
#[derive(Clone, Debug)]
pub struct CCall {
    pub name: String,
    pub arity: usize,
    pub span: Span,
}

/// The C compiler reports a fault in a C call, or an `open_c_header`, against these file names.
pub const C_CALL_FILE: &str = "<lexa C call>";
pub const C_HEADER_FILE: &str = "<lexa C header>";

/// Defining this macro says that no header declares C call number `index`.
pub fn undeclared_macro(index: usize) -> String {
    format!("LEXA_UNDECLARED_{index}")
}

/// Of each recursive tail call that has a hopper, which needs its return address.
pub fn warnings(program: &ir::Program) -> Vec<Diagnostic> {
    if program.provenance.labels.is_empty() {
        return Vec::new();
    }
    let mut program = program.clone();
    tree::passed_handlers::run(&mut program);
    let program = tree::lower::lower(&program);
    let tail_calls = TailCalls::at_most(&program, &Flow::of(&program));
    let ends =
        program.units.iter().flat_map(|unit| tails(&program, &unit.body, &|_| false)).flatten();
    let warn = |step: &flat::Step| {
        Diagnostic::warning(step.span, "this recursive tail call keeps its frame, as it reorders or rebinds exceptional handlers")
            .hint("pass the handlers on in the same order, or make the effect an ordinary one")
    };
    let mut calls: Vec<_> =
        ends.filter(|step| step.hopper().is_some() && tail_calls.is_looping(step)).collect();
    calls.sort_by_key(|step| step.span);
    calls.into_iter().map(warn).collect()
}
