//! Finds the closures and constructed values that are made of constants alone. They become static
//! data, which nothing allocates or captures.

use crate::backend::flat::analyses::captures::Captures;
use crate::backend::flat::analyses::graph::Graph;
use crate::backend::flat::{Op, Program};
use crate::ir::LocalId;

pub fn run(program: &mut Program) {
    let captures = Captures::of(program);
    // An edge leads from a local to what it is a part of.
    let mut wholes = Graph::new(program.locals.len());
    let mut varies = vec![true; program.locals.len()];
    let mut add = |whole: LocalId, parts: &[LocalId]| {
        varies[whole.index()] = false;
        parts.iter().for_each(|part| wholes.edges[part.index()].push(whole.index()));
    };
    program.visit(|_, step| match &step.op {
        Op::Functions(group) => {
            group.iter().for_each(|&(name, unit)| add(name, &captures.of_unit[unit]))
        }
        Op::Construct { .. } => add(step.target, &captures.reads(program, step)),
        _ => {}
    });
    wholes.spread(&mut varies);
    program.constants =
        (0..).map(LocalId).zip(varies).filter(|(_, varies)| !varies).map(|it| it.0).collect();
}
