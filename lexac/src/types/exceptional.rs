//! The rules that let a stack walk find the handler of an exceptional effect, and the table that
//! says how.
//!
//! The paper lets a capture set hold one capability variable, or labels of distinct effects. Here
//! the whole program is in view, so a capability variable counts only for the exceptional effects
//! that some call makes it stand for. That accepts more, and still leaves one way for each clue.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap, HashSet};

use super::Checker;
use super::ty::{Binders, Captures, Shape, Type};
use crate::diagnostic::{Diagnostic, Severity};
use crate::ir::LocalId;
use crate::provenance::{CallSite, Capability, EffectId, FunctionProvenance, Provenance};
use crate::source::Span;

/// A place that no exceptional label can be followed through.
#[derive(Clone, Copy)]
pub enum Barrier {
    Untyped,
    Operation,
    Conversion,
}

pub enum Site {
    Function { body: Span, binders: Binders, captures: Captures },
    Call { labels: usize, variables: Vec<Captures>, callee: Captures },
    Handle(Captures),
    Resume(Captures),
}

/// What is gathered during checking, and judged once all capture sets are known.
#[derive(Default)]
pub struct Exceptional {
    labels: BTreeMap<LocalId, EffectId>,
    capability_arguments: Vec<(LocalId, Captures)>,
    type_arguments: Vec<(LocalId, Type)>,
    barriers: Vec<(Captures, Barrier, Span)>,
    sites: Vec<(Span, Site)>,
    must_be_passed: bool,
}

impl Exceptional {
    pub fn is_in_use(&self) -> bool {
        !self.labels.is_empty()
    }

    pub fn effect_of(&self, label: LocalId) -> Option<EffectId> {
        self.labels.get(&label).copied()
    }

    pub fn add_label(&mut self, label: LocalId, effect: EffectId) {
        self.labels.insert(label, effect);
    }

    pub fn instantiate(&mut self, variable: LocalId, argument: Captures) {
        self.capability_arguments.push((variable, argument));
    }

    pub fn instantiate_type(&mut self, param: LocalId, argument: Type) {
        self.type_arguments.push((param, argument));
    }

    pub fn bar(&mut self, captures: Captures, barrier: Barrier, span: Span) {
        if !captures.is_empty() {
            self.barriers.push((captures, barrier, span));
        }
    }

    pub fn add_site(&mut self, span: Span, site: Site) {
        self.sites.push((span, site));
    }
}

/// For a label, capability variable or type parameter: the exceptional effects that it can lead
/// to, each with a label as an example.
type Carried = HashMap<LocalId, BTreeMap<EffectId, LocalId>>;

impl Checker<'_> {
    pub(super) fn provenance(&mut self) -> Provenance {
        let gathered = std::mem::take(&mut self.exceptional);
        let mut table = Provenance::default();
        if !gathered.is_in_use() {
            return table;
        }
        let carried = self.carried(&gathered);
        for (captures, barrier, span) in &gathered.barriers {
            self.check_barrier(captures, *barrier, *span, &carried);
        }
        for (span, site) in gathered.sites {
            self.tabulate(span, site, &carried, &mut table);
        }
        if self.exceptional.must_be_passed {
            return Provenance::default();
        }
        table.labels = gathered.labels.into_iter().collect();
        table
    }

    fn carried(&self, gathered: &Exceptional) -> Carried {
        let mut reaches: HashMap<LocalId, Vec<LocalId>> = HashMap::new();
        let capabilities = gathered.capability_arguments.iter();
        let capabilities =
            capabilities.map(|(to, from)| (*to, Vec::from_iter(self.solver.members(from))));
        let types = gathered.type_arguments.iter().map(|(to, from)| (*to, self.mentioned(from)));
        for (to, sources) in capabilities.chain(types) {
            for from in sources {
                reaches.entry(from).or_default().push(to);
            }
        }
        let mut carried = Carried::new();
        let mut pending: Vec<_> =
            gathered.labels.iter().map(|(&l, &effect)| (l, effect, l)).collect();
        while let Some((name, effect, example)) = pending.pop() {
            if let Entry::Vacant(entry) = carried.entry(name).or_default().entry(effect) {
                entry.insert(example);
                let next = reaches.get(&name).into_iter().flatten();
                pending.extend(next.map(|&to| (to, effect, example)));
            }
        }
        carried
    }

    /// The capabilities and type parameters in `ty`.
    pub(super) fn mentioned(&self, ty: &Type) -> Vec<LocalId> {
        let (mut names, mut seen, mut pending) = (Vec::new(), HashSet::new(), vec![ty.clone()]);
        while let Some(ty) = pending.pop() {
            match self.head(&ty) {
                Type::Param(param) => names.push(param),
                Type::Compound(compound) if seen.insert(std::rc::Rc::as_ptr(&compound)) => {
                    names.extend(self.solver.members(&compound.captures));
                    pending.extend(compound.shape.components().into_iter().cloned());
                }
                _ => {}
            }
        }
        names
    }

    fn check_barrier(
        &mut self,
        captures: &Captures,
        barrier: Barrier,
        span: Span,
        carried: &Carried,
    ) {
        let members = self.solver.members(captures);
        let found =
            members.iter().find_map(|name| Some((*name, carried.get(name)?.first_key_value()?)));
        let Some((name, (&effect, &label))) = found else { return };
        let effect = &self.effect(effect).name;
        let (place, hint) = match barrier {
            Barrier::Untyped => (
                "to untyped code",
                format!(
                    "give types to the code that receives it, or remove `exceptional` from `{effect}`"
                ),
            ),
            Barrier::Operation => (
                "through an operation's capability variable",
                format!("remove `exceptional` from `{effect}`"),
            ),
            Barrier::Conversion => (
                "through a function that is used without its capability variables",
                "wrap the function in a `fun` that calls it".to_owned(),
            ),
        };
        let message = format!(
            "a value that captures a handler of the exceptional effect `{effect}` is passed {place}"
        );
        let mut error = Diagnostic::error(span, message)
            .note(self.declared(label), "the handler is bound here");
        if name != label {
            error =
                error.note(self.declared(name), format!("`{}` can stand for it", self.name(name)));
        }
        self.report_unwalkable(error.hint(hint));
    }

    fn tabulate(&mut self, span: Span, site: Site, carried: &Carried, table: &mut Provenance) {
        match site {
            Site::Function { body, binders, captures } => {
                let captures = self.unambiguous(&captures, "this function", span, carried);
                for variable in &binders.variables {
                    if let Some(effects) = carried.get(variable) {
                        table.variables.insert(*variable, effects.keys().copied().collect());
                    }
                }
                let (labels, variables) = (binders.labels.len(), binders.variables);
                if labels > 0 || !variables.is_empty() || !captures.is_empty() {
                    table
                        .functions
                        .insert(body, FunctionProvenance { labels, variables, captures });
                }
            }
            Site::Call { labels, variables, callee } => {
                let callee = self.unambiguous(&callee, "the function called here", span, carried);
                let what = "a capability argument of this call";
                let variables =
                    variables.iter().map(|each| self.unambiguous(each, what, span, carried));
                let variables: Vec<_> = variables.collect();
                if labels > 0 || !callee.is_empty() || variables.iter().any(|each| !each.is_empty())
                {
                    table.calls.insert(span, CallSite { labels, variables, callee });
                }
            }
            Site::Handle(captures) => {
                let captures =
                    self.unambiguous(&captures, "the continuation of this `handle`", span, carried);
                table.handles.extend((!captures.is_empty()).then_some((span, captures)));
            }
            Site::Resume(captures) => {
                let captures = self.unambiguous(&captures, "this continuation", span, carried);
                table.resumes.extend((!captures.is_empty()).then_some((span, captures)));
            }
        }
    }

    fn unambiguous(
        &mut self,
        captures: &Captures,
        what: &str,
        span: Span,
        carried: &Carried,
    ) -> Capability {
        let mut capability = Capability::new();
        for name in self.solver.members(captures) {
            for &effect in carried.get(&name).into_iter().flat_map(BTreeMap::keys) {
                if let Some(other) = capability.insert(effect, name) {
                    self.report_ambiguity(what, span, effect, [other, name], carried);
                }
            }
        }
        capability
    }

    fn report_ambiguity(
        &mut self,
        what: &str,
        span: Span,
        effect: EffectId,
        names: [LocalId; 2],
        carried: &Carried,
    ) {
        // One mistake makes every call of the function ambiguous too.
        if !self.ambiguities.insert(names) {
            return;
        }
        let effect_name = &self.effect(effect).name;
        let [first, second] = names.map(|name| self.name(name));
        let message = format!(
            "{what} captures `{first}` and `{second}`, which is ambiguous: both lead to a handler of \
             the exceptional effect `{effect_name}`"
        );
        let mut error = Diagnostic::error(span, message);
        for name in names {
            let example = carried[&name][&effect];
            let note = if example == name {
                format!("`{}` is bound here", self.name(name))
            } else {
                format!("`{}` can stand for `{}`", self.name(name), self.name(example))
            };
            error = error.note(self.declared(name), note);
        }
        self.report_unwalkable(error.hint(format!(
            "capture at most one handler of `{effect_name}`, and pass the others as label parameters: \
             `def f[a: {effect_name}, b: {effect_name}](…)`; or remove `exceptional`"
        )));
    }

    /// The published compiler has fewer of these rules. Passing every handler is always right.
    fn report_unwalkable(&mut self, mut diagnostic: Diagnostic) {
        if !self.annotations.published.is_empty() {
            self.exceptional.must_be_passed = true;
            diagnostic.severity = Severity::Warning;
            diagnostic.hint =
                Some("no walk could find it, so this program passes its handlers".into());
        }
        self.report(diagnostic);
    }

    /// Notes `label` as exceptional if its type says so.
    pub(super) fn note_label(&mut self, label: LocalId, ty: &Type) {
        if let Some((_, Shape::Handler(effect, _))) = ty.parts()
            && self.effect(*effect).exceptional
        {
            self.exceptional.add_label(label, *effect);
        }
    }
}
