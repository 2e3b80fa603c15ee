//! From a resolved program to C. Each pass has a file; `docs/compiler.md` describes them.

mod address_arithmetic;
mod call_graph;
mod captures;
mod counted_loops;
mod deferred_clauses;
mod early_clauses;
mod emit;
mod flat;
mod flow;
mod guarded_aborts;
mod handle_loops;
mod hopper;
mod kept_frames;
mod last_resume;
mod lower;
mod passed_handlers;
mod placement;
mod returns;
mod rows;
mod saves;
mod scoped;
mod silence;
mod specialise;
mod tail_calls;
mod tail_clauses;

use std::collections::HashSet;

use crate::diagnostic::Diagnostic;
use crate::ir;
use crate::source::{Sources, Span};

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Catch every use of a handler or variable that is not active, and other misuse.
    pub checked: bool,
    /// Give debuggers the Lexa lines.
    pub debug: bool,
    /// Resume every multi-shot continuation by copying its stacks.
    pub copy_stacks: bool,
}

/// Optimised, a function with fewer locals and operands than this needs far less than a guard.
const LARGE_FRAME_LOCALS: usize = 1000;

pub struct Output {
    pub c: String,
    /// Call number `n` is on line `n + 1` of [`C_CALL_FILE`], and likewise for headers.
    pub c_calls: Vec<CCall>,
    pub c_headers: Vec<ir::CHeader>,
    /// Whether a frame may be large enough to step over a stack's guard.
    pub has_large_frames: bool,
    needs_rows: bool,
    /// The C functions that should return by an indirect jump.
    unbalanced: HashSet<String>,
    /// Those that need save no register.
    called_by_switches: HashSet<String>,
}

impl Output {
    /// Whether the assembly of the C must go through [`Output::finish`].
    pub fn needs_finishing(&self) -> bool {
        self.needs_rows
    }

    pub fn finish(&self, assembly: &str) -> String {
        let assembly = saves::remove(assembly, &self.called_by_switches);
        let assembly = returns::jump_back(&assembly, &self.unbalanced);
        rows::add_rows(&assembly)
    }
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

fn analyse(
    program: &mut ir::Program,
    options: &Options,
) -> (flat::Program, flow::Flow, placement::Placement) {
    // Misuse is caught by labels, and only a clause that is left as it is can be caught leaving a
    // discard.
    if options.checked {
        program.provenance.forget(|_| true);
    } else {
        tail_clauses::convert(program);
        passed_handlers::choose(program);
        deferred_clauses::convert(program);
        // Later passes may find that a handler is not scoped after all.
        let copying = Options { copy_stacks: true, ..*options };
        handle_loops::convert(program, |program| flatten(program, &copying).2);
    }
    specialise::specialise(program);
    if !program.provenance.labels.is_empty() {
        let (flat, flow, placement) = flatten(program, options);
        let mut handles = kept_frames::find(&flat, &flow, &placement).retries;
        handles.extend(guarded_aborts::leaving_names(&flat, &placement));
        guarded_aborts::guard(program, &handles);
    }
    flatten(program, options)
}

fn flatten(
    program: &ir::Program,
    options: &Options,
) -> (flat::Program, flow::Flow, placement::Placement) {
    let mut flat = lower::lower(program);
    captures::find(&mut flat);
    let flow = flow::analyse(&flat);
    if !options.checked && !options.copy_stacks {
        scoped::convert(&mut flat, &flow);
    }
    let placement = placement::decide(&flat, &flow, options.checked);
    (flat, flow, placement)
}

/// What only the back end can tell about a program.
pub fn warnings(program: &ir::Program) -> Vec<Diagnostic> {
    if program.provenance.labels.is_empty() {
        return Vec::new();
    }
    let (flat, flow, placement) = analyse(&mut program.clone(), &Options::default());
    let warn = |span| {
        Diagnostic::warning(span, "this recursive tail call keeps its frame, as it reorders or rebinds exceptional handlers")
            .hint("pass the handlers on in the same order, or make the effect an ordinary one")
    };
    kept_frames::find(&flat, &flow, &placement).calls.into_iter().map(warn).collect()
}

pub fn generate(program: &ir::Program, sources: &Sources, options: &Options) -> Output {
    let program = &mut program.clone();
    let (mut flat, flow, placement) = analyse(program, options);
    last_resume::make_final(&mut flat, &placement);
    let tail_calls = tail_calls::plan(&flat, &flow, &placement);
    let facts = emit::Facts {
        source: program,
        sources,
        options: *options,
        program: &flat,
        flow: &flow,
        placement: &placement,
        tail_calls: &tail_calls,
        address_arithmetic: &address_arithmetic::find(&flat, &flow),
    };
    let names = emit::Names::new(&facts);
    let named = |units: Vec<_>| units.into_iter().map(|it| names.unit(it).to_owned()).collect();
    Output {
        c: emit::emit(&facts, &names),
        unbalanced: named(returns::unbalanced(&flat, &flow, &placement)),
        called_by_switches: named(saves::called_by_switches(&flat, &placement)),
        has_large_frames: flat.most_locals() > LARGE_FRAME_LOCALS,
        needs_rows: flat.needs_rows(),
        c_calls: flat.c_calls,
        c_headers: program.c_headers.clone(),
    }
}
