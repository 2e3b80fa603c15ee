//! What the inliner knows of the old program.

use crate::backend::flat::analyses::captures::Captures;
use crate::backend::flat::analyses::effects::{Effects, Inside};
use crate::backend::flat::analyses::flow::Flow;
use crate::backend::flat::analyses::graph::Graph;
use crate::backend::flat::{Atom, Op, Program, Role};

/// In steps.
const SMALL: usize = 32;

pub struct Summary {
    pub captures: Captures,
    /// By unit: whether it can run in a branch of `par`.
    pub is_in_branch: Vec<bool>,
    /// By unit: its steps, with those of the units that it declares.
    pub sizes: Vec<usize>,
    /// By unit: whether it is small, even with the small functions that it calls.
    pub is_small: Vec<bool>,
    /// By unit: whether it calls itself by name, perhaps through others.
    pub is_recursive: Vec<bool>,
    /// By unit: whether one call is all that refers to it.
    pub is_called_once: Vec<bool>,
    /// By unit: whether its value is a closure or a constructed value that it makes.
    pub gives_known: Vec<bool>,
    /// By local: whether it is called, raised to, matched or passed on.
    pub is_inspected: Vec<bool>,
}

impl Summary {
    pub fn of(program: &Program) -> Summary {
        let (functions, uses, units) =
            (program.local_functions(), program.use_counts(), program.units.len());
        let (mut sizes, mut calls, mut graph) = (vec![0; units], vec![0; units], Graph::new(units));
        let mut is_inspected = vec![false; program.locals.len()];
        let mut gives_known = vec![false; units];
        // A unit has a higher number than the one that declares it.
        for (id, unit) in program.units.iter().enumerate().rev() {
            gives_known[id] =
                unit.body.result.local().is_some_and(|it| functions.contains_key(&it));
            unit.body.visit(&mut |step| {
                let inner: usize = program.declared_by(step).into_iter().map(|it| sizes[it]).sum();
                sizes[id] += inner + usize::from(!matches!(step.op, Op::Copy));
                let callee = match step.op {
                    Op::Call(callee, _) => Some(callee),
                    Op::Apply(_) => match step.args[0] {
                        Atom::Function(unit) => Some(unit),
                        atom => atom.local().and_then(|it| functions.get(&it).copied()),
                    },
                    Op::Enter(site) => return graph.edges[id].extend(program.sites[site].units()),
                    Op::Construct { .. } => {
                        return gives_known[id] |= unit.body.result == Atom::Local(step.target);
                    }
                    Op::Raise(_) | Op::Match(_) | Op::Copy => None,
                    _ => return,
                };
                callee.into_iter().for_each(|callee| calls[callee] += 1);
                graph.edges[id].extend(callee);
                step.args
                    .iter()
                    .filter_map(|it| it.local())
                    .for_each(|it| is_inspected[it.index()] = true);
            });
        }
        let is_top_level =
            |unit: usize| program.units[unit].role == Role::Function && unit != program.main;
        let mut is_called_once: Vec<_> =
            (0..units).map(|it| is_top_level(it) && calls[it] == 1).collect();
        for (local, unit) in functions {
            is_called_once[unit] = calls[unit] == 1 && uses[local.index()] == 1;
        }
        let is_recursive = graph.cycles().iter().map(Option::is_some).collect();
        let (mut expanded, mut is_small) = (sizes.clone(), vec![false; units]);
        for unit in graph.components().into_iter().flatten() {
            expanded[unit] += graph.edges[unit]
                .iter()
                .filter(|&&it| is_small[it])
                .map(|&it| expanded[it])
                .sum::<usize>();
            is_small[unit] = expanded[unit] <= SMALL;
        }
        let captures = Captures::of(program);
        let forks =
            program.units.iter().any(|unit| unit.body.any(|step| matches!(step.op, Op::Par(_))));
        let effects = forks.then(|| Effects::of(program, &captures, &Flow::of(program)));
        let in_branch =
            |unit| effects.as_ref().is_some_and(|it| it.around(unit).contains(Inside::BRANCH));
        let is_in_branch = (0..units).map(in_branch).collect();
        Summary {
            captures,
            is_in_branch,
            sizes,
            is_small,
            is_recursive,
            is_called_once,
            gives_known,
            is_inspected,
        }
    }
}
