//! Tests a recursive function's base case before calling it.
//!
//! A function with a switch in it saves every register on entry, and half of a tree walk's calls
//! reach only the base case.

use super::Context;
use super::unit::Emitter;
use super::writer::put;
use crate::backend::flat::{Atom, Block, Convention, Kind, Op, Role, UnitId};

/// In steps.
const LONGEST_TEST: usize = 3;

impl Context<'_> {
    /// The test with which the unit starts, and the value that it then gives at once.
    pub fn base_case(&self, id: UnitId) -> Option<(&Block, Atom)> {
        use crate::primitive::Primitive::{ListIsEmpty, TreeIsEmpty};
        let unit = &self.program.units[id];
        let is_plain = matches!(unit.role, Role::Function | Role::Lifted)
            && !self.tail_calls.is_uniform(id)
            && self.program.convention(id) == Convention::Plain;
        let only = unit.body.final_step().filter(|_| is_plain && unit.body.steps.len() == 1)?;
        let Op::If(arms, _) = &only.op else { return None };
        let (test, arm) = arms.first()?;
        let is_repeatable =
            |op: &Op| matches!(op, Op::Binary(..) | Op::Primitive(ListIsEmpty | TreeIsEmpty, _));
        let is_cheap =
            test.steps.len() <= LONGEST_TEST && test.steps.iter().all(|it| is_repeatable(&it.op));
        let mut switches = false;
        unit.body.visit(&mut |step| {
            switches |= self.flow.raises_to(self.program, &step.op, Kind::OneShot)
        });
        (is_cheap && arm.steps.is_empty() && switches).then_some((test, arm.result))
    }
}

impl Emitter<'_> {
    /// Defines the function that the unit's calls of itself go through, and returns its name.
    pub fn define_base_case(&mut self) -> Option<String> {
        let context = self.context;
        let (test, result) = context.base_case(self.unit).filter(|_| self.is_deep)?;
        let (callee, words) = (context.names.unit(self.unit), context.words_of(self.unit));
        let name = format!("lexa_unless_base_{callee}");
        let params: Vec<_> = words.iter().map(|word| format!("lexa_word {word}")).collect();
        self.out.open(format_args!("TREK_INLINE lexa_word {name}({})", params.join(", ")));
        let (condition, result) = (self.steps(test), context.names.atom(result));
        put!(self.out, "return {condition} ? {result} : {callee}({});", words.join(", "));
        self.out.close();
        Some(name)
    }
}
