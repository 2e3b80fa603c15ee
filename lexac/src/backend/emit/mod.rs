//! Writes the C.

mod base_case;
mod call;
mod constructor;
mod control;
mod data;
mod foreign;
mod names;
mod raise;
mod scoped;
mod site;
mod unit;
mod variable;
mod walk;
mod writer;

use std::cell::RefCell;
use std::collections::{BTreeSet, HashSet};

use super::Options;
use super::flat::{Kind, Op, Program, UnitId};
use super::flow::{Flow, Thing};
use super::placement::Placement;
use super::tail_calls::TailCalls;
use crate::ir;
use crate::source::Sources;
pub use names::Names;
use writer::{Writer, put};

/// What the passes have found.
pub struct Facts<'f> {
    pub source: &'f ir::Program,
    pub sources: &'f Sources,
    pub options: Options,
    pub program: &'f Program,
    pub flow: &'f Flow,
    pub placement: &'f Placement,
    pub tail_calls: &'f TailCalls,
    pub address_arithmetic: &'f HashSet<ir::LocalId>,
}

/// The facts, with what the whole file must agree on.
pub struct Context<'f> {
    facts: &'f Facts<'f>,
    names: &'f Names<'f>,
    layouts: constructor::Layouts,
    /// By operation: the most parameters that a clause for it has.
    arities: Vec<usize>,
    /// By operation: whether every clause for it is an abort clause.
    only_aborts: Vec<bool>,
    /// The handlers that some raise must tell from others at run time.
    tabled: HashSet<Thing>,
    /// The handlers that the program compares.
    compared: HashSet<Thing>,
    called_from_sites: HashSet<UnitId>,
    /// The names and values of the redirecting hoppers that calls have asked for so far.
    redirections: RefCell<BTreeSet<(String, String)>>,
}

impl<'f> std::ops::Deref for Context<'f> {
    type Target = Facts<'f>;

    fn deref(&self) -> &Facts<'f> {
        self.facts
    }
}

impl<'f> Context<'f> {
    fn new(facts: &'f Facts<'f>, names: &'f Names<'f>) -> Self {
        let mut arities = vec![0; facts.source.operations.len()];
        let mut only_aborts = vec![true; arities.len()];
        for clause in facts.program.sites.iter().flat_map(|site| site.clauses()) {
            only_aborts[clause.operation.index()] &= clause.kind == Kind::Abort;
            let arity = &mut arities[clause.operation.index()];
            *arity = clause.params.len().max(*arity);
        }
        let mut context = Context {
            facts,
            names,
            layouts: constructor::Layouts::new(facts),
            arities,
            only_aborts,
            redirections: RefCell::default(),
            tabled: HashSet::new(),
            compared: HashSet::new(),
            called_from_sites: walk::called_from_sites(facts.program),
        };
        facts.program.visit(|_, step| {
            if let Op::Binary(_, left, right) = step.op {
                let things = [left, right].map(|it| facts.flow.things(it).unwrap_or_default());
                context.compared.extend(things.into_iter().flatten());
            }
            if let Op::Raise(handler, operation, _) = step.op
                && context.known_clauses(handler, operation).is_none_or(|known| known.len() > 1)
            {
                context.tabled.extend(facts.flow.things(handler).unwrap_or_default());
            }
        });
        context
    }

    fn has_table(&self, handler: Thing) -> bool {
        self.options.checked || self.tabled.contains(&handler) || self.flow.has_escaped(handler)
    }

    /// The words in the buffer that carries the arguments for which there is no register.
    fn buffer_size(&self) -> usize {
        let units = (0..self.program.units.len()).filter(|&unit| self.tail_calls.is_uniform(unit));
        let calls =
            units.map(|unit| self.words_of(unit).len().saturating_sub(self.tail_calls.width));
        let mut size = calls.chain([self.extra_arguments()]).max().unwrap_or(0);
        self.program.visit(|_, step| {
            if let Op::CallValue(_, args) = &step.op {
                size = size.max(args.len());
            }
        });
        size
    }

    /// The most words that a function takes on the stack. One that raises takes four beside the
    /// operation's.
    fn stack_arguments(&self) -> usize {
        let units = (0..self.program.units.len()).filter(|&unit| !self.tail_calls.is_uniform(unit));
        let words = units.map(|unit| self.words_of(unit).len());
        let most = words.chain(self.arities.iter().map(|arity| arity + 4)).max();
        most.unwrap_or(0).saturating_sub(walk::REGISTER_ARGUMENTS)
    }

    /// The most arguments that a raise passes through the buffer.
    fn extra_arguments(&self) -> usize {
        self.arities.iter().max().map_or(0, |most| most.saturating_sub(1))
    }
}

pub fn emit(facts: &Facts, names: &Names) -> String {
    let context = Context::new(facts, names);
    let out = &mut Writer::default();
    put!(out, "/* Written by lexac {}. */", env!("CARGO_PKG_VERSION"));
    put!(out, "#define LEXA_CHECKED {}", u8::from(facts.options.checked));
    put!(out, "#define LEXA_PARALLEL {}", u8::from(facts.program.uses.par));
    put!(out, "#define LEXA_MULTI_SHOT {}", u8::from(facts.program.uses.multi_shot));
    put!(out, "#include <lexa.h>");
    out.gap();
    put!(out, "_Thread_local lexa_word lexa_arguments[{}];", context.buffer_size().max(1));
    put!(out, "#define LEXA_ARGUMENTS LEXA_LOCAL(lexa_word, lexa_arguments)");
    put!(out, "typedef lexa_word (*lexa_code)({});", word_types(facts.tail_calls.width));
    out.gap();
    foreign::declare(&context, out);
    for unit in 0..facts.program.units.len() {
        put!(out, "{};", context.signature(unit));
    }
    out.gap();
    data::define_constants(&context, out);
    walk::define_helpers(&context, out);
    for site in 0..facts.program.sites.len() {
        raise::define_raises(&context, site, out);
    }
    walk::define_hoppers(&context, out);
    out.gap();
    let has_c = !facts.program.c_calls.is_empty();
    let main = context.names.unit(facts.program.main);
    out.open("int main(int argc, char **argv)");
    let rows = if facts.program.needs_rows() { "lexa_rows, lexa_rows_end" } else { "NULL, NULL" };
    let on_stack = context.stack_arguments();
    put!(out, "lexa_program program = {{(uintptr_t){main}, {has_c}, {on_stack}, {rows}}};");
    put!(out, "return lexa_run(argc, argv, &program);");
    out.close();
    for unit in 0..facts.program.units.len() {
        out.gap();
        unit::define(&context, unit, out);
    }
    foreign::define(&context, out);
    std::mem::take(out).finish()
}

fn word_types(count: usize) -> String {
    if count == 0 { "void".to_owned() } else { vec!["lexa_word"; count].join(", ") }
}
