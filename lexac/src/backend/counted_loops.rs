//! Finds the tests of loops that count to an inclusive bound, such as `if i > last`.
//!
//! Integers wrap, so such a loop never ends when its bound is the greatest one. The C compiler then
//! cannot count its turns, and neither folds nor vectorises it. Given an exclusive limit, with that
//! case set aside, it can.

use std::collections::HashMap;

use super::flat::{Atom, Op, Role, Unit, UnitId};
use crate::ir::{BinaryOp, LocalId};

pub struct CountedTest {
    /// The step that makes the test.
    pub target: LocalId,
    pub counter: LocalId,
    /// It stays the same through the loop.
    pub bound: LocalId,
    pub counts_up: bool,
    /// Whether the test is true when the counter has passed the bound.
    pub is_exit: bool,
}

pub fn find(id: UnitId, unit: &Unit) -> Vec<CountedTest> {
    let (mut turns, mut strides, mut tests) = (Vec::new(), HashMap::new(), Vec::new());
    unit.body.visit(&mut |step| match step.op {
        Op::Call(callee, ref args, None) if callee == id => turns.push(args),
        Op::Binary(op @ (BinaryOp::Add | BinaryOp::Subtract), Atom::Local(from), Atom::Word(1)) => {
            strides.insert(step.target, (from, op == BinaryOp::Add));
        }
        Op::Binary(op, Atom::Local(left), Atom::Local(right)) => {
            tests.push((step.target, op, left, right))
        }
        _ => {}
    });
    if turns.is_empty() || !matches!(unit.role, Role::Function | Role::Lifted) {
        return Vec::new();
    }
    let positions: HashMap<_, _> = unit.params.iter().zip(0..).collect();
    let always = |param: LocalId, holds: &dyn Fn(Atom) -> bool| {
        positions.get(&param).is_some_and(|&at: &usize| turns.iter().all(|args| holds(args[at])))
    };
    let is_invariant = |local: LocalId| {
        unit.captures.binary_search(&local).is_ok()
            || always(local, &|next| next == Atom::Local(local))
    };
    let counts = |local: LocalId, up: bool| {
        always(
            local,
            &|next| matches!(next, Atom::Local(next) if strides.get(&next) == Some(&(local, up))),
        )
    };
    let counted = tests.into_iter().filter_map(|(target, op, left, right)| {
        // In terms of `greater > lesser`.
        let (greater, lesser, is_exit) = match op {
            BinaryOp::Greater => (left, right, true),
            BinaryOp::LessOrEqual => (left, right, false),
            BinaryOp::Less => (right, left, true),
            BinaryOp::GreaterOrEqual => (right, left, false),
            _ => return None,
        };
        let (counter, bound, counts_up) = [(greater, lesser, true), (lesser, greater, false)]
            .into_iter()
            .find(|&(counter, bound, up)| counts(counter, up) && is_invariant(bound))?;
        Some(CountedTest { target, counter, bound, counts_up, is_exit })
    });
    counted.collect()
}
