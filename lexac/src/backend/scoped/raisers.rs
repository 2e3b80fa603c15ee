//! The *raisers* of a site: the units whose frames can lie between its body and a raise that would
//! leave the body. Their frames must be all that lies there, and must hold nothing that changes.

use std::collections::{HashMap, HashSet};

use super::{Index, records};
use crate::backend::flat::{Atom, Block, Kind, Op, Role, SiteId, Step, UnitId};
use crate::backend::flow::{Thing, clause_for};
use crate::ir::LocalId;

#[derive(Default)]
pub struct Raisers {
    pub units: HashSet<UnitId>,
    /// The sites that have some of the same raisers, and this one.
    pub partners: HashSet<SiteId>,
    /// By the target of each step that leads to such a raise: the locals that are used after it.
    pub records: HashMap<LocalId, Vec<LocalId>>,
}

pub fn find(index: &Index, id: SiteId) -> Option<Raisers> {
    let (program, flow) = (index.program, index.flow);
    let site = &program.sites[id];
    if (0..site.handlers.len()).any(|it| index.leaked.contains(&Thing::Handler(id, it))) {
        return None;
    }
    let (mut found, mut steps) = (Raisers::default(), HashSet::new());
    let mut waiting = vec![site.body?];
    for &(unit, step) in &index.raises[id] {
        if let Some(sites) = sites_left_by(index, step)? {
            found.partners.extend(sites);
            steps.insert(step.target);
            waiting.push(unit);
        }
    }
    while let Some(unit) = waiting.pop() {
        if !found.units.insert(unit) {
            continue;
        }
        match program.units[unit].role {
            Role::Body(site) => _ = found.partners.insert(site),
            Role::Function | Role::Lifted if unit != program.main => {}
            Role::Closure if !flow.has_escaped(Thing::Closure(unit)) => {}
            _ => return None,
        }
        index.spend(1 + index.calls[unit].len())?;
        for &(caller, step) in &index.calls[unit] {
            if let Op::CallValue(callee, _) = step.op {
                flow.only_closure(callee)?;
            }
            steps.insert(step.target);
            waiting.push(caller);
        }
    }
    // Otherwise a raise could be meant for a handler outside the nearest body.
    found.partners.iter().try_for_each(|&partner| check_out_of_reach(index, partner, id))?;
    for &unit in &found.units {
        let body = &program.units[unit].body;
        has_raising_step(index, body, &steps)?;
        records::find(index, body, &steps, &mut found.records)?;
    }
    Some(found)
}

/// The sites whose body the raise would leave, if it would. Fails if that depends on the handler.
fn sites_left_by(index: &Index, raise: &Step) -> Option<Option<Vec<SiteId>>> {
    let Op::Raise(handler, operation, _) = raise.op else { return None };
    let things = index.flow.things(handler)?;
    let site_left = |&thing| match (thing, clause_for(index.program, thing, operation)) {
        (Thing::Handler(site, _), Some((_, clause))) if clause.kind != Kind::Tail => Some(site),
        _ => None,
    };
    let sites: Vec<_> = things.iter().filter_map(site_left).collect();
    if sites.is_empty() { Some(None) } else { (sites.len() == things.len()).then_some(Some(sites)) }
}

/// Fails if site `from` captures a handler of site `to`, or something that does.
fn check_out_of_reach(index: &Index, from: SiteId, to: SiteId) -> Option<()> {
    let mut waiting = index.program.sites[from].captures.clone();
    let mut seen = HashSet::new();
    while let Some(local) = waiting.pop() {
        index.spend(1)?;
        for &thing in index.flow.things(Atom::Local(local)).unwrap_or_default() {
            match thing {
                Thing::Handler(site, _) if site == to => return None,
                _ if !seen.insert(thing) => {}
                Thing::Handler(site, _) => waiting.extend(&index.program.sites[site].captures),
                Thing::Closure(unit) => waiting.extend(&index.program.units[unit].captures),
            }
        }
    }
    Some(())
}

/// Fails if one of `steps` is inside a handler, a region, or the scope of a variable that has an
/// address. A variable that has none is saved in the record, like any local.
fn has_raising_step(index: &Index, block: &Block, steps: &HashSet<LocalId>) -> Option<bool> {
    let (mut raises, mut has_state) = (false, false);
    for step in &block.steps {
        raises |= steps.contains(&step.target);
        for inner in step.op.blocks() {
            let inner_raises = has_raising_step(index, inner, steps)?;
            has_state |= inner_raises && matches!(step.op, Op::Enter(..) | Op::Region(..));
            raises |= inner_raises;
        }
        if let Op::Var { region, .. } = step.op {
            has_state |=
                region.is_some() || !index.program.locals[step.target.index()].captors.is_empty();
        }
    }
    (!(raises && has_state)).then_some(raises)
}
