//! Control-flow analysis (0-CFA): which closures, handlers, continuations and regions each local can
//! hold.
//!
//! A local holds a few known *values*, or anything. A value that reaches a local of the second kind,
//! or a block, is *lost*: anyone may use it, in any way. Each field of a constructor counts as one
//! local. A local changes a bounded number of times, so the analysis is linear.

use std::collections::BTreeSet;

use super::graph::{Graph, Node};
use crate::backend::flat::{Atom, ClauseId, Kind, Op, Program, SiteId, Step, UnitId};
use crate::ir::{BinaryOp, ConstructorId, LocalId, OperationId, Pattern};

const MOST_VALUES: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Value {
    Closure(UnitId),
    /// A site, and which of its handlers.
    Handler(SiteId, usize),
    Continuation(ClauseId),
    Region(LocalId),
}

pub struct Flow {
    /// The nodes are the locals, each unit's closure, each unit's result, the fields, and last the
    /// outside. `None` is anything.
    holds: Vec<Option<Vec<Value>>>,
    first_closure: Node,
    first_result: Node,
    /// By constructor, and then that of the outside.
    first_fields: Vec<Node>,
    /// By node: whether it can be a word that no constructor has made.
    has_others: Vec<bool>,
    pub lost: BTreeSet<Value>,
}

impl Flow {
    pub fn of(program: &Program) -> Flow {
        let (first_closure, units) = (program.locals.len(), program.units.len());
        let mut first_fields = vec![first_closure + 2 * units];
        for (index, constructor) in program.constructors.iter().enumerate() {
            first_fields.push(first_fields[index] + constructor.arity);
        }
        let outside = first_fields[program.constructors.len()];
        let mut holds = vec![Some(Vec::new()); outside];
        (0..units).for_each(|it| holds[first_closure + it] = Some(vec![Value::Closure(it)]));
        holds.push(None);
        let (first_result, lost) = (first_closure + units, BTreeSet::new());
        let mut solver = Solver {
            program,
            flow: Flow {
                holds,
                first_closure,
                first_result,
                first_fields,
                has_others: vec![false; outside + 1],
                lost,
            },
            outside,
            successors: vec![Vec::new(); outside + 1],
            users: vec![Vec::new(); outside + 1],
            loops: vec![&[]; first_closure],
            work: Vec::new(),
        };
        for (id, unit) in program.units.iter().enumerate() {
            solver.connect(unit.body.result, first_result + id);
        }
        program.visit(|_, step| solver.constrain(step));
        solver.solve();
        let mut flow = solver.flow;
        for (has_others, values) in flow.has_others.iter_mut().zip(&flow.holds) {
            *has_others |= values.as_ref().is_none_or(|values| !values.is_empty());
        }
        Graph { edges: solver.successors }.spread(&mut flow.has_others);
        flow
    }

    fn node(&self, atom: Atom) -> Option<Node> {
        if let Atom::Function(unit) = atom {
            return Some(self.first_closure + unit);
        }
        atom.local().map(LocalId::index)
    }

    /// What `atom` can be, if that is known.
    pub fn values(&self, atom: Atom) -> Option<&[Value]> {
        self.node(atom).map_or(Some(&[]), |node| self.holds[node].as_deref())
    }

    pub fn is_constructed(&self, atom: Atom) -> bool {
        self.node(atom).is_some_and(|node| !self.has_others[node])
    }

    pub fn is_constructed_field(&self, constructor: ConstructorId, index: usize) -> bool {
        !self.has_others[self.first_fields[constructor.index()] + index]
    }

    /// The known ones that constructed values hold.
    pub fn in_fields(&self) -> impl Iterator<Item = Value> {
        self.holds[self.first_fields[0]..].iter().flatten().flatten().copied()
    }

    pub fn closures(&self, callee: Atom) -> Option<Vec<UnitId>> {
        let unit = |it: &Value| if let Value::Closure(unit) = it { Some(*unit) } else { None };
        Some(self.values(callee)?.iter().filter_map(unit).collect())
    }

    pub fn only_closure(&self, callee: Atom) -> Option<UnitId> {
        if let Some(&[Value::Closure(unit)]) = self.values(callee) { Some(unit) } else { None }
    }

    /// The clauses that can have captured `k`.
    pub fn continuations(&self, k: Atom) -> Option<Vec<ClauseId>> {
        let clause = |it: &Value| if let Value::Continuation(id) = it { Some(*id) } else { None };
        Some(self.values(k)?.iter().filter_map(clause).collect())
    }

    /// The clauses that a step can raise to, if it is a raise and they are known.
    pub fn clauses(&self, program: &Program, step: &Step) -> Option<Vec<ClauseId>> {
        let Op::Raise(operation) = step.op else { return None };
        let values = self.values(step.args[0])?.iter();
        Some(values.filter_map(|&value| clause_for(program, value, operation)).collect())
    }
}

fn clause_for(program: &Program, value: Value, operation: OperationId) -> Option<ClauseId> {
    let Value::Handler(site, handler) = value else { return None };
    let mut clauses = program.sites[site].clauses.iter();
    Some((site, clauses.position(|it| it.handler == handler && it.operation == operation)?))
}

enum Work {
    Add(Node, Value),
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
    /// The parameters of each, by its target.
    loops: Vec<&'p [LocalId]>,
    work: Vec<Work>,
}

impl<'p> Solver<'p> {
    fn connect(&mut self, from: Atom, to: Node) {
        match self.flow.node(from) {
            Some(from) => self.work.push(Work::Connect(from, to)),
            None => self.flow.has_others[to] = true,
        }
    }

    fn pass(&mut self, args: &[Atom], params: &[LocalId]) {
        for (at, param) in params.iter().enumerate() {
            self.connect(args.get(at).copied().unwrap_or_default(), param.index());
        }
    }

    fn call(&mut self, unit: UnitId, args: &[Atom], target: Node) {
        self.pass(args, self.program.params(unit));
        self.work.push(Work::Connect(self.flow.first_result + unit, target));
    }

    fn lose_track(&mut self, atoms: &[Atom], target: Node) {
        atoms.iter().for_each(|&atom| self.connect(atom, self.outside));
        self.work.push(Work::AddAnything(target));
    }

    fn field(&self, constructor: ConstructorId, index: usize) -> Node {
        self.flow.first_fields[constructor.index()] + index
    }

    fn take_apart(&mut self, pattern: &Pattern, subject: Option<Node>) {
        match pattern {
            Pattern::Bind(local) => match subject {
                Some(node) => self.work.push(Work::Connect(node, local.index())),
                None => self.flow.has_others[local.index()] = true,
            },
            Pattern::Construct(id, fields) => {
                for (index, field) in fields.iter().enumerate() {
                    self.take_apart(field, Some(self.field(*id, index)));
                }
            }
            Pattern::Any | Pattern::Word(_) => {}
        }
    }

    fn constrain(&mut self, step: &'p Step) {
        use BinaryOp::*;
        let (target, args) = (step.target.index(), &step.args[..]);
        step.outcomes().for_each(|block| self.connect(block.result, target));
        match &step.op {
            Op::Copy | Op::Var { .. } | Op::ReadVar => self.connect(args[0], target),
            Op::WriteVar => {
                self.pass(&args[1..], args[0].local().as_slice());
                self.connect(args[1], target);
            }
            Op::Construct { constructor, .. } => {
                (0..args.len()).for_each(|at| self.connect(args[at], self.field(*constructor, at)));
            }
            Op::Match(rows) => {
                for (pattern, &subject) in rows.iter().flat_map(|row| row.iter().zip(args)) {
                    self.take_apart(pattern, self.flow.node(subject));
                }
            }
            Op::Functions(group) => {
                self.work
                    .extend(group.iter().map(|it| Work::Add(it.0.index(), Value::Closure(it.1))));
            }
            Op::Call(unit, _) => self.call(*unit, args, target),
            Op::Apply(_) | Op::Raise(_) => {
                if let Some(subject) = self.flow.node(args[0]) {
                    self.users[subject].push(step);
                }
                if let Atom::Function(unit) = args[0] {
                    self.apply(step, Value::Closure(unit));
                }
            }
            Op::Loop(params) => {
                self.loops[target] = params;
                self.pass(args, params);
            }
            Op::Again(start) => self.pass(args, self.loops[start.index()]),
            Op::Region(region) => self.work.push(Work::Add(region.index(), Value::Region(*region))),
            Op::Enter(site) => self.constrain_site(*site, target),
            Op::Resume { .. } | Op::Discard => self.lose_track(&args[1..], target),
            Op::Par(locals) => {
                locals.iter().for_each(|it| self.work.push(Work::AddAnything(it.index())))
            }
            Op::Binary(Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual) => {
                self.flow.has_others[target] = true;
            }
            Op::Scope | Op::If => {}
            // Even arithmetic may give a value back: `h + 0`.
            _ => self.lose_track(args, target),
        }
        if let Op::Par(_) = step.op {
            args.iter().for_each(|&branch| self.connect(branch, self.outside));
        }
    }

    /// What a segment's body or clause gives goes to any `resume`, which is not followed.
    fn constrain_site(&mut self, id: SiteId, target: Node) {
        let site = &self.program.sites[id];
        for (index, handler) in site.handlers.iter().enumerate() {
            self.work.push(Work::Add(handler.label.index(), Value::Handler(id, index)));
            if handler.is_exceptional {
                self.lose(Value::Handler(id, index));
            }
        }
        for (index, clause) in site.clauses.iter().enumerate() {
            let value = Value::Continuation((id, index));
            self.work.extend(clause.continuation.map(|k| Work::Add(k.index(), value)));
        }
        let is_resumed = site.clauses.iter().any(|clause| clause.kind.captures());
        for unit in site.body.into_iter().chain(site.exits()) {
            let to = if is_resumed { self.outside } else { target };
            self.work.push(Work::Connect(self.flow.first_result + unit, to));
        }
        self.work.extend(is_resumed.then_some(Work::AddAnything(target)));
    }

    fn solve(&mut self) {
        while let Some(work) = self.work.pop() {
            match work {
                Work::Add(node, value) => self.add(node, value),
                Work::AddAnything(node) => self.add_anything(node),
                Work::Connect(from, to) => {
                    self.successors[from].push(to);
                    match &self.flow.holds[from] {
                        Some(values) => {
                            self.work.extend(values.iter().map(|&it| Work::Add(to, it)))
                        }
                        None => self.work.push(Work::AddAnything(to)),
                    }
                }
            }
        }
    }

    fn add(&mut self, node: Node, value: Value) {
        match &mut self.flow.holds[node] {
            Some(values) if values.contains(&value) => {}
            Some(values) if values.len() < MOST_VALUES => {
                values.push(value);
                self.work.extend(self.successors[node].iter().map(|&to| Work::Add(to, value)));
                self.users[node].clone().into_iter().for_each(|user| self.apply(user, value));
            }
            _ => {
                self.add_anything(node);
                self.lose(value);
            }
        }
    }

    fn add_anything(&mut self, node: Node) {
        let Some(values) = self.flow.holds[node].take() else { return };
        values.into_iter().for_each(|value| self.lose(value));
        self.work.extend(self.successors[node].iter().map(|&to| Work::AddAnything(to)));
        for user in std::mem::take(&mut self.users[node]) {
            self.lose_track(&user.args, user.target.index());
        }
    }

    fn apply(&mut self, user: &Step, value: Value) {
        let (target, args) = (user.target.index(), &user.args[1..]);
        match (&user.op, value) {
            (Op::Apply(_), Value::Closure(unit)) => self.call(unit, args, target),
            (Op::Raise(operation), _) => {
                let Some(id) = clause_for(self.program, value, *operation) else { return };
                let clause = self.program.clause(id);
                match clause.unit.filter(|_| clause.kind == Kind::Tail) {
                    Some(unit) => self.call(unit, args, target),
                    None => self.pass(args, &clause.params),
                }
                self.work.extend(clause.kind.captures().then_some(Work::AddAnything(target)));
            }
            _ => {}
        }
    }

    fn lose(&mut self, value: Value) {
        if !self.flow.lost.insert(value) {
            return;
        }
        let entries: Vec<(&[LocalId], Option<UnitId>)> = match value {
            Value::Closure(unit) => vec![(self.program.params(unit), Some(unit))],
            Value::Handler(site, handler) => {
                let clauses =
                    self.program.sites[site].clauses.iter().filter(|it| it.handler == handler);
                clauses.map(|clause| (&clause.params[..], clause.unit)).collect()
            }
            Value::Continuation(_) | Value::Region(_) => Vec::new(),
        };
        for (params, unit) in entries {
            self.work.extend(params.iter().map(|param| Work::AddAnything(param.index())));
            self.work
                .extend(unit.map(|it| Work::Connect(self.flow.first_result + it, self.outside)));
        }
    }
}
