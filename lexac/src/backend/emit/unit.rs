//! A unit as a C function: its signature, its prologue and its steps.

use std::collections::HashMap;

use super::Context;
use super::scoped::CALLER;
use super::writer::{Writer, put};
use crate::backend::counted_loops::{self, CountedTest};
use crate::backend::early_clauses;
use crate::backend::flat::{Atom, Block, Convention, Kind, Op, Role, Step, UnitId};
use crate::backend::tail_calls::ends_in_tail_position;
use crate::ir::LocalId;
use crate::source::Span;

/// An early clause up to this size is always inlined.
const SMALL_CLAUSE_STEPS: usize = 16;

/// Where a value goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sink {
    Return,
    /// Into a C variable that is already declared.
    Assign(LocalId),
    Declare(LocalId),
}

pub struct Emitter<'e> {
    pub context: &'e Context<'e>,
    pub unit: UnitId,
    pub out: &'e mut Writer,
    /// The C variable that has the label count to put back before returning, if any.
    pub labels_to_pop: Option<String>,
    /// The C for each step that tests a loop's counter.
    pub counted_tests: HashMap<LocalId, String>,
    /// The C pointer to each labelled variable that has been translated since a stack could move.
    pub found: HashMap<LocalId, String>,
    /// Whether the unit calls itself and goes on afterwards. A function with a switch in it saves
    /// every register, so such a unit raises out of line: its many frames are cheaper to copy.
    pub is_deep: bool,
    pub is_early: bool,
    /// Whether this is the form of a raiser that replays its records.
    pub is_replay: bool,
    /// The function that its calls of itself go through, if any.
    pub base_case: Option<String>,
    serial: usize,
}

impl<'e> std::ops::Deref for Emitter<'e> {
    type Target = Context<'e>;

    fn deref(&self) -> &Context<'e> {
        self.context
    }
}

impl Context<'_> {
    /// The names of the words that the unit takes, before any are moved to the buffer.
    pub fn words_of(&self, id: UnitId) -> Vec<String> {
        let unit = &self.program.units[id];
        let named = |locals: &[LocalId]| locals.iter().map(|&it| self.names.local(it)).collect();
        let after = |first: &str, rest: Vec<String>| [vec![first.to_owned()], rest].concat();
        let mut words = match unit.role {
            Role::Function | Role::Lifted => named(&[&unit.params[..], &unit.captures].concat()),
            Role::Closure => after("closure", named(&unit.params)),
            Role::Clause { .. } if self.program.is_tail_clause(id) => {
                after("frame", named(&unit.params))
            }
            Role::Clause { .. } => ["frame", "argument", "k"].map(String::from).to_vec(),
            Role::Body(_) | Role::Cleanup(_) => vec!["frame".to_owned()],
        };
        words
            .extend((self.program.convention(id) == Convention::Raiser).then(|| CALLER.to_owned()));
        words
    }

    pub fn runs_early(&self, unit: UnitId) -> bool {
        early_clauses::runs_early(self.program, self.placement, unit)
    }

    pub fn signature(&self, unit: UnitId) -> String {
        if self.runs_early(unit) {
            let params = "lexa_word frame, lexa_word argument, lexa_word k";
            // An abort never returns, so clang would take its clause for cold, and call it.
            let mut steps = 0;
            self.program.units[unit].body.visit(&mut |_| steps += 1);
            let inline = if steps <= SMALL_CLAUSE_STEPS { "TREK_INLINE" } else { "static inline" };
            return format!("{inline} lexa_early {}({params})", self.names.unit(unit));
        }
        let mut words = self.words_of(unit);
        if self.tail_calls.is_uniform(unit) {
            words
                .extend((words.len()..self.tail_calls.width).map(|index| format!("unused{index}")));
            words.truncate(self.tail_calls.width);
        }
        let params: Vec<_> = words.iter().map(|word| format!("lexa_word {word}")).collect();
        let params = if params.is_empty() { "void".to_owned() } else { params.join(", ") };
        // The C compiler does not see the calls that have a hopper.
        let used =
            if self.called_from_sites.contains(&unit) { "__attribute__((used)) " } else { "" };
        let is_plain = self.program.convention(unit) == Convention::Plain;
        let result = if is_plain { "lexa_word" } else { "lexa_step" };
        // It is entered by a jump, so no callee may `ret` in its place.
        let own_return = if self.program.is_segment_body(unit) {
            "__attribute__((disable_tail_calls)) "
        } else {
            ""
        };
        format!("{used}{own_return}static {result} {}({params})", self.names.unit(unit))
    }

    /// Where a closure's captures start.
    pub fn closure_header(&self) -> usize {
        1 + usize::from(self.options.checked)
    }
}

pub fn define(context: &Context, id: UnitId, out: &mut Writer) {
    let unit = &context.program.units[id];
    let mut is_deep = false;
    unit.body.visit_blocks(&mut |block| {
        let inner = &block.steps[..block.steps.len() - usize::from(block.final_step().is_some())];
        is_deep |= inner.iter().any(|step| matches!(step.op, Op::Call(callee, ..) if callee == id));
    });
    let mut emitter = Emitter {
        context,
        unit: id,
        out,
        labels_to_pop: None,
        counted_tests: HashMap::new(),
        found: HashMap::new(),
        is_deep,
        base_case: None,
        is_early: context.runs_early(id),
        is_replay: false,
        serial: 0,
    };
    emitter.locate(unit.span);
    emitter.base_case = emitter.define_base_case();
    if context.program.convention(id) == Convention::Raiser {
        emitter.define_replays();
    }
    emitter.out.open(context.signature(id));
    emitter.body();
    emitter.out.close();
    emitter.out.set_origin(None);
}

impl Emitter<'_> {
    /// A name that is new in this function.
    pub fn fresh(&mut self, stem: &str) -> String {
        self.serial += 1;
        format!("{stem}{}", self.serial)
    }

    fn locate(&mut self, span: Span) {
        let sources = self.context.sources;
        if self.options.debug {
            self.out.set_origin(Some((&sources.file(span.file).name, sources.line(span))));
        }
    }

    pub fn declare(&mut self, local: LocalId, value: impl std::fmt::Display) {
        put!(self.out, "lexa_word {} = {value};", self.names.local(local));
    }

    pub fn body(&mut self) {
        self.prologue();
        self.block(&self.context.program.units[self.unit].body, Sink::Return);
    }

    fn prologue(&mut self) {
        let context = self.context;
        let unit = &context.program.units[self.unit];
        if self.tail_calls.is_uniform(self.unit) && !self.is_replay {
            let words = self.words_of(self.unit);
            for (index, word) in words.iter().skip(context.tail_calls.width).enumerate() {
                put!(self.out, "lexa_word {word} = LEXA_ARGUMENTS[{index}];");
            }
        }
        if self.may_loop() {
            // A replay enters the loop from the side.
            if !self.is_replay {
                counted_loops::find(self.unit, unit).iter().for_each(|test| self.set_limit(test));
            }
            put!(self.out, "again:;");
        }
        match unit.role {
            Role::Function | Role::Lifted => {}
            Role::Closure => {
                for (index, &local) in (context.closure_header()..).zip(&unit.captures) {
                    self.declare(local, format_args!("LEXA_WORDS(closure)[{index}]"));
                }
            }
            Role::Body(site) | Role::Cleanup(site) | Role::Clause { site, .. } => {
                for &local in &unit.captures {
                    self.declare(
                        local,
                        format_args!("LEXA_WORDS(frame)[{}]", context.slot_of(site, local)),
                    );
                }
                if unit.role == Role::Body(site) {
                    self.name_handlers(site, "frame");
                }
            }
        }
        if let Some(clause) =
            context.program.clause_of(self.unit).filter(|it| it.kind != Kind::Tail)
        {
            self.receive(&clause.params, "argument");
            // The captures have been read, so the segment that has the frame can go.
            let freezes =
                clause.kind == Kind::MultiShot && context.program.is_switched_to(self.unit);
            let k = if freezes { "lexa_freeze(k)" } else { "k" };
            clause.continuation.into_iter().for_each(|local| self.declare(local, k));
        }
    }

    /// Binds the parameters of a clause that a switch has led to.
    pub fn receive(&mut self, params: &[LocalId], first: &str) {
        for (index, &param) in params.iter().enumerate() {
            match index {
                0 => self.declare(param, first),
                _ => self.declare(param, format_args!("LEXA_ARGUMENTS[{}]", index - 1)),
            }
        }
    }

    fn set_limit(&mut self, test: &CountedTest) {
        let (limit, counter) = (self.fresh("limit"), self.names.local(test.counter));
        let (step, past) = if test.counts_up { ("+", "above") } else { ("-", "below") };
        put!(
            self.out,
            "lexa_word {limit} = lexa_opaque({} {step} 1);",
            self.names.local(test.bound)
        );
        let negation = if test.is_exit { "" } else { "!" };
        self.counted_tests
            .insert(test.target, format!("{negation}lexa_is_{past}({counter}, {limit})"));
    }

    fn may_loop(&self) -> bool {
        let mut calls_itself = false;
        self.program.units[self.unit].body.visit(&mut |step| {
            calls_itself |= match step.op {
                Op::Call(callee, _, None) => callee == self.unit,
                Op::CallValue(callee, _) => self.flow.only_closure(callee) == Some(self.unit),
                _ => false,
            };
        });
        calls_itself
    }

    pub fn deliver(&mut self, sink: Sink, value: impl std::fmt::Display) {
        match sink {
            Sink::Return if self.is_early => put!(self.out, "return (lexa_early){{0, {value}}};"),
            Sink::Return => {
                self.before_return();
                match self.program.convention(self.unit) {
                    Convention::Plain => put!(self.out, "return {value};"),
                    Convention::Raiser => put!(self.out, "return (lexa_step){{{value}, false}};"),
                    Convention::Resumer => put!(self.out, "return (lexa_step){{{value}, true}};"),
                }
            }
            Sink::Assign(local) => put!(self.out, "{} = {value};", self.names.local(local)),
            Sink::Declare(local) => self.declare(local, value),
        }
    }

    pub fn before_return(&mut self) {
        if let Some(count) = self.labels_to_pop.clone() {
            self.pop_labels(&count);
        }
    }

    /// A sink that several branches can deliver to.
    pub fn shared(&mut self, sink: Sink) -> Sink {
        let Sink::Declare(local) = sink else { return sink };
        put!(self.out, "lexa_word {};", self.names.local(local));
        Sink::Assign(local)
    }

    /// Emits the steps, and returns the block's value.
    pub fn steps(&mut self, block: &Block) -> String {
        self.found.clear();
        block.steps.iter().for_each(|step| self.step(step, Sink::Declare(step.target)));
        self.names.atom(block.result)
    }

    pub fn block(&mut self, block: &Block, sink: Sink) {
        self.found.clear();
        let saved = self.declares_labels(block).then(|| self.save_labels());
        let outer = self.labels_to_pop.clone();
        if sink == Sink::Return && outer.is_none() {
            self.labels_to_pop = saved.clone();
        }
        match block.final_step().filter(|_| ends_in_tail_position(block, self.placement)) {
            Some(last) => {
                let others = &block.steps[..block.steps.len() - 1];
                others.iter().for_each(|step| self.step(step, Sink::Declare(step.target)));
                self.step(last, sink);
            }
            None => {
                let result = self.steps(block);
                self.deliver(sink, result);
            }
        }
        self.labels_to_pop = outer;
        if let Some(count) = saved.filter(|_| sink != Sink::Return) {
            self.pop_labels(&count);
        }
    }

    /// Emits a step that is never in tail position, and delivers its value afterwards.
    pub fn then_deliver(&mut self, step: &Step, sink: Sink, emit: impl FnOnce(&mut Self, Sink)) {
        let inner =
            self.shared(if sink == Sink::Return { Sink::Declare(step.target) } else { sink });
        emit(self, inner);
        if sink == Sink::Return {
            self.deliver(sink, self.names.atom(Atom::Local(step.target)));
        }
    }

    fn step(&mut self, step: &Step, sink: Sink) {
        self.locate(step.span);
        self.operation(step, sink);
        if !matches!(
            step.op,
            Op::Copy(_) | Op::Binary(..) | Op::Load(..) | Op::ReadVar(_) | Op::WriteVar(..)
        ) {
            self.found.clear();
        }
    }

    fn operation(&mut self, step: &Step, sink: Sink) {
        let program = self.context.program;
        if let Some(saved) = program.scoped.records.get(&step.target) {
            return self.raising_step(step, saved, sink);
        }
        match &step.op {
            Op::Call(callee, args, _) if program.convention(*callee) == Convention::Resumer => {
                self.call_resumer(step, *callee, args, sink);
            }
            Op::Resume { k, value, is_final, .. } if program.is_scoped(*k) => {
                self.replay([*k, *value], *is_final, step.span, sink);
            }
            Op::Call(callee, args, hopper) => self.call_unit(*callee, args, *hopper, sink),
            Op::CallValue(callee, args) => self.call_value(*callee, args, step.span, sink),
            Op::Resume { k, value, is_computation, is_final } => {
                self.resume([*k, *value], *is_computation, *is_final, step.span, sink);
            }
            Op::Scope(block) => {
                let sink = self.shared(sink);
                self.out.open("");
                self.block(block, sink);
                self.out.close();
            }
            Op::If(arms, otherwise) => self.branch(arms, otherwise, sink),
            Op::Match(subject, arms) => self.choose(*subject, arms, step.span, sink),
            Op::Closures(closures) => self.closures(closures),
            Op::Var { region, initial, is_state } => {
                self.variable(step, *region, *initial, *is_state)
            }
            Op::Region(region, body) => {
                self.then_deliver(step, sink, |this, sink| this.region(*region, body, sink));
            }
            Op::Enter(site, blocks) => self.enter(step, *site, blocks, sink),
            Op::Par(branches) => self.par(branches),
            _ => {
                let value = self.expression(step);
                // Labels must outlast the expression, which may use them.
                if sink == Sink::Return && self.labels_to_pop.is_some() {
                    self.declare(step.target, value);
                    return self.deliver(sink, self.names.local(step.target));
                }
                self.deliver(sink, value);
            }
        }
    }
}
