//! Gives an exclusive limit to a loop that counts to an inclusive bound, as by `if i > last`.
//!
//! Integers wrap, so such a loop never ends when its bound is the greatest one. The C compiler then
//! cannot count its turns, and neither folds nor vectorises it. With that case set aside, it can.

use std::collections::{HashMap, HashSet};
use std::mem;

use crate::backend::flat::{Atom, Op, Program, Step};
use crate::ir::{BinaryOp, LocalId};

pub fn run(program: &mut Program) {
    for id in 0..program.units.len() {
        let mut body = mem::take(&mut program.units[id].body);
        body.edit_blocks(&mut |block| {
            for mut step in mem::take(&mut block.steps) {
                if let Op::Loop(params) = step.op.clone() {
                    block.steps.extend(limit(program, &mut step, &params));
                }
                block.steps.push(step);
            }
        });
        program.units[id].body = body;
    }
}

/// Rewrites the loop's tests, and returns the steps that work out their limits.
fn limit(program: &mut Program, start: &mut Step, params: &[LocalId]) -> Vec<Step> {
    let mut inner: HashSet<_> = params.iter().copied().collect();
    let (mut turns, mut strides) = (Vec::new(), HashMap::new());
    start.blocks[0].visit(&mut |step| {
        inner.extend(program.bound_by(step).into_iter().chain([step.target]));
        match (&step.op, &step.args[..]) {
            (Op::Again(it), args) if *it == start.target => turns.push(args.to_vec()),
            (Op::Binary(op @ (BinaryOp::Add | BinaryOp::Subtract)), &[from, Atom::Word(1)]) => {
                strides.insert(Atom::Local(step.target), (from, *op == BinaryOp::Add));
            }
            _ => {}
        }
    });
    let counts = |counter: Atom, bound: Atom, is_up: bool| {
        let position = params.iter().position(|&param| Atom::Local(param) == counter);
        position.is_some_and(|at| {
            turns.iter().all(|args| strides.get(&args[at]) == Some(&(counter, is_up)))
        }) && bound.local().is_some_and(|bound| !inner.contains(&bound))
    };
    let mut limits = Vec::new();
    start.blocks[0].edit(&mut |step| {
        let (Op::Binary(op), &[left, right]) = (&step.op, &step.args[..]) else { return };
        // In terms of `greater > lesser`.
        let (greater, lesser, is_negated) = match op {
            BinaryOp::Greater => (left, right, false),
            BinaryOp::LessOrEqual => (left, right, true),
            BinaryOp::Less => (right, left, false),
            BinaryOp::GreaterOrEqual => (right, left, true),
            _ => return,
        };
        let (counter, bound, limit, tests) = match () {
            () if counts(greater, lesser, true) => {
                (greater, lesser, "limit_above", ["is_above", "is_not_above"])
            }
            () if counts(lesser, greater, false) => {
                (lesser, greater, "limit_below", ["is_below", "is_not_below"])
            }
            () => return,
        };
        let limit = program.step(Op::Intrinsic(limit), vec![bound], step.span);
        step.op = Op::Intrinsic(tests[usize::from(is_negated)]);
        step.args = vec![counter, Atom::Local(limit.target)];
        limits.push(limit);
    });
    limits
}
