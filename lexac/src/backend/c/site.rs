//! Entering a `handle` or a `try`.
//!
//! ```text
//!     frame:  | table of each handler | segment | landing | captures |
//! ```
//! Only a guarded site has the segment and the landing. A walked site has only the captures, which
//! are extra arguments of its call.

use super::Context;
use super::raise::segment_kind;
use super::unit::{Emitter, Sink};
use super::writer::put;
use crate::backend::flat::analyses::flow::Value;
use crate::backend::flat::plan::placement::Naming;
use crate::backend::flat::{Atom, Block, ClauseId, Convention, Kind, Shape, SiteId, Step};
use crate::ir::LocalId;

impl Context<'_> {
    /// A label's translation gives the segment, so a labelled site does without this slot.
    pub fn segment_slot(&self, id: SiteId) -> Option<usize> {
        let site = &self.program.sites[id];
        let is_needed = site.shape == Shape::Guarded && !site.handlers.is_empty();
        (is_needed && !self.placement.is_labelled(id)).then_some(site.handlers.len())
    }

    /// The kind of the clauses that capture, if they have the same.
    pub fn only_capture(&self, id: SiteId) -> Option<Kind> {
        let mut kinds = [Kind::OneShot, Kind::MultiShot]
            .into_iter()
            .filter(|&it| self.program.sites[id].has(it));
        kinds.next().filter(|_| kinds.next().is_none())
    }

    pub fn landing_slot(&self, id: SiteId) -> usize {
        self.program.sites[id].handlers.len() + usize::from(self.segment_slot(id).is_some())
    }

    fn first_capture(&self, id: SiteId) -> usize {
        match self.program.sites[id].shape {
            Shape::Walked => 0,
            shape => self.landing_slot(id) + usize::from(shape == Shape::Guarded),
        }
    }

    pub fn slot_of(&self, id: SiteId, local: LocalId) -> usize {
        let captures = &self.facts.captures.of_site[id];
        self.first_capture(id) + captures.partition_point(|&other| other < local)
    }

    fn frame_size(&self, id: SiteId) -> usize {
        self.first_capture(id) + self.facts.captures.of_site[id].len()
    }
}

impl Emitter<'_> {
    pub fn enter(&mut self, step: &Step, id: SiteId, sink: Sink) {
        let (site, blocks) = (&self.context.program.sites[id], &step.blocks);
        match site.shape {
            Shape::Segment => self.enter_segment(step, id, sink),
            Shape::Scoped => {
                self.then_deliver(step, sink, |this, sink| this.enter_scoped(id, sink))
            }
            Shape::Inline => {
                self.then_deliver(step, sink, |this, sink| this.enter_inline(id, &blocks[0], sink))
            }
            Shape::Walked => {
                self.then_deliver(step, sink, |this, sink| this.block(&blocks[0], sink))
            }
            Shape::Guarded if site.cleanup.is_some() => {
                self.then_deliver(step, sink, |this, sink| this.enter_try(id, sink));
            }
            Shape::Guarded => self.enter_guarded(id, blocks, sink),
            Shape::Jumps => self.enter_with_jumps(id, blocks, sink),
        }
    }

    /// Binds the site's handlers, on the segment that has their frame.
    pub fn name_handlers(&mut self, id: SiteId, frame: &str) {
        let site = &self.context.program.sites[id];
        for (index, handler) in site.handlers.iter().enumerate() {
            let address = format!("(lexa_word)(LEXA_WORDS({frame}) + {index})");
            let name = match self.placement.namings[id] {
                Naming::Header => format!("(lexa_word)lexa_current() + {}", 8 * index),
                Naming::Address | Naming::Heap => address,
                _ if !self.transfers.at_base.contains(&Value::Handler(id, index)) => {
                    format!("lexa_label({address})")
                }
                _ if index == 0 => "lexa_label_base()".to_owned(),
                _ => self.names.local(site.handlers[0].label),
            };
            self.declare(handler.label, name);
        }
    }

    fn fill_frame(&mut self, id: SiteId, frame: &str) {
        let site = &self.context.program.sites[id];
        for index in 0..site.handlers.len() {
            if self.transfers.tabled.contains(&Value::Handler(id, index)) {
                put!(self.out, "{frame}[{index}] = (lexa_word)lexa_table{id}_{index};");
            } else if site.shape == Shape::Segment && !self.transfers.catchers.is_empty() {
                // An error must not take what an earlier catcher left here for this handler's table.
                put!(self.out, "{frame}[{index}] = 0;");
            }
        }
        if let Some(slot) = self.segment_slot(id) {
            put!(self.out, "{frame}[{slot}] = (lexa_word)lexa_current();");
        }
        for (slot, &local) in
            (self.first_capture(id)..).zip(&self.context.facts.captures.of_site[id])
        {
            if !self.facts.captures.is_state_of(self.program, id, local) {
                put!(self.out, "{frame}[{slot}] = {};", self.names.local(local));
            }
        }
    }

    fn enter_segment(&mut self, step: &Step, id: SiteId, sink: Sink) {
        let (segment, frame) = (self.fresh("segment"), self.fresh("frame"));
        put!(self.out, "trek_segment *{segment} = lexa_new_segment({});", self.frame_size(id));
        put!(self.out, "lexa_word *{frame} = LEXA_WORDS({segment}->base);");
        self.fill_frame(id, &frame);
        if let Some(kind) = self.only_capture(id) {
            put!(self.out, "{segment}->kind = {};", segment_kind(kind));
        }
        let body = self.body_of(id);
        if sink == Sink::Return
            && self.conventions.tail_calls.is_looping(step)
            && self.convention() == Convention::Plain
        {
            self.out.open("if (TREK_UNLIKELY(lexa_is_deep()))");
            let parked = format!("lexa_park({segment}, {body})");
            self.resume_last(step, &parked, "0".to_owned());
            self.out.close();
        }
        let call = format!("trek_jump_enter_by_jump({segment}, {body}, (uintptr_t){frame})");
        self.then_deliver(step, sink, |this, sink| this.deliver(sink, call));
    }

    fn body_of(&self, id: SiteId) -> String {
        let body = self.program.sites[id].body.map_or("0", |unit| self.names.unit(unit));
        format!("(uintptr_t){body}")
    }

    /// Declares and fills a frame on this stack. Returns its name, and that of a pointer to it,
    /// which is good until the next call.
    pub fn local_frame(&mut self, id: SiteId) -> (String, String) {
        let (storage, frame) = (self.fresh("storage"), self.fresh("frame"));
        put!(self.out, "lexa_word {storage}[{}];", self.frame_size(id));
        put!(self.out, "lexa_word *{frame} = {};", self.address_of(id, &storage));
        self.fill_frame(id, &frame);
        (storage, frame)
    }

    fn heap_frame(&mut self, id: SiteId) -> String {
        let frame = self.fresh("frame");
        put!(self.out, "lexa_word *{frame} = lexa_allocate({});", self.frame_size(id));
        self.fill_frame(id, &frame);
        frame
    }

    fn address_of(&self, id: SiteId, storage: &str) -> String {
        // Nothing keeps the address of a `try`, so it need not pin its frame.
        match self.placement.is_labelled(id) || self.program.sites[id].cleanup.is_some() {
            true => format!("*TREK_ADDRESS_NOW({storage})"),
            false => storage.to_owned(),
        }
    }

    fn enter_inline(&mut self, id: SiteId, body: &Block, sink: Sink) {
        self.out.open("");
        let count = self.placement.is_labelled(id).then(|| self.save_labels());
        let frame = match self.placement.namings[id] == Naming::Heap {
            true => self.heap_frame(id),
            false => self.local_frame(id).1,
        };
        self.name_handlers(id, &frame);
        self.block(body, sink);
        count.iter().for_each(|count| self.pop_labels(count));
        self.out.close();
    }

    fn enter_with_jumps(&mut self, id: SiteId, blocks: &[Block], sink: Sink) {
        let (sink, end, clauses) =
            (self.shared(sink), self.fresh("end"), &self.context.program.sites[id].clauses);
        clauses
            .iter()
            .flat_map(|it| &it.params)
            .for_each(|&it| put!(self.out, "lexa_word {};", self.names.local(it)));
        let count =
            blocks[0].any(|step| self.placement.makes_label(step)).then(|| self.save_labels());
        self.out.open("");
        self.arm(&blocks[0], sink, &end);
        for (index, block) in blocks[1..].iter().enumerate() {
            self.out.open(format_args!("abort{id}x{index}:"));
            count.iter().for_each(|count| self.pop_labels(count));
            self.arm(block, sink, &end);
        }
        self.join(sink, &end);
    }

    /// Gives the value of the raise, which is never used.
    pub fn jump(&mut self, id: ClauseId, args: &[Atom]) -> String {
        for (index, &param) in self.context.program.clause(id).params.iter().enumerate() {
            let arg = self.names.atom(args.get(index).copied().unwrap_or_default());
            put!(self.out, "{} = {arg};", self.names.local(param));
        }
        put!(self.out, "goto abort{}x{};", id.0, id.1);
        "0".to_owned()
    }

    /// Runs the body, and returns the name of its `trek_outcome`.
    fn guard(&mut self, id: SiteId, frame: &str) -> String {
        let makes_labels =
            self.program.sites[id].body.is_some_and(|it| self.placement.makes_labels[it]);
        let count = makes_labels.then(|| self.save_labels());
        let outcome = self.fresh("outcome");
        let (landing, body) = (self.landing_slot(id), self.body_of(id));
        put!(self.out, "trek_outcome {outcome} = lexa_guard({frame}, {landing}, {body});");
        count.iter().for_each(|count| self.pop_labels(count));
        outcome
    }

    /// An abort's code is the number of its clause, from 1.
    fn enter_guarded(&mut self, id: SiteId, aborts: &[Block], sink: Sink) {
        let sink = self.shared(sink);
        let (_, frame) = self.local_frame(id);
        let outcome = self.guard(id, &frame);
        let end = self.fresh("end");
        let clauses = self.context.program.sites[id].clauses.iter().enumerate();
        for ((number, clause), block) in clauses.filter(|(_, it)| it.unit.is_none()).zip(aborts) {
            self.out.open(format_args!("if ({outcome}.code == {})", number + 1));
            self.receive(&clause.params, &format!("{outcome}.value"));
            self.arm(block, sink, &end);
        }
        self.deliver(sink, format_args!("{outcome}.value"));
        self.join(sink, &end);
    }

    /// An exit that the clean-up interrupts is kept in locals meanwhile, so copies keep it too.
    fn enter_try(&mut self, id: SiteId, sink: Sink) {
        let context = self.context;
        let Some(cleanup) = context.program.sites[id].cleanup else { return };
        let cleanup = context.names.unit(cleanup);
        self.out.open("");
        let (storage, frame) = self.local_frame(id);
        let outer = self.fresh("outer");
        put!(self.out, "uintptr_t {outer} = lexa_begin_try({frame} + {});", self.landing_slot(id));
        let outcome = self.guard(id, &frame);
        put!(self.out, "lexa_current()->cleanup = {outer};");
        let frame = self.address_of(id, &storage);
        self.out.open(format_args!("if (TREK_UNLIKELY({outcome}.code))"));
        put!(self.out, "trek_exit exit = LEXA_TREK->exit;");
        let under_discard = match context.program.sites[id].cleanup_walks {
            true => format!(
                "lexa_guard({frame}, {}, (uintptr_t)lexa_fenced{id})",
                self.landing_slot(id)
            ),
            false => format!("trek_cleanup_under_discard((trek_action){cleanup}, {frame})"),
        };
        put!(self.out, "if (!exit.handler) {under_discard};");
        let extras = 0..context.extra_arguments();
        extras.clone().for_each(|it| put!(self.out, "lexa_word extra{it} = LEXA_ARGUMENTS[{it}];"));
        put!(self.out, "{cleanup}((lexa_word){frame});");
        extras.for_each(|it| put!(self.out, "LEXA_ARGUMENTS[{it}] = extra{it};"));
        put!(self.out, "((lexa_abort)exit.operation)((lexa_word)exit.handler, exit.value);");
        self.out.close();
        put!(self.out, "{cleanup}((lexa_word){frame});");
        self.deliver(sink, format_args!("{outcome}.value"));
        self.out.close();
    }
}
