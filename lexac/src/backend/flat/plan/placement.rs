//! Where each variable lives, and how each handler is named.
//!
//! A label is translated at each use. Whatever can be copied needs one. So does whatever a `par`
//! branch can reach, and a handler that may outlive its scope, so that misuse is caught. The rest
//! are plain addresses, which the C compiler can see through, or the headers of their segments.

use std::collections::{HashMap, HashSet};

use crate::backend::flat::analyses::Facts;
use crate::backend::flat::analyses::effects::Inside;
use crate::backend::flat::analyses::escape::Escapes;
use crate::backend::flat::analyses::flow::Value;
use crate::backend::flat::analyses::tail_calls::{TailCalls, tails};
use crate::backend::flat::{Atom, Op, Program, Role, Shape, SiteId, Step, UnitId};
use crate::ir::LocalId;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Home {
    /// Not captured: a C local.
    Register,
    /// A C local that others reach by its address.
    Stack,
    /// Never copied, and perhaps used after its scope.
    Heap,
    Labelled,
    /// In a labelled region.
    Region,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    /// The address of its frame.
    Address,
    /// The same for a frame on the heap, which copies share.
    Heap,
    /// The header of its segment, which stays put when the frames move.
    Header,
    /// With the reason that it needs one.
    Label(&'static str),
}

pub struct Placement {
    /// By site.
    pub namings: Vec<Naming>,
    /// By unit: whether it, or what runs on top of it, can make a label.
    pub makes_labels: Vec<bool>,
    pub labelled_regions: HashSet<LocalId>,
    homes: HashMap<LocalId, Home>,
    staying: HashSet<LocalId>,
}

impl Placement {
    pub fn of(program: &Program, facts: &Facts, checked: bool) -> Placement {
        let namings = name_handlers(program, facts, checked);
        let regions = Regions::of(program, facts, checked);
        let (mut homes, mut staying, mut makers) = (HashMap::new(), HashSet::new(), Vec::new());
        let (mut labelled_regions, passed_on) =
            (HashSet::new(), passed_by_tail_calls(program, facts));
        program.visit(|unit, step| match step.op {
            Op::Var { is_state } => {
                let captors = facts.captures.captors(step.target);
                let may_outlive = captors.iter().any(|&captor| outlives_scope(program, captor));
                let in_branch =
                    captors.iter().any(|&it| facts.effects.around(it).contains(Inside::BRANCH));
                let is_looping = passed_on.get(&step.target).copied();
                let home = match step.args.get(1) {
                    Some(&region) if regions.is_labelled(facts, region) => Home::Region,
                    Some(_) => Home::Heap,
                    None if captors.is_empty() => Home::Register,
                    None if checked
                        || in_branch
                        || facts.effects.around(unit).contains(Inside::COPY) =>
                    {
                        Home::Labelled
                    }
                    None if may_outlive || is_looping == Some(true) => Home::Heap,
                    None => Home::Stack,
                };
                homes.insert(step.target, home);
                makers.extend((home == Home::Labelled).then_some(unit));
                if matches!(home, Home::Stack | Home::Labelled)
                    && (is_state || may_outlive || is_looping.is_some())
                {
                    staying.insert(step.target);
                }
            }
            Op::Region(region) if regions.is_labelled(facts, Atom::Local(region)) => {
                labelled_regions.insert(region);
                makers.push(unit);
            }
            Op::Enter(site) if matches!(namings[site], Naming::Label(_)) => {
                makers.push(program.sites[site].body.unwrap_or(unit));
            }
            _ => {}
        });
        Placement {
            namings,
            makes_labels: facts.effects.leading_to(makers),
            labelled_regions,
            homes,
            staying,
        }
    }

    pub fn home(&self, var: LocalId) -> Home {
        self.homes[&var]
    }

    pub fn makes_label(&self, step: &Step) -> bool {
        match step.op {
            Op::Var { .. } => self.home(step.target) == Home::Labelled,
            Op::Region(region) => self.labelled_regions.contains(&region),
            Op::Enter(site) => self.is_labelled(site),
            _ => false,
        }
    }

    pub fn is_labelled(&self, site: SiteId) -> bool {
        matches!(self.namings[site], Naming::Label(_))
    }

    /// Whether the step declares a variable that must stay on the stack during a call that ends its scope.
    pub fn stays(&self, step: &Step) -> bool {
        self.staying.contains(&step.target)
    }
}

fn outlives_scope(program: &Program, captor: UnitId) -> bool {
    match program.units[captor].role {
        Role::Closure => true,
        Role::Body(site) | Role::Clause((site, _)) => program.sites[site].shape == Shape::Segment,
        _ => false,
    }
}

/// What a tail call hands to a lifted function, and whether such a call is part of a loop.
fn passed_by_tail_calls(program: &Program, facts: &Facts) -> HashMap<LocalId, bool> {
    let (tail_calls, mut passed) = (TailCalls::at_most(program, &facts.flow), HashMap::new());
    for (id, unit) in program.units.iter().enumerate() {
        for step in tails(program, &unit.body, &|_| false).into_iter().flatten() {
            let Op::Call(callee, _) = step.op else { continue };
            for &local in
                facts.captures.of_unit[callee].iter().filter(|&&it| facts.captures.owner(it) == id)
            {
                *passed.entry(local).or_default() |= tail_calls.is_looping(step);
            }
        }
    }
    passed
}

fn name_handlers(program: &Program, facts: &Facts, checked: bool) -> Vec<Naming> {
    let escapes = Escapes::of(program, facts);
    let mut reasons = vec![checked.then_some("--checked is on"); program.sites.len()];
    program.visit(|unit, step| {
        let Op::Raise(_) = step.op else { return };
        let (values, clauses) =
            (facts.flow.values(step.args[0]), facts.flow.clauses(program, step));
        let is_direct = values.is_some_and(|it| it.len() == 1)
            && matches!(clauses.as_deref(), Some(&[it]) if !walks_from_raise(program, it));
        for value in values.unwrap_or_default() {
            let &Value::Handler(site, _) = value else { continue };
            if facts.effects.around(unit).contains(Inside::BRANCH) {
                reasons[site].get_or_insert("a branch of `par` can raise to it");
            } else if program.sites[site].shape == Shape::Segment && !is_direct {
                reasons[site].get_or_insert("not every raise to it knows its clause");
            }
        }
    });
    let naming = |(id, site): (SiteId, &crate::backend::flat::Site)| {
        let is_copied = facts
            .effects
            .around(site.body.unwrap_or(facts.captures.installers[id]))
            .contains(Inside::COPY);
        let reason = reasons[id].or(escapes
            .has_handler_of(program, id)
            .then_some("it is stored, returned or exceptional"));
        match (site.shape, reason) {
            // A branch can reach a scoped one only through its continuation, which is then its own.
            (Shape::Scoped | Shape::Walked | Shape::Jumps, _) => Naming::Address,
            (_, Some(reason)) => Naming::Label(reason),
            (Shape::Inline, None) if is_copied => Naming::Heap,
            _ if is_copied => Naming::Label("it can be copied"),
            (Shape::Segment, None) => Naming::Header,
            _ => Naming::Address,
        }
    };
    program.sites.iter().enumerate().map(naming).collect()
}

pub fn walks_from_raise(program: &Program, id: crate::backend::flat::ClauseId) -> bool {
    program.clause(id).walks && program.clause(id).kind == crate::backend::flat::Kind::Tail
}

/// A region that a declaration cannot tell from others is decided together with all such.
struct Regions {
    shared: HashSet<Value>,
    /// `None` stands for the shared ones.
    labelled: HashSet<Option<Value>>,
}

impl Regions {
    fn of(program: &Program, facts: &Facts, checked: bool) -> Regions {
        let mut regions =
            Regions { shared: facts.flow.lost.iter().copied().collect(), labelled: HashSet::new() };
        let mut needs = Vec::new();
        program.visit(|unit, step| match (&step.op, step.args.get(1)) {
            (&Op::Region(region), _)
                if checked || facts.effects.around(unit).contains(Inside::COPY) =>
            {
                needs.push(Atom::Local(region));
            }
            (Op::Var { .. }, Some(&region)) => {
                regions.shared.extend(
                    facts.flow.values(region).filter(|it| it.len() > 1).unwrap_or_default(),
                );
                let mut users = facts.captures.captors(step.target).iter().chain([&unit]);
                let in_branch = users.any(|&it| facts.effects.around(it).contains(Inside::BRANCH));
                needs.extend((checked || in_branch).then_some(region));
            }
            _ => {}
        });
        regions.labelled = needs.into_iter().map(|region| regions.class(facts, region)).collect();
        regions
    }

    fn class(&self, facts: &Facts, region: Atom) -> Option<Value> {
        let Some(&[only]) = facts.flow.values(region) else { return None };
        Some(only).filter(|it| !self.shared.contains(it))
    }

    fn is_labelled(&self, facts: &Facts, region: Atom) -> bool {
        self.labelled.contains(&self.class(facts, region))
    }
}
