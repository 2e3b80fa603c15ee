//! `if`, `match` and loops. Long chains jump to their end, so that the C does not nest.

use super::unit::{Emitter, Sink};
use super::writer::put;
use crate::backend::flat::{Atom, Block, Step};
use crate::ir::{LocalId, Pattern};

impl Emitter<'_> {
    pub fn branch(&mut self, blocks: &[Block], sink: Sink) {
        let sink = self.shared(sink);
        let (otherwise, end) = (&blocks[blocks.len() - 1], self.fresh("end"));
        for pair in blocks.chunks_exact(2) {
            let condition = self.steps(&pair[0]);
            self.out.open(format_args!("if ({condition})"));
            if let [_, arm, _] = blocks {
                self.block(arm, sink);
                self.out.otherwise();
                self.block(otherwise, sink);
                return self.out.close();
            }
            self.arm(&pair[1], sink, &end);
        }
        self.block(otherwise, sink);
        self.join(sink, &end);
    }

    pub fn choose(&mut self, step: &Step, rows: &[Vec<Pattern>], sink: Sink) {
        let sink = self.shared(sink);
        let end = self.fresh("end");
        for (row, arm) in rows.iter().zip(&step.blocks) {
            let (mut tests, mut bindings) = (Vec::new(), Vec::new());
            for (pattern, &subject) in row.iter().zip(&step.args) {
                self.take_apart(
                    pattern,
                    (self.names.atom(subject), self.facts.flow.is_constructed(subject)),
                    &mut tests,
                    &mut bindings,
                );
            }
            match tests.is_empty() {
                true => self.out.open(""),
                false => self.out.open(format_args!("if ({})", tests.join(" && "))),
            }
            bindings.into_iter().for_each(|(local, value)| self.declare(local, value));
            self.arm(arm, sink, &end);
        }
        let place = self.names.place(step.span);
        put!(self.out, "lexa_fail({place}, \"no arm of this match fits the value\");");
        self.join(sink, &end);
    }

    pub fn start_loop(&mut self, step: &Step, params: &[LocalId], sink: Sink) {
        let sink = self.shared(sink);
        self.loops.insert(step.target, params.to_vec());
        params
            .iter()
            .zip(&step.args)
            .for_each(|(&param, &first)| self.declare(param, self.names.atom(first)));
        self.out.open(format_args!("again{}:", step.target.0));
        self.block(&step.blocks[0], sink);
        self.out.close();
    }

    pub fn go_round(&mut self, start: LocalId, args: &[Atom]) {
        let mut assignments = Vec::new();
        for (param, &arg) in self.loops[&start].clone().into_iter().zip(args) {
            let next = self.fresh("next");
            put!(self.out, "lexa_word {next} = {};", self.names.atom(arg));
            assignments.push(format!("{} = {next};", self.names.local(param)));
        }
        assignments.into_iter().for_each(|assignment| self.out.line(assignment));
        put!(self.out, "goto again{};", start.0);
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
        (value, is_constructed): (String, bool),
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
                tests.push(self.is_made_by(
                    &value,
                    *constructor,
                    is_constructed && !self.options.checked,
                ));
                for (index, field) in fields.iter().enumerate() {
                    let mut value = self.field(&value, *constructor, index);
                    // With a name for each part, the C stays linear in the pattern's depth.
                    if matches!(field, Pattern::Construct(_, inner) if !inner.is_empty()) {
                        let part = self.fresh("part");
                        put!(self.out, "lexa_word {part};");
                        tests.push(format!("({part} = {value}, 1)"));
                        value = part;
                    }
                    let is_constructed = self.facts.flow.is_constructed_field(*constructor, index);
                    self.take_apart(field, (value, is_constructed), tests, bindings);
                }
            }
        }
    }
}
