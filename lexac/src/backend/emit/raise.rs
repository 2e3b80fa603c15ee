//! Raising. Each clause has a C function that raises to it, given its handler's place. A `raise`
//! calls that directly where it knows the handler, and otherwise looks it up in the handler's table.

use super::Context;
use super::names::identifier;
use super::unit::Emitter;
use super::writer::{Writer, put, quoted};
use crate::backend::flat::{Atom, Clause, Kind, Shape, SiteId, UnitId};
use crate::backend::flow::{Thing, clause_for};
use crate::backend::returns::RAISE_APART;
use crate::ir::OperationId;
use crate::source::Span;

/// A clause, by its site, its handler there and its place in that handler.
#[derive(Clone, Copy)]
pub struct Target {
    site: SiteId,
    handler: usize,
    clause: usize,
}

impl Context<'_> {
    /// The clauses that a raise can reach, if each thing that `handler` can be has one.
    pub fn known_clauses(&self, handler: Atom, operation: OperationId) -> Option<Vec<Target>> {
        let things =
            self.flow.things(handler).filter(|it| !it.is_empty() && !self.options.checked)?;
        let targets = things.iter().map(|&thing| {
            let Thing::Handler(site, handler) = thing else { return None };
            Some(Target { site, handler, clause: clause_for(self.program, thing, operation)?.0 })
        });
        targets.collect()
    }

    fn clause(&self, target: Target) -> &Clause {
        &self.program.sites[target.site].handlers[target.handler].clauses[target.clause]
    }

    fn raise_function(&self, target: Target) -> String {
        let name = identifier(&self.source.operations[self.clause(target).operation.index()]);
        format!("lexa_raise{}_{}_{}_{name}", target.site, target.handler, target.clause)
    }

    /// A `trek_translation` for `handler`, which is the one that `target` is in.
    fn find(&self, target: Target, handler: &str, place: &str) -> String {
        let is_base = self.has_base_label(target.site, target.handler);
        match self.placement.is_labelled[target.site] {
            false if self.program.sites[target.site].shape == Shape::Segment => {
                format!("lexa_find_named({handler}, {})", target.handler)
            }
            false => format!("(trek_translation){{NULL, (uintptr_t){handler}}}"),
            true if is_base => format!("lexa_find_base({handler}, {}, {place})", target.handler),
            true => format!("lexa_find({handler}, {place})"),
        }
    }

    /// The value of an abort clause that only names one, and so need not be called.
    fn plain_result(&self, site: SiteId, unit: UnitId, argument: &str) -> Option<String> {
        let unit = Some(&self.program.units[unit]).filter(|unit| unit.body.steps.is_empty())?;
        match unit.body.result {
            Atom::Local(local) if unit.params.first() == Some(&local) => Some(argument.to_owned()),
            Atom::Local(local) if unit.params.contains(&local) => None,
            Atom::Local(local) => Some(format!("frame[{}]", self.slot_of(site, local))),
            constant => Some(self.names.atom(constant)),
        }
    }

    /// Writes the lines that give `frame`, and `segment` if there is one, from `place`.
    fn unpack(&self, target: Target, out: &mut Writer) {
        if self.program.sites[target.site].shape == Shape::Walked {
            return put!(out, "lexa_word *frame = LEXA_WORDS(place.address);");
        }
        let lands = self.clause(target).unit.is_none() && self.placement.is_labelled[target.site];
        let address = if lands { "lexa_on_stack(place, handler)" } else { "place.address" };
        put!(out, "lexa_word *frame = LEXA_WORDS({address}) - {};", target.handler);
        match self.segment_slot(target.site) {
            _ if self.clause(target).kind == Kind::Tail => {}
            Some(slot) => put!(out, "trek_segment *segment = (trek_segment *)frame[{slot}];"),
            None => put!(out, "trek_segment *segment = place.segment;"),
        }
    }
}

pub fn define_raises(context: &Context, id: SiteId, out: &mut Writer) {
    let mut number = 0;
    for (index, handler) in context.program.sites[id].handlers.iter().enumerate() {
        let mut rows = String::new();
        for clause in 0..handler.clauses.len() {
            number += 1;
            let target = Target { site: id, handler: index, clause };
            define_raise(context, target, number, out);
            let (operation, function) =
                (handler.clauses[clause].operation, context.raise_function(target));
            rows += &format!("{{{}, (void (*)(void)){function}}}, ", operation.0);
        }
        if context.has_table(Thing::Handler(id, index)) {
            // Not const, so that no two tables are merged: a raise tells handlers apart by them.
            put!(out, "static lexa_operation lexa_table{id}_{index}[] = {{{rows}{{0, NULL}}}};");
            out.gap();
        }
    }
}

fn define_raise(context: &Context, target: Target, number: usize, out: &mut Writer) {
    let clause = context.clause(target);
    let name = context.raise_function(target);
    let args: Vec<_> =
        (0..context.arities[clause.operation.index()]).map(|it| format!("a{it}")).collect();
    let params: String = args.iter().map(|arg| format!(", lexa_word {arg}")).collect();
    let args = &args[..clause.params.len()];
    let first = args.first().map_or("0", String::as_str);
    let code = clause
        .unit
        .map_or(number.to_string(), |it| format!("(uintptr_t){}", context.names.unit(it)));

    if context.program.sites[target.site].shape == Shape::Scoped && clause.kind != Kind::Tail {
        let head =
            format!("{name}(trek_translation place, lexa_word handler{params}, lexa_word record)");
        out.open(format_args!("TREK_INLINE lexa_step {head}"));
        pass_extra_arguments(args, out);
        let flags = if clause.kind == Kind::OneShot { " | LEXA_ONE_SHOT" } else { "" };
        put!(out, "lexa_word k = record{flags};");
        let (clause, index) = (clause.unit.map_or("", |it| context.names.unit(it)), target.handler);
        put!(
            out,
            "return {clause}((lexa_word)(LEXA_WORDS(handler) - {index}), {first}, (lexa_word)&k);"
        );
        out.close();
        return out.gap();
    }

    let is_walked = context.program.sites[target.site].shape == Shape::Walked;
    let is_interruptible = clause.kind == Kind::Abort && context.program.uses.cleanup;
    let abort = |value: &str, out: &mut Writer| {
        if is_walked {
            return put!(out, "lexa_abort_walked(handler, {code}, {value});");
        }
        if let Some(unit) = clause.unit.filter(|&unit| context.runs_early(unit)) {
            let clause = context.names.unit(unit);
            put!(out, "lexa_early early = {clause}((lexa_word)frame, {value}, 0);");
            return put!(out, "trek_jump_quit(segment, early.next, early.value);");
        }
        if context.program.uses.cleanup {
            put!(out, "lexa_note_exit(handler, lexa_again_{name}, {value});");
        }
        let landing = match clause.unit {
            Some(_) => "0".to_owned(),
            None => format!("(uintptr_t)(frame + {})", context.landing_slot(target.site)),
        };
        let result = clause.unit.and_then(|unit| context.plain_result(target.site, unit, value));
        let (code, value) = result.as_ref().map_or((&*code, value), |result| ("0", result));
        put!(out, "trek_jump_unwind(segment, {code}, (uintptr_t)frame, {value}, {landing});");
    };
    if is_interruptible && !is_walked {
        out.open(format_args!("static void lexa_again_{name}(lexa_word handler, lexa_word value)"));
        let place = context.names.place(context.program.sites[target.site].span);
        put!(out, "trek_translation place = {};", context.find(target, "handler", &place));
        context.unpack(target, out);
        abort("value", out);
        out.close();
    }

    out.open(format_args!(
        "TREK_INLINE lexa_word {name}(trek_translation place, lexa_word handler{params}, lexa_word where)"
    ));
    context.unpack(target, out);
    let uses = &context.program.uses;
    if clause.kind != Kind::Tail && uses.cleanup && uses.discard {
        let segment = if is_walked { "place.segment" } else { "segment" };
        put!(out, "if (LEXA_TREK->fences) lexa_check_fence({segment}, (lexa_where)where);");
    }
    if clause.kind == Kind::OneShot {
        put!(out, "uintptr_t k = lexa_continuation(segment);");
    } else if clause.kind == Kind::MultiShot {
        put!(out, "uintptr_t k = (uintptr_t)segment;");
    } else if is_interruptible && is_walked {
        put!(out, "handler = lexa_keep_walk(handler);");
    }
    if clause.kind != Kind::Tail {
        pass_extra_arguments(args, out);
    }
    match (clause.kind, clause.unit) {
        (Kind::Tail, Some(unit)) => {
            let mut words = [&["(lexa_word)frame".to_owned()], args].concat();
            words.truncate(context.words_of(unit).len());
            let callee = context.names.unit(unit);
            let call = match clause.walks {
                true => context.call_redirecting(target.site, target.handler, callee, words, out),
                false => format!("{callee}({})", words.join(", ")),
            };
            put!(out, "return {call};");
        }
        (Kind::Tail | Kind::Abort, _) => abort(first, out),
        (kind, _) => capture(context, target, kind, &code, first, out),
    }
    out.close();
    if clause.kind == Kind::MultiShot {
        let head = format!("{RAISE_APART}{name}(lexa_word handler{params}, lexa_word where)");
        out.open(format_args!("__attribute__((noinline)) static lexa_word {head}"));
        let place = context.find(target, "handler", "(lexa_where)where");
        put!(out, "return {name}({place}, handler{}, where);", params.replace("lexa_word ", ""));
        out.close();
    }
    out.gap();
}

fn pass_extra_arguments(args: &[String], out: &mut Writer) {
    for (index, arg) in args.iter().skip(1).enumerate() {
        put!(out, "LEXA_ARGUMENTS[{index}] = {arg};");
    }
}

pub fn segment_kind(clause: Kind) -> &'static str {
    if clause == Kind::OneShot { "TREK_KIND_BARE_ONESHOT" } else { "TREK_KIND_BARE_MULTISHOT" }
}

fn capture(
    context: &Context,
    target: Target,
    kind: Kind,
    clause: &str,
    argument: &str,
    out: &mut Writer,
) {
    // Otherwise the `handle` has set it.
    if context.program.sites[target.site].only_capture().is_none() {
        put!(out, "segment->kind = {};", segment_kind(kind));
    }
    let value = match context.clause(target).unit.filter(|&unit| context.runs_early(unit)) {
        Some(unit) => {
            let clause = context.names.unit(unit);
            put!(out, "lexa_early early = {clause}((lexa_word)frame, {argument}, k);");
            put!(out, "lexa_keep_alive(k);");
            "trek_jump_pass(segment, early.next, early.value)".to_owned()
        }
        None => format!("trek_jump_capture(segment, {clause}, (uintptr_t)frame, {argument}, k)"),
    };
    if !context.program.uses.computation {
        return put!(out, "return {value};");
    }
    put!(out, "lexa_word value = {value};");
    put!(out, "if (!lexa_take_computation()) return value;");
    let padding = ", 0".repeat(context.tail_calls.width - 1);
    put!(out, "return ((lexa_code)*LEXA_WORDS(value))(value{padding});");
}

impl Emitter<'_> {
    pub fn raise(
        &mut self,
        handler: Atom,
        operation: OperationId,
        args: &[Atom],
        span: Span,
    ) -> String {
        let place = format!("(lexa_word){}", self.names.place(span));
        self.raise_with(handler, operation, args, place, span)
    }

    /// `last` is the record, if the raise leaves a scoped site's body, and else the raise's place.
    pub fn raise_with(
        &mut self,
        handler: Atom,
        operation: OperationId,
        args: &[Atom],
        last: String,
        span: Span,
    ) -> String {
        let context = self.context;
        let (name, place) = (context.names.atom(handler), context.names.place(span));
        let arity = context.arities[operation.index()];
        let mut args = context.names.atoms(args);
        args.resize(arity, "0".to_owned());
        let args = [vec![name.clone()], args, vec![last]].concat().join(", ");
        let known = context.known_clauses(handler, operation).unwrap_or_default();
        if let [only] = known[..] {
            let is_scoped = context.program.sites[only.site].shape == Shape::Scoped;
            if self.is_deep && context.clause(only).kind == Kind::MultiShot && !is_scoped {
                return format!("{RAISE_APART}{}({args})", context.raise_function(only));
            }
            return format!(
                "{}({}, {args})",
                context.raise_function(only),
                context.find(only, &name, &place)
            );
        }

        let found = self.fresh("place");
        let are_plain = known.iter().all(|target| !context.placement.is_labelled[target.site]);
        let find = match known.first() {
            Some(&first) if are_plain => context.find(first, &name, &place),
            _ => format!("lexa_find_any({name}, {place})"),
        };
        put!(self.out, "trek_translation {found} = {find};");
        let Some((&last, others)) = known.split_last() else {
            let text = quoted(&context.source.operations[operation.index()]);
            let function =
                format!("lexa_lookup({found}.address, {}, {text}, {place})", operation.0);
            let words = super::word_types(arity + 2);
            return format!(
                "((lexa_word (*)(trek_translation, {words})){function})({found}, {args})"
            );
        };
        let call = |target| format!("{}({found}, {args})", context.raise_function(target));
        let choices = others.iter().map(|&target| {
            let table = format!("(lexa_word)lexa_table{}_{}", target.site, target.handler);
            format!("*LEXA_WORDS({found}.address) == {table} ? {} : ", call(target))
        });
        choices.chain([call(last)]).collect()
    }
}
