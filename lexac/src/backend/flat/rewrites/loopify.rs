//! Turns a function's tail calls of itself into a loop. The function is then not recursive, and can
//! be inlined. A parameter that every turn passes on as it is stays outside the loop.

use std::collections::HashSet;
use std::mem;

use crate::backend::flat::analyses::captures::Captures;
use crate::backend::flat::analyses::tail_calls::tails;
use crate::backend::flat::{Atom, Block, Op, Program, Step, UnitId};
use crate::ir::LocalId;

pub fn run(program: &mut Program) {
    let (captures, functions) = (Captures::of(program), program.local_functions());
    for id in 0..program.units.len() {
        let unit = &program.units[id];
        let calls_itself = |step: &&Step| match step.op {
            _ if step.hopper().is_some() => false,
            Op::Call(callee, _) => callee == id,
            Op::Apply(_) => {
                step.args[0].local().is_some_and(|local| functions.get(&local) == Some(&id))
                    && step.args.len() == 1 + unit.params.len()
            }
            _ => false,
        };
        let ends = tails(program, &unit.body, &|step| captures.shares_variable(step));
        let turns: Vec<_> = ends.into_iter().flatten().filter(calls_itself).collect();
        let varies = |&at: &usize| {
            turns.iter().any(|turn| argument(turn, at) != Atom::Local(unit.params[at]))
        };
        let varying: Vec<_> = (0..unit.params.len()).filter(varies).collect();
        let turns: HashSet<_> = turns.iter().map(|turn| turn.target).collect();
        if !turns.is_empty() {
            make_loop(program, id, &turns, &varying);
        }
    }
}

fn argument(call: &Step, index: usize) -> Atom {
    call.args[index + usize::from(matches!(call.op, Op::Apply(_)))]
}

fn make_loop(program: &mut Program, id: UnitId, turns: &HashSet<LocalId>, varying: &[usize]) {
    let start = program.temporary();
    let mut body = mem::take(&mut program.units[id].body);
    body.edit(&mut |step| {
        if turns.contains(&step.target) {
            step.args = varying.iter().map(|&at| argument(step, at)).collect();
            step.op = Op::Again(start);
        }
    });
    let (mut params, mut firsts) = (Vec::new(), Vec::new());
    for &at in varying {
        let first = program.another(program.units[id].params[at]);
        params.push(mem::replace(&mut program.units[id].params[at], first));
        firsts.push(Atom::Local(first));
    }
    let step = Step::new(start, Op::Loop(params), firsts, program.units[id].span);
    program.units[id].body = Block::of(vec![step.with(vec![body])]);
}
