//! How constructed values are laid out.
//!
//! A value is the address of `{tag, field...}`. Blocks come in pairs of words, so the tag would
//! double a value of two fields. The first few constructors of even arity therefore have a *mark*
//! in the low bits of the address instead, and their block is just the fields.

use std::collections::{BTreeSet, HashMap};

use crate::backend::flat::{Op, Program};
use crate::ir::ConstructorId;

/// Not 8, which the address of a constant may end in.
const MARKS: [usize; 14] = [1, 2, 3, 4, 5, 6, 7, 9, 10, 11, 12, 13, 14, 15];

pub struct Layouts {
    /// Those that the program constructs.
    pub used: BTreeSet<ConstructorId>,
    pub marks: HashMap<ConstructorId, usize>,
}

impl Layouts {
    pub fn of(program: &Program, checked: bool) -> Layouts {
        let (mut used, mut calls_c) = (BTreeSet::new(), false);
        program.visit(|_, step| match step.op {
            Op::Construct { constructor, .. } => _ = used.insert(constructor),
            Op::CCall(_) => calls_c = true,
            _ => {}
        });
        // A tag can be checked more surely, and an address from C may end in any bits.
        let gains = |id: &ConstructorId| {
            let arity = program.constructors[id.index()].arity;
            !checked && !calls_c && arity > 0 && arity.is_multiple_of(2)
        };
        Layouts { marks: used.iter().copied().filter(gains).zip(MARKS).collect(), used }
    }
}
