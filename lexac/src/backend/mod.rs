//! From a resolved program to C. Each pass has a file; `docs/compiler.md` describes them.

mod captures;
mod emit;
mod flat;
mod flow;
mod last_resume;
mod lower;
mod placement;
mod tail_calls;
mod tail_clauses;

use crate::ir;
use crate::source::{Sources, Span};

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Catch every use of a handler or variable that is not active, and other misuse.
    pub checked: bool,
    /// Give debuggers the Lexa lines.
    pub debug: bool,
}

pub struct Output {
    pub c: String,
    /// Call number `n` is on line `n + 1` of [`C_CALL_FILE`], and likewise for headers.
    pub c_calls: Vec<CCall>,
    pub c_headers: Vec<ir::CHeader>,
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

pub fn generate(program: &ir::Program, sources: &Sources, options: &Options) -> Output {
    let mut program = program.clone();
    tail_clauses::convert(&mut program);
    let mut flat = lower::lower(&program);
    captures::find(&mut flat);
    let flow = flow::analyse(&flat);
    let placement = placement::decide(&flat, &flow, options.checked);
    last_resume::make_final(&mut flat, &placement);
    let tail_calls = tail_calls::plan(&flat, &flow, &placement);
    let facts = emit::Facts {
        source: &program,
        sources,
        options: *options,
        program: &flat,
        flow: &flow,
        placement: &placement,
        tail_calls: &tail_calls,
    };
    Output { c: emit::emit(&facts), c_calls: flat.c_calls, c_headers: program.c_headers }
}
