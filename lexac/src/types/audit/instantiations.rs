//! What each capability parameter and type parameter can stand for.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use super::moments::{Moment, Window};
use crate::ir::LocalId;
use crate::source::Span;
use crate::types::Checker;
use crate::types::captures::Tick;
use crate::types::ty::{Binders, Captures, Substitution, Type};

#[derive(Default)]
pub struct Log {
    capabilities: Vec<Instantiation<Captures>>,
    types: Vec<Instantiation<Type>>,
    /// The names that only join a function to the type that it is converted to.
    pub links: HashSet<LocalId>,
    /// The body of the function that has each capability parameter.
    functions: HashMap<LocalId, Span>,
}

impl Log {
    pub fn parameters(&self) -> impl Iterator<Item = LocalId> {
        self.functions.keys().copied()
    }

    pub fn is_parameter(&self, name: LocalId) -> bool {
        self.functions.contains_key(&name)
    }

    pub fn are_of_one_function(&self, first: LocalId, second: LocalId) -> bool {
        self.is_parameter(first) && self.functions.get(&first) == self.functions.get(&second)
    }
}

/// The arguments that one call, raise or conversion gives to parameters.
pub struct Instantiation<Argument = Vec<LocalId>> {
    pub arguments: BTreeMap<LocalId, Argument>,
    pub moment: Moment,
    pub span: Span,
}

/// The instantiations of each parameter, with their arguments solved.
#[derive(Default)]
pub struct Arguments(HashMap<LocalId, Vec<Rc<Instantiation>>>);

impl Arguments {
    pub fn instantiations(&self, parameter: LocalId) -> impl Iterator<Item = &Instantiation> {
        self.0.get(&parameter).into_iter().flatten().map(Rc::as_ref)
    }

    /// Each name that is given to `parameter`, and where.
    pub fn of(&self, parameter: LocalId) -> impl Iterator<Item = (LocalId, &Instantiation)> {
        self.instantiations(parameter).flat_map(move |instantiation| {
            instantiation.arguments[&parameter].iter().map(move |&name| (name, instantiation))
        })
    }

    pub fn parameters(&self) -> impl Iterator<Item = LocalId> {
        self.0.keys().copied()
    }

    fn add<A>(&mut self, logged: &[Instantiation<A>], names_in: impl Fn(&A) -> Vec<LocalId>) {
        for Instantiation { arguments, moment, span } in logged {
            let solved = arguments.iter().map(|(&name, given)| (name, names_in(given))).collect();
            let solved = Rc::new(Instantiation { arguments: solved, moment: *moment, span: *span });
            for &parameter in arguments.keys() {
                self.0.entry(parameter).or_default().push(solved.clone());
            }
        }
    }
}

impl Checker<'_> {
    pub(in crate::types) fn log_parameters(&mut self, binders: &Binders, body: Span) {
        if let Some(log) = &mut self.log {
            log.instantiations.functions.extend(binders.capabilities().map(|name| (name, body)));
        }
    }

    /// The code at `span`, checked since the tick `start`, gives capability arguments.
    pub(in crate::types) fn log_instantiation(
        &mut self,
        chosen: &Substitution,
        start: Tick,
        span: Span,
    ) {
        let moment = self.moment_since(start);
        if let Some(log) = self.log.as_mut().filter(|_| !chosen.captures.is_empty()) {
            let arguments = chosen.captures.clone().into_iter().collect();
            log.instantiations.capabilities.push(Instantiation { arguments, moment, span });
        }
    }

    /// Each name that `renaming` puts in the place of a parameter stands for what that one does.
    pub(in crate::types) fn log_stand_ins(&mut self, renaming: &Substitution, span: Span) {
        let mut inverse = Substitution::default();
        for (&parameter, stand_in) in &renaming.captures {
            inverse.captures.extend(stand_in.known.iter().map(|&name| (name, parameter.into())));
        }
        self.log_instantiation(&inverse, self.solver.now(), span);
    }

    /// A function, with its parameters `chosen`, is used at a type whose own have this `renaming`.
    pub(in crate::types) fn log_conversion(
        &mut self,
        renaming: &Substitution,
        chosen: &Substitution,
        span: Span,
    ) {
        self.log_stand_ins(renaming, span);
        self.log_instantiation(chosen, self.solver.now(), span);
        if let Some(log) = &mut self.log {
            log.instantiations.links.extend(renaming.captures.values().flat_map(|it| &it.known));
        }
    }

    pub(in crate::types) fn log_type_argument(&mut self, parameter: LocalId, argument: &Type) {
        let (mut moment, span) = (self.moment(), self.declared(parameter));
        // It is given where the function is named, which may be long before the call.
        moment.ticks.latest = Window::NO_END;
        if let Some(log) = &mut self.log {
            let arguments = BTreeMap::from([(parameter, argument.clone())]);
            log.instantiations.types.push(Instantiation { arguments, moment, span });
        }
    }

    pub(super) fn arguments_of_parameters(&self, log: &Log) -> Arguments {
        let mut arguments = Arguments::default();
        arguments.add(&log.capabilities, |given| Vec::from_iter(self.solver.members(given)));
        arguments.add(&log.types, |given| self.mentioned(given));
        arguments
    }

    /// Whether `name` is one handler, `var` or region, as a capability variable need not be.
    pub(super) fn is_one_capability(&self, name: LocalId) -> bool {
        self.types.contains_key(&name)
    }
}
