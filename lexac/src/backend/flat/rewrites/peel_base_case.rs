//! Partial inlining: a recursive function that switches tests its base case before it calls itself.
//!
//! Such a function saves every register on entry, and half of a tree walk's calls reach only the
//! base case.

use std::collections::HashMap;
use std::mem;

use crate::backend::flat::analyses::flow::Flow;
use crate::backend::flat::{Atom, Block, Kind, Op, Program, Step, Unit};
use crate::ir::LocalId;
use crate::primitive::Primitive::{ListIsEmpty, TreeIsEmpty};

/// In steps.
const LONGEST_TEST: usize = 3;

/// The steps with which a function starts, and what it gives at once if the last of them is true.
struct BaseCase {
    params: Vec<LocalId>,
    test: Block,
    result: Atom,
}

pub fn run(program: &mut Program) {
    if !program.sites.iter().any(|site| site.has(Kind::OneShot)) {
        return;
    }
    let flow = Flow::of(program);
    let switches = |step: &Step| {
        flow.clauses(program, step)
            .into_iter()
            .flatten()
            .any(|it| program.clause(it).kind == Kind::OneShot)
    };
    let cases: Vec<_> =
        program.units.iter().map(|it| base_case(it).filter(|_| it.body.any(switches))).collect();
    program.edit(|program, unit, step| {
        let is_recursive =
            matches!(step.op, Op::Call(callee, _) if callee == unit) && step.hopper().is_none();
        let Some(case) = cases[unit].as_ref().filter(|_| is_recursive) else { return };
        let mut names: HashMap<_, _> = case.params.iter().copied().zip(step.args.clone()).collect();
        let mut test = case.test.clone();
        for step in &mut test.steps {
            let target = program.temporary();
            names.insert(mem::replace(&mut step.target, target), Atom::Local(target));
        }
        let rename =
            |atom: Atom| atom.local().and_then(|it| names.get(&it).copied()).unwrap_or(atom);
        test.edit_atoms(&mut |atom| *atom = rename(*atom));
        let call =
            program.step(mem::replace(&mut step.op, Op::If), mem::take(&mut step.args), step.span);
        step.blocks = vec![test, Block::value(rename(case.result)), Block::of(vec![call])];
    });
}

fn base_case(unit: &Unit) -> Option<BaseCase> {
    let (mut params, mut block) = (unit.params.clone(), &unit.body);
    let only = |block: &'_ Block| {
        block.steps.len() == 1 && block.result == Atom::Local(block.steps[0].target)
    };
    if let Some(Step { op: Op::Loop(inner), args, blocks, .. }) =
        block.steps.first().filter(|_| only(block))
    {
        // Each must be the only name of a parameter, as `loopify` leaves it.
        for (&name, first) in inner.iter().zip(args) {
            *params.iter_mut().find(|it| Some(**it) == first.local())? = name;
        }
        block = &blocks[0];
    }
    let (choice, before) =
        block.steps.split_last().filter(|(it, _)| block.result == Atom::Local(it.target))?;
    let (Op::If, [test, arm, ..]) = (&choice.op, &choice.blocks[..]) else { return None };
    let steps = [before, &test.steps].concat();
    let is_repeatable =
        |step: &Step| matches!(step.op, Op::Binary(_) | Op::Primitive(ListIsEmpty | TreeIsEmpty));
    let is_cheap =
        steps.len() <= LONGEST_TEST && steps.iter().all(is_repeatable) && arm.steps.is_empty();
    is_cheap.then_some(BaseCase {
        params,
        test: Block { steps, result: test.result },
        result: arm.result,
    })
}
