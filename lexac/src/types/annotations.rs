//! What the source says about types, with its names resolved: the resolver fills it in beside the
//! IR, which has no types.

use std::collections::{HashMap, HashSet};

use super::ty::{Binders, Captures, DataId, Function, Type};
use crate::ir::{ConstructorId, FunctionId, LocalId, OperationId};
use crate::provenance::EffectId;
use crate::source::{FileId, Span};

#[derive(Default)]
pub struct Annotations {
    /// The files that have the published compiler's spelling and rules.
    pub published: HashSet<FileId>,
    pub library: HashSet<FileId>,
    /// As in `f::[int]`, by the span of the function, the constructed value or the primitive's call.
    pub type_args: HashMap<Span, Vec<Type>>,
    /// The constructors that have fields but are written without, and stand for values.
    pub bare_constructors: HashSet<Span>,
    /// Indexed by `DataId`.
    pub data: Vec<DataType>,
    pub constructors: HashMap<ConstructorId, Constructor>,
    /// Indexed by `EffectId`.
    pub effects: Vec<Effect>,
    /// The top-level functions that have an annotation anywhere in them.
    pub annotated: HashSet<FunctionId>,
    /// Of annotated functions, by the span of the body.
    pub signatures: HashMap<Span, Signature>,
    /// The bodies of the lambdas that stand for `~primitive` and for `f[label]`.
    pub wrappers: HashSet<Span>,
    /// Of parameters, label parameters, `val`s and `var`s.
    pub locals: HashMap<LocalId, Type>,
    /// Where each local is declared, indexed by `LocalId`.
    pub declarations: Vec<Span>,
    /// Each `handle`'s labels, with the effect's type arguments if they are given.
    pub handlers: HashMap<LocalId, (EffectId, Option<Vec<Type>>)>,
    /// By the span of the call.
    pub brackets: HashMap<Span, Brackets>,
    /// The words that are not integers.
    pub literals: HashMap<Span, Type>,
    /// The words that are written as `~boxFloat` of a float literal.
    pub boxed_literals: HashSet<Span>,
    /// The span of each arm's pattern, by that of its body.
    pub patterns: HashMap<Span, Span>,
    /// The library's `channel`, whose declaration does not show that it is mutable.
    pub channel: Option<DataId>,
    /// The library's `spawn` operations, whose signatures do not show that the task runs later.
    pub spawns: Vec<(EffectId, OperationId)>,
}

pub struct DataType {
    pub name: String,
    pub params: Vec<LocalId>,
    /// The capability variable that the type's capture set stands for.
    pub variable: Option<LocalId>,
}

pub struct Constructor {
    /// `None` if it makes an `any`.
    pub data: Option<DataId>,
    pub fields: Vec<Type>,
}

pub struct Effect {
    pub name: String,
    pub exceptional: bool,
    pub params: Vec<LocalId>,
    /// `None` for an operation with no signature.
    pub operations: HashMap<OperationId, Option<Function>>,
}

pub struct Signature {
    pub binders: Binders,
    pub result: Option<Type>,
}

pub struct Brackets {
    /// How many leading arguments were written in brackets.
    pub labels: usize,
    /// The capability arguments, unless they are left to inference.
    pub variables: Option<Vec<Captures>>,
}
