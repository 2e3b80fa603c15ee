//! Where the handlers of exceptional effects come from: what the type checker knows, and what
//! hoppers are made of.
//!
//! In the IR a label parameter is an ordinary leading parameter, so a program can run without this
//! table. It is empty unless the program has a label of an exceptional effect.
//!
//! Such a label occurs only as the handler of a `Raise`, and among the first `CallSite::labels`
//! arguments of a `Call`; in both places it is a plain `ExprKind::Local`.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::ir::LocalId;
use crate::source::Span;

/// An effect's declaration. Two may have the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct EffectId(pub u32);

/// For each exceptional effect that can be raised through a capture set, the one label or
/// capability variable that leads to its handler.
pub type Capability = BTreeMap<EffectId, LocalId>;

#[derive(Clone, Debug, Default)]
pub struct Provenance {
    /// The labels of exceptional effects: those that a `handle` binds, and label parameters.
    pub labels: HashMap<LocalId, EffectId>,
    /// The capability variables that stand for such labels in some call, with their effects. A
    /// capability variable has a `LocalId`, but no value.
    pub variables: HashMap<LocalId, BTreeSet<EffectId>>,
    /// Top-level functions and lambdas, but not clauses, by the span of `Lambda::body`. One that is
    /// absent has no bracket parameters and captures no exceptional label.
    pub functions: HashMap<Span, FunctionProvenance>,
    /// By the span of the `Call`. One that is absent has no label arguments, and nothing
    /// exceptional in its callee's capture set or capability arguments.
    pub calls: HashMap<Span, CallSite>,
    /// What the body and clauses capture, by the span of a `Handle` that has an `hdl_1` or `hdl_s`
    /// clause. Other handles need not be unambiguous. Absent if empty.
    pub handles: HashMap<Span, Capability>,
    /// What the continuation captures, by the span of a `Resume` or `Discard`. Absent if empty.
    pub resumes: HashMap<Span, Capability>,
}

impl Provenance {
    /// Makes the chosen labels ordinary ones. A capability variable keeps an effect while any label
    /// does, as a hop that no walk takes does no harm.
    pub fn forget(&mut self, is_chosen: impl Fn(LocalId) -> bool) {
        let chosen: HashMap<_, _> = self.labels.extract_if(|&label, _| is_chosen(label)).collect();
        let effects: BTreeSet<_> = self.labels.values().copied().collect();
        self.variables.values_mut().for_each(|carried| carried.retain(|it| effects.contains(it)));
        let of_calls =
            self.calls.values_mut().flat_map(|it| it.variables.iter_mut().chain([&mut it.callee]));
        let capabilities = (self.functions.values_mut().map(|it| &mut it.captures))
            .chain(of_calls)
            .chain(self.handles.values_mut())
            .chain(self.resumes.values_mut());
        for capability in capabilities {
            capability
                .retain(|effect, name| effects.contains(effect) && !chosen.contains_key(name));
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FunctionProvenance {
    /// How many leading parameters are label parameters, exceptional or not.
    pub labels: usize,
    /// All its capability variables, in the order of `CallSite::variables`.
    pub variables: Vec<LocalId>,
    pub captures: Capability,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CallSite {
    /// How many leading arguments are label arguments, exceptional or not.
    pub labels: usize,
    /// What each of the callee's capability variables stands for, in the caller's names.
    pub variables: Vec<Capability>,
    /// The callee's capture set, in the caller's names.
    pub callee: Capability,
}
