//! Escape analysis: which values can outlive the scope that they were made for.

use std::collections::HashSet;

use super::Facts;
use super::flow::Value;
use crate::backend::flat::{Atom, Kind, Op, Program, SiteId};
use crate::ir::LocalId;

pub struct Escapes {
    /// The values that are lost, are in a field or a variable, or leave a body as its value or by a
    /// raise; and those that such closures capture.
    pub values: HashSet<Value>,
    /// With those that the handlers and continuations among them can use.
    reachable: HashSet<Value>,
}

impl Escapes {
    pub fn of(program: &Program, facts: &Facts) -> Escapes {
        let mut holders = Vec::new();
        program.visit(|_, step| {
            holders.extend(matches!(step.op, Op::Var { .. } | Op::Enter(_)).then_some(step.target));
        });
        let exits = program.clauses().filter(|(_, clause)| clause.kind != Kind::Tail);
        holders.extend(exits.flat_map(|(_, clause)| &clause.params));
        let mut roots = held_by(facts, &holders);
        roots.extend(facts.flow.lost.iter().copied().chain(facts.flow.in_fields()));
        let values = closed(facts, roots.clone(), |value| matches!(value, Value::Closure(_)));
        Escapes { values, reachable: closed(facts, roots, |_| true) }
    }

    pub fn has_handler_of(&self, program: &Program, site: SiteId) -> bool {
        let handlers = 0..program.sites[site].handlers.len();
        handlers.map(|index| Value::Handler(site, index)).any(|it| self.values.contains(&it))
    }

    /// Whether code that is given only `locals` can raise to a handler of `site`.
    pub fn can_reach(
        &self,
        program: &Program,
        facts: &Facts,
        locals: &[LocalId],
        site: SiteId,
    ) -> bool {
        let given = reachable_from(facts, locals);
        let mut handlers =
            (0..program.sites[site].handlers.len()).map(|it| Value::Handler(site, it));
        handlers.any(|handler| self.reachable.contains(&handler) || given.contains(&handler))
    }
}

/// The values of the locals, and all that those capture.
pub fn reachable_from(facts: &Facts, locals: &[LocalId]) -> HashSet<Value> {
    closed(facts, held_by(facts, locals), |_| true)
}

fn held_by(facts: &Facts, locals: &[LocalId]) -> Vec<Value> {
    locals.iter().filter_map(|&it| facts.flow.values(Atom::Local(it))).flatten().copied().collect()
}

fn closed(facts: &Facts, mut waiting: Vec<Value>, is_opened: fn(Value) -> bool) -> HashSet<Value> {
    let mut found = HashSet::new();
    while let Some(value) = waiting.pop() {
        if found.insert(value) && is_opened(value) {
            let captures: &[LocalId] = match value {
                Value::Closure(unit) => &facts.captures.of_unit[unit],
                Value::Handler(site, _) | Value::Continuation((site, _)) => {
                    &facts.captures.of_site[site]
                }
                Value::Region(_) => &[],
            };
            waiting.extend(held_by(facts, captures));
        }
    }
    found
}
