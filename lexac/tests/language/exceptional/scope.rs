//! What a random expression may mention, and how to keep its captures unambiguous.

use std::collections::BTreeMap;

use fastrand::Rng;

/// Effects are numbered, and those below this number are exceptional.
pub const EXCEPTIONAL: usize = 3;
pub const EFFECTS: usize = 5;

/// For each exceptional effect, the label or capability variable that leads to its handler.
pub type Needs = BTreeMap<usize, String>;

#[derive(Clone, PartialEq)]
pub enum Kind {
    Integer,
    Variable,
    Label(usize),
    /// Of one integer, with label parameters of these effects.
    Closure(Vec<usize>),
    MultiShot,
    /// A cell with a multi-shot continuation.
    Saved,
    /// A block with a closure that reads a handler's state, and whether an inner copy is running.
    Probe,
}

#[derive(Clone)]
pub struct Binding {
    pub name: String,
    pub kind: Kind,
    pub needs: Needs,
}

#[derive(Clone, Default)]
pub struct Scope(Vec<Binding>);

impl Scope {
    pub fn with(&self, name: &str, kind: Kind, needs: Needs) -> Scope {
        let mut scope = self.clone();
        scope.0.push(Binding { name: name.to_owned(), kind, needs });
        scope
    }

    pub fn with_plain(&self, name: &str, kind: Kind) -> Scope {
        let needs = match kind {
            Kind::Label(effect) if effect < EXCEPTIONAL => [(effect, name.to_owned())].into(),
            _ => Needs::new(),
        };
        self.with(name, kind, needs)
    }

    pub fn pick(&self, rng: &mut Rng, fits: impl Fn(&Kind) -> bool) -> Option<Binding> {
        let fitting: Vec<_> = self.0.iter().filter(|it| fits(&it.kind)).collect();
        rng.choice(fitting).cloned()
    }

    pub fn has(&self, kind: &Kind) -> bool {
        self.0.iter().any(|it| it.kind == *kind)
    }

    pub fn innermost_label(&self) -> &str {
        &self.0.iter().rfind(|it| matches!(it.kind, Kind::Label(_))).unwrap().name
    }

    pub fn without(&self, kind: &Kind) -> Scope {
        Scope(self.0.iter().filter(|it| it.kind != *kind).cloned().collect())
    }

    pub fn integers(&self) -> Scope {
        Scope(self.0.iter().filter(|it| it.kind == Kind::Integer).cloned().collect())
    }

    /// A part of the scope that can be captured together with `needs`: it has one way to each of
    /// the `allowed` exceptional effects, at most, and none to the others.
    pub fn capturable(&self, rng: &mut Rng, allowed: &[usize], mut needs: Needs) -> (Scope, Needs) {
        let mut bindings = self.0.clone();
        rng.shuffle(&mut bindings);
        bindings.retain(|binding| {
            let agrees = binding.needs.iter().all(|(effect, way)| {
                allowed.contains(effect) && needs.get(effect).is_none_or(|chosen| chosen == way)
            });
            if agrees {
                needs.extend(binding.needs.clone());
            }
            agrees
        });
        (Scope(bindings), needs)
    }
}
