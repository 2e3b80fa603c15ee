//! `if` and `match`. Long chains jump to their end, so that the C does not nest.

use super::unit::{Emitter, Sink};
use super::writer::put;
use crate::backend::flat::{Atom, Block};
use crate::ir::{LocalId, Pattern};
use crate::source::Span;

impl Emitter<'_> {
    pub fn branch(&mut self, arms: &[(Block, Block)], otherwise: &Block, sink: Sink) {
        let sink = self.shared(sink);
        if let [(test, arm)] = arms {
            let condition = self.steps(test);
            self.out.open(format_args!("if ({condition})"));
            self.block(arm, sink);
            self.out.otherwise();
            self.block(otherwise, sink);
            return self.out.close();
        }
        let end = self.fresh("end");
        for (test, arm) in arms {
            let condition = self.steps(test);
            self.out.open(format_args!("if ({condition})"));
            self.arm(arm, sink, &end);
        }
        self.block(otherwise, sink);
        self.join(sink, &end);
    }

    pub fn choose(&mut self, subject: Atom, arms: &[(Pattern, Block)], span: Span, sink: Sink) {
        let sink = self.shared(sink);
        let end = self.fresh("end");
        for (pattern, arm) in arms {
            let (mut tests, mut bindings) = (Vec::new(), Vec::new());
            self.take_apart(pattern, self.names.atom(subject), &mut tests, &mut bindings);
            match tests.is_empty() {
                true => self.out.open(""),
                false => self.out.open(format_args!("if ({})", tests.join(" && "))),
            }
            bindings.into_iter().for_each(|(local, value)| self.declare(local, value));
            self.arm(arm, sink, &end);
        }
        let place = self.names.place(span);
        put!(self.out, "lexa_fail({place}, \"no arm of this match fits the value\");");
        self.join(sink, &end);
    }

    /// Emits the block, and closes the brace that the caller opened.
    pub fn arm(&mut self, arm: &Block, sink: Sink, end: &str) {
        self.block(arm, sink);
        if sink != Sink::Return {
            put!(self.out, "goto {end};");
        }
        self.out.close();
    }

    pub fn join(&mut self, sink: Sink, end: &str) {
        if sink != Sink::Return {
            put!(self.out, "{end}:;");
        }
    }

    fn take_apart(
        &mut self,
        pattern: &Pattern,
        value: String,
        tests: &mut Vec<String>,
        bindings: &mut Vec<(LocalId, String)>,
    ) {
        match pattern {
            Pattern::Any => {}
            Pattern::Bind(local) => bindings.push((*local, value)),
            Pattern::Word(word) => {
                tests.push(format!("{value} == (lexa_word){:#x}U", *word as u64))
            }
            Pattern::Construct(constructor, fields) => {
                tests.push(self.is_made_by(&value, *constructor));
                for (index, field) in fields.iter().enumerate() {
                    let mut value = self.field(&value, *constructor, index);
                    // With a name for each part, the C stays linear in the pattern's depth.
                    if matches!(field, Pattern::Construct(_, inner) if !inner.is_empty()) {
                        let part = self.fresh("part");
                        put!(self.out, "lexa_word {part};");
                        tests.push(format!("({part} = {value}, 1)"));
                        value = part;
                    }
                    self.take_apart(field, value, tests, bindings);
                }
            }
        }
    }
}
