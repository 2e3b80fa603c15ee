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

use super::lower::lower;
use crate::backend::flat::analyses::Facts;
use crate::backend::flat::analyses::effects::{Inside, May};
use crate::backend::flat::{Atom, Op};
use crate::ir::{Expr, ExprKind, FunctionId, LocalId, Program, Statement};
use crate::provenance::{EffectId, Provenance};
use crate::tree::visit;

pub fn run(program: &mut Program) {
    if program.provenance.labels.is_empty() {
        return;
    }
    // With every handler passed, the flow analysis can tell where each raise goes.
    let mut provenance = std::mem::take(&mut program.provenance);
    let flat = lower(program);
    let effects = Facts::of(&flat).effects;
    let classes = classes(program, &provenance);
    let mut passed: HashSet<usize> = HashSet::new();
    for (inside, cause) in
        [(Inside::COPY, May::CAPTURE_MULTI_SHOT), (Inside::COMPUTATION, May::RESUME_COMPUTATION)]
    {
        let (mut raised, mut installed) = (HashSet::new(), HashSet::new());
        flat.visit(|unit, step| match (&step.op, step.args.first()) {
            (Op::Raise(_), Some(Atom::Local(label))) if effects.around(unit).contains(inside) => {
                raised.extend(classes.get(label));
            }
            (&Op::Enter(site), _) if effects.of_step(step).contains(cause) => {
                installed.extend(
                    flat.sites[site].handlers.iter().filter_map(|it| classes.get(&it.label)),
                );
            }
            _ => {}
        });
        passed.extend(raised.intersection(&installed).map(|class: &&usize| **class));
    }
    provenance.forget(|label| passed.contains(&classes[&label]));
    program.provenance = provenance;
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
