//! What the fields of each data type imply about the type as a whole.

use super::annotations::Annotations;
use super::ty::{DataId, Shape, Type};
use crate::ir::LocalId;

pub struct DataFacts {
    /// A value can be given values of its type arguments, as a `ref` can. So `t<a>` is a `t<b>`
    /// only if `a` and `b` are the same.
    invariant: Vec<bool>,
    /// A field is a function with an exceptional label parameter, which untyped code cannot call.
    exceptional: Vec<bool>,
}

impl DataFacts {
    /// `mutable` is a declared type that is to be treated as `ref` is.
    pub fn new(annotations: &Annotations, mutable: Option<DataId>) -> Self {
        let count = annotations.data.len();
        let mut survey = Survey {
            annotations,
            invariant: Spread { holds: vec![false; count], implies: vec![Vec::new(); count] },
            exceptional: Spread { holds: vec![false; count], implies: vec![Vec::new(); count] },
        };
        for data in
            [DataId::REF, DataId::LIST, DataId::QUEUE, DataId::ARRAY].into_iter().chain(mutable)
        {
            survey.invariant.holds[data.0 as usize] = true;
        }
        for constructor in annotations.constructors.values() {
            if let Some(owner) = constructor.data {
                for field in &constructor.fields {
                    survey.field(owner.0 as usize, field);
                }
            }
        }
        DataFacts { invariant: survey.invariant.finish(), exceptional: survey.exceptional.finish() }
    }

    pub fn is_invariant(&self, data: DataId) -> bool {
        self.invariant[data.0 as usize]
    }

    pub fn has_exceptional_field(&self, data: DataId) -> bool {
        self.exceptional[data.0 as usize]
    }
}

/// A fact that passes from a type to those that contain it.
struct Spread {
    holds: Vec<bool>,
    implies: Vec<Vec<usize>>,
}

impl Spread {
    fn finish(mut self) -> Vec<bool> {
        let mut pending: Vec<_> = (0..self.holds.len()).filter(|&data| self.holds[data]).collect();
        while let Some(data) = pending.pop() {
            for &container in &self.implies[data] {
                if !std::mem::replace(&mut self.holds[container], true) {
                    pending.push(container);
                }
            }
        }
        self.holds
    }
}

struct Survey<'a> {
    annotations: &'a Annotations,
    invariant: Spread,
    exceptional: Spread,
}

impl Survey<'_> {
    /// Whether `ty` mentions a parameter of the type `owner`.
    fn field(&mut self, owner: usize, ty: &Type) -> bool {
        let declared = &self.annotations.data[owner];
        let is_variable = |name: &LocalId| declared.variable == Some(*name);
        let Some((captures, shape)) = ty.parts() else { return matches!(ty, Type::Param(_)) };
        let captures_variable = captures.known.iter().any(is_variable);
        let mentions: Vec<_> =
            shape.components().iter().map(|part| self.field(owner, part)).collect();
        let mentioned = captures_variable || mentions.contains(&true);
        match shape {
            Shape::Data(inner, _) => {
                self.exceptional.implies[inner.0 as usize].push(owner);
                if mentioned {
                    self.invariant.implies[inner.0 as usize].push(owner);
                }
            }
            Shape::Handler(effect, _) => {
                self.exceptional.holds[owner] |=
                    self.annotations.effects[effect.0 as usize].exceptional;
                self.invariant.holds[owner] |= mentions.contains(&true);
            }
            Shape::Function(_) | Shape::Continuation { .. } => {
                self.invariant.holds[owner] |= mentions[..mentions.len() - 1].contains(&true);
            }
            Shape::Region => {}
        }
        mentioned
    }
}
