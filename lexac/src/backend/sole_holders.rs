//! Finds the variables that alone hold their multi-shot continuation, such as a last checkpoint.
//! Assigning to one frees the old continuation at once, while its stack is still in the cache.
//!
//! Such a variable gets only 0, or a clause's own continuation. A local may *borrow* what it holds,
//! to test it or resume it, until something runs that could assign again.

use std::collections::{HashMap, HashSet};

use super::flat::{Atom, Block, Kind, Op, Program, Step};
use super::placement::{Home, Placement};
use crate::ir::{BinaryOp, LocalId};

const EMPTY: Atom = Atom::Word(0);

pub fn find(program: &Program, placement: &Placement) -> HashSet<LocalId> {
    let continuation_of = |unit| {
        let clause = program.clause_of(unit).filter(|clause| clause.kind == Kind::MultiShot);
        clause.and_then(|clause| clause.continuation)
    };
    let (mut loans, mut cleared) = (Loans::default(), HashSet::new());
    program.visit(|unit, step| match step.op {
        Op::Var { initial, .. } => {
            // Any other can be copied, or reached from another thread.
            let is_single = matches!(placement.home(step.target), Home::Stack | Home::Heap);
            if initial != EMPTY || !is_single || program.uses.par {
                loans.sharing.insert(step.target);
            }
        }
        Op::WriteVar(var, EMPTY) => cleared.extend(continuation_of(unit).map(|k| (k, var))),
        Op::WriteVar(var, Atom::Local(k)) if continuation_of(unit) == Some(k) => {
            if let Some(other) = loans.lenders.insert(k, var) {
                loans.sharing.extend([var, other]);
            }
        }
        Op::WriteVar(var, _) => _ = loans.sharing.insert(var),
        _ => {}
    });
    loans.holders = loans.lenders.values().copied().collect();
    for (id, unit) in program.units.iter().enumerate() {
        loans.check(&unit.body, continuation_of(id).into_iter().collect());
    }
    for (local, var) in loans.lenders {
        // An early clause would free its own continuation before the capture.
        if !program.locals[local.index()].captors.is_empty() || cleared.contains(&(local, var)) {
            loans.sharing.insert(var);
        }
    }
    &loans.holders - &loans.sharing
}

#[derive(Default)]
struct Loans {
    /// The variables that get a continuation.
    holders: HashSet<LocalId>,
    /// The variables whose value may also be elsewhere.
    sharing: HashSet<LocalId>,
    /// By local: the variable that holds its value too.
    lenders: HashMap<LocalId, LocalId>,
}

impl Loans {
    fn lender(&self, atom: Atom) -> Option<LocalId> {
        let Atom::Local(local) = atom else { return None };
        self.lenders.get(&local).copied()
    }

    fn escape(&mut self, atom: Atom) {
        self.sharing.extend(self.lender(atom));
    }

    /// `good` has the locals whose continuation cannot have been freed.
    fn check(&mut self, block: &Block, mut good: HashSet<LocalId>) {
        block.steps.iter().for_each(|step| self.step(step, &mut good));
        self.escape(block.result);
    }

    fn step(&mut self, step: &Step, good: &mut HashSet<LocalId>) {
        let is_good = |atom| matches!(atom, Atom::Local(local) if good.contains(&local));
        match step.op {
            Op::ReadVar(var) if self.holders.contains(&var) => {
                self.lenders.insert(step.target, var);
                good.insert(step.target);
            }
            Op::Copy(source) if is_good(source) => {
                self.lenders.extend(self.lender(source).map(|var| (step.target, var)));
                good.insert(step.target);
            }
            Op::WriteVar(var, value @ Atom::Local(k)) if is_good(value) => {
                // Another variable, which may not be a holder, gets what this one holds.
                self.sharing.extend(self.lender(value).filter(|&lender| lender != var));
                self.lenders.extend(self.lender(value).map(|var| (step.target, var)));
                *good = HashSet::from([k, step.target]);
            }
            Op::Binary(BinaryOp::Equal | BinaryOp::NotEqual, _, EMPTY) => {}
            Op::Resume { k, value, .. } if is_good(k) => {
                self.escape(value);
                good.clear();
            }
            Op::If(ref arms, ref otherwise) => {
                for (test, arm) in arms {
                    test.steps.iter().for_each(|step| self.step(step, good));
                    self.check(arm, good.clone());
                }
                self.check(otherwise, std::mem::take(good));
            }
            ref op => {
                op.atoms().into_iter().for_each(|atom| self.escape(atom));
                if !op.is_self_contained() && !matches!(op, Op::ReadVar(_)) {
                    good.clear();
                }
                op.blocks().into_iter().for_each(|block| self.check(block, HashSet::new()));
            }
        }
    }
}
