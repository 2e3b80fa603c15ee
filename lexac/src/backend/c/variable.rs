//! Variables and regions, each where `placement` put it.

use super::unit::{Emitter, Sink};
use super::writer::put;
use crate::backend::flat::plan::placement::Home;
use crate::backend::flat::{Block, Op, Role, Step};
use crate::ir::LocalId;
use crate::source::Span;

impl Emitter<'_> {
    pub fn declares_labels(&self, block: &Block) -> bool {
        let is_var = |step: &&Step| matches!(step.op, Op::Var { .. });
        block.steps.iter().filter(is_var).any(|it| self.placement.home(it.target) == Home::Labelled)
    }

    /// Returns the name of a C variable that has the current label count.
    pub fn save_labels(&mut self) -> String {
        let count = self.fresh("labels");
        put!(self.out, "uint32_t {count} = lexa_current()->label_count;");
        count
    }

    pub fn pop_labels(&mut self, count: &str) {
        put!(self.out, "lexa_current()->label_count = {count};");
    }

    pub fn variable(&mut self, step: &Step) {
        let (var, initial) = (step.target, self.names.atom(step.args[0]));
        let reference = match self.placement.home(var) {
            Home::Register => initial,
            Home::Heap => self.allocate(&[initial]),
            Home::Region => {
                let region = self.names.atom(step.args[1]);
                let place = self.names.place(step.span);
                format!("lexa_region_declare({region}, {initial}, LEXA_CHECKED, {place})")
            }
            Home::Labelled => format!("lexa_new_variable({initial})"),
            Home::Stack => {
                let cell = self.fresh("cell");
                put!(self.out, "lexa_word {cell} = {initial};");
                format!("(lexa_word)&{cell}")
            }
        };
        self.declare(var, reference);
        // Only labels and cells come before this in a body, so its frame has not moved.
        if let Role::Body(site) = self.program.units[self.unit].role
            && step.is_state()
            && self.facts.captures.of_site[site].binary_search(&var).is_ok()
        {
            let slot = self.slot_of(site, var);
            put!(self.out, "LEXA_WORDS(frame)[{slot}] = {};", self.names.local(var));
        }
    }

    pub fn read(&mut self, var: LocalId, span: Span) -> String {
        let (name, place) = (self.names.local(var), self.names.place(span));
        match self.placement.home(var) {
            Home::Register => name,
            Home::Stack | Home::Heap => format!("*LEXA_WORDS({name})"),
            Home::Labelled => {
                if !self.found.contains_key(&var) {
                    let cell = self.fresh("found");
                    put!(self.out, "lexa_word *{cell} = lexa_variable({name}, {place});");
                    self.found.insert(var, cell);
                }
                format!("*{}", self.found[&var])
            }
            Home::Region => format!("lexa_region_read({name}, LEXA_CHECKED, {place})"),
        }
    }

    pub fn write(&mut self, var: LocalId, value: &str, span: Span) -> String {
        if self.placement.home(var) == Home::Region {
            let (name, place) = (self.names.local(var), self.names.place(span));
            put!(self.out, "lexa_region_write({name}, {value}, LEXA_CHECKED, {place});");
        } else {
            let cell = self.read(var, span);
            put!(self.out, "{cell} = {value};");
        }
        value.to_owned()
    }

    /// The variables of a region that has no label are on the heap, and the region is nothing.
    pub fn region(&mut self, region: LocalId, body: &Block, sink: Sink) {
        self.out.open("");
        if self.placement.labelled_regions.contains(&region) {
            let count = self.save_labels();
            self.declare(region, "lexa_new_variable(0)");
            self.block(body, sink);
            self.pop_labels(&count);
        } else {
            self.declare(region, 0);
            self.block(body, sink);
        }
        self.out.close();
    }
}
