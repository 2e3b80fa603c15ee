//! Types. Type parameters, labels and capability variables are named by their `LocalId`.

use std::collections::HashMap;
use std::rc::Rc;

use crate::ir::LocalId;
use crate::provenance::EffectId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DataId(pub u32);

impl DataId {
    pub const REF: DataId = DataId(0);
    pub const LIST: DataId = DataId(1);
    pub const TREE: DataId = DataId(2);
    pub const QUEUE: DataId = DataId(3);
    pub const ARRAY: DataId = DataId(4);

    /// The types of the primitives' containers, in the order of their ids.
    pub const BUILT_IN: [&str; 5] = ["ref", "~list", "~tree", "~queue", "~array"];
    pub const PUBLISHED: [&str; 5] = ["ref", "node_t", "tree_t", "queue_t", "array_t"];
}

/// A type that is being inferred.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnknownId(pub usize);

/// A capture set that is being inferred.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SetId(pub usize);

#[derive(Clone, Debug)]
pub enum Type {
    /// The type of untyped code's values.
    Any,
    Base(Base),
    Param(LocalId),
    Unknown(UnknownId),
    /// Also has a capture set, which may be empty.
    Compound(Rc<Compound>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Base {
    Int,
    Bool,
    Char,
    Float,
    String,
    /// The published spelling's name for an `int` that means nothing.
    Unit,
}

impl Base {
    pub const ALL: [Base; 6] =
        [Base::Int, Base::Bool, Base::Char, Base::Float, Base::String, Base::Unit];

    pub fn name(self) -> &'static str {
        match self {
            Base::Int => "int",
            Base::Bool => "bool",
            Base::Char => "char",
            Base::Float => "float",
            Base::String => "string",
            Base::Unit => "unit",
        }
    }

    pub fn is_integer(self) -> bool {
        matches!(self, Base::Int | Base::Bool | Base::Char | Base::Unit)
    }
}

#[derive(Debug)]
pub struct Compound {
    pub captures: Captures,
    pub shape: Shape,
}

#[derive(Clone, Debug)]
pub enum Shape {
    Data(DataId, Vec<Type>),
    Handler(EffectId, Vec<Type>),
    Region,
    Function(Function),
    Continuation { argument: Type, answer: Type },
}

#[derive(Clone, Debug)]
pub struct Function {
    pub binders: Binders,
    /// The label parameters come first.
    pub params: Vec<Type>,
    pub result: Type,
}

#[derive(Clone, Debug, Default)]
pub struct Binders {
    pub types: Vec<LocalId>,
    pub variables: Vec<LocalId>,
    pub labels: Vec<LocalId>,
    /// A parameter such as `h: Log` or `r: region` is polymorphic in what it refers to.
    pub implicit: Vec<LocalId>,
}

impl Binders {
    pub fn capabilities(&self) -> impl Iterator<Item = LocalId> {
        self.variables.iter().chain(&self.labels).chain(&self.implicit).copied()
    }
}

/// The handlers, `var`s, regions and capability variables that using a value needs: the union of
/// some known ones and of some sets being inferred.
#[derive(Clone, Debug, Default)]
pub struct Captures {
    pub known: Vec<LocalId>,
    pub inferred: Vec<SetId>,
}

impl Captures {
    pub fn extend(&mut self, other: &Captures) {
        self.known.extend(&other.known);
        self.known.sort_unstable();
        self.known.dedup();
        self.inferred.extend(&other.inferred);
    }

    pub fn is_empty(&self) -> bool {
        self.known.is_empty() && self.inferred.is_empty()
    }
}

impl From<LocalId> for Captures {
    fn from(capability: LocalId) -> Self {
        Captures { known: vec![capability], inferred: Vec::new() }
    }
}

impl From<SetId> for Captures {
    fn from(set: SetId) -> Self {
        Captures { known: Vec::new(), inferred: vec![set] }
    }
}

impl Type {
    pub const INT: Type = Type::Base(Base::Int);
    pub const BOOL: Type = Type::Base(Base::Bool);
    pub const CHAR: Type = Type::Base(Base::Char);
    pub const FLOAT: Type = Type::Base(Base::Float);
    pub const STRING: Type = Type::Base(Base::String);
    pub const UNIT: Type = Type::Base(Base::Unit);

    pub fn compound(captures: impl Into<Captures>, shape: Shape) -> Type {
        Type::Compound(Rc::new(Compound { captures: captures.into(), shape }))
    }

    pub fn container(id: DataId, item: &Type) -> Type {
        Type::compound(Captures::default(), Shape::Data(id, vec![item.clone()]))
    }

    /// Its capture set and shape, if it has them.
    pub fn parts(&self) -> Option<(&Captures, &Shape)> {
        match self {
            Type::Compound(compound) => Some((&compound.captures, &compound.shape)),
            _ => None,
        }
    }

    /// Replaces each name in each capture set.
    pub fn map_captures(&self, replace: &impl Fn(&Captures) -> Captures) -> Type {
        let Some((captures, shape)) = self.parts() else { return self.clone() };
        Type::compound(replace(captures), shape.map(|part| part.map_captures(replace)))
    }
}

impl Shape {
    pub fn components(&self) -> Vec<&Type> {
        match self {
            Shape::Data(_, args) | Shape::Handler(_, args) => args.iter().collect(),
            Shape::Region => Vec::new(),
            Shape::Function(function) => function.params.iter().chain([&function.result]).collect(),
            Shape::Continuation { argument, answer } => vec![argument, answer],
        }
    }

    pub fn map(&self, mut change: impl FnMut(&Type) -> Type) -> Shape {
        match self {
            Shape::Data(id, args) => Shape::Data(*id, args.iter().map(change).collect()),
            Shape::Handler(id, args) => Shape::Handler(*id, args.iter().map(change).collect()),
            Shape::Region => Shape::Region,
            Shape::Function(Function { binders, params, result }) => Shape::Function(Function {
                binders: binders.clone(),
                params: params.iter().map(&mut change).collect(),
                result: change(result),
            }),
            Shape::Continuation { argument, answer } => {
                Shape::Continuation { argument: change(argument), answer: change(answer) }
            }
        }
    }
}

/// Bound names occur only in what was written, so a substitution leaves unknowns alone.
#[derive(Default)]
pub struct Substitution {
    pub types: HashMap<LocalId, Type>,
    pub captures: HashMap<LocalId, Captures>,
}

impl Substitution {
    pub fn of_types(params: &[LocalId], args: &[Type]) -> Self {
        let types = params.iter().copied().zip(args.iter().cloned()).collect();
        Substitution { types, captures: HashMap::new() }
    }

    pub fn apply(&self, ty: &Type) -> Type {
        match ty {
            Type::Param(param) => self.types.get(param).unwrap_or(ty).clone(),
            Type::Compound(compound) if !(self.types.is_empty() && self.captures.is_empty()) => {
                let captures =
                    replace_names(&compound.captures, |name| self.captures.get(&name).cloned());
                Type::compound(captures, compound.shape.map(|part| self.apply(part)))
            }
            _ => ty.clone(),
        }
    }
}

/// The sets that replace names come first, as the first set is the one that grows.
pub fn replace_names(
    captures: &Captures,
    lookup: impl Fn(LocalId) -> Option<Captures>,
) -> Captures {
    let mut replaced = Captures::default();
    for &name in &captures.known {
        let Captures { known, inferred } = lookup(name).unwrap_or_else(|| name.into());
        replaced.known.extend(known);
        replaced.inferred.extend(inferred);
    }
    replaced.extend(&Captures { known: Vec::new(), inferred: captures.inferred.clone() });
    replaced
}
