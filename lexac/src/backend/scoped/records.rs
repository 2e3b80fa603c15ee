//! What a record saves: the locals that are live after its step.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::Index;
use crate::backend::flat::{Atom, Block, Op, Step};
use crate::backend::lower::bound_by;
use crate::ir::LocalId;

/// This keeps the C linear in the program.
const MOST_WORDS: usize = 32;

type Live = BTreeSet<LocalId>;

/// Adds the record of each of `steps` in `body`. Fails if one would be too large.
pub fn find(
    index: &Index,
    body: &Block,
    steps: &HashSet<LocalId>,
    records: &mut HashMap<LocalId, Vec<LocalId>>,
) -> Option<()> {
    Liveness { index, steps, records }.before_block(body, Live::new()).map(drop)
}

struct Liveness<'l> {
    index: &'l Index<'l>,
    steps: &'l HashSet<LocalId>,
    records: &'l mut HashMap<LocalId, Vec<LocalId>>,
}

impl Liveness<'_> {
    fn before_block(&mut self, block: &Block, mut live: Live) -> Option<Live> {
        self.index.spend(block.steps.len() + live.len())?;
        if let Atom::Local(result) = block.result {
            live.insert(result);
        }
        block.steps.iter().rev().try_fold(live, |live, step| self.before_step(step, live))
    }

    fn before_step(&mut self, step: &Step, mut live: Live) -> Option<Live> {
        live.remove(&step.target);
        if self.steps.contains(&step.target) {
            let record = Some(&live).filter(|it| it.len() <= MOST_WORDS)?;
            self.records.insert(step.target, record.iter().copied().collect());
        }
        if let Op::If(arms, otherwise) = &step.op {
            let mut rest = self.before_block(otherwise, live.clone())?;
            for (test, arm) in arms.iter().rev() {
                rest.extend(self.before_block(arm, live.clone())?);
                rest = self.before_block(test, rest)?;
            }
            return Some(rest);
        }
        let after = if step.op.blocks().is_empty() { Live::new() } else { live.clone() };
        for block in step.op.blocks() {
            live.extend(self.before_block(block, after.clone())?);
        }
        live.extend(self.index.program.reads(step));
        self.unbind(step, &mut live);
        Some(live)
    }

    /// Removes what the step binds, apart from its target.
    fn unbind(&self, step: &Step, live: &mut Live) {
        let mut remove = |local| _ = live.remove(&local);
        match &step.op {
            Op::Closures(closures) => closures.iter().for_each(|&(local, _)| remove(local)),
            Op::Par(branches) => branches.iter().for_each(|&(local, _)| remove(local)),
            Op::Match(_, arms) => {
                arms.iter().for_each(|(pattern, _)| bound_by(pattern, &mut remove))
            }
            Op::Region(region, _) => remove(*region),
            Op::Enter(site, _) => {
                let site = &self.index.program.sites[*site];
                site.handlers.iter().for_each(|handler| remove(handler.label));
                site.clauses().flat_map(|clause| &clause.params).copied().for_each(remove);
            }
            _ => {}
        }
    }
}
