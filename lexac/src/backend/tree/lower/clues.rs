//! Clues and hoppers, as the compiler makes them. `stacktrek/src/hopper.rs` says what they mean.
//!
//! A frame numbers, for each exceptional effect, the ways by which a handler can reach it: its label
//! parameters, then its capture set, then its capability variables. A top-level function has no
//! capture set. With these numbers most hoppers are the identity, and their calls are plain calls.

use crate::backend::flat::{Clue, Hop, Hopper};
use crate::ir::LocalId;
use crate::provenance::{CallSite, Capability, EffectId, Provenance};

/// A label or capability variable, as a way to the handler of one effect.
pub type Source = (EffectId, LocalId);

/// How the code being lowered numbers its clues.
pub enum Scope {
    /// With no labels and no variables, also the body and clauses of a `handle` that can capture.
    Function { labels: Vec<Source>, variables: Vec<LocalId>, has_captures: bool },
    /// The body of a `handle`, which has one caller: sources are numbered as they are met.
    Body(Vec<Source>),
    /// The one call that installs a site's handlers, in the terms of the scope around it.
    Installing(Vec<LocalId>),
}

impl Scope {
    pub fn captured() -> Scope {
        Scope::Function { labels: Vec::new(), variables: Vec::new(), has_captures: true }
    }
}

pub struct Scopes<'p> {
    provenance: &'p Provenance,
    stack: Vec<Scope>,
    /// Counts the sources resolved, so that lowering can tell whether some code needed any.
    pub uses: usize,
}

fn count(sources: &[Source], effect: EffectId) -> usize {
    sources.iter().filter(|(other, _)| *other == effect).count()
}

/// The clue of a source that is numbered by its place among `sources`.
fn clue_among(sources: &[Source], position: usize) -> Clue {
    let effect = sources[position].0;
    Clue { effect, index: count(&sources[..position], effect) }
}

impl<'p> Scopes<'p> {
    pub fn new(provenance: &'p Provenance) -> Self {
        Scopes { provenance, stack: Vec::new(), uses: 0 }
    }

    pub fn source(&self, label: LocalId) -> Option<Source> {
        Some((*self.provenance.labels.get(&label)?, label))
    }

    pub fn push(&mut self, scope: Scope) {
        self.stack.push(scope);
    }

    /// Returns the sources that the caller must supply to a body.
    pub fn pop(&mut self) -> Vec<(Source, Clue)> {
        match self.stack.pop() {
            Some(Scope::Body(met)) => {
                (0..met.len()).map(|it| (met[it], clue_among(&met, it))).collect()
            }
            _ => Vec::new(),
        }
    }

    pub fn resolve(&mut self, source: Source) -> Hop {
        let (effect, local) = source;
        self.uses += 1;
        for scope in self.stack.iter_mut().rev() {
            return Hop::Clue(match scope {
                Scope::Installing(labels) if labels.contains(&local) => return Hop::Found(local),
                Scope::Installing(_) => continue,
                Scope::Function { labels, variables, has_captures } => {
                    let variable = variables.iter().position(|&it| it == local);
                    let after_labels = variable.map_or(0, |it| usize::from(*has_captures) + it);
                    match labels.iter().position(|&it| it == source) {
                        Some(position) => clue_among(labels, position),
                        None => Clue { effect, index: count(labels, effect) + after_labels },
                    }
                }
                Scope::Body(met) => {
                    let position = met.iter().position(|&it| it == source).unwrap_or(met.len());
                    met.extend((position == met.len()).then_some(source));
                    clue_among(met, position)
                }
            });
        }
        Hop::Clue(Clue { effect, index: 0 })
    }

    pub fn hopper(&mut self, supplied: impl IntoIterator<Item = (Source, Clue)>) -> Hopper {
        let hops = supplied.into_iter().map(|(source, clue)| (clue, self.resolve(source)));
        hops.filter(|&(clue, hop)| hop != Hop::Clue(clue)).collect()
    }

    /// The hopper of a call whose exceptional label arguments are `labels`.
    pub fn call(&mut self, site: &CallSite, labels: &[Source], has_captures: bool) -> Hopper {
        let mut supplied: Vec<_> =
            (0..labels.len()).map(|it| (labels[it], clue_among(labels, it))).collect();
        let capabilities = has_captures.then_some(&site.callee).into_iter().chain(&site.variables);
        for (position, capability) in capabilities.enumerate() {
            supplied.extend(capability.iter().map(|(&effect, &local)| {
                ((effect, local), Clue { effect, index: count(labels, effect) + position })
            }));
        }
        self.hopper(supplied)
    }
}

/// What a `handle` or a `resume` supplies to the segment that it runs.
pub fn captured(capability: Option<&Capability>) -> impl Iterator<Item = (Source, Clue)> {
    let sources = capability.into_iter().flatten();
    sources.map(|(&effect, &local)| ((effect, local), Clue { effect, index: 0 }))
}
