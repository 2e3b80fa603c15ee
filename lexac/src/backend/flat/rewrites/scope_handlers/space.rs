//! Keeps a scoped site from taking more stack or memory, in order of growth, than a copying one.
//!
//! The frames under a scoped clause stay until it returns, where a copying clause lets go of them with
//! its last use of the continuation. That is a constant factor if they are few for each clause that
//! waits, and hold little; or if a path makes them only once.

use std::collections::HashSet;

use super::{Checked, Index, Plan, require};
use crate::backend::flat::analyses::effects::May;
use crate::backend::flat::analyses::tail_calls::tails;
use crate::backend::flat::{Block, Op, SiteId, Step, UnitId};
use crate::ir::LocalId;

pub fn check(index: &Index, site: SiteId, plan: &Plan) -> Checked {
    let (program, facts) = (index.program, index.facts);
    let nests = |clause| facts.effects.are_recursive(clause, facts.captures.installers[site]);
    require(
        !program.sites[site].exits().any(nests),
        "a clause can enter it again, on top of the frames that it has left",
    )?;
    if !plan.continuations.waits_for_last_shot {
        return Ok(());
    }
    let once = run_once(index, site);
    for &unit in &plan.raisers.units {
        let body = &program.units[unit].body;
        let ends =
            tails(program, body, &|_| false).into_iter().flatten().map(|it| it.target).collect();
        let mut held = HashSet::new();
        body.visit(&mut |step| {
            if let Some(record) = plan.raisers.records.get(&step.target) {
                held.extend(
                    record.iter().copied().chain(step.args.iter().filter_map(|it| it.local())),
                );
            }
        });
        add_parts(index, body, &mut held);
        let (inner, outer): (Vec<&(UnitId, &Step)>, Vec<_>) =
            index.calls[unit].iter().partition(|it| it.0 == unit);
        let is_linear = inner.len() == 1
            && !body.any(|step| {
                matches!(step.op, Op::Loop(_))
                    && step.blocks[0].any(|it| it.target == inner[0].1.target)
            });
        let descends_once = is_linear && outer.iter().all(|(_, call)| once.contains(&call.target));
        Raiser { index, plan, unit, once: &once, ends, held }.check(body, descends_once)?;
    }
    Ok(())
}

/// Adds the locals that those in `held` may point to.
fn add_parts(index: &Index, block: &Block, held: &mut HashSet<LocalId>) {
    for step in block.steps.iter().rev() {
        let is_held = held.contains(&step.target);
        let wraps = matches!(step.op, Op::Copy | Op::Var { .. } | Op::Call(..) | Op::Apply(_))
            || index.facts.effects.during(step).contains(May::ALLOCATE);
        // A loop's next turn has its arguments.
        if is_held && wraps || matches!(step.op, Op::Loop(_) | Op::Again(_)) {
            held.extend(index.facts.captures.reads(index.program, step));
        }
        for inner in &step.blocks {
            held.extend(inner.result.local().filter(|_| is_held));
            add_parts(index, inner, held);
        }
    }
}

/// The steps of the site's body that are in no loop.
fn run_once(index: &Index, site: SiteId) -> HashSet<LocalId> {
    let mut waiting =
        Vec::from_iter(index.program.sites[site].body.map(|it| &index.program.units[it].body));
    let mut once = HashSet::new();
    while let Some(block) = waiting.pop() {
        once.extend(block.steps.iter().map(|step| step.target));
        waiting.extend(
            block.steps.iter().filter(|it| !matches!(it.op, Op::Loop(_))).flat_map(|it| &it.blocks),
        );
    }
    once
}

struct Raiser<'r> {
    index: &'r Index<'r>,
    plan: &'r Plan,
    unit: UnitId,
    once: &'r HashSet<LocalId>,
    /// Its steps in tail position.
    ends: HashSet<LocalId>,
    /// What its frame has during a raise.
    held: HashSet<LocalId>,
}

impl Raiser<'_> {
    fn raises(&self, step: &Step) -> bool {
        self.plan.raisers.records.contains_key(&step.target)
    }

    /// Whether the step always leaves a clause waiting, which pays for this frame.
    fn pays(&self, step: &Step) -> bool {
        let program = self.index.program;
        let waits = |it: &_| {
            program.clause(*it).kind.captures() && !self.plan.continuations.returning.contains(it)
        };
        match step.op {
            Op::If | Op::Scope => step.blocks[0].steps.iter().any(|step| self.pays(step)),
            _ => {
                self.raises(step)
                    && self
                        .index
                        .facts
                        .flow
                        .clauses(program, step)
                        .is_some_and(|all| all.iter().all(waits))
            }
        }
    }

    fn descends(&self, step: &Step) -> bool {
        let callee = match step.op {
            Op::Call(callee, _) => Some(callee),
            Op::Apply(_) => self.index.facts.flow.only_closure(step.args[0]),
            _ => None,
        };
        let is_recursive =
            callee.is_some_and(|it| self.index.facts.effects.are_recursive(self.unit, it));
        is_recursive && self.raises(step) && !self.ends.contains(&step.target)
    }

    fn allocates_much(&self, step: &Step) -> bool {
        let much = if matches!(step.op, Op::Loop(_)) { May::ALLOCATE } else { May::ALLOCATE_MUCH };
        let raises =
            self.raises(step) || step.blocks.iter().any(|block| block.any(|it| self.raises(it)));
        !raises
            && !self.once.contains(&step.target)
            && self.index.facts.effects.during(step).contains(much)
    }

    fn check(&self, block: &Block, is_paid_for: bool) -> Checked {
        let is_paid_for = is_paid_for || block.steps.iter().any(|step| self.pays(step));
        for step in &block.steps {
            require(
                is_paid_for || !self.descends(step),
                "its last shots would keep the frames of a recursion",
            )?;
            let keeps_data = self.held.contains(&step.target) && self.allocates_much(step);
            require(!keeps_data, "its last shots would keep data that may be large")?;
            step.blocks.iter().try_for_each(|inner| self.check(inner, is_paid_for))?;
        }
        Ok(())
    }
}
