//! Which locals are still needed after each step.

use std::collections::{BTreeSet, HashMap};

use super::captures::Captures;
use crate::backend::flat::{Block, Op, Program, Step};
use crate::ir::LocalId;

pub type Live = BTreeSet<LocalId>;

/// Shows `visitor` each step of `body`, with the tracked locals that are live after it. It stops if
/// the visitor fails.
pub fn visit(
    program: &Program,
    captures: &Captures,
    body: &Block,
    is_tracked: &dyn Fn(LocalId) -> bool,
    visitor: &mut dyn FnMut(&Step, &Live) -> Option<()>,
) -> Option<()> {
    let mut liveness = Liveness { program, captures, is_tracked, visitor, loops: HashMap::new() };
    liveness.before_block(body, Live::new()).map(drop)
}

struct Liveness<'l> {
    program: &'l Program,
    captures: &'l Captures,
    is_tracked: &'l dyn Fn(LocalId) -> bool,
    visitor: &'l mut dyn FnMut(&Step, &Live) -> Option<()>,
    /// By target: what is live at the start of a loop, but its parameters.
    loops: HashMap<LocalId, Live>,
}

impl Liveness<'_> {
    fn add(&self, live: &mut Live, locals: impl IntoIterator<Item = LocalId>) {
        live.extend(
            locals
                .into_iter()
                .filter(|&it| (self.is_tracked)(it) && !self.program.constants.contains(&it)),
        );
    }

    fn before_block(&mut self, block: &Block, mut live: Live) -> Option<Live> {
        self.add(&mut live, block.result.local());
        block.steps.iter().rev().try_fold(live, |live, step| self.before_step(step, live))
    }

    fn before_step(&mut self, step: &Step, mut live: Live) -> Option<Live> {
        live.remove(&step.target);
        (self.visitor)(step, &live)?;
        match step.op {
            Op::If => {
                let (otherwise, arms) = step.blocks.split_last()?;
                let mut rest = self.before_block(otherwise, live.clone())?;
                for pair in arms.rchunks(2) {
                    rest.extend(self.before_block(&pair[1], live.clone())?);
                    rest = self.before_block(&pair[0], rest)?;
                }
                return Some(rest);
            }
            Op::Loop(_) => _ = self.loops.insert(step.target, self.at_start(step, live.clone())),
            Op::Again(start) => live = self.loops[&start].clone(),
            _ => {}
        }
        let after = if step.blocks.is_empty() { Live::new() } else { live.clone() };
        for block in step.blocks.iter().rev() {
            // A body may jump to an abort clause.
            let after = if let Op::Enter(_) = step.op { &live } else { &after };
            live.extend(self.before_block(block, after.clone())?);
        }
        self.add(&mut live, self.captures.reads(self.program, step));
        self.program.bound_by(step).iter().for_each(|local| _ = live.remove(local));
        Some(live)
    }

    /// Adds all that a loop uses from outside it, or hands on to a loop around it.
    fn at_start(&self, start: &Step, mut live: Live) -> Live {
        let mut bound = self.program.bound_by(start);
        start.blocks[0].visit_blocks(&mut |block| self.add(&mut live, block.result.local()));
        start.blocks[0].visit(&mut |step| {
            self.add(&mut live, self.captures.reads(self.program, step));
            if let Op::Again(outer) = step.op {
                live.extend(self.loops.get(&outer).into_iter().flatten());
            }
            bound.extend(self.program.bound_by(step).into_iter().chain([step.target]));
        });
        bound.iter().for_each(|local| _ = live.remove(local));
        live
    }
}
