//! How constructed values are laid out.
//!
//! A value is the address of `{tag, field...}`. Blocks come in pairs of words, so the tag would
//! double a value of two fields. The first few constructors of even arity therefore have a *mark*
//! in the low bits of the address instead, and their block is just the fields.

use std::collections::{BTreeSet, HashMap};

use super::writer::{Writer, put};
use super::{Context, Facts};
use crate::backend::flat::Op;
use crate::ir::ConstructorId;

/// Not 8, which the address of a constant may end in.
const MARKS: [usize; 14] = [1, 2, 3, 4, 5, 6, 7, 9, 10, 11, 12, 13, 14, 15];

pub struct Layouts {
    /// Those that the program constructs.
    used: BTreeSet<ConstructorId>,
    marks: HashMap<ConstructorId, usize>,
}

impl Layouts {
    pub fn new(facts: &Facts) -> Layouts {
        let mut used = BTreeSet::new();
        facts.program.visit(|_, step| {
            if let Op::Construct(constructor, _) = step.op {
                used.insert(constructor);
            }
        });
        // A tag can be checked more surely, and an address from C may end in any bits.
        let may_mark = !facts.options.checked && facts.program.c_calls.is_empty();
        let gains = |id: &ConstructorId| {
            let arity = facts.source.constructors[id.index()].arity;
            may_mark && arity > 0 && arity.is_multiple_of(2)
        };
        Layouts { marks: used.iter().copied().filter(gains).zip(MARKS).collect(), used }
    }
}

impl Context<'_> {
    /// A constructor with no fields is not allocated.
    pub fn constant(&self, id: ConstructorId) -> String {
        format!("lexa_constant{}_{}", id.0, self.source.constructors[id.index()].name)
    }

    pub fn define_constant_constructors(&self, out: &mut Writer) {
        for &id in
            self.layouts.used.iter().filter(|id| self.source.constructors[id.index()].arity == 0)
        {
            put!(out, "static const lexa_word {}[] = {{LEXA_TAG({})}};", self.constant(id), id.0);
        }
    }

    /// The words of the block, and what to add to its address.
    pub fn block_for(&self, id: ConstructorId, fields: Vec<String>) -> (Vec<String>, usize) {
        match self.layouts.marks.get(&id) {
            Some(&mark) => (fields, mark),
            None => ([vec![format!("LEXA_TAG({})", id.0)], fields].concat(), 0),
        }
    }

    pub fn is_made_by(&self, value: &str, id: ConstructorId) -> String {
        match self.layouts.marks.get(&id) {
            Some(mark) => format!("lexa_has_mark({value}, {mark})"),
            None => format!("lexa_has_tag({value}, LEXA_TAG({}))", id.0),
        }
    }

    pub fn field(&self, value: &str, id: ConstructorId, index: usize) -> String {
        match self.layouts.marks.get(&id) {
            Some(mark) => format!("((lexa_word *)({value} - {mark}))[{index}]"),
            None => format!("((lexa_word *){value})[{}]", index + 1),
        }
    }
}
