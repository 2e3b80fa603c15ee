//! Follows a site's continuations, to prove that none outlives its clause.
//!
//! A *carrier* is a continuation, or a closure that has captured a carrier. Carriers may only go
//! down the stack, to known functions and to branches of `par`. No `handle` may capture one, so
//! all that a call can see carry the same continuation.

use std::collections::HashSet;

use super::Index;
use crate::backend::flat::{Atom, Kind, Op, Role, SiteId, Step, UnitId};
use crate::ir::LocalId;

#[derive(Default)]
pub struct Continuations {
    /// The locals that hold one.
    pub locals: HashSet<LocalId>,
    /// All that any call passes to those of them that are parameters.
    pub arguments: Vec<Atom>,
    /// The clauses, and the units that they reach by tail calls with the continuation.
    pub resumers: HashSet<UnitId>,
}

impl Continuations {
    pub fn of(index: &Index, site: SiteId) -> Option<Self> {
        let mut all = Continuations::default();
        for clause in index.program.sites[site].clauses().filter(|it| it.kind != Kind::Tail) {
            let mut tracker = Tracker {
                index,
                found: Continuations::default(),
                closures: HashSet::new(),
                units: HashSet::new(),
            };
            clause.continuation.into_iter().try_for_each(|k| tracker.add(k, true))?;
            tracker.follow()?;
            tracker.find_resumers(clause.unit?)?;
            all.locals.extend(tracker.found.locals);
            all.arguments.extend(tracker.found.arguments);
            all.resumers.extend(tracker.found.resumers);
        }
        Some(all)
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
        matches!(atom, Atom::Local(local) if self.found.locals.contains(&local))
    }

    fn is_carrier(&self, atom: Atom) -> bool {
        self.is_continuation(atom) || matches!(atom, Atom::Local(it) if self.closures.contains(&it))
    }

    fn reads(&self, step: &Step, is_wanted: impl Fn(&Self, Atom) -> bool) -> bool {
        self.index.program.reads(step).into_iter().any(|it| is_wanted(self, Atom::Local(it)))
    }

    fn add(&mut self, carrier: LocalId, is_continuation: bool) -> Option<()> {
        let program = self.index.program;
        let local = &program.locals[carrier.index()];
        if is_continuation { &mut self.found.locals } else { &mut self.closures }.insert(carrier);
        self.units.extend(local.captors.iter().chain([&local.owner]));
        let mut roles = local.captors.iter().map(|&captor| program.units[captor].role);
        roles.all(|role| matches!(role, Role::Lifted | Role::Closure)).then_some(())
    }

    /// Finds every carrier. Fails if one goes where it cannot be followed.
    fn follow(&mut self) -> Option<()> {
        let count = |this: &Self| this.found.locals.len() + this.closures.len();
        let mut before = 0;
        while std::mem::replace(&mut before, count(self)) != before {
            for unit in self.units.clone() {
                let mut blocks = Vec::new();
                self.index.program.units[unit].body.visit_blocks(&mut |block| blocks.push(block));
                for block in blocks {
                    self.index.spend(1 + block.steps.len())?;
                    block.steps.iter().try_for_each(|step| self.follow_step(step))?;
                    if self.is_carrier(block.result) {
                        return None;
                    }
                }
            }
        }
        for &unit in &self.units {
            for (position, &param) in self.index.program.units[unit].params.iter().enumerate() {
                if self.is_continuation(Atom::Local(param)) {
                    let calls = self.index.calls[unit].iter();
                    self.index.spend(calls.len())?;
                    self.found.arguments.extend(calls.map(|(_, call)| call.op.atoms()[position]));
                }
            }
        }
        Some(())
    }

    fn follow_step(&mut self, step: &Step) -> Option<()> {
        let program = self.index.program;
        let mut others = step.op.atoms();
        match &step.op {
            Op::Copy(value) if self.is_carrier(*value) => {
                return self.add(step.target, self.is_continuation(*value));
            }
            Op::Call(callee, args, _) => {
                for (&arg, &param) in args.iter().zip(&program.units[*callee].params) {
                    if self.is_carrier(arg) {
                        self.add(param, self.is_continuation(arg))?;
                    }
                }
                return Some(());
            }
            Op::Closures(closures) => {
                for &(local, unit) in closures {
                    if program.units[unit]
                        .captures
                        .iter()
                        .any(|&it| self.is_carrier(Atom::Local(it)))
                    {
                        self.add(local, false)?;
                    }
                }
            }
            Op::Par(_) => return Some(()),
            Op::CallValue(callee, _) if !self.is_continuation(*callee) => _ = others.remove(0),
            Op::Resume { k, is_computation: false, .. } | Op::Discard(k)
                if self.is_continuation(*k) =>
            {
                others.remove(0);
            }
            _ => {}
        }
        (!others.into_iter().any(|atom| self.is_carrier(atom))).then_some(())
    }

    /// A resume that ends a chain of tail calls must run in constant stack, so each unit on the way
    /// hands it back to the raise. Fails if the way may lead through a closure, which cannot.
    fn find_resumers(&mut self, clause: UnitId) -> Option<()> {
        let mut seen = HashSet::new();
        let mut waiting = vec![(clause, true)];
        while let Some((unit, has_continuation)) = waiting.pop() {
            if !seen.insert((unit, has_continuation)) {
                continue;
            }
            self.found.resumers.extend(has_continuation.then_some(unit));
            let mut blocks = vec![&self.index.program.units[unit].body];
            while let Some(block) = blocks.pop() {
                let Some(step) = block.final_step() else { continue };
                blocks.extend(step.op.outcomes());
                match step.op {
                    _ if !self.reads(step, Self::is_carrier) => {}
                    Op::Call(callee, ..) => {
                        waiting.push((callee, self.reads(step, Self::is_continuation)))
                    }
                    Op::CallValue(..) => return None,
                    _ => {}
                }
            }
        }
        Some(())
    }
}
