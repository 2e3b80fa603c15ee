//! The audit: a second run of the checker, which warns of the escapes that SL's rules leave open.
//!
//! SL has no `par`, tasks, regions or `resume k { … }`. Whether a use of one is safe depends on what
//! a function's capability parameters stand for, which its signature does not say. So this run logs
//! those uses, and every instantiation, and judges them once all capture sets are known.
//!
//! It is a run of its own so that its rules can change no error and no clue. Outside it there is no
//! log, and the methods here only run the check that they are given.

mod branches;
mod computations;
mod handlers;
mod instantiations;
mod moments;
mod regions;
mod tasks;

pub use regions::Access;

use super::Checker;
use super::ty::Captures;
use crate::ir;
use crate::source::Span;

#[derive(Default)]
pub struct Log {
    instantiations: instantiations::Log,
    moments: moments::Log,
    handlers: handlers::Log,
    branches: Vec<branches::Branch>,
    spawns: Vec<tasks::Spawn>,
    computations: computations::Log,
    regions: regions::Log,
}

impl Checker<'_> {
    pub(super) fn judge_log(&mut self, functions: &[ir::Function]) {
        // An empty log takes its place, so that what is reported is still a warning.
        let Some(log) = self.log.replace(Log::default()) else { return };
        let arguments = self.arguments_of_parameters(&log.instantiations);
        let routes = self.routes(&log.handlers, &arguments);
        self.judge_branches(&log.branches, &arguments);
        self.judge_spawns(&log, &arguments);
        self.judge_computations(&log, &routes);
        let unseen = self.unseen_multi_shot_handlers(functions, &log.instantiations, &arguments);
        self.judge_regions(&log, &arguments, &routes, &unseen);
    }

    /// Checks code that runs as part of the current function. Gives what it needs from outside.
    pub(super) fn needs_of(&mut self, span: Span, check: impl FnOnce(&mut Self)) -> Captures {
        if self.log.is_none() {
            check(self);
            return Captures::default();
        }
        let needs = self.solver.free_uses();
        self.gathering(needs, span, check);
        needs.into()
    }
}
