//! Infers capture sets from inclusions between them, and finds what escapes.
//!
//! Each capability is born at the tick of a clock at which the checker enters its scope. Whatever
//! is outside that scope was made before then, so a set escapes nothing if it takes in only
//! capabilities born before it.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::rc::Rc;

use super::ty::{Captures, SetId};
use crate::ir::LocalId;
use crate::source::Span;

pub type Tick = u32;

/// What a set does with the capabilities born in a range of ticks.
pub enum Policy {
    /// They are bound inside the function whose captures these are.
    Drop,
    Forbid(Reason),
}

#[derive(Clone)]
pub enum Reason {
    OutOfScope,
    /// It was passed to an operation whose clause runs outside the `raise`.
    Suspended,
    NotInType(Rc<Captures>),
}

pub struct Violation {
    pub capability: LocalId,
    pub span: Span,
    pub reason: Reason,
}

struct Set {
    members: BTreeSet<LocalId>,
    born: Range<Tick>,
    policy: Policy,
    supersets: Vec<(Rc<Captures>, Span)>,
}

#[derive(Default)]
pub struct Solver {
    sets: Vec<Set>,
    births: HashMap<LocalId, Tick>,
    /// The capabilities in scope, innermost last.
    open: Vec<LocalId>,
    /// The last tick of each scope that has ended.
    ends: HashMap<LocalId, Tick>,
    clock: Tick,
    /// For the checker to take and report.
    pub violations: Vec<Violation>,
}

impl Solver {
    /// Later than every birth so far.
    pub fn now(&self) -> Tick {
        self.clock + 1
    }

    pub fn enter_scope(&mut self, capability: LocalId) {
        let birth = self.tick();
        self.births.insert(capability, birth);
        self.open.push(capability);
    }

    pub fn tick(&mut self) -> Tick {
        self.clock += 1;
        self.clock
    }

    pub fn depth(&self) -> usize {
        self.open.len()
    }

    pub fn leave_scopes(&mut self, depth: usize) {
        self.ends.extend(self.open.drain(depth..).map(|capability| (capability, self.clock)));
    }

    /// The ticks after the birth of `capability` at which it was in scope.
    pub fn scope(&self, capability: LocalId) -> Range<Tick> {
        self.birth(capability) + 1..self.ends.get(&capability).map_or(0, |end| end + 1)
    }

    /// Whether `inner` is bound in the scope of `outer`.
    pub fn encloses(&self, outer: LocalId, inner: LocalId) -> bool {
        self.scope(outer).contains(&self.birth(inner))
    }

    pub fn birth(&self, capability: LocalId) -> Tick {
        self.births.get(&capability).copied().unwrap_or(0)
    }

    pub fn set(&mut self, born: Range<Tick>, policy: Policy) -> SetId {
        self.sets.push(Set { members: BTreeSet::new(), born, policy, supersets: Vec::new() });
        SetId(self.sets.len() - 1)
    }

    /// A set for a value that outlives everything born from `horizon` on.
    pub fn set_before(&mut self, horizon: Tick) -> SetId {
        self.set(horizon..Tick::MAX, Policy::Forbid(Reason::OutOfScope))
    }

    /// A set for what the code about to be checked needs from outside itself.
    pub fn free_uses(&mut self) -> SetId {
        self.set(self.now()..Tick::MAX, Policy::Drop)
    }

    pub fn members(&self, captures: &Captures) -> BTreeSet<LocalId> {
        let inferred = captures.inferred.iter().flat_map(|set| &self.sets[set.0].members);
        captures.known.iter().chain(inferred).copied().collect()
    }

    /// Requires `subset` to be within `superset`, now and as it grows, because of the code at `span`.
    pub fn include(&mut self, subset: &Captures, superset: &Captures, span: Span) {
        if subset.is_empty() {
            return;
        }
        let superset = Rc::new(superset.clone());
        let mut pending: Vec<_> =
            subset.known.iter().map(|&c| (c, superset.clone(), span)).collect();
        for set in subset.inferred.iter().filter(|set| !superset.inferred.contains(set)) {
            let set = &mut self.sets[set.0];
            set.supersets.push((superset.clone(), span));
            pending.extend(set.members.iter().map(|&member| (member, superset.clone(), span)));
        }
        while let Some((capability, target, span)) = pending.pop() {
            if let Some(grown) = self.admit(capability, target, span) {
                let supersets = self.sets[grown.0].supersets.iter();
                pending.extend(supersets.map(|(target, span)| (capability, target.clone(), *span)));
            }
        }
    }

    /// Gives the set that had to grow for `target` to hold `capability`.
    fn admit(&mut self, capability: LocalId, target: Rc<Captures>, span: Span) -> Option<SetId> {
        let holds = |set: &SetId| self.sets[set.0].members.contains(&capability);
        if target.known.contains(&capability) || target.inferred.iter().any(holds) {
            return None;
        }
        let Some(&id) = target.inferred.first() else {
            self.violations.push(Violation { capability, span, reason: Reason::NotInType(target) });
            return None;
        };
        let birth = self.birth(capability);
        let set = &mut self.sets[id.0];
        if !set.born.contains(&birth) {
            set.members.insert(capability);
            return Some(id);
        }
        if let Policy::Forbid(reason) = &set.policy {
            self.violations.push(Violation { capability, span, reason: reason.clone() });
        }
        None
    }
}
