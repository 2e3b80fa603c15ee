//! Pins the additions and subtractions by which a program computes an address.
//!
//! clang may regroup `block + 8 * (i - first)`, and keep only `block - 8 * first`, which the
//! collector does not take for a reference. So each of these is done where the program has it.

use std::collections::HashMap;

use crate::backend::flat::analyses::flow::Flow;
use crate::backend::flat::analyses::graph::{Graph, Node};
use crate::backend::flat::{Atom, Kind, Op, Program, Step, UnitId};
use crate::ir::{BinaryOp, LocalId};
use crate::primitive::Primitive;

/// Which values are copied or added into which. The nodes are the locals and each unit's result.
struct Sums<'p> {
    program: &'p Program,
    sinks: Graph,
    loops: HashMap<LocalId, &'p [LocalId]>,
    allocated: Vec<Node>,
    accessed: Vec<Node>,
}

pub fn run(program: &mut Program) {
    let (flow, sinks) = (Flow::of(program), Graph::new(program.locals.len() + program.units.len()));
    let (loops, allocated, accessed) = Default::default();
    let mut sums = Sums { program, sinks, loops, allocated, accessed };
    for (id, unit) in program.units.iter().enumerate() {
        sums.connect(unit.body.result, program.locals.len() + id);
    }
    program.visit(|_, step| sums.add(&flow, step));
    let is_accessed = sums.sinks.reversed().reached_from(sums.accessed);
    let is_allocated = sums.sinks.reached_from(sums.allocated);
    program.edit(|_, _, step| {
        let is_address = is_accessed[step.target.index()] || is_allocated[step.target.index()];
        match step.op {
            Op::Binary(BinaryOp::Add) if is_address => step.op = Op::Intrinsic("add_pinned"),
            Op::Binary(BinaryOp::Subtract) if is_address => {
                step.op = Op::Intrinsic("subtract_pinned")
            }
            _ => {}
        }
    });
}

/// How many of its first arguments are strings, and whether it makes one.
fn strings_of(primitive: Primitive) -> (usize, bool) {
    use Primitive::*;
    match primitive {
        StringMake => (0, true),
        StringSubStr => (1, true),
        StrConcat => (2, true),
        Error | StrPrint | StringLen | Strlen | StringCharAt | StrCharAt => (1, false),
        Measure | Hash | PrintError | ParseFloat => (1, false),
        StrEq | Strcmp | FindPart | BuilderAdd => (2, false),
        FormatInt | FormatFloat | BuilderString | ReadLine | ReadInput => (0, true),
        ReadFile => (1, true),
        _ => (0, false),
    }
}

impl<'p> Sums<'p> {
    fn connect(&mut self, from: Atom, to: Node) {
        from.local().into_iter().for_each(|from| self.sinks.edges[from.index()].push(to));
    }

    fn access(&mut self, atoms: &[Atom]) {
        self.accessed.extend(atoms.iter().filter_map(|atom| Some(atom.local()?.index())));
    }

    fn pass(&mut self, args: &[Atom], params: &[LocalId]) {
        args.iter().zip(params).for_each(|(&arg, param)| self.connect(arg, param.index()));
    }

    fn call(&mut self, callee: UnitId, args: &[Atom], target: Node) {
        self.pass(args, self.program.params(callee));
        self.sinks.edges[self.program.locals.len() + callee].push(target);
    }

    fn add(&mut self, flow: &Flow, step: &'p Step) {
        let (program, target, args) = (self.program, step.target.index(), &step.args[..]);
        step.outcomes().for_each(|block| self.connect(block.result, target));
        match &step.op {
            Op::Copy | Op::Var { .. } | Op::ReadVar => self.connect(args[0], target),
            Op::WriteVar => {
                self.pass(&args[1..], args[0].local().as_slice());
                self.connect(args[1], target);
            }
            Op::Binary(BinaryOp::Add | BinaryOp::Subtract) => {
                args.iter().for_each(|&arg| self.connect(arg, target));
            }
            Op::Loop(params) => {
                self.loops.insert(step.target, params);
                self.pass(args, params);
            }
            Op::Again(start) => self.pass(args, self.loops[start]),
            Op::NewRef => self.allocated.push(target),
            Op::Load | Op::Store => self.access(&args[..1]),
            Op::CCall(_) => self.access(args),
            Op::Primitive(primitive) => {
                let (taken, makes_one) = strings_of(*primitive);
                self.access(&args[..taken]);
                self.allocated.extend(makes_one.then_some(target));
            }
            Op::Call(callee, _) => self.call(*callee, args, target),
            Op::Apply(_) => {
                flow.closures(args[0])
                    .into_iter()
                    .flatten()
                    .for_each(|it| self.call(it, &args[1..], target));
            }
            Op::Raise(_) => {
                let clauses =
                    flow.clauses(program, step).into_iter().flatten().map(|it| program.clause(it));
                let units =
                    clauses.filter(|clause| clause.kind == Kind::Tail).filter_map(|it| it.unit);
                units.for_each(|unit| self.call(unit, &args[1..], target));
            }
            _ => {}
        }
    }
}
