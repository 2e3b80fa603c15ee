//! Prints the C, as the flat form and its plan say.

mod call;
mod control;
mod data;
mod foreign;
mod names;
mod origins;
mod raise;
mod scoped;
mod site;
mod unit;
mod variable;
mod walk;
mod writer;

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashSet};

use super::Options;
use super::assembly::REGISTER_ARGUMENTS;
use super::flat::plan::Plan;
use super::flat::{Op, Program, Shape, UnitId};
use crate::ir::CHeader;
use crate::source::Sources;
use crate::trace::Places;
use names::Names;
pub use origins::Origins;
use origins::Recorder;
use writer::{Writer, put};

/// What the whole file must agree on.
pub struct Context<'c> {
    program: &'c Program,
    plan: &'c Plan,
    headers: &'c [CHeader],
    sources: &'c Sources,
    options: &'c Options,
    pub names: Names<'c>,
    /// Whether the runtime may look at the frames: to walk them, to cut them apart or to pack them.
    pub needs_rows: bool,
    called_with_hoppers: HashSet<UnitId>,
    /// The names and values of the hoppers that calls have asked for so far.
    hoppers: RefCell<BTreeSet<(String, String)>>,
    /// The raises so far that walk.
    throws: Cell<usize>,
    recorder: RefCell<Recorder>,
}

impl std::ops::Deref for Context<'_> {
    type Target = Plan;

    fn deref(&self) -> &Plan {
        self.plan
    }
}

impl<'c> Context<'c> {
    pub fn new(
        program: &'c Program,
        plan: &'c Plan,
        headers: &'c [CHeader],
        sources: &'c Sources,
        options: &'c Options,
    ) -> Self {
        let called_with_hoppers = walk::called_with_hoppers(program, plan);
        let walks =
            program.units.iter().any(|unit| unit.body.any(|it| matches!(it.op, Op::Throw(..))));
        let needs_rows = walks
            || !called_with_hoppers.is_empty()
            || program.sites.iter().any(|it| it.shape == Shape::Segment);
        let (names, hoppers) = (Names::new(program, sources), RefCell::default());
        Context {
            program,
            plan,
            headers,
            sources,
            options,
            names,
            needs_rows,
            called_with_hoppers,
            hoppers,
            throws: Cell::new(0),
            recorder: RefCell::new(Recorder::new(program)),
        }
    }

    /// Of what has been emitted.
    pub fn origins(self, places: &Places) -> Origins {
        self.recorder.into_inner().finish(places, self.options.debug)
    }

    /// The words in the buffer that carries the arguments for which there is no register.
    fn buffer_size(&self) -> usize {
        let units = (0..self.program.units.len()).filter(|&unit| self.conventions.is_uniform[unit]);
        let calls =
            units.map(|unit| self.words_of(unit).len().saturating_sub(self.conventions.width));
        let mut size = calls.chain([self.extra_arguments(), 1]).max().unwrap_or(1);
        self.program.visit(|_, step| {
            if let Op::Apply(_) = step.op {
                size = size.max(step.args.len());
            }
        });
        size
    }

    /// The most words that a function takes on the stack. One that raises takes four beside the
    /// operation's.
    fn stack_arguments(&self) -> usize {
        let units =
            (0..self.program.units.len()).filter(|&unit| !self.conventions.is_uniform[unit]);
        let words = units.map(|unit| self.words_of(unit).len());
        let most = words.chain(self.transfers.arities.iter().map(|arity| arity + 4)).max();
        most.unwrap_or(0).saturating_sub(REGISTER_ARGUMENTS)
    }

    /// The most arguments that a raise passes through the buffer.
    fn extra_arguments(&self) -> usize {
        self.transfers.arities.iter().max().map_or(0, |most| most.saturating_sub(1))
    }
}

pub fn emit(context: &Context) -> String {
    let (program, out) = (context.program, &mut Writer::default());
    put!(out, "/* Written by lexac {}. */", env!("CARGO_PKG_VERSION"));
    put!(out, "#define LEXA_CHECKED {}", u8::from(context.options.checked));
    put!(out, "#define LEXA_PARALLEL {}", u8::from(context.conventions.can_migrate));
    put!(out, "#define LEXA_MULTI_SHOT {}", u8::from(program.sites.iter().any(|it| it.copies())));
    put!(out, "#include <lexa.h>");
    out.gap();
    put!(out, "_Thread_local lexa_word lexa_arguments[{}];", context.buffer_size());
    put!(out, "#define LEXA_ARGUMENTS LEXA_LOCAL(lexa_word, lexa_arguments)");
    put!(out, "typedef lexa_word (*lexa_code)({});", word_types(context.conventions.width));
    out.gap();
    foreign::declare(context, out);
    (0..program.units.len()).for_each(|unit| put!(out, "{};", context.signature(unit)));
    out.gap();
    data::define_constants(context, out);
    walk::define_helpers(context, out);
    (0..program.sites.len()).for_each(|site| raise::define_raises(context, site, out));
    out.gap();
    out.open("int main(int argc, char **argv)");
    let (main, has_c) = (context.names.unit(program.main), !program.c_calls.is_empty());
    let rows = if context.needs_rows { "lexa_rows, lexa_rows_end" } else { "NULL, NULL" };
    let on_stack = context.stack_arguments();
    let tables = context.transfers.catchers.iter().map(|site| format!("lexa_table{site}_0, "));
    put!(
        out,
        "static const lexa_operation *const catchers[] = {{{}NULL}};",
        String::from_iter(tables)
    );
    put!(
        out,
        "lexa_program program = {{(uintptr_t){main}, {has_c}, {on_stack}, {rows}, catchers}};"
    );
    put!(out, "return lexa_run(argc, argv, &program);");
    out.close();
    for unit in 0..program.units.len() {
        out.gap();
        unit::define(context, unit, out);
    }
    out.gap();
    for (name, hopper) in context.hoppers.borrow().iter() {
        put!(out, "__attribute__((used)) static const trek_hopper lexa_hopper{name} = {hopper};");
    }
    foreign::define(context, out);
    std::mem::take(out).finish()
}

fn word_types(count: usize) -> String {
    if count == 0 { "void".to_owned() } else { vec!["lexa_word"; count].join(", ") }
}

fn word_parameters(names: &[String]) -> String {
    let params: Vec<_> = names.iter().map(|name| format!("lexa_word {name}")).collect();
    if params.is_empty() { "void".to_owned() } else { params.join(", ") }
}
