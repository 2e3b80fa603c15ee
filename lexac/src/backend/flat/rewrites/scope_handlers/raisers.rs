//! The *raisers* of a site: the units whose frames can lie between its body and a raise that would
//! leave the body. Their frames must be all that lies there, and must hold nothing that changes.

use std::collections::{HashMap, HashSet};

use super::{Checked, Index, TOO_LONG, require};
use crate::backend::flat::analyses::escape::reachable_from;
use crate::backend::flat::analyses::flow::Value;
use crate::backend::flat::analyses::liveness;
use crate::backend::flat::{Block, Kind, Op, Role, SiteId, Step, UnitId};
use crate::ir::LocalId;

/// In a record. This keeps the C linear in the program.
const MOST_WORDS: usize = 32;

const UNKNOWN: &str = "the functions that raise to it are not all known";

#[derive(Default)]
pub struct Raisers {
    pub units: HashSet<UnitId>,
    /// The sites that have some of the same raisers, and this one.
    pub partners: HashSet<SiteId>,
    /// By the target of each step that leads to such a raise: the locals that are used after it.
    pub records: HashMap<LocalId, Vec<LocalId>>,
}

pub fn find(index: &Index, id: SiteId) -> Checked<Raisers> {
    let (program, flow) = (index.program, &index.facts.flow);
    require(!index.escapes.has_handler_of(program, id), "its handler is stored or returned")?;
    let (mut found, mut steps) = (Raisers::default(), HashSet::new());
    let mut waiting = Vec::from_iter(program.sites[id].body);
    for &(unit, step) in &index.raises[id] {
        let sites = sites_left_by(index, step)?;
        waiting.extend((!sites.is_empty()).then_some(unit));
        steps.extend((!sites.is_empty()).then_some(step.target));
        found.partners.extend(sites);
    }
    while let Some(unit) = waiting.pop() {
        if !found.units.insert(unit) {
            continue;
        }
        match program.units[unit].role {
            Role::Body(site) => _ = found.partners.insert(site),
            Role::Function | Role::Lifted => require(unit != program.main, UNKNOWN)?,
            Role::Closure => require(!flow.lost.contains(&Value::Closure(unit)), UNKNOWN)?,
            Role::Clause(_) | Role::Cleanup(_) => {
                return Err("a clause or a clean-up raises to it");
            }
        }
        index.spend(1 + index.calls[unit].len())?;
        for &(caller, step) in &index.calls[unit] {
            require(
                matches!(step.op, Op::Call(..)) || flow.only_closure(step.args[0]).is_some(),
                UNKNOWN,
            )?;
            require(step.hopper().is_none(), "a call on the way to a raise has a hopper")?;
            steps.insert(step.target);
            waiting.push(caller);
        }
    }
    // Otherwise a raise could be meant for a handler outside the nearest body.
    for &partner in &found.partners {
        let reached = reachable_from(index.facts, &index.facts.captures.of_site[partner]);
        index.spend(1 + reached.len())?;
        let is_ours = |value: &Value| matches!(*value, Value::Handler(site, _) if site == id);
        require(
            !reached.iter().any(is_ours),
            "a raise to it can come from inside another `handle` or a `try`",
        )?;
    }
    for &unit in &found.units {
        has_raising_step(index, &program.units[unit].body, &steps)?;
        add_records(index, &program.units[unit].body, &steps, &mut found.records)?;
    }
    Ok(found)
}

/// The sites whose body the raise would leave. Fails if whether it does depends on the handler.
fn sites_left_by(index: &Index, raise: &Step) -> Checked<Vec<SiteId>> {
    let (program, flow) = (index.program, &index.facts.flow);
    let clauses = flow.clauses(program, raise).unwrap_or_default().into_iter();
    let sites: Vec<_> =
        clauses.filter(|&it| program.clause(it).kind != Kind::Tail).map(|it| it.0).collect();
    let is_uniform =
        sites.is_empty() || flow.values(raise.args[0]).is_some_and(|it| it.len() == sites.len());
    require(is_uniform, "a raise to it may go to a tail clause instead").map(|()| sites)
}

/// Fails if one of `steps` is inside a handler, a region, or the scope of a variable that has an
/// address. A variable that has none is saved in the record, like any local.
fn has_raising_step(index: &Index, block: &Block, steps: &HashSet<LocalId>) -> Checked<bool> {
    let (mut raises, mut has_state) = (false, false);
    for step in &block.steps {
        raises |= steps.contains(&step.target);
        for inner in &step.blocks {
            let inner_raises = has_raising_step(index, inner, steps)?;
            has_state |= inner_raises && matches!(step.op, Op::Enter(_) | Op::Region(_));
            raises |= inner_raises;
        }
        has_state |= index.facts.captures.shares_variable(step)
            || matches!(step.op, Op::Var { .. }) && step.args.len() > 1;
    }
    require(
        !(raises && has_state),
        "between it and a raise is a handler, a region or a variable that is captured",
    )?;
    Ok(raises)
}

fn add_records(
    index: &Index,
    body: &Block,
    steps: &HashSet<LocalId>,
    records: &mut HashMap<LocalId, Vec<LocalId>>,
) -> Checked {
    let mut obstacle = TOO_LONG;
    let found = liveness::visit(
        index.program,
        &index.facts.captures,
        body,
        &|_| true,
        &mut |step, live| {
            index.spend(1 + step.blocks.len() * live.len()).ok()?;
            if steps.contains(&step.target) {
                if live.len() > MOST_WORDS {
                    obstacle = "a frame on the way to a raise has more than 32 live locals";
                    return None;
                }
                records.insert(step.target, live.iter().copied().collect());
            }
            Some(())
        },
    );
    found.ok_or(obstacle)
}
