//! Calls and resumes, which are the steps that can be tail calls.

use super::unit::{Emitter, Sink};
use super::writer::put;
use crate::backend::flat::{Atom, Convention, UnitId};
use crate::backend::tail_calls::Callee;
use crate::source::Span;

impl Emitter<'_> {
    pub fn words_for(&self, callee: UnitId, args: &[Atom]) -> Vec<String> {
        let mut words = self.names.atoms(args);
        words.extend(self.program.units[callee].captures.iter().map(|&it| self.names.local(it)));
        words
    }

    pub fn words_for_closure(&self, unit: UnitId, closure: Atom, args: &[Atom]) -> Vec<String> {
        let mut words = self.names.atoms(&[&[closure], args].concat());
        words.resize(1 + self.program.units[unit].params.len(), "0".to_owned());
        words
    }

    /// The words as `callee` takes them.
    pub fn fitted(&mut self, callee: UnitId, words: Vec<String>) -> Vec<String> {
        if self.tail_calls.is_uniform(callee) { self.make_uniform(words) } else { words }
    }

    pub fn call_unit(&mut self, callee: UnitId, args: &[Atom], hopper: Option<usize>, sink: Sink) {
        let words = self.words_for(callee, args);
        let Some(hopper) = hopper else { return self.call_known(callee, words, sink) };
        let words = self.fitted(callee, words);
        let call = self.context.call_with_hopper(hopper, callee, words, self.out);
        self.deliver(sink, call);
    }

    pub fn call_value(&mut self, callee: Atom, args: &[Atom], span: Span, sink: Sink) {
        let closure = self.names.atom(callee);
        if self.options.checked {
            put!(
                self.out,
                "lexa_check_call({closure}, {}, {});",
                args.len(),
                self.names.place(span)
            );
        }
        if let Some(unit) = self.flow.only_closure(callee) {
            return self.call_known(unit, self.words_for_closure(unit, callee, args), sink);
        }
        let words = self.make_uniform([vec![closure.clone()], self.names.atoms(args)].concat());
        self.call(
            Callee::AnyClosure,
            &format!("((lexa_code)*LEXA_WORDS({closure}))"),
            &words,
            sink,
        );
    }

    pub fn call_known(&mut self, callee: UnitId, words: Vec<String>, sink: Sink) {
        if callee == self.unit && sink == Sink::Return {
            return self.start_again(&words);
        }
        if let Some(function) = self.base_case.clone().filter(|_| callee == self.unit) {
            return self.deliver(sink, format_args!("{function}({})", words.join(", ")));
        }
        let words = self.fitted(callee, words);
        self.call(Callee::Unit(callee), self.context.names.unit(callee), &words, sink);
    }

    /// Pads the words to the uniform width, or moves the excess to the buffer.
    fn make_uniform(&mut self, mut words: Vec<String>) -> Vec<String> {
        for (index, word) in words.iter().skip(self.tail_calls.width).enumerate() {
            put!(self.out, "LEXA_ARGUMENTS[{index}] = {word};");
        }
        words.resize(self.tail_calls.width, "0".to_owned());
        words
    }

    fn call(&mut self, callee: Callee, function: &str, words: &[String], sink: Sink) {
        let call = format!("{function}({})", words.join(", "));
        let gives_step =
            matches!(callee, Callee::Unit(it) if self.program.convention(it) != Convention::Plain);
        // A replay is on no cycle: it is entered only from a resume.
        if sink == Sink::Return && self.tail_calls.is_on_cycle(self.unit, callee) && !self.is_replay
        {
            self.before_return();
            put!(self.out, "__attribute__((musttail)) return {call};");
        } else if gives_step {
            self.before_return();
            put!(self.out, "return {call};");
        } else {
            self.deliver(sink, call);
        }
    }

    /// A tail call of the unit itself.
    fn start_again(&mut self, words: &[String]) {
        let mut assignments = Vec::new();
        for (param, word) in self.words_of(self.unit).iter().zip(words) {
            if param != word {
                let next = self.fresh("next");
                put!(self.out, "lexa_word {next} = {word};");
                assignments.push(format!("{param} = {next};"));
            }
        }
        assignments.into_iter().for_each(|assignment| self.out.line(assignment));
        self.before_return();
        put!(self.out, "goto again;");
    }

    /// A tail call that resumes `segment`, on a cycle through `next`.
    pub fn resume_last(&mut self, next: Callee, segment: &str, value: String) {
        let words = self.make_uniform(vec![format!("(lexa_word){segment}"), value]);
        self.call(next, "((lexa_code)trek_switch_resume_last)", &words, Sink::Return);
    }

    pub fn resume(
        &mut self,
        operands: [Atom; 2],
        is_computation: bool,
        is_final: bool,
        span: Span,
        sink: Sink,
    ) {
        let [k, value] = operands.map(|atom| self.names.atom(atom));
        let place = self.names.place(span);
        if is_computation {
            put!(self.out, "LEXA_LOCAL(lexa_thread, lexa_this_thread)->is_computation = true;");
        }
        let segment =
            format!("{}({k}, {place})", if is_final { "lexa_use_up" } else { "lexa_to_resume" });
        if sink == Sink::Return && self.is_early {
            put!(self.out, "return (lexa_early){{(uintptr_t){segment}, {value}}};");
        } else if sink == Sink::Return && self.program.is_switched_to(self.unit) {
            put!(self.out, "lexa_resume_on_return({segment});");
            self.deliver(sink, value);
        } else if sink == Sink::Return && self.tail_calls.is_on_cycle(self.unit, Callee::Resumption)
        {
            self.resume_last(Callee::Resumption, &segment, value);
        } else {
            self.deliver(sink, format_args!("trek_jump_resume({segment}, {value})"));
        }
    }
}
