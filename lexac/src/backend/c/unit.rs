//! A unit as a C function: its signature, its prologue and its steps.

use std::collections::HashMap;

use super::scoped::CALLER;
use super::writer::{Writer, put};
use super::{Context, word_parameters};
use crate::backend::flat::analyses::tail_calls::final_step;
use crate::backend::flat::{Block, Convention, Kind, Op, Role, Step, UnitId};
use crate::ir::LocalId;
use crate::source::Span;

/// An early clause up to this size is always inlined.
const SMALL_CLAUSE_STEPS: usize = 32;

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
    /// The parameters of each loop so far, by its target.
    pub loops: HashMap<LocalId, Vec<LocalId>>,
    /// The C pointer to each labelled variable that has been translated since a stack could move.
    pub found: HashMap<LocalId, String>,
    pub is_early: bool,
    /// Whether this is the form of a raiser that replays its records.
    pub is_replay: bool,
    /// The place of the step that is being emitted, and its callers.
    pub origin: Vec<Span>,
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
        let (unit, params) = (&self.program.units[id], self.program.params(id));
        let (first, locals): (&[&str], _) = match unit.role {
            Role::Function | Role::Lifted => {
                (&[], [params, &self.facts.captures.of_unit[id]].concat())
            }
            Role::Closure => (&["closure"], params.to_vec()),
            Role::Clause(it) if self.program.clause(it).kind != Kind::Tail => {
                (&["frame", "argument", "k"], Vec::new())
            }
            Role::Clause(_) | Role::Body(_) | Role::Cleanup(_) => (&["frame"], params.to_vec()),
        };
        let words = first
            .iter()
            .map(|&it| it.to_owned())
            .chain(locals.iter().map(|&it| self.names.local(it)));
        words.chain((unit.convention == Convention::Raiser).then(|| CALLER.to_owned())).collect()
    }

    pub fn signature(&self, unit: UnitId) -> String {
        let (name, mut words) = (self.names.unit(unit), self.words_of(unit));
        if self.transfers.is_early(self.program, unit) {
            // An abort never returns, so clang would take its clause for cold, and call it.
            let mut steps = 0;
            self.program.units[unit].body.visit(&mut |_| steps += 1);
            let inline = if steps <= SMALL_CLAUSE_STEPS { "TREK_INLINE" } else { "static inline" };
            return format!("{inline} lexa_early {name}({})", word_parameters(&words));
        }
        if self.conventions.is_uniform[unit] {
            words.extend(
                (words.len()..self.conventions.width).map(|index| format!("unused{index}")),
            );
            words.truncate(self.conventions.width);
        }
        // The C compiler does not see the calls that have a hopper.
        let used =
            if self.called_with_hoppers.contains(&unit) { "__attribute__((used)) " } else { "" };
        // It is entered by a jump, so no callee may return in its place.
        let own_return = if self.program.is_segment_body(unit) {
            "__attribute__((disable_tail_calls)) "
        } else {
            ""
        };
        let result = if self.program.units[unit].convention == Convention::Plain {
            "lexa_word"
        } else {
            "lexa_step"
        };
        format!("{used}{own_return}static {result} {name}({})", word_parameters(&words))
    }
}

pub fn define(context: &Context, id: UnitId, out: &mut Writer) {
    let unit = &context.program.units[id];
    let mut emitter = Emitter {
        context,
        unit: id,
        out,
        labels_to_pop: None,
        loops: HashMap::new(),
        found: HashMap::new(),
        is_early: context.transfers.is_early(context.program, id),
        is_replay: false,
        origin: Vec::new(),
        serial: 0,
    };
    emitter.locate(vec![unit.span]);
    if unit.convention == Convention::Raiser {
        emitter.define_replays();
    }
    emitter.out.open(context.signature(id));
    emitter.body();
    emitter.out.close();
    emitter.locate(Vec::new());
}

impl Emitter<'_> {
    /// A name that is new in this function.
    pub fn fresh(&mut self, stem: &str) -> String {
        self.serial += 1;
        format!("{stem}{}", self.serial)
    }

    /// Says where the next lines come from, and gives what was said before.
    fn locate(&mut self, origin: Vec<Span>) -> Vec<Span> {
        let sources = self.context.sources;
        let place = origin.first().filter(|_| self.options.debug);
        self.out.set_origin(place.map(|&it| (&*sources.file(it.file).name, sources.line(it))));
        self.context.recorder.borrow_mut().record(self.out.count + 1, origin.clone());
        std::mem::replace(&mut self.origin, origin)
    }

    pub fn declare(&mut self, local: LocalId, value: impl std::fmt::Display) {
        put!(self.out, "lexa_word {} = {value};", self.names.local(local));
    }

    pub fn convention(&self) -> Convention {
        self.program.units[self.unit].convention
    }

    pub fn body(&mut self) {
        self.prologue();
        self.block(&self.context.program.units[self.unit].body, Sink::Return);
    }

    fn prologue(&mut self) {
        let context = self.context;
        let (role, captures) =
            (context.program.units[self.unit].role, &context.facts.captures.of_unit[self.unit]);
        if self.conventions.is_uniform[self.unit] && !self.is_replay {
            for (index, word) in
                self.words_of(self.unit).iter().skip(context.conventions.width).enumerate()
            {
                put!(self.out, "lexa_word {word} = LEXA_ARGUMENTS[{index}];");
            }
        }
        for (index, &local) in captures.iter().enumerate() {
            match role {
                Role::Function | Role::Lifted => {}
                Role::Closure => self.declare(
                    local,
                    format_args!("LEXA_WORDS(closure)[{}]", context.closure_header() + index),
                ),
                Role::Body(site) | Role::Cleanup(site) | Role::Clause((site, _)) => {
                    self.declare(
                        local,
                        format_args!("LEXA_WORDS(frame)[{}]", context.slot_of(site, local)),
                    );
                }
            }
        }
        if let Role::Body(site) = role {
            self.name_handlers(site, "frame");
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

    pub fn deliver(&mut self, sink: Sink, value: impl std::fmt::Display) {
        match sink {
            Sink::Return if self.is_early => put!(self.out, "return (lexa_early){{0, {value}}};"),
            Sink::Return => {
                self.before_return();
                match self.convention() {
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
        match final_step(block, &|step| self.context.placement.stays(step)) {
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
            self.deliver(sink, self.names.local(step.target));
        }
    }

    fn step(&mut self, step: &Step, sink: Sink) {
        let origin = self.recorder.borrow().chain_of(self.program, self.unit, step);
        let outer = self.locate(origin);
        self.operation(step, sink);
        self.locate(outer);
        if !matches!(step.op, Op::Copy | Op::Binary(_) | Op::Load | Op::ReadVar | Op::WriteVar) {
            self.found.clear();
        }
    }

    fn operation(&mut self, step: &Step, sink: Sink) {
        if let Some(saved) = self.context.program.records.get(&step.target) {
            return self.raising_step(step, saved, sink);
        }
        match &step.op {
            Op::Construct { .. } if self.program.constants.contains(&step.target) => {
                if sink != Sink::Declare(step.target) {
                    self.deliver(sink, self.names.local(step.target));
                }
            }
            Op::Call(..) | Op::Apply(_) => self.call(step, sink),
            Op::Resume { .. } => self.resume(step, sink),
            Op::Scope => {
                let sink = self.shared(sink);
                self.out.open("");
                self.block(&step.blocks[0], sink);
                self.out.close();
            }
            Op::If => self.branch(&step.blocks, sink),
            Op::Match(rows) => self.choose(step, rows, sink),
            Op::Loop(params) => self.start_loop(step, params, sink),
            Op::Again(start) => self.go_round(*start, &step.args),
            Op::Functions(group) => self.closures(group),
            Op::Var { .. } => self.variable(step),
            Op::Region(region) => self
                .then_deliver(step, sink, |this, sink| this.region(*region, &step.blocks[0], sink)),
            Op::Enter(site) => self.enter(step, *site, sink),
            Op::Par(locals) => self.par(locals, &step.args),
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
