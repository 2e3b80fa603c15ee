//! Raisers, resumers and records, for the sites that `scope_handlers` has found.
//!
//! A raiser is written twice. The second function is entered by a replay: it takes the locals from
//! a record, and jumps to just after the step that made it.

use std::collections::HashSet;

use super::unit::{Emitter, Sink};
use super::writer::put;
use crate::backend::flat::analyses::tail_calls::tails;
use crate::backend::flat::{Atom, Convention, Op, SiteId, Step};
use crate::ir::LocalId;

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
        let body = &self.program.units[self.unit].body;
        let ends = tails(self.program, body, &|step| self.placement.stays(step));
        let ends: HashSet<_> = ends.into_iter().flatten().map(|step| step.target).collect();
        let mut points = Vec::new();
        body.visit(&mut |step| {
            let has_record =
                self.program.records.contains_key(&step.target) && !self.only_aborts(step);
            points.extend((has_record && !ends.contains(&step.target)).then_some(step.target));
        });
        points
    }

    fn only_aborts(&self, step: &Step) -> bool {
        let clauses = self.facts.flow.clauses(self.program, step);
        clauses
            .is_some_and(|all| all.into_iter().all(|it| !self.program.clause(it).kind.captures()))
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
            let call = self.call_raising(step, CALLER);
            return self.tail_call(step, &call);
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

    fn call_raising(&mut self, step: &Step, record: &str) -> String {
        match step.op {
            Op::Raise(_) => self.raise(step, record.to_owned()),
            _ => self.call_text(step, Some(record)),
        }
    }

    /// A call of a resumer from where a resume cannot be handed on to the raise.
    pub fn finish_resumer(&mut self, step: &Step, call: &str, sink: Sink) {
        let reads = self.facts.captures.reads(self.program, step).into_iter().map(Atom::Local);
        let k = reads.into_iter().find(|&it| self.program.is_scoped(it)).unwrap_or_default();
        self.deliver(sink, format_args!("lexa_finish({}, {call})", self.names.atom(k)));
    }

    pub fn replay(&mut self, step: &Step, is_final: bool, sink: Sink) {
        let [k, value] = [0, 1].map(|at| self.names.atom(step.args[at]));
        let records =
            format!("lexa_take_records({k}, {is_final}, {})", self.names.place(step.span));
        if sink == Sink::Return && self.convention() == Convention::Resumer {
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
