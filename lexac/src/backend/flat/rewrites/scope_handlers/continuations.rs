//! Follows a site's continuations, to prove that none outlives its clause.
//!
//! A *carrier* is a continuation, or a closure that has captured a carrier. Carriers may only go
//! down the stack, to known functions and to branches of `par`. No `handle` may capture one, so
//! all that a call can see carry the same continuation.

use std::collections::HashSet;

use super::{Checked, Index, require};
use crate::backend::flat::analyses::liveness;
use crate::backend::flat::analyses::tail_calls::tails;
use crate::backend::flat::{Atom, ClauseId, Op, Role, SiteId, Step, UnitId};
use crate::ir::LocalId;

const LEAVES: &str = "its continuation is stored, returned, passed to a function value or resumed with a computation";

#[derive(Default)]
pub struct Continuations {
    /// The locals that hold one.
    pub locals: HashSet<LocalId>,
    /// All that any call passes to those of them that are parameters.
    pub arguments: Vec<Atom>,
    /// The clauses, and the units that they reach by tail calls with the continuation.
    pub resumers: HashSet<UnitId>,
    /// The clauses that can end by resuming.
    pub returning: HashSet<ClauseId>,
    /// Whether a clause can wait for a shot, and then have no more use for the continuation.
    pub waits_for_last_shot: bool,
}

impl Continuations {
    pub fn of(index: &Index, site: SiteId) -> Checked<Self> {
        let mut all = Continuations::default();
        for (at, clause) in index.program.sites[site].clauses.iter().enumerate() {
            let Some(unit) =
                clause.unit.filter(|_| clause.kind != crate::backend::flat::Kind::Tail)
            else {
                continue;
            };
            let (found, closures, units) = Default::default();
            let mut tracker = Tracker { index, found, closures, units };
            clause.continuation.into_iter().try_for_each(|k| tracker.add(k, true))?;
            tracker.follow()?;
            all.returning.extend(tracker.find_resumers(unit)?.then_some((site, at)));
            all.waits_for_last_shot |= tracker.waits_for_last_shot();
            all.locals.extend(tracker.found.locals);
            all.arguments.extend(tracker.found.arguments);
            all.resumers.extend(tracker.found.resumers);
        }
        Ok(all)
    }
}

struct Tracker<'t> {
    index: &'t Index<'t>,
    found: Continuations,
    /// The other carriers.
    closures: HashSet<LocalId>,
    /// The units that have a carrier.
    units: HashSet<UnitId>,
}

impl Tracker<'_> {
    fn is_continuation(&self, atom: Atom) -> bool {
        atom.local().is_some_and(|local| self.found.locals.contains(&local))
    }

    fn is_carrier(&self, atom: Atom) -> bool {
        self.is_continuation(atom)
            || atom.local().is_some_and(|local| self.closures.contains(&local))
    }

    fn reads(&self, step: &Step, is_wanted: impl Fn(&Self, Atom) -> bool) -> bool {
        let reads = self.index.facts.captures.reads(self.index.program, step);
        reads.into_iter().any(|it| is_wanted(self, Atom::Local(it)))
    }

    fn add(&mut self, carrier: LocalId, is_continuation: bool) -> Checked {
        let (program, captures) = (self.index.program, &self.index.facts.captures);
        if is_continuation { &mut self.found.locals } else { &mut self.closures }.insert(carrier);
        self.units
            .extend(captures.captors(carrier).iter().copied().chain([captures.owner(carrier)]));
        let mut roles = captures.captors(carrier).iter().map(|&captor| program.units[captor].role);
        let is_direct = roles.all(|role| matches!(role, Role::Lifted | Role::Closure));
        require(is_direct, "its continuation is used under a `try` or another `handle`")
    }

    /// Finds every carrier. Fails if one goes where it cannot be followed.
    fn follow(&mut self) -> Checked {
        let count = |this: &Self| this.found.locals.len() + this.closures.len();
        let mut before = 0;
        while std::mem::replace(&mut before, count(self)) != before {
            for unit in self.units.clone() {
                let mut blocks = Vec::new();
                self.index.program.units[unit].body.visit_blocks(&mut |block| blocks.push(block));
                for block in blocks {
                    self.index.spend(1 + block.steps.len())?;
                    block.steps.iter().try_for_each(|step| self.follow_step(step))?;
                    require(!self.is_carrier(block.result), LEAVES)?;
                }
            }
        }
        for &unit in &self.units {
            for (position, &param) in self.index.program.units[unit].params.iter().enumerate() {
                if self.is_continuation(Atom::Local(param)) {
                    let calls = self.index.calls[unit].iter();
                    self.index.spend(calls.len())?;
                    self.found.arguments.extend(calls.map(|(_, call)| call.args[position]));
                }
            }
        }
        Ok(())
    }

    fn follow_step(&mut self, step: &Step) -> Checked {
        let (program, captures) = (self.index.program, &self.index.facts.captures);
        let followed = match &step.op {
            Op::Copy if self.is_carrier(step.args[0]) => {
                return self.add(step.target, self.is_continuation(step.args[0]));
            }
            Op::Call(callee, _) => {
                for (&arg, &param) in step.args.iter().zip(&program.units[*callee].params) {
                    if self.is_carrier(arg) {
                        self.add(param, self.is_continuation(arg))?;
                    }
                }
                step.args.len()
            }
            Op::Functions(group) => {
                for &(local, unit) in group {
                    if captures.of_unit[unit].iter().any(|&it| self.is_carrier(Atom::Local(it))) {
                        self.add(local, false)?;
                    }
                }
                0
            }
            Op::Par(_) => step.args.len(),
            Op::Apply(_) => usize::from(!self.is_continuation(step.args[0])),
            Op::Resume { is_computation: false, .. } | Op::Discard => {
                usize::from(self.is_continuation(step.args[0]))
            }
            _ => 0,
        };
        require(!step.args[followed..].iter().any(|&atom| self.is_carrier(atom)), LEAVES)
    }

    /// A resume that ends a chain of tail calls must run in constant stack, so each unit on the way
    /// hands it back to the raise, which a closure cannot. Says whether there is such a resume.
    fn find_resumers(&mut self, clause: UnitId) -> Checked<bool> {
        let (program, mut seen, mut returns) = (self.index.program, HashSet::new(), false);
        let mut waiting = vec![(clause, true)];
        while let Some((unit, has_continuation)) = waiting.pop() {
            if !seen.insert((unit, has_continuation)) {
                continue;
            }
            self.found.resumers.extend(has_continuation.then_some(unit));
            for step in tails(program, &program.units[unit].body, &|_| false).into_iter().flatten()
            {
                match step.op {
                    _ if !self.reads(step, Self::is_carrier) => {}
                    Op::Call(callee, _) => {
                        waiting.push((callee, self.reads(step, Self::is_continuation)))
                    }
                    Op::Apply(_) => {
                        return Err("a clause ends by calling a closure that has its continuation");
                    }
                    Op::Resume { .. } => returns = true,
                    _ => {}
                }
            }
        }
        Ok(returns)
    }

    /// A unit that the clause calls and returns from has its caller's use of the continuation to come.
    fn waits_for_last_shot(&self) -> bool {
        let (program, captures) = (self.index.program, &self.index.facts.captures);
        self.found.resumers.iter().any(|&unit| {
            let body = &program.units[unit].body;
            let ends: HashSet<_> = tails(program, body, &|_| false)
                .into_iter()
                .flatten()
                .map(|it| it.target)
                .collect();
            let is_carrier = |local| self.is_carrier(Atom::Local(local));
            let all_go_on =
                liveness::visit(program, captures, body, &is_carrier, &mut |step, live| {
                    let shoots = matches!(
                        step.op,
                        Op::Resume { .. } | Op::Call(..) | Op::Apply(_) | Op::Par(_)
                    );
                    let is_last = shoots && live.is_empty() && self.reads(step, Self::is_carrier);
                    (!is_last || ends.contains(&step.target)).then_some(())
                });
            all_go_on.is_none()
        })
    }
}
