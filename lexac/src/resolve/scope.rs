//! The local names in scope. Binding, finding and leaving each take constant time.

use std::collections::HashMap;

use crate::ir::LocalId;
use crate::source::Span;
use crate::syntax::ast;

#[derive(Clone, Copy)]
pub struct Binding<'a> {
    pub id: LocalId,
    pub span: Span,
    pub meaning: Meaning<'a>,
}

/// What a local is known to be from its declaration alone.
#[derive(Clone, Copy)]
pub enum Meaning<'a> {
    Value,
    Float,
    Var,
    Function(Shape<'a>),
    /// The label of a `handle`.
    Handler(&'a ast::Handler),
    /// A label parameter, with its effect.
    Label(&'a ast::Applied),
    Capability,
}

/// How a function is called.
#[derive(Clone, Copy)]
pub struct Shape<'a> {
    pub brackets: &'a [ast::BracketParam],
    pub arity: usize,
}

impl<'a> Shape<'a> {
    pub fn of(function: &'a ast::Function) -> Self {
        Shape { brackets: &function.brackets, arity: function.params.len() }
    }

    pub fn of_type(ty: &'a ast::Type) -> Option<Self> {
        match &ty.kind {
            ast::TypeKind::Function { brackets, params, .. } => {
                Some(Shape { brackets, arity: params.len() })
            }
            _ => None,
        }
    }

    pub fn has_labels(self) -> bool {
        self.brackets.iter().any(|param| param.effect.is_some())
    }
}

#[derive(Default)]
pub struct Scope<'a> {
    visible: HashMap<&'a str, Binding<'a>>,
    /// Each name that has been bound, with the binding that it hid.
    trail: Vec<(&'a str, Option<Binding<'a>>)>,
}

impl<'a> Scope<'a> {
    pub fn get(&self, name: &str) -> Option<Binding<'a>> {
        self.visible.get(name).copied()
    }

    pub fn names(&self) -> impl Iterator<Item = &'a str> {
        self.visible.keys().copied()
    }

    pub fn bind(&mut self, name: &'a str, binding: Binding<'a>) {
        self.trail.push((name, self.visible.insert(name, binding)));
    }

    pub fn mark(&self) -> usize {
        self.trail.len()
    }

    /// Forgets what was bound since `mark`.
    pub fn release(&mut self, mark: usize) {
        for (name, hidden) in self.trail.drain(mark..).rev() {
            match hidden {
                Some(binding) => self.visible.insert(name, binding),
                None => self.visible.remove(name),
            };
        }
    }
}
