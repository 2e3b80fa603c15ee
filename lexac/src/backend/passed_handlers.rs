//! Chooses the exceptional handlers that are passed as ordinary ones, because a walk could miss them.
//!
//! A walk follows a name back through the frames that handed it on. Two kinds of frame break that
//! trail, and no walk is left that could meet either:
//!
//! - Those of a multi-shot continuation. Its copies can run inside each other, and then a name means
//!   the innermost copy of its handler, wherever the name came from.
//! - Those of the `e` in `resume k { e }`. It has its names from that `resume`, which is no longer
//!   under it once `e` has been captured and resumed by another.
//!
//! A label and the parameters that it is given to must agree, so they are decided as one *class*.

use std::collections::{HashMap, HashSet};

use petgraph::unionfind::UnionFind;

use super::call_graph::{CallGraph, Node};
use super::flat::{self, Atom, Op};
use super::{captures, flow, lower};
use crate::ir::{Expr, ExprKind, FunctionId, LocalId, Program, Statement};
use crate::provenance::{EffectId, Provenance};
use crate::tree::visit;

pub fn choose(program: &mut Program) {
    if program.provenance.labels.is_empty() {
        return;
    }
    // With every handler passed, the flow analysis can tell where each raise goes.
    let mut provenance = std::mem::take(&mut program.provenance);
    let mut flat = lower::lower(program);
    captures::find(&mut flat);
    let flow = flow::analyse(&flat);
    let graph = CallGraph::of(&flat, &flow);

    let classes = classes(program, &provenance);
    let hazards = [
        (graph.copied(), graph.multi_shot_capture),
        (graph.reached_from([graph.computations]), graph.resume_with_computation),
    ];
    let mut passed: HashSet<usize> = HashSet::new();
    for (is_inside, cause) in hazards {
        let raised = raised_in(&flat, &is_inside).into_iter().filter_map(|it| classes.get(&it));
        let raised: HashSet<_> = raised.collect();
        let installed = installed_around(&flat, &graph, cause);
        let installed = installed.iter().filter_map(|label| classes.get(label));
        passed.extend(installed.filter(|class| raised.contains(class)));
    }
    provenance.forget(|label| passed.contains(&classes[&label]));
    program.provenance = provenance;
}

/// The locals that are raised to in the chosen units.
fn raised_in(program: &flat::Program, is_chosen: &[bool]) -> Vec<LocalId> {
    let mut labels = Vec::new();
    program.visit(|unit, step| match step.op {
        Op::Raise(Atom::Local(label), ..) if is_chosen[unit] => labels.push(label),
        _ => {}
    });
    labels
}

/// The labels of each `handle` during which `event` can happen.
fn installed_around(program: &flat::Program, graph: &CallGraph, event: Node) -> Vec<LocalId> {
    let leads_there = graph.leading_to(event);
    let causes_it = |step: &flat::Step| graph.above(step).into_iter().any(|it| leads_there[it]);
    let mut labels = Vec::new();
    program.visit(|_, step| {
        let Op::Enter(site, blocks) = &step.op else { return };
        let mut can_happen = causes_it(step);
        blocks.iter().for_each(|block| block.visit(&mut |inner| can_happen |= causes_it(inner)));
        if can_happen {
            labels.extend(program.sites[*site].handlers.iter().map(|handler| handler.label));
        }
    });
    labels
}

/// The class of each exceptional label. A function value may be called from anywhere, so all the
/// label parameters and arguments of such calls have one class for each effect.
fn classes(program: &Program, provenance: &Provenance) -> HashMap<LocalId, usize> {
    let mut sets = UnionFind::new(program.locals.len());
    let mut indirect: Vec<LocalId> = Vec::new();
    // By function: how many more times it is mentioned than called.
    let mut uses_as_value: HashMap<FunctionId, isize> = HashMap::new();
    let label = |arg: &Expr| match arg.kind {
        ExprKind::Local(local) if provenance.labels.contains_key(&local) => Some(local),
        _ => None,
    };
    let params = |function: FunctionId| &program.functions[function.index()].lambda.params;
    for function in &program.functions {
        visit(&function.lambda.body, &mut |expr| match &expr.kind {
            ExprKind::Function(function) => *uses_as_value.entry(*function).or_default() += 1,
            ExprKind::Call { callee, args } => {
                let ExprKind::Function(function) = callee.kind else {
                    return indirect.extend(args.iter().filter_map(label));
                };
                *uses_as_value.entry(function).or_default() -= 1;
                for (arg, param) in args.iter().zip(params(function)) {
                    if let Some(arg) = label(arg) {
                        sets.union(arg.index(), param.index());
                    }
                }
            }
            ExprKind::Lambda(lambda) => indirect.extend(&lambda.params),
            ExprKind::Block(statements, _) => {
                for statement in statements {
                    if let Statement::Rec(group) = statement {
                        indirect.extend(group.iter().flat_map(|(_, lambda)| &lambda.params));
                    }
                }
            }
            _ => {}
        });
    }
    let values = uses_as_value.into_iter().filter(|&(_, uses)| uses > 0);
    indirect.extend(values.flat_map(|(function, _)| params(function)));

    let mut first_indirect: HashMap<EffectId, LocalId> = HashMap::new();
    for local in indirect {
        if let Some(&effect) = provenance.labels.get(&local) {
            sets.union(local.index(), first_indirect.entry(effect).or_insert(local).index());
        }
    }
    provenance.labels.keys().map(|&label| (label, sets.find_mut(label.index()))).collect()
}
