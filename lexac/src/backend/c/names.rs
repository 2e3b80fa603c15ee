//! C names for Lexa's. They keep the source's name, and cannot clash with C's or each other.
//!
//! | | |
//! |---|---|
//! | `lx_total` | the first top-level function of that name |
//! | `lx7_total_body` | any other unit |
//! | `lexa_raise3_0_1_total`, `lexa_constant4_Total` | the rest of file scope |
//! | `total_12` | a local |
//! | `t12`, `frame`, `block3` | a temporary, and what the emitter needs: they have no underscore |
//!
//! Numbers tell names apart. The source's part is there for the reader, so a pass may invent any.
//! The prefixes `lexa_` and `trek_` are the runtime's. A C library may have `lx`, so in a program
//! that calls such a library, units start with `lexa_lx`.

use std::collections::HashSet;

use super::writer::quoted;
use crate::backend::flat::{Atom, Program, Role, UnitId};
use crate::ir::LocalId;
use crate::source::{Sources, Span};

pub struct Names<'f> {
    program: &'f Program,
    sources: &'f Sources,
    units: Vec<String>,
}

impl<'f> Names<'f> {
    pub fn new(program: &'f Program, sources: &'f Sources) -> Self {
        let mut taken = HashSet::new();
        let calls_lx = program.c_calls.iter().any(|call| call.name.starts_with("lx"));
        let prefix = if calls_lx { "lexa_lx" } else { "lx" };
        let units = program.units.iter().enumerate().map(|(id, unit)| {
            let name = identifier(&unit.name);
            match unit.role == Role::Function && taken.insert(name.clone()) {
                true => format!("{prefix}_{name}"),
                false => format!("{prefix}{id}_{name}"),
            }
        });
        Names { program, sources, units: units.collect() }
    }

    pub fn unit(&self, unit: UnitId) -> &str {
        &self.units[unit]
    }

    pub fn local(&self, local: LocalId) -> String {
        let Some(source) = &self.program.locals[local.index()] else {
            return format!("t{}", local.0);
        };
        let name = identifier(source);
        let is_reserved = ["_", "lx", "lexa", "trek"].iter().any(|prefix| name.starts_with(prefix));
        format!("{}{name}_{}", if is_reserved { "v" } else { "" }, local.0)
    }

    pub fn atom(&self, atom: Atom) -> String {
        match atom {
            Atom::Word(i64::MIN) => "INTPTR_MIN".to_owned(),
            Atom::Word(word) if word < 0 => format!("({word}L)"),
            Atom::Word(word) => format!("{word}L"),
            Atom::String(index) => format!("(lexa_word)lexa_string{index}"),
            Atom::Local(local) => self.local(local),
            Atom::Function(unit) => format!("(lexa_word)lexa_closure{unit}"),
        }
    }

    pub fn atoms(&self, atoms: &[Atom]) -> Vec<String> {
        atoms.iter().map(|&atom| self.atom(atom)).collect()
    }

    /// A `lexa_where`.
    pub fn place(&self, span: Span) -> String {
        let sources = self.sources;
        quoted(format!("{}:{}", sources.file(span.file).name, sources.line(span)))
    }
}

pub fn identifier(name: &str) -> String {
    name.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect()
}
