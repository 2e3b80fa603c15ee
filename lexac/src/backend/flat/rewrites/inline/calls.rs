//! Which calls are inlined, and which go to a copy of their function.

use std::mem;

use super::{Function, FunctionId, GroupId, Inliner, Known, Place};

use crate::backend::flat::{Atom, Hopper, Op, Role, Step};
use crate::ir::OperationId;

// Sizes are in steps.

/// If it is given something known, or gives something.
const INLINED_FOR_GAIN: usize = 150;
const LARGEST_COPIED: usize = 600;
/// Nothing more is inlined into a function of this size, as the C compiler would slow down.
const LARGEST_WRITTEN: usize = 2_000;
const MOST_DEPTH: usize = 48;

impl Inliner<'_> {
    /// What is known of `atom` here. A raise from a branch of `par` must still find that it cannot
    /// leave the branch.
    fn knowledge(&self, old: &Step, atom: Atom) -> Option<&Known> {
        let in_branch = || self.summary.is_in_branch[self.summary.captures.owner(old.target)];
        self.known.get(&atom).filter(|known| {
            !matches!(known, Known::Handler { closure, .. } if *closure != self.place.closure && in_branch())
        })
    }

    pub fn raise(&mut self, old: &Step, operation: OperationId, mut new: Step) -> Atom {
        if let Some(Known::Handler { clauses, .. }) = self.knowledge(old, new.args[0])
            && let Some(&clause) = clauses.get(&operation)
        {
            (new.op, new.args[0]) = (Op::Apply(Hopper::new()), clause);
            return self.call(old, new);
        }
        self.emit(new)
    }

    /// In `new`, a top-level callee is still the old unit.
    pub fn call(&mut self, old: &Step, mut new: Step) -> Atom {
        let function = match (&new.op, new.args.first().and_then(|it| self.known.get(it))) {
            (Op::Call(unit, _), _) => self.top_level_function(*unit),
            (_, Some(&Known::Function(function))) => function,
            _ => return self.emit(new),
        };
        let (unit, first) =
            (self.functions[function].unit, usize::from(matches!(new.op, Op::Apply(_))));
        new.args.resize(first + self.old.params(unit).len(), Atom::Word(0));
        let args = new.args[first..].to_vec();
        let is_unrolled = self.old.unrolled.contains(&old.target) || self.is_under_way(function);
        if !is_unrolled && new.hopper().is_none() && self.takes_inlining(old, function, &args) {
            let outer = self.call.replace((new.span, new.callers));
            let value = self.inline(function, &args);
            self.call = outer;
            return value;
        }
        if let Some((copy, others)) = self.copy_for(old, function, &args, !is_unrolled) {
            let hopper = new.hopper().cloned().unwrap_or_default();
            (new.op, new.args) = (Op::Apply(hopper), [vec![copy], others].concat());
        } else if let Op::Call(callee, _) = &mut new.op {
            *callee = self.top_level_unit(*callee);
        }
        if is_unrolled {
            self.new.unrolled.insert(new.target);
        }
        self.emit(new)
    }

    /// Whether the code that is being written is there because of a copy of the same source.
    fn is_under_way(&self, function: FunctionId) -> bool {
        let source = |unit: usize| (self.old.units[unit].span, &self.old.units[unit].name);
        let causes = std::iter::successors(Some(self.place.frame), |&it| self.frames[it].cause);
        causes
            .take(4 * MOST_DEPTH)
            .any(|it| source(self.frames[it].unit) == source(self.functions[function].unit))
    }

    /// By argument: what is known of it, if the function could use that.
    fn useful(&self, old: &Step, function: FunctionId, args: &[Atom]) -> Vec<Option<Known>> {
        let params = self.old.params(self.functions[function].unit).iter().zip(args);
        let is_useful =
            |known: &&Known| !matches!(known, Known::Constructed(_, fields) if fields.is_empty());
        let known = |(param, &arg): (&crate::ir::LocalId, &Atom)| {
            self.knowledge(old, arg)
                .filter(|_| self.summary.is_inspected[param.index()])
                .filter(is_useful)
                .cloned()
        };
        params.map(known).collect()
    }

    fn spend(&mut self, size: usize) -> bool {
        let left = self.budgets.entry(self.place.root).or_default();
        let can_pay = size <= self.budget.min(*left);
        if can_pay {
            (*left, self.budget) = (*left - size, self.budget - size);
        }
        can_pay
    }

    fn takes_inlining(&mut self, old: &Step, function: FunctionId, args: &[Atom]) -> bool {
        let unit = self.functions[function].unit;
        let size = self.summary.sizes[unit];
        if self.place.depth == MOST_DEPTH || self.written + size > LARGEST_WRITTEN {
            return false;
        }
        let is_first = !mem::replace(&mut self.functions[function].has_been_inlined, true);
        let gains = self.summary.gives_known[unit]
            || self.useful(old, function, args).iter().any(Option::is_some);
        let is_small = self.summary.is_small[unit] || gains && size <= INLINED_FOR_GAIN;
        is_first && self.summary.is_called_once[unit]
            || is_small && !self.summary.is_recursive[unit] && self.spend(size)
    }

    fn inline(&mut self, function: FunctionId, args: &[Atom]) -> Atom {
        let (Function { unit, frame: outer, .. }, source) = (&self.functions[function], self.old);
        // A closure is there because of the code that declared it, wherever it is called.
        let (unit, outer) = (*unit, *outer);
        let frame = self.frame(unit, outer, outer.or(Some(self.place.frame)));
        let caller = self.place;
        self.place = Place { frame, depth: caller.depth + 1, ..caller };
        source.params(unit).iter().zip(args).for_each(|(&param, &arg)| self.bind(param, arg));
        let value = self.splice(&source.units[unit].body);
        self.place = caller;
        value
    }

    /// A copy of the function for the known functions and handlers among `args`, and the others.
    fn copy_for(
        &mut self,
        old: &Step,
        function: FunctionId,
        args: &[Atom],
        may_add: bool,
    ) -> Option<(Atom, Vec<Atom>)> {
        let Function { unit, frame: outer, group, .. } = self.functions[function];
        let (mut group, mut closure): (GroupId, _) =
            (group.unwrap_or(0).max(self.place.root), None);
        let mut key = vec![None; args.len()];
        for (at, known) in self.useful(old, function, args).into_iter().enumerate() {
            let home = match known {
                Some(Known::Function(it)) => self.functions[it].group.unwrap_or(0),
                Some(Known::Handler { group, closure: around, .. }) => {
                    closure = closure.max(Some(around));
                    group
                }
                _ => continue,
            };
            (group, key[at]) = (group.max(home), Some(args[at]));
        }
        let others: Vec<_> =
            args.iter().zip(&key).filter(|it| it.1.is_none()).map(|it| *it.0).collect();
        let key = (function, group, key);
        if let Some(&copy) = self.copies.get(&key) {
            return Some((copy, others));
        }
        let size = self.summary.sizes[unit];
        if !may_add || others.len() == args.len() || size > LARGEST_COPIED || !self.spend(size) {
            return None;
        }
        let frame = self.frame(unit, outer, Some(self.place.frame));
        let fixed = self
            .old
            .params(unit)
            .iter()
            .zip(&key.2)
            .filter_map(|(&param, &arg)| Some((param, arg?)));
        self.frames[frame].names.extend(fixed);
        let place =
            Place { frame, root: self.place.root, closure: closure.unwrap_or(frame), depth: 0 };
        let (name, copy) = (self.new.temporary(), self.schedule(place, Role::Closure));
        self.groups[group].push((name, copy));
        self.copies.insert(key, Atom::Local(name));
        Some((Atom::Local(name), others))
    }
}
