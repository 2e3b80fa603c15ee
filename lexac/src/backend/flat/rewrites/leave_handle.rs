//! Moves a function's call of itself out of the `handle` that it ends, if it cannot reach the
//! handler or its variables. A loop that installs a handler each time round then runs in constant
//! stack.
//!
//! ```text
//!     def f(x) { handle { work(h); f(y) } with h: E { exc stop() { 0 } } }
//!
//!     def f(x) { handle { work(h); raise h.again(y) } with h: E { exc stop() { 0 } exc again(x) { f(x) } } }
//! ```
//!
//! Handlers are lexical, so only code that has been given one can tell whether it is still there. A
//! `handle` with only tail clauses is best left as it is, where its raises can be inlined.

use std::collections::HashSet;

use crate::backend::flat::analyses::Facts;
use crate::backend::flat::analyses::effects::Inside;
use crate::backend::flat::analyses::escape::Escapes;
use crate::backend::flat::analyses::tail_calls::tails;
use crate::backend::flat::{
    Atom, Block, Clause, Hopper, Kind, Op, Program, Role, Shape, SiteId, Step, Unit, UnitId,
};
use crate::ir::{LocalId, OperationId};

pub fn run(program: &mut Program) {
    let mut candidates = Vec::new();
    for (id, unit) in program.units.iter().enumerate() {
        for step in tails(program, &unit.body, &|_| false).into_iter().flatten() {
            if let Op::Enter(site) = step.op
                && let Some(body) = program.sites[site].body
                && program.sites[site].shape == Shape::Guarded
                && program.sites[site].has(Kind::Abort)
                && program.units[body].body.any(|step| calls(step, id))
            {
                candidates.push((id, site, body));
            }
        }
    }
    if candidates.is_empty() {
        return;
    }
    let facts = Facts::of(program);
    let escapes = Escapes::of(program, &facts);
    let movable = |(function, site, body): (UnitId, SiteId, UnitId)| {
        let stays = |step: &Step| {
            facts.captures.shares_variable(step)
                && (!step.is_state() || can_end(program, &facts, step))
        };
        let is_free = |step: &&Step| {
            !escapes.can_reach(program, &facts, &facts.captures.reads(program, step), site)
        };
        let ends = tails(program, &program.units[body].body, &stays).into_iter().flatten();
        let turns: HashSet<_> =
            ends.filter(|it| calls(it, function)).filter(is_free).map(|it| it.target).collect();
        (!turns.is_empty()).then_some((function, site, body, turns))
    };
    for (function, site, body, turns) in
        candidates.into_iter().filter_map(movable).collect::<Vec<_>>()
    {
        raise_instead(program, function, site, body, &turns);
    }
    super::prune(program);
}

fn calls(step: &Step, function: UnitId) -> bool {
    matches!(step.op, Op::Call(callee, _) if callee == function) && step.hopper().is_none()
}

/// Whether a closure could tell that the variable has ended. One that has no label is on the heap.
fn can_end(program: &Program, facts: &Facts, var: &Step) -> bool {
    let captors = || facts.captures.captors(var.target).iter();
    let is_direct = |&unit: &UnitId| matches!(program.units[unit].role, Role::Clause((site, _)) if facts.captures.is_state_of(program, site, var.target));
    facts.effects.around(facts.captures.owner(var.target)).contains(Inside::COPY)
        && !captors().all(is_direct)
        || captors()
            .any(|unit| !is_direct(unit) && facts.effects.around(*unit).contains(Inside::BRANCH))
}

fn raise_instead(
    program: &mut Program,
    function: UnitId,
    site: SiteId,
    body: UnitId,
    turns: &HashSet<LocalId>,
) {
    let operation = OperationId(program.operations.len() as u32);
    program.operations.push("again".to_owned());
    let (label, span) = (program.sites[site].handlers[0].label, program.sites[site].span);
    program.units[body].body.edit(&mut |step| {
        if turns.contains(&step.target) {
            step.op = Op::Raise(operation);
            step.args.insert(0, Atom::Local(label));
        }
    });
    let params: Vec<_> =
        program.units[function].params.clone().into_iter().map(|it| program.another(it)).collect();
    let args = params.iter().copied().map(Atom::Local).collect();
    let body = Block::of(vec![program.step(Op::Call(function, Hopper::new()), args, span)]);
    let name = format!("{}_again", program.units[function].name);
    let unit = Some(program.add_unit(Unit { name, span, body, ..Unit::default() }));
    let clause = Clause {
        handler: 0,
        operation,
        kind: Kind::Abort,
        params,
        continuation: None,
        unit,
        walks: false,
    };
    program.sites[site].clauses.push(clause);
}
