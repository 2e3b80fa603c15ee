//! Which units can run on top of which.

use super::flat::{Kind, Op, Program, Shape, Step, UnitId};
use super::flow::{Flow, Thing, all_things, clause_for};

/// A unit, or after the units, one of the nodes that stand for many.
pub type Node = usize;

pub struct CallGraph<'p> {
    program: &'p Program,
    flow: &'p Flow,
    edges: Vec<Vec<Node>>,
    escaped_closures: Node,
    escaped_clauses: Node,
    /// All that a continuation can hold.
    resumable: Node,
    /// The same for the continuations of scoped sites.
    replayable: Node,
    /// Leads to the `e` of every `resume k { e }`.
    pub computations: Node,
    /// Every such `resume` leads here.
    pub resume_with_computation: Node,
    /// Every raise that may capture a multi-shot continuation leads here.
    pub multi_shot_capture: Node,
}

impl<'p> CallGraph<'p> {
    pub fn of(program: &'p Program, flow: &'p Flow) -> Self {
        let units = program.units.len();
        let mut graph = CallGraph {
            program,
            flow,
            edges: vec![Vec::new(); units + 7],
            escaped_closures: units,
            escaped_clauses: units + 1,
            resumable: units + 2,
            replayable: units + 3,
            computations: units + 4,
            resume_with_computation: units + 5,
            multi_shot_capture: units + 6,
        };
        for thing in all_things(program).filter(|&thing| flow.has_escaped(thing)) {
            match thing {
                Thing::Closure(unit) => graph.edges[graph.escaped_closures].push(unit),
                Thing::Handler(site, handler) => {
                    for clause in &program.sites[site].handlers[handler].clauses {
                        let above = graph.above_raise(clause.kind, clause.unit);
                        graph.edges[graph.escaped_clauses].extend(above);
                    }
                }
            }
        }
        for site in &program.sites {
            match site.shape {
                Shape::Segment => graph.edges[graph.resumable].extend(site.units()),
                Shape::Scoped => graph.edges[graph.replayable].extend(site.units()),
                _ => {}
            }
        }
        program.visit(|unit, step| {
            let above = graph.above(step);
            graph.edges[unit].extend(above);
            if let Op::Resume { value, is_computation: true, .. } = step.op {
                graph.edges[graph.computations].extend(flow.closures(value).unwrap_or_default());
            }
        });
        graph
    }

    /// What can run directly on top of `step`, without the steps of its nested blocks.
    pub fn above(&self, step: &Step) -> Vec<Node> {
        let (program, flow) = (self.program, self.flow);
        match &step.op {
            Op::Call(callee, ..) => vec![*callee],
            Op::CallValue(callee, _) => {
                flow.closures(*callee).unwrap_or(vec![self.escaped_closures])
            }
            Op::Par(branches) => {
                branches.iter().filter_map(|it| flow.closures(it.1)).flatten().collect()
            }
            Op::Enter(site, _) => {
                program.sites[*site].units().filter(|&unit| !program.is_tail_clause(unit)).collect()
            }
            Op::Throw(..) => vec![self.escaped_clauses, self.computations],
            Op::Raise(handler, operation, _) => {
                let Some(things) = flow.things(*handler) else {
                    return vec![self.escaped_clauses, self.computations];
                };
                let clauses = things.iter().filter_map(|&it| clause_for(program, it, *operation));
                clauses.flat_map(|(_, clause)| self.above_raise(clause.kind, clause.unit)).collect()
            }
            Op::Resume { k, .. } | Op::Discard(k) if program.is_scoped(*k) => vec![self.replayable],
            Op::Resume { is_computation: true, .. } => {
                vec![self.resumable, self.resume_with_computation]
            }
            Op::Resume { .. } | Op::Discard(_) => vec![self.resumable],
            _ => Vec::new(),
        }
    }

    fn above_raise(&self, kind: Kind, clause: Option<UnitId>) -> Vec<Node> {
        match kind {
            Kind::Tail => Vec::from_iter(clause),
            Kind::Abort => Vec::new(),
            Kind::OneShot => vec![self.computations],
            Kind::MultiShot => vec![self.computations, self.multi_shot_capture],
        }
    }

    /// By node: whether it can run inside a multi-shot continuation that is copied.
    pub fn copied(&self) -> Vec<bool> {
        let sites = self.program.sites.iter();
        self.reached_from(sites.filter(|site| site.copies()).filter_map(|site| site.body))
    }

    /// By node: whether it is one of `roots`, or can run on top of one.
    pub fn reached_from(&self, roots: impl IntoIterator<Item = Node>) -> Vec<bool> {
        reach(&self.edges, roots)
    }

    /// By node: whether it is `goal`, or `goal` can run on top of it.
    pub fn leading_to(&self, goal: Node) -> Vec<bool> {
        let mut reversed = vec![Vec::new(); self.edges.len()];
        for (node, above) in self.edges.iter().enumerate() {
            above.iter().for_each(|&it| reversed[it].push(node));
        }
        reach(&reversed, [goal])
    }
}

fn reach(edges: &[Vec<Node>], roots: impl IntoIterator<Item = Node>) -> Vec<bool> {
    let mut is_reached = vec![false; edges.len()];
    let mut waiting = Vec::from_iter(roots);
    while let Some(node) = waiting.pop() {
        if !std::mem::replace(&mut is_reached[node], true) {
            waiting.extend(&edges[node]);
        }
    }
    is_reached
}
