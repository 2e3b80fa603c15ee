//! The passes, in their order.

use super::assembly::{self, Functions};
use super::flat::plan::Plan;
use super::flat::rewrites::*;
use super::flat::{self, check, print};
use super::tree::{lower, passed_handlers};
use super::{Options, Output, c, explain};
use crate::ir;
use crate::source::Sources;
use crate::trace::Places;

pub struct Pass {
    pub name: &'static str,
    need: Need,
    work: Work,
}

#[derive(Clone, Copy, PartialEq)]
enum Need {
    Required,
    Optional,
    /// It could hide misuse, so `--checked` leaves it out.
    Unchecked,
}

#[derive(Clone, Copy)]
enum Work {
    Tree(fn(&mut ir::Program)),
    Lower,
    Flat(fn(&mut flat::Program)),
    Emit,
    Assembly(fn(&str, &Functions) -> String),
}

const fn pass(name: &'static str, need: Need, work: Work) -> Pass {
    Pass { name, need, work }
}

use Need::*;
use Work::*;

const LOOPIFY: Pass = pass("loopify", Optional, Flat(loopify::run));
const TAIL_RESUME: Pass = pass(tail_resume::NAME, Unchecked, Flat(tail_resume::run));
const INLINE: Pass = pass("inline", Unchecked, Flat(inline::run));
const DEAD_CODE: Pass = pass("dead-code", Unchecked, Flat(dead_code::run));

/// Inlining makes more loops and more tail clauses, and they more inlining, so those come thrice.
#[rustfmt::skip]
pub const PASSES: &[Pass] = &[
    pass("pass-handlers", Required, Tree(passed_handlers::run)),
    pass("lower", Required, Lower),
    pass("leave-handle", Unchecked, Flat(leave_handle::run)),
    LOOPIFY, TAIL_RESUME, INLINE, DEAD_CODE,
    LOOPIFY, TAIL_RESUME, INLINE, DEAD_CODE,
    pass(defer_resume::NAME, Unchecked, Flat(defer_resume::run)),
    LOOPIFY, TAIL_RESUME, INLINE, DEAD_CODE,
    pass("globalise", Optional, Flat(globalise::run)),
    pass("lambda-lift", Optional, Flat(lambda_lift::run)),
    pass(nest_sites::NAME, Required, Flat(nest_sites::run)),
    LOOPIFY,
    pass("peel-base-case", Optional, Flat(peel_base_case::run)),
    pass("count-loops", Optional, Flat(count_loops::run)),
    pass("transient-values", Unchecked, Flat(transient_values::run)),
    pass("pin-addresses", Required, Flat(pin_addresses::run)),
    pass("final-resume", Optional, Flat(final_resume::run)),
    pass(scope_handlers::NAME, Unchecked, Flat(scope_handlers::run)),
    pass("emit", Required, Emit),
    pass("drop-saves", Optional, Assembly(assembly::drop_saves)),
    pass("return-by-jump", Optional, Assembly(assembly::return_by_jump)),
    pass("spread-switches", Optional, Assembly(assembly::spread_switches)),
    pass("add-rows", Required, Assembly(assembly::add_rows)),
];

/// Each once, in the order that they first run.
pub fn names(only_optional: bool) -> Vec<&'static str> {
    let is_first =
        |&(at, pass): &(usize, &Pass)| PASSES[..at].iter().all(|it| it.name != pass.name);
    let passes = PASSES.iter().enumerate().filter(is_first).map(|(_, pass)| pass);
    passes.filter(|pass| !only_optional || pass.need != Required).map(|pass| pass.name).collect()
}

impl Pass {
    pub fn runs(&self, options: &Options) -> bool {
        self.need == Required
            || !(self.need == Unchecked && options.checked
                || options.skipped.iter().any(|it| it == self.name))
    }

    fn is_dumped(&self, options: &Options) -> bool {
        options.dump.as_deref() == Some(self.name)
    }
}

/// Optimised, a function with fewer locals and operands than this needs far less than a guard.
const LARGE_FRAME_LOCALS: usize = 1000;

/// Fails only if a pass has broken the program, and `options` asks for that to be checked.
pub fn generate(
    source: &ir::Program,
    sources: &Sources,
    options: &Options,
) -> Result<Output, String> {
    let (mut tree, mut program, mut report) =
        (source.clone(), flat::Program::default(), String::new());
    // Misuse is caught by labels.
    tree.provenance.forget(|_| options.checked);
    let mut handles = Vec::new();
    for pass in PASSES.iter().take_while(|pass| !matches!(pass.work, Emit)) {
        match pass.work {
            Tree(run) => run(&mut tree),
            Flat(run) if pass.runs(options) => run(&mut program),
            Lower => {
                program = lower::lower(&tree);
                handles = explain::handles(&program);
            }
            _ => {}
        }
        if options.verify {
            check::check(&program)
                .map_err(|fault| format!("after the pass `{}`: {fault}", pass.name))?;
        }
        if pass.is_dumped(options) {
            report = if let Tree(_) = pass.work {
                print::print(&lower::lower(&tree))
            } else {
                print::print(&program)
            };
        }
    }

    let plan = Plan::of(&program, options.checked);
    let context = c::Context::new(&program, &plan, &source.c_headers, sources, options);
    let c = c::emit(&context);
    if options.dump.as_deref() == Some("emit") {
        report.clone_from(&c);
    }
    if options.explain {
        report += &explain::explain(&handles, &program, &plan, sources, options);
    }
    let dumps_assembly =
        PASSES.iter().any(|it| matches!(it.work, Assembly(_)) && it.is_dumped(options));
    let finisher = (context.needs_rows || dumps_assembly).then(|| Finisher {
        functions: Functions::of(&program, &plan, |unit| context.names.unit(unit).to_owned()),
        options: options.clone(),
    });
    let mut sizes = vec![0; program.units.len()];
    program.visit(|unit, step| sizes[unit] += 1 + step.args.len());
    let has_large_frames = sizes.into_iter().any(|size| size > LARGE_FRAME_LOCALS);
    let (c_calls, c_headers) = (program.c_calls.clone(), source.c_headers.clone());
    let origins = context.origins(&Places::new(source, sources));
    Ok(Output { c, origins, c_calls, c_headers, has_large_frames, report, finisher })
}

/// The passes that come after the C compiler.
pub struct Finisher {
    functions: Functions,
    options: Options,
}

impl Finisher {
    /// Gives the assembly to assemble, and what the options asked to be shown of it.
    pub fn finish(&self, mut assembly: String) -> (String, String) {
        let mut report = String::new();
        for pass in PASSES {
            let Assembly(run) = pass.work else { continue };
            if pass.runs(&self.options) {
                assembly = run(&assembly, &self.functions);
            }
            if pass.is_dumped(&self.options) {
                report.clone_from(&assembly);
            }
        }
        (assembly, report)
    }
}
