//! Raisers, resumers and records, for the sites that `backend::scoped` has found.
//!
//! A raiser is written twice. The second function is entered by a replay: it takes the locals from
//! a record, and jumps to just after the step that made it.

use super::unit::{Emitter, Sink};
use super::writer::put;
use crate::backend::flat::{Atom, Convention, Kind, Op, SiteId, Step, UnitId};
use crate::backend::tail_calls::visit_tails;
use crate::ir::LocalId;
use crate::source::Span;

/// The last word that a raiser takes: the record of its caller.
pub const CALLER: &str = "caller";
/// A record starts with its code and its caller's record.
const HEADER_WORDS: usize = 2;

fn replay_function(step: LocalId) -> String {
    format!("lexa_after{}", step.0)
}

impl Emitter<'_> {
    /// The steps of the unit that make a record.
    fn points(&self) -> Vec<LocalId> {
        let (mut points, mut tails) = (Vec::new(), Vec::new());
        let body = &self.program.units[self.unit].body;
        visit_tails(body, self.program, self.placement, &mut |step| tails.push(step.target));
        tails.sort_unstable();
        body.visit(&mut |step| {
            let is_tail = || tails.binary_search(&step.target).is_ok();
            if self.program.scoped.records.contains_key(&step.target)
                && !is_tail()
                && !self.only_aborts(step)
            {
                points.push(step.target);
            }
        });
        points
    }

    fn only_aborts(&self, step: &Step) -> bool {
        let can_reach = |kind| self.flow.raises_to(self.program, &step.op, kind);
        matches!(step.op, Op::Raise(..)) && !can_reach(Kind::OneShot) && !can_reach(Kind::MultiShot)
    }

    /// Defines what replays the records of this unit, if it makes any.
    pub fn define_replays(&mut self) {
        let points = self.points();
        if points.is_empty() {
            return;
        }
        let head = |&point| {
            let name = replay_function(point);
            format!("static lexa_step {name}(const lexa_word *record, lexa_word resumed)")
        };
        points.iter().for_each(|point| put!(self.out, "{};", head(point)));
        let again = format!("lexa_replay_{}", self.names.unit(self.unit));
        self.out.open(format_args!(
            "static inline lexa_step {again}(const lexa_word *record, lexa_word resumed, int point)"
        ));
        self.words_of(self.unit).iter().for_each(|word| put!(self.out, "lexa_word {word};"));
        put!(self.out, "{CALLER} = record[1];");
        self.out.open("switch (point)");
        points.iter().for_each(|point| put!(self.out, "case {0}: goto after{0};", point.0));
        put!(self.out, "default: __builtin_unreachable();");
        self.out.close();
        self.is_replay = true;
        self.body();
        self.is_replay = false;
        self.out.close();
        for point in &points {
            self.out.open(head(point));
            put!(self.out, "return {again}(record, resumed, {});", point.0);
            self.out.close();
        }
        self.out.gap();
    }

    /// A step that may lead to a raise that leaves the body of a scoped site.
    pub fn raising_step(&mut self, step: &Step, saved: &[LocalId], sink: Sink) {
        if sink == Sink::Return || self.only_aborts(step) {
            self.shared(sink);
            return self.hand_on(step);
        }
        let sink = self.shared(sink);
        let (record, outcome) = (self.fresh("record"), self.fresh("outcome"));
        let mut words =
            vec![format!("(lexa_word){}", replay_function(step.target)), CALLER.to_owned()];
        words.extend(saved.iter().map(|&local| self.names.local(local)));
        self.out.open("");
        put!(self.out, "const lexa_word {record}[] = {{{}}};", words.join(", "));
        let call = self.call_raising(step, &format!("(lexa_word){record}"));
        put!(self.out, "lexa_step {outcome} = {call};");
        put!(self.out, "if ({outcome}.is_done) return {outcome};");
        self.deliver(sink, format_args!("{outcome}.value"));
        self.out.close();
        if self.is_replay {
            self.out.open("if (0)");
            put!(self.out, "after{}:;", step.target.0);
            for (index, &local) in (HEADER_WORDS..).zip(saved) {
                put!(self.out, "{} = record[{index}];", self.names.local(local));
            }
            self.deliver(sink, "resumed");
            self.out.close();
        }
    }

    /// The callee and its words, unless the step is a raise.
    fn raiser_called(&self, step: &Step, record: &str) -> Option<(UnitId, Vec<String>)> {
        let (callee, mut words) = match &step.op {
            Op::Call(callee, args, _) => (*callee, self.words_for(*callee, args)),
            Op::CallValue(callee, args) => {
                let unit = self.flow.only_closure(*callee)?;
                (unit, self.words_for_closure(unit, *callee, args))
            }
            _ => return None,
        };
        words.push(record.to_owned());
        Some((callee, words))
    }

    /// The step ends the unit, so it needs no record of its own.
    fn hand_on(&mut self, step: &Step) {
        match self.raiser_called(step, CALLER) {
            Some((callee, words)) => self.call_known(callee, words, Sink::Return),
            None => {
                let call = self.call_raising(step, CALLER);
                put!(self.out, "return {call};");
            }
        }
    }

    fn call_raising(&mut self, step: &Step, record: &str) -> String {
        if let Some((callee, words)) = self.raiser_called(step, record) {
            let words = self.fitted(callee, words);
            return format!("{}({})", self.names.unit(callee), words.join(", "));
        }
        let Op::Raise(handler, operation, args) = &step.op else { return String::new() };
        self.raise_with(*handler, *operation, args, record.to_owned(), step.span)
    }

    /// A call of a resumer from where a resume cannot be handed on to the raise.
    pub fn call_resumer(&mut self, step: &Step, callee: UnitId, args: &[Atom], sink: Sink) {
        let words = self.words_for(callee, args);
        if sink == Sink::Return && self.program.convention(self.unit) == Convention::Resumer {
            return self.call_known(callee, words, sink);
        }
        let scoped = &self.program.scoped.continuations;
        let k = self.program.reads(step).into_iter().find(|local| scoped.contains(local));
        let k = self.names.atom(k.map_or(Atom::Word(0), Atom::Local));
        let words = self.fitted(callee, words).join(", ");
        let callee = self.context.names.unit(callee);
        self.deliver(sink, format_args!("lexa_finish({k}, {callee}({words}))"));
    }

    pub fn replay(&mut self, operands: [Atom; 2], is_final: bool, span: Span, sink: Sink) {
        let [k, value] = operands.map(|atom| self.names.atom(atom));
        let records = format!("lexa_take_records({k}, {is_final}, {})", self.names.place(span));
        if sink == Sink::Return && self.program.convention(self.unit) == Convention::Resumer {
            put!(self.out, "{records};");
            self.before_return();
            return put!(self.out, "return (lexa_step){{{value}, false}};");
        }
        self.deliver(sink, format_args!("lexa_replay({records}, {value})"));
    }

    pub fn enter_scoped(&mut self, id: SiteId, sink: Sink) {
        let (_, frame) = self.local_frame(id);
        let body = self.program.sites[id].body.map_or("", |it| self.context.names.unit(it));
        self.deliver(sink, format_args!("{body}((lexa_word){frame}, 0).value"));
    }
}
