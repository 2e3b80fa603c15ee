//! Effect analysis: what running some code may do, and what it may run inside.
//!
//! Both spread over a call graph, in which an edge leads to what can run on top of a unit. Beside
//! the units it has nodes for the raises to each clause, for the continuations of each site, and for
//! the values that the flow analysis has lost.

use bitflags::bitflags;

use super::captures::Captures;
use super::flow::{Flow, Value};
use super::graph::{Graph, Node};
use crate::backend::flat::{Atom, Block, ClauseId, Kind, Op, Program, SiteId, Step, UnitId};
use crate::primitive::Primitive;

bitflags! {
    #[derive(Clone, Copy, Default, PartialEq)]
    pub struct May: u8 {
        /// A raise, resume, discard or `par`, or an error that could be caught.
        const TRANSFER = 1;
        /// Use a variable of which there can be several copies.
        const USE_COPY = 1 << 1;
        const ENTER_TRY = 1 << 2;
        const CAPTURE_MULTI_SHOT = 1 << 3;
        const RESUME_COMPUTATION = 1 << 4;
        const ALLOCATE = 1 << 5;
        /// Allocate an amount that the program's text does not bound.
        const ALLOCATE_MUCH = 1 << 6;
        /// Tell whether it runs inside a handler's body or outside it.
        const SEE_STACK = Self::TRANSFER.bits() | Self::USE_COPY.bits();
    }

    #[derive(Clone, Copy, Default, PartialEq)]
    pub struct Inside: u8 {
        /// A multi-shot continuation that is copied.
        const COPY = 1;
        const BRANCH = 1 << 1;
        const CLEANUP = 1 << 2;
        /// The `e` of `resume k { e }`.
        const COMPUTATION = 1 << 3;
    }
}

/// Where each kind of node starts, after the units.
struct Nodes {
    /// By site: its continuations, the computations that they are resumed with, and its clauses.
    sites: Vec<Node>,
    /// Then the continuations, their computations, and the clauses by operation.
    lost_closures: Node,
}

impl Nodes {
    fn raise(&self, (site, index): ClauseId) -> Node {
        self.sites[site] + 2 + index
    }

    /// That of each site whose continuation `k` can be. That of its computations is the next.
    fn resumed(&self, flow: &Flow, k: Atom) -> Vec<Node> {
        let sites =
            |all: Vec<ClauseId>| all.into_iter().map(|(site, _)| self.sites[site]).collect();
        flow.continuations(k).map_or(vec![self.lost_closures + 1], sites)
    }

    fn closures(&self, flow: &Flow, closure: Atom) -> Vec<Node> {
        flow.closures(closure).unwrap_or(vec![self.lost_closures])
    }

    /// What can run directly on top of `step`, without the steps of its blocks.
    fn above(&self, program: &Program, flow: &Flow, step: &Step) -> Vec<Node> {
        match step.op {
            Op::Call(callee, _) => vec![callee],
            Op::Apply(_) => self.closures(flow, step.args[0]),
            Op::Par(_) => step.args.iter().flat_map(|&it| self.closures(flow, it)).collect(),
            Op::Enter(site) => {
                let site = &program.sites[site];
                site.body.into_iter().chain(site.cleanup).chain(site.exits()).collect()
            }
            Op::Raise(operation) | Op::Throw(_, operation) => match flow.clauses(program, step) {
                Some(clauses) => clauses.into_iter().map(|id| self.raise(id)).collect(),
                None => vec![self.lost_closures + 3 + operation.index()],
            },
            Op::Resume { .. } | Op::Discard => self.resumed(flow, step.args[0]),
            _ => Vec::new(),
        }
    }
}

pub struct Effects {
    nodes: Nodes,
    callers: Graph,
    /// Of the calls and raises, but not the resumes.
    cycles: Vec<Option<usize>>,
    /// By site.
    has_computations: Vec<bool>,
    inside: Vec<Inside>,
    may: Vec<May>,
    /// By the target of each step, without its blocks.
    of_steps: Vec<May>,
}

impl Effects {
    pub fn of(program: &Program, captures: &Captures, flow: &Flow) -> Effects {
        let mut nodes = Nodes { sites: Vec::new(), lost_closures: program.units.len() };
        for site in &program.sites {
            nodes.sites.push(nodes.lost_closures);
            nodes.lost_closures += 2 + site.clauses.len();
        }
        let (mut graph, mut inside) = calls(program, flow, &nodes);
        let cycles = graph.cycles();
        for (site, &node) in program.sites.iter().zip(&nodes.sites) {
            graph.edges[node].extend(site.body.into_iter().chain(site.exits()));
            inside[node + 1] |= Inside::COMPUTATION;
            site.cleanup.into_iter().for_each(|unit| inside[unit] |= Inside::CLEANUP);
            site.body
                .filter(|_| site.copies())
                .into_iter()
                .for_each(|it| inside[it] |= Inside::COPY);
        }
        graph.spread(&mut inside);
        let (may, of_steps) = (vec![May::empty(); inside.len()], Vec::new());
        // The node of the lost continuations' computations may lead nowhere.
        let leads_on =
            |&node: &Node| node != nodes.lost_closures + 2 || !graph.edges[node].is_empty();
        let has_computations =
            nodes.sites.iter().map(|&site| graph.edges[site + 1].iter().any(leads_on)).collect();
        let callers = graph.reversed();
        let mut effects =
            Effects { nodes, callers, cycles, has_computations, inside, may, of_steps };
        effects.gather(program, captures, flow);
        effects
    }

    fn gather(&mut self, program: &Program, captures: &Captures, flow: &Flow) {
        let is_copied = |local| self.inside[captures.owner(local)].contains(Inside::COPY);
        let mut has_copies = vec![false; program.locals.len()];
        program.visit(|_, step| {
            let is_copied_region = |it: &Value| matches!(*it, Value::Region(it) if is_copied(it));
            has_copies[step.target.index()] = match (&step.op, step.args.get(1)) {
                (Op::Var { .. }, Some(&region)) => {
                    flow.values(region).is_none_or(|all| all.iter().any(is_copied_region))
                }
                _ => captures.shares_variable(step) && is_copied(step.target),
            };
        });
        let mut of_steps = vec![May::empty(); program.locals.len()];
        let on_error = if program.catchers().is_empty() { May::empty() } else { May::TRANSFER };
        program.visit(|unit, step| {
            of_steps[step.target.index()] = own_effects(program, step, &has_copies);
            of_steps[step.target.index()].extend(step.can_fail().then_some(on_error));
            self.may[unit] |= of_steps[step.target.index()];
        });
        for (id, _) in program.clauses().filter(|(_, clause)| clause.kind == Kind::MultiShot) {
            self.may[self.nodes.raise(id)] |= May::CAPTURE_MULTI_SHOT;
        }
        self.callers.spread(&mut self.may);
        for (id, unit) in program.units.iter().enumerate() {
            let is_repeated =
                self.cycles[id].is_some() || unit.body.any(|it| matches!(it.op, Op::Loop(_)));
            if is_repeated && self.may[id].contains(May::ALLOCATE) {
                self.may[id] |= May::ALLOCATE_MUCH;
            }
        }
        self.callers.spread(&mut self.may);
        program.visit(|_, step| {
            let above = self.nodes.above(program, flow, step);
            of_steps[step.target.index()].extend(above.into_iter().map(|node| self.may[node]));
        });
        self.of_steps = of_steps;
    }

    /// Without the steps of its blocks.
    pub fn of_step(&self, step: &Step) -> May {
        self.of_steps[step.target.index()]
    }

    pub fn of_block(&self, block: &Block) -> May {
        let mut may = May::empty();
        block.visit(&mut |step| may |= self.of_step(step));
        may
    }

    /// With the steps of its blocks.
    pub fn during(&self, step: &Step) -> May {
        step.blocks.iter().map(|block| self.of_block(block)).chain([self.of_step(step)]).collect()
    }

    pub fn around(&self, unit: UnitId) -> Inside {
        self.inside[unit]
    }

    pub fn around_raise(&self, clause: ClauseId) -> Inside {
        self.inside[self.nodes.raise(clause)]
    }

    pub fn is_resumed_with_computation(&self, site: SiteId) -> bool {
        self.has_computations[site]
    }

    /// Whether each can call the other, by way of no `resume`.
    pub fn are_recursive(&self, one: UnitId, other: UnitId) -> bool {
        self.cycles[one].is_some() && self.cycles[one] == self.cycles[other]
    }

    /// By unit: whether it is one of `units`, or one of them can run on top of it.
    pub fn leading_to(&self, units: impl IntoIterator<Item = UnitId>) -> Vec<bool> {
        self.callers.reached_from(units)
    }
}

/// The call graph, with nothing yet on top of a continuation, and the branches marked.
fn calls(program: &Program, flow: &Flow, nodes: &Nodes) -> (Graph, Vec<Inside>) {
    let lost = nodes.lost_closures;
    let mut graph = Graph::new(lost + 3 + program.operations.len());
    let mut inside = vec![Inside::empty(); graph.edges.len()];
    for (id, clause) in program.clauses() {
        let (node, site) = (nodes.raise(id), nodes.sites[id.0]);
        graph.edges[node].extend(clause.unit.filter(|_| clause.kind == Kind::Tail));
        graph.edges[node].extend(clause.kind.captures().then_some(site + 1));
        if flow.lost.contains(&Value::Handler(id.0, clause.handler)) {
            graph.edges[lost + 3 + clause.operation.index()].push(node);
        }
        if flow.lost.contains(&Value::Continuation(id)) {
            graph.edges[lost + 1].push(site);
            graph.edges[site + 1].push(lost + 2);
        }
    }
    let closure = |it: &Value| if let Value::Closure(unit) = it { Some(*unit) } else { None };
    graph.edges[lost].extend(flow.lost.iter().filter_map(closure));
    program.visit(|unit, step| {
        let above = nodes.above(program, flow, step);
        match step.op {
            Op::Par(_) => above.iter().for_each(|&branch| inside[branch] |= Inside::BRANCH),
            Op::Resume { is_computation: true, .. } => {
                let computations = nodes.closures(flow, step.args[1]);
                above.iter().for_each(|&site| graph.edges[site + 1].extend(&computations));
            }
            _ => {}
        }
        graph.edges[unit].extend(above);
    });
    (graph, inside)
}

fn own_effects(program: &Program, step: &Step, has_copies: &[bool]) -> May {
    use Primitive::*;
    let uses = |var: Atom| var.local().is_some_and(|var| has_copies[var.index()]);
    match step.op {
        Op::Resume { is_computation: true, .. } => May::TRANSFER | May::RESUME_COMPUTATION,
        Op::Raise(_) | Op::Throw(..) | Op::Resume { .. } | Op::Discard | Op::Par(_) => {
            May::TRANSFER
        }
        Op::Var { .. } if uses(Atom::Local(step.target)) => May::USE_COPY,
        Op::ReadVar | Op::WriteVar if uses(step.args[0]) => May::USE_COPY,
        Op::Enter(site) if program.sites[site].cleanup.is_some() => May::ENTER_TRY,
        Op::Construct { .. } if step.args.is_empty() => May::empty(),
        Op::Construct { .. } | Op::NewRef | Op::Functions(_) => May::ALLOCATE,
        Op::Primitive(ListNode | TreeNode | QueueMake | QueueEnq | ArrayPush) => May::ALLOCATE,
        Op::Primitive(FormatInt | FormatFloat | BuilderMake | BuilderAddChar) => May::ALLOCATE,
        Op::Primitive(
            ListRange | ListAppend | ArrayMake | ArrayMakeInit | StringMake | StringSubStr
            | StrConcat | Argument | Environment | ReadLine | ReadInput | ReadFile | BuilderAdd
            | BuilderString,
        ) => May::ALLOCATE | May::ALLOCATE_MUCH,
        _ => May::empty(),
    }
}
