//! Turns a capturing clause that always ends by resuming into a tail clause, which needs no switch
//! and, often, no stack. A tail clause runs inside the body, so what it does first must not be able
//! to tell.

use std::cell::LazyCell;
use std::collections::HashSet;
use std::ops::Deref;

use crate::backend::flat::analyses::Facts;
use crate::backend::flat::analyses::effects::May;
use crate::backend::flat::analyses::tail_calls::tails;
use crate::backend::flat::{Atom, Clause, Kind, Op, Program, Step};
use crate::ir::LocalId;

pub const NAME: &str = "tail-resume";

pub fn run(program: &mut Program) {
    let (facts, uses) = (LazyCell::new(|| Facts::of(program)), program.use_counts());
    let capturing = program.clauses().filter(|(_, clause)| clause.kind.captures());
    let verdicts: Vec<_> =
        capturing.map(|(id, clause)| (id, final_resumes(program, &facts, &uses, clause))).collect();
    drop(facts);
    program.sites.iter_mut().for_each(|site| _ = site.obstacles.remove(NAME));
    for ((site, index), found) in verdicts {
        let site = &mut program.sites[site];
        let resumes = match found {
            Ok(resumes) => resumes,
            Err(obstacle) => {
                site.obstacles.insert(NAME, obstacle);
                continue;
            }
        };
        let clause = &mut site.clauses[index];
        (clause.kind, clause.continuation, clause.walks) = (Kind::Tail, None, false);
        for unit in clause.unit.iter() {
            program.units[*unit].body.edit(&mut |step| {
                if resumes.contains(&step.target) {
                    (step.op, step.args) = (Op::Copy, vec![step.args[1]]);
                }
            });
        }
        site.fit_shape();
    }
}

fn final_resumes(
    program: &Program,
    facts: &impl Deref<Target = Facts>,
    uses: &[usize],
    clause: &Clause,
) -> Result<HashSet<LocalId>, &'static str> {
    let (unit, k) = clause.unit.zip(clause.continuation).ok_or("")?;
    let body = &program.units[unit].body;
    let is_resume = |step: &&Step| {
        matches!(step.op, Op::Resume { is_computation: false, .. })
            && step.args[0] == Atom::Local(k)
    };
    let ends = tails(program, body, &|step| {
        matches!(step.op, Op::Var { .. }) && facts.captures.shares_variable(step)
    })
    .into_iter();
    let ends = ends.filter(|end| !end.is_some_and(|step| matches!(step.op, Op::Again(_))));
    let resumes: Option<HashSet<_>> = ends.map(|end| Some(end.filter(is_resume)?.target)).collect();
    let resumes = resumes.ok_or("a clause does not always end by resuming its continuation")?;
    if uses[k.index()] != resumes.len() {
        return Err("a clause uses its continuation before it ends");
    }
    let can_tell = |step: &Step| facts.effects.of_step(step).intersects(May::SEE_STACK);
    if body.any(|step| can_tell(step) && !resumes.contains(&step.target)) {
        return Err(
            "before it resumes, a clause may raise, resume or use a variable that is copied",
        );
    }
    Ok(resumes)
}
