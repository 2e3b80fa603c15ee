//! Which closures and handlers each local can hold, so that calls and raises can be direct.
//!
//! A local holds a few known *things*, or anything. A thing that reaches a local of the second kind,
//! or the heap, has *escaped*: anyone may call it, with anything. Each local changes a bounded
//! number of times, so the analysis is linear.

use std::collections::HashSet;

use super::flat::{Atom, Clause, Kind, Op, Program, Role, SiteId, Step, UnitId};
use super::lower::bound_by;
use crate::ir::{BinaryOp, LocalId, OperationId};

const MOST_THINGS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Thing {
    Closure(UnitId),
    /// A site, and which of its handlers.
    Handler(SiteId, usize),
}

pub struct Flow {
    /// By node; `None` is anything.
    holds: Vec<Option<Vec<Thing>>>,
    escaped: HashSet<Thing>,
}

impl Flow {
    /// The things that `atom` can be, if they are known.
    pub fn things(&self, atom: Atom) -> Option<&[Thing]> {
        match atom {
            Atom::Local(local) => self.holds[local.index()].as_deref(),
            _ => Some(&[]),
        }
    }

    pub fn has_escaped(&self, thing: Thing) -> bool {
        self.escaped.contains(&thing)
    }

    /// Whether `op` is a raise that is known to be able to reach a clause of that kind.
    pub fn raises_to(&self, program: &Program, op: &Op, kind: Kind) -> bool {
        let &Op::Raise(handler, operation, _) = op else { return false };
        let things = self.things(handler).unwrap_or_default().iter();
        let mut clauses = things.filter_map(|&thing| clause_for(program, thing, operation));
        clauses.any(|(_, clause)| clause.kind == kind)
    }

    /// The closures that `callee` can be, if they are known.
    pub fn closures(&self, callee: Atom) -> Option<Vec<UnitId>> {
        let unit = |it: &Thing| if let Thing::Closure(unit) = it { Some(*unit) } else { None };
        Some(self.things(callee)?.iter().filter_map(unit).collect())
    }

    /// The one closure that `callee` can be.
    pub fn only_closure(&self, callee: Atom) -> Option<UnitId> {
        match self.things(callee) {
            Some(&[Thing::Closure(unit)]) => Some(unit),
            _ => None,
        }
    }
}

pub fn all_things(program: &Program) -> impl Iterator<Item = Thing> {
    let closures = (0..program.units.len()).filter(|&it| program.units[it].role == Role::Closure);
    let handlers = program.sites.iter().enumerate().flat_map(|(id, site)| {
        (0..site.handlers.len()).map(move |handler| Thing::Handler(id, handler))
    });
    closures.map(Thing::Closure).chain(handlers)
}

pub fn clause_for(
    program: &Program,
    thing: Thing,
    operation: OperationId,
) -> Option<(usize, &Clause)> {
    let Thing::Handler(site, handler) = thing else { return None };
    let clauses = &program.sites[site].handlers[handler].clauses;
    clauses.iter().enumerate().find(|(_, clause)| clause.operation == operation)
}

/// Locals come first, then the result of each unit, then the outside.
type Node = usize;

enum Work {
    Add(Node, Thing),
    AddAnything(Node),
    Connect(Node, Node),
}

struct Solver<'p> {
    program: &'p Program,
    flow: Flow,
    outside: Node,
    successors: Vec<Vec<Node>>,
    /// The calls and raises of which a node is the subject.
    users: Vec<Vec<&'p Step>>,
    work: Vec<Work>,
}

pub fn analyse(program: &Program) -> Flow {
    let outside = program.locals.len() + program.units.len();
    let mut solver = Solver {
        program,
        flow: Flow { holds: vec![Some(Vec::new()); outside + 1], escaped: HashSet::new() },
        outside,
        successors: vec![Vec::new(); outside + 1],
        users: vec![Vec::new(); outside + 1],
        work: Vec::new(),
    };
    solver.flow.holds[outside] = None;
    for (id, unit) in program.units.iter().enumerate() {
        solver.connect(unit.body.result, solver.result_of(id));
    }
    program.visit(|_, step| solver.constrain(step));
    solver.solve();
    solver.flow
}

impl<'p> Solver<'p> {
    fn result_of(&self, unit: UnitId) -> Node {
        self.program.locals.len() + unit
    }

    fn connect(&mut self, from: Atom, to: Node) {
        if let Atom::Local(local) = from {
            self.work.push(Work::Connect(local.index(), to));
        }
    }

    fn pass(&mut self, args: &[Atom], params: &[LocalId]) {
        args.iter().zip(params).for_each(|(&arg, param)| self.connect(arg, param.index()));
    }

    fn lose_track(&mut self, atoms: &[Atom], target: Node) {
        atoms.iter().for_each(|&atom| self.connect(atom, self.outside));
        self.work.push(Work::AddAnything(target));
    }

    fn constrain(&mut self, step: &'p Step) {
        use BinaryOp::*;
        let target = step.target.index();
        step.op.outcomes().into_iter().for_each(|block| self.connect(block.result, target));
        match &step.op {
            Op::Copy(value) | Op::Var { initial: value, .. } => self.connect(*value, target),
            Op::ReadVar(var) => self.connect(Atom::Local(*var), target),
            Op::WriteVar(var, value) => {
                self.connect(*value, var.index());
                self.connect(*value, target);
            }
            Op::Closures(closures) => {
                let add =
                    |&(local, unit): &(LocalId, _)| Work::Add(local.index(), Thing::Closure(unit));
                self.work.extend(closures.iter().map(add));
            }
            Op::Call(unit, args, _) => {
                self.pass(args, &self.program.units[*unit].params);
                self.work.push(Work::Connect(self.result_of(*unit), target));
            }
            Op::CallValue(Atom::Local(subject), _) | Op::Raise(Atom::Local(subject), ..) => {
                self.users[subject.index()].push(step);
            }
            Op::Match(subject, arms) => {
                let mut bound = Vec::new();
                arms.iter().for_each(|(pattern, _)| bound_by(pattern, &mut |it| bound.push(it)));
                bound.into_iter().for_each(|local| self.lose_track(&[*subject], local.index()));
            }
            Op::Enter(site, _) => self.constrain_site(*site, target),
            Op::Par(branches) => {
                branches
                    .iter()
                    .for_each(|&(local, closure)| self.lose_track(&[closure], local.index()));
            }
            Op::Binary(Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual, ..)
            | Op::Scope(_)
            | Op::If(..)
            | Op::Region(..) => {}
            // Even arithmetic may give a thing back: `h + 0`.
            op => self.lose_track(&op.atoms(), target),
        }
    }

    /// What a segment's body or clause gives goes to any `resume`, which is not followed.
    fn constrain_site(&mut self, id: SiteId, target: Node) {
        let site = &self.program.sites[id];
        for (index, handler) in site.handlers.iter().enumerate() {
            self.work.push(Work::Add(handler.label.index(), Thing::Handler(id, index)));
            if handler.is_exceptional {
                self.escape(Thing::Handler(id, index));
            }
        }
        let switched_to =
            site.clauses().filter(|it| it.kind != Kind::Tail).filter_map(|it| it.unit);
        for unit in site.body.into_iter().chain(switched_to) {
            self.work.push(Work::Connect(self.result_of(unit), self.outside));
            self.work.push(Work::AddAnything(target));
        }
    }

    fn solve(&mut self) {
        while let Some(work) = self.work.pop() {
            match work {
                Work::Add(node, thing) => self.add(node, thing),
                Work::AddAnything(node) => self.add_anything(node),
                Work::Connect(from, to) => {
                    self.successors[from].push(to);
                    match &self.flow.holds[from] {
                        Some(things) => {
                            self.work.extend(things.iter().map(|&it| Work::Add(to, it)))
                        }
                        None => self.work.push(Work::AddAnything(to)),
                    }
                }
            }
        }
    }

    fn add(&mut self, node: Node, thing: Thing) {
        match &mut self.flow.holds[node] {
            Some(things) if things.contains(&thing) => {}
            Some(things) if things.len() < MOST_THINGS => {
                things.push(thing);
                self.work.extend(self.successors[node].iter().map(|&to| Work::Add(to, thing)));
                self.users[node].clone().into_iter().for_each(|user| self.apply(user, thing));
            }
            _ => {
                self.add_anything(node);
                self.escape(thing);
            }
        }
    }

    fn add_anything(&mut self, node: Node) {
        let Some(things) = self.flow.holds[node].take() else { return };
        things.into_iter().for_each(|thing| self.escape(thing));
        self.work.extend(self.successors[node].iter().map(|&to| Work::AddAnything(to)));
        for user in std::mem::take(&mut self.users[node]) {
            self.lose_track(&user.op.atoms(), user.target.index());
        }
    }

    fn apply(&mut self, user: &Step, thing: Thing) {
        let target = user.target.index();
        match (&user.op, thing) {
            (Op::CallValue(_, args), Thing::Closure(unit)) => {
                self.pass(args, &self.program.units[unit].params);
                self.work.push(Work::Connect(self.result_of(unit), target));
            }
            (Op::Raise(_, operation, args), _) => {
                let Some((_, clause)) = clause_for(self.program, thing, *operation) else { return };
                self.pass(args, &clause.params);
                match (clause.kind, clause.unit) {
                    (Kind::Tail, Some(unit)) => {
                        self.work.push(Work::Connect(self.result_of(unit), target))
                    }
                    (Kind::Abort, _) => {}
                    _ => self.work.push(Work::AddAnything(target)),
                }
            }
            _ => {}
        }
    }

    fn escape(&mut self, thing: Thing) {
        if !self.flow.escaped.insert(thing) {
            return;
        }
        let entries: Vec<(&[LocalId], Option<UnitId>)> = match thing {
            Thing::Closure(unit) => vec![(&self.program.units[unit].params, Some(unit))],
            Thing::Handler(site, handler) => {
                let clauses = &self.program.sites[site].handlers[handler].clauses;
                clauses.iter().map(|clause| (&clause.params[..], clause.unit)).collect()
            }
        };
        for (params, unit) in entries {
            self.work.extend(params.iter().map(|param| Work::AddAnything(param.index())));
            if let Some(unit) = unit {
                self.work.push(Work::Connect(self.result_of(unit), self.outside));
            }
        }
    }
}
