//! What generated code may use, with a rough model of capture sets: each capability has an age,
//! and a value is as young as the youngest that it may need. It keeps most programs free of the
//! errors of SL, and knows nothing of the audit.

pub type Age = u32;

#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    Ask,
    Give,
    Lend,
    Run,
    Make,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Handler(Effect),
    Var,
    Region,
    /// A `() -> int`.
    Thunk,
    /// An `(Ask) -> int`.
    Helper,
    Continuation,
    /// A `ref` that may have a continuation in it, to take out.
    Slot,
    /// Code that stores the thunk that replaces its `@`.
    ThunkStore {
        youngest: Age,
    },
    /// A slot, to put a continuation in.
    SlotStore {
        youngest: Age,
    },
}

#[derive(Clone)]
pub struct Binding {
    pub code: String,
    pub kind: Kind,
    pub age: Age,
    /// It came with a raise, and so may be used only inside a continuation.
    pub is_suspended: bool,
    /// Using it by name in a `par` branch would be an error, and not just a warning.
    pub is_outside_branch: bool,
}

#[derive(Clone, Default)]
pub struct Scope(Vec<Binding>);

impl Scope {
    pub fn bind(&mut self, code: impl Into<String>, kind: Kind, age: Age) -> &mut Binding {
        let code = code.into();
        self.0.push(Binding { code, kind, age, is_suspended: false, is_outside_branch: false });
        self.0.last_mut().unwrap()
    }

    pub fn usable(&self, wanted: impl Fn(Kind) -> bool) -> Vec<&Binding> {
        self.0.iter().filter(|binding| !binding.is_suspended && wanted(binding.kind)).collect()
    }

    pub fn youngest(&self) -> Age {
        self.0.iter().map(|binding| binding.age).max().unwrap_or(0)
    }

    pub fn has_suspended(&self) -> bool {
        self.0.iter().any(|binding| binding.is_suspended)
    }

    pub fn no_younger_than(&self, age: Age) -> Scope {
        Scope(self.0.iter().filter(|binding| binding.age <= age).cloned().collect())
    }

    pub fn in_computation(&self) -> Scope {
        Scope(self.0.iter().map(|it| Binding { is_suspended: false, ..it.clone() }).collect())
    }

    pub fn in_branch(&self) -> Scope {
        let kept = self.0.iter().filter(|binding| {
            binding.age == 0 || !matches!(binding.kind, Kind::Var | Kind::ThunkStore { .. })
        });
        Scope(kept.map(|it| Binding { is_outside_branch: true, ..it.clone() }).collect())
    }
}
