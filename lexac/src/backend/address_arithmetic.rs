//! Finds the additions and subtractions by which a program computes an address.
//!
//! clang may regroup `block + 8 * (i - first)`, and keep only `block - 8 * first`, which the
//! collector does not take for a reference. So each of these is done where the program has it.

use std::collections::HashSet;

use super::flat::{Atom, Kind, Op, Program, Step, UnitId};
use super::flow::{Flow, Thing, clause_for};
use crate::ir::{BinaryOp, LocalId};
use crate::primitive::Primitive;

/// Locals come first, then the result of each unit.
type Node = usize;

/// Which values are copied or added into which.
struct Graph<'p> {
    program: &'p Program,
    sources: Vec<Vec<Node>>,
    sinks: Vec<Vec<Node>>,
    allocated: Vec<Node>,
    accessed: Vec<Node>,
    sums: Vec<LocalId>,
}

/// The targets of the steps whose value may be accessed, or may come from an allocation.
pub fn find(program: &Program, flow: &Flow) -> HashSet<LocalId> {
    let edges = || vec![Vec::new(); program.locals.len() + program.units.len()];
    let (allocated, accessed, sums) = Default::default();
    let mut graph = Graph { program, sources: edges(), sinks: edges(), allocated, accessed, sums };
    for (id, unit) in program.units.iter().enumerate() {
        graph.connect(unit.body.result, graph.result_of(id));
    }
    program.visit(|_, step| graph.add(flow, step));
    let is_accessed = reach(&graph.sources, graph.accessed);
    let is_allocated = reach(&graph.sinks, graph.allocated);
    graph
        .sums
        .into_iter()
        .filter(|it| is_accessed[it.index()] || is_allocated[it.index()])
        .collect()
}

fn reach(edges: &[Vec<Node>], mut waiting: Vec<Node>) -> Vec<bool> {
    let mut is_reached = vec![false; edges.len()];
    while let Some(node) = waiting.pop() {
        if !std::mem::replace(&mut is_reached[node], true) {
            waiting.extend(&edges[node]);
        }
    }
    is_reached
}

/// How many of its first arguments are strings, and whether it makes one.
fn strings_of(primitive: Primitive) -> (usize, bool) {
    use Primitive::*;
    match primitive {
        StringMake => (0, true),
        StringSubStr => (1, true),
        StrConcat => (2, true),
        Error | StrPrint | StringLen | Strlen | StringCharAt | StrCharAt => (1, false),
        StrEq | Strcmp => (2, false),
        _ => (0, false),
    }
}

impl Graph<'_> {
    fn result_of(&self, unit: UnitId) -> Node {
        self.program.locals.len() + unit
    }

    fn link(&mut self, from: Node, to: Node) {
        self.sinks[from].push(to);
        self.sources[to].push(from);
    }

    fn connect(&mut self, from: Atom, to: Node) {
        if let Atom::Local(local) = from {
            self.link(local.index(), to);
        }
    }

    fn access(&mut self, atoms: &[Atom]) {
        for atom in atoms {
            if let Atom::Local(local) = atom {
                self.accessed.push(local.index());
            }
        }
    }

    fn call(&mut self, callee: UnitId, args: &[Atom], target: Node) {
        for (&arg, param) in args.iter().zip(&self.program.units[callee].params) {
            self.connect(arg, param.index());
        }
        self.link(self.result_of(callee), target);
    }

    fn add(&mut self, flow: &Flow, step: &Step) {
        let target = step.target.index();
        step.op.outcomes().into_iter().for_each(|block| self.connect(block.result, target));
        match &step.op {
            Op::Copy(value) | Op::Var { initial: value, .. } => self.connect(*value, target),
            Op::ReadVar(var) => self.link(var.index(), target),
            Op::WriteVar(var, value) => {
                self.connect(*value, var.index());
                self.connect(*value, target);
            }
            Op::Binary(BinaryOp::Add | BinaryOp::Subtract, left, right) => {
                self.connect(*left, target);
                self.connect(*right, target);
                self.sums.push(step.target);
            }
            Op::NewRef(_) => self.allocated.push(target),
            Op::Load(block, _) | Op::Store(block, ..) => self.access(&[*block]),
            Op::CCall(_, args) => self.access(args),
            Op::Primitive(primitive, args) => {
                let (taken, makes_one) = strings_of(*primitive);
                self.access(&args[..taken]);
                self.allocated.extend(makes_one.then_some(target));
            }
            Op::Call(callee, args, _) => self.call(*callee, args, target),
            Op::CallValue(callee, args) => {
                for &thing in flow.things(*callee).unwrap_or_default() {
                    if let Thing::Closure(unit) = thing {
                        self.call(unit, args, target);
                    }
                }
            }
            Op::Raise(handler, operation, args) => {
                for &thing in flow.things(*handler).unwrap_or_default() {
                    let clause = clause_for(self.program, thing, *operation).map(|(_, it)| it);
                    if let Some(unit) =
                        clause.filter(|it| it.kind == Kind::Tail).and_then(|it| it.unit)
                    {
                        self.call(unit, args, target);
                    }
                }
            }
            _ => {}
        }
    }
}
