//! Calls and resumes, which are the steps that can be tail calls.

use super::Context;
use super::unit::{Emitter, Sink};
use super::writer::put;
use crate::backend::flat::{Convention, Kind, Op, Step, UnitId};

impl Context<'_> {
    /// The unit that a call goes to, if there is just one.
    pub fn callee(&self, step: &Step) -> Option<UnitId> {
        match step.op {
            Op::Call(callee, _) => Some(callee),
            Op::Apply(_) => self.facts.flow.only_closure(step.args[0]),
            _ => None,
        }
    }

    /// The chain that a resume or a discard runs.
    pub fn chain(&self, step: &Step, is_final: bool) -> String {
        let function = match (self.transfers.resumed.get(&step.target), is_final) {
            (Some(Kind::OneShot), _) => "lexa_use_token",
            (Some(_), false) => "lexa_thaw",
            (Some(_), true) => "lexa_thaw_final",
            (None, false) => "lexa_to_resume",
            (None, true) => "lexa_use_up",
        };
        format!("{function}({}, {})", self.names.atom(step.args[0]), self.names.place(step.span))
    }
}

impl Emitter<'_> {
    /// The C of a call, with `record` as its last word if the callee is a raiser.
    pub fn call_text(&mut self, step: &Step, record: Option<&str>) -> String {
        let mut words = self.names.atoms(&step.args);
        if self.options.checked && matches!(step.op, Op::Apply(_)) {
            put!(
                self.out,
                "lexa_check_call({}, {}, {});",
                words[0],
                words.len() - 1,
                self.names.place(step.span)
            );
        }
        let Some(callee) = self.callee(step) else {
            let function = format!("((lexa_code)*LEXA_WORDS({}))", words[0]);
            return format!("{function}({})", self.make_uniform(words).join(", "));
        };
        match step.op {
            Op::Apply(_) => {
                words.resize(1 + self.program.units[callee].params.len(), "0".to_owned())
            }
            _ => words
                .extend(self.facts.captures.of_unit[callee].iter().map(|&it| self.names.local(it))),
        }
        words.extend(record.map(str::to_owned));
        if self.conventions.is_uniform[callee] {
            words = self.make_uniform(words);
        }
        match step.hopper() {
            Some(hopper) => {
                self.context.call_with_hopper(step.target, hopper, callee, words, self.out)
            }
            None => format!("{}({})", self.names.unit(callee), words.join(", ")),
        }
    }

    /// Pads the words to the uniform width, or moves the excess to the buffer.
    fn make_uniform(&mut self, mut words: Vec<String>) -> Vec<String> {
        for (index, word) in words.iter().skip(self.conventions.width).enumerate() {
            put!(self.out, "LEXA_ARGUMENTS[{index}] = {word};");
        }
        words.resize(self.conventions.width, "0".to_owned());
        words
    }

    pub fn call(&mut self, step: &Step, sink: Sink) {
        let call = self.call_text(step, None);
        let convention =
            self.callee(step).map_or(Convention::Plain, |it| self.program.units[it].convention);
        match sink {
            Sink::Return if convention == self.convention() => self.tail_call(step, &call),
            _ if convention == Convention::Resumer => self.finish_resumer(step, &call, sink),
            _ => self.deliver(sink, call),
        }
    }

    /// For a callee of the unit's own convention. A replay is on no cycle: only a resume enters it.
    pub fn tail_call(&mut self, step: &Step, call: &str) {
        let is_looping = self.conventions.tail_calls.is_looping(step)
            && step.hopper().is_none()
            && !self.is_replay;
        self.before_return();
        // An error in the library should find the frame that has the user's line.
        let is_in_library = |span| self.sources.is_in_library(span);
        if !is_looping
            && self.convention() == Convention::Plain
            && self.callee(step).is_some_and(|it| is_in_library(self.program.units[it].span))
            && !self.origin.iter().all(|&it| is_in_library(it))
        {
            return put!(self.out, "return lexa_pinned({call});");
        }
        put!(
            self.out,
            "{}return {call};",
            if is_looping { "__attribute__((musttail)) " } else { "" }
        );
    }

    /// A tail call that resumes `segment`.
    pub fn resume_last(&mut self, step: &Step, segment: &str, value: String) {
        let words = self.make_uniform(vec![format!("(lexa_word){segment}"), value]);
        self.tail_call(
            step,
            &format!("((lexa_code)trek_switch_resume_last)({})", words.join(", ")),
        );
    }

    pub fn resume(&mut self, step: &Step, sink: Sink) {
        let Op::Resume { is_computation, is_final } = step.op else { return };
        if self.program.is_scoped(step.args[0]) {
            return self.replay(step, is_final, sink);
        }
        if is_computation {
            put!(self.out, "LEXA_LOCAL(lexa_thread, lexa_this_thread)->is_computation = true;");
        }
        let (segment, value) = (self.chain(step, is_final), self.names.atom(step.args[1]));
        match sink {
            Sink::Return if self.is_early => {
                put!(self.out, "return (lexa_early){{(uintptr_t){segment}, {value}}};")
            }
            Sink::Return if self.program.is_switched_to(self.unit) => {
                put!(self.out, "lexa_resume_on_return({segment});");
                self.deliver(sink, value);
            }
            Sink::Return
                if self.conventions.tail_calls.is_looping(step)
                    && self.convention() == Convention::Plain =>
            {
                self.resume_last(step, &segment, value);
            }
            _ => self.deliver(sink, format_args!("trek_jump_resume({segment}, {value})")),
        }
    }
}
