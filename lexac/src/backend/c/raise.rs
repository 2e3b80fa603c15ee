//! Raising. Each clause has a C function that raises to it, given its handler's place. A `raise`
//! calls that directly where it knows the handler, and otherwise looks it up in the handler's table.

use super::names::identifier;
use super::unit::Emitter;
use super::writer::{Writer, put, quoted};
use super::{Context, word_types};
use crate::backend::flat::analyses::flow::Value;
use crate::backend::flat::plan::placement::Naming;
use crate::backend::flat::plan::transfers::Transfer;
use crate::backend::flat::{Atom, ClauseId, Kind, Op, Shape, SiteId, Step};

pub fn segment_kind(clause: Kind) -> &'static str {
    if clause == Kind::OneShot { "TREK_KIND_BARE_ONESHOT" } else { "TREK_KIND_BARE_MULTISHOT" }
}

pub fn define_raises(context: &Context, id: SiteId, out: &mut Writer) {
    let site = &context.program.sites[id];
    if site.shape == Shape::Jumps {
        return;
    }
    let mut tables = vec![String::new(); site.handlers.len()];
    for (index, clause) in site.clauses.iter().enumerate() {
        context.define_raise((id, index), out);
        let (operation, function) = (clause.operation.0, context.raise_function((id, index)));
        let is_abort = clause.kind == Kind::Abort;
        tables[clause.handler] +=
            &format!("{{{operation}, {is_abort}, (void (*)(void)){function}}}, ");
    }
    for (index, rows) in tables.iter().enumerate() {
        if context.transfers.tabled.contains(&Value::Handler(id, index)) {
            // Not const, so that no two tables are merged: a raise tells handlers apart by them.
            put!(out, "static lexa_operation lexa_table{id}_{index}[] = {{{rows}{{0}}}};");
            out.gap();
        }
    }
}

impl Context<'_> {
    fn raise_function(&self, id: ClauseId) -> String {
        let name = identifier(&self.program.operations[self.program.clause(id).operation.index()]);
        format!("lexa_raise{}_{}_{name}", id.0, id.1)
    }

    /// A `trek_translation` for `handler`, which is the one that the clause is in.
    fn find(&self, id: ClauseId, handler: &str, place: &str) -> String {
        let index = self.program.clause(id).handler;
        match self.placement.namings[id.0] {
            Naming::Address | Naming::Heap => {
                format!("(trek_translation){{NULL, (uintptr_t){handler}}}")
            }
            Naming::Header => format!("lexa_find_named({handler}, {index})"),
            _ if self.transfers.at_base.contains(&Value::Handler(id.0, index)) => {
                format!("lexa_find_base({handler}, {index}, {place})")
            }
            Naming::Label(_) => format!("lexa_find({handler}, {place})"),
        }
    }

    /// Writes the lines that give `frame` and `segment` from `place`.
    fn unpack(&self, id: ClauseId, out: &mut Writer) {
        let is_walked = self.program.sites[id.0].shape == Shape::Walked;
        let index = if is_walked { 0 } else { self.program.clause(id).handler };
        let lands =
            self.transfers.route(id).transfer == Transfer::Land && self.placement.is_labelled(id.0);
        let address = if lands { "lexa_on_stack(place, handler)" } else { "place.address" };
        put!(out, "lexa_word *frame = LEXA_WORDS({address}) - {index};");
        let slot = self.segment_slot(id.0).map(|slot| format!("(trek_segment *)frame[{slot}]"));
        put!(out, "trek_segment *segment = {};", slot.as_deref().unwrap_or("place.segment"));
    }

    fn define_raise(&self, id: ClauseId, out: &mut Writer) {
        let (clause, route, name) =
            (self.program.clause(id), self.transfers.route(id), self.raise_function(id));
        let mut args: Vec<_> = (0..self.transfers.arities[clause.operation.index()])
            .map(|it| format!("a{it}"))
            .collect();
        let params: String = args.iter().map(|arg| format!(", lexa_word {arg}")).collect();
        args.truncate(clause.params.len());
        if route.meets_cleanup && route.transfer != Transfer::Leap {
            out.open(format_args!(
                "static void lexa_again_{name}(lexa_word handler, lexa_word value)"
            ));
            let place = self.names.place(self.program.sites[id.0].span);
            put!(out, "trek_translation place = {};", self.find(id, "handler", &place));
            self.unpack(id, out);
            self.transfer(id, &["value".to_owned()], out);
            out.close();
        }
        // The last word is the place of the raise, or else its record.
        let result = if route.transfer == Transfer::Share { "lexa_step" } else { "lexa_word" };
        out.open(format_args!("TREK_INLINE {result} {name}(trek_translation place, lexa_word handler{params}, lexa_word last)"));
        self.unpack(id, out);
        if route.checks_fence && route.transfer != Transfer::Share {
            put!(out, "if (LEXA_TREK->fences) lexa_check_fence(segment, (lexa_where)last);");
        }
        // These may collect, and so come before the buffer is filled.
        match (clause.kind, route.transfer) {
            (Kind::OneShot, Transfer::Share) => put!(out, "lexa_word k = last | LEXA_ONE_SHOT;"),
            (_, Transfer::Share) => put!(out, "lexa_word k = last;"),
            (Kind::OneShot, _) => put!(out, "uintptr_t k = lexa_continuation(segment);"),
            (Kind::MultiShot, _) => put!(out, "uintptr_t k = (uintptr_t)segment;"),
            (_, Transfer::Leap) if route.meets_cleanup => {
                put!(out, "handler = lexa_keep_walk(handler);")
            }
            _ => {}
        }
        for (index, arg) in args.iter().skip(1).enumerate().filter(|_| clause.kind != Kind::Tail) {
            put!(out, "LEXA_ARGUMENTS[{index}] = {arg};");
        }
        self.transfer(id, &args, out);
        out.close();
        out.gap();
    }

    fn transfer(&self, id: ClauseId, args: &[String], out: &mut Writer) {
        let (clause, route) = (self.program.clause(id), self.transfers.route(id));
        let (code, value) = (
            clause.unit.map_or("", |it| self.names.unit(it)),
            args.first().map_or("0", String::as_str),
        );
        if route.meets_cleanup && route.transfer != Transfer::Leap {
            put!(out, "lexa_note_exit(handler, lexa_again_{}, {value});", self.raise_function(id));
        }
        if clause.kind.captures()
            && route.transfer != Transfer::Share
            && self.only_capture(id.0).is_none()
        {
            put!(out, "segment->kind = {};", segment_kind(clause.kind));
        }
        let result = match route.transfer {
            Transfer::Call { redirects } => {
                let words = [&["(lexa_word)frame".to_owned()], args].concat();
                match redirects {
                    true => self.call_redirecting(id.0, clause.handler, code, words, out),
                    false => format!("{code}({})", words.join(", ")),
                }
            }
            Transfer::Share => {
                return put!(out, "return {code}((lexa_word)frame, {value}, (lexa_word)&k);");
            }
            // The code that comes down is the number of the clause, from 1.
            Transfer::Land => {
                let landing = format!("(uintptr_t)(frame + {})", self.landing_slot(id.0));
                return put!(
                    out,
                    "trek_jump_unwind(segment, {}, (uintptr_t)frame, {value}, {landing});",
                    id.1 + 1
                );
            }
            Transfer::Jump => unreachable!("a jump has no function"),
            Transfer::Leap => {
                return put!(out, "lexa_abort_walked(handler, (uintptr_t){code}, {value});");
            }
            Transfer::Unwind => {
                return put!(
                    out,
                    "trek_jump_unwind(segment, (uintptr_t){code}, (uintptr_t)frame, {value}, 0);"
                );
            }
            Transfer::Give(result) => {
                let result = match result {
                    Atom::Local(local) if clause.params.contains(&local) => value.to_owned(),
                    Atom::Local(local) => format!("frame[{}]", self.slot_of(id.0, local)),
                    constant => self.names.atom(constant),
                };
                return put!(out, "trek_jump_unwind(segment, 0, (uintptr_t)frame, {result}, 0);");
            }
            Transfer::Capture => format!(
                "trek_jump_capture(segment, (uintptr_t){code}, (uintptr_t)frame, {value}, k)"
            ),
            Transfer::Early if clause.kind == Kind::Abort => {
                put!(out, "lexa_early early = {code}((lexa_word)frame, {value}, 0);");
                return put!(out, "trek_jump_quit(segment, early.next, early.value);");
            }
            Transfer::Early => {
                put!(out, "lexa_early early = {code}((lexa_word)frame, {value}, k);");
                put!(out, "lexa_keep_alive(k);");
                let stay = if route.may_stay {
                    "early.next == (uintptr_t)segment ? early.value : "
                } else {
                    ""
                };
                format!("{stay}trek_jump_pass(segment, early.next, early.value)")
            }
        };
        if !route.takes_computation {
            return put!(out, "return {result};");
        }
        put!(out, "lexa_word value = {result};");
        put!(out, "if (!lexa_take_computation()) return value;");
        put!(
            out,
            "return ((lexa_code)*LEXA_WORDS(value))(value{});",
            ", 0".repeat(self.conventions.width - 1)
        );
    }
}

impl Emitter<'_> {
    /// `last` is the record, if the raise leaves a scoped site's body, and else the raise's place.
    pub fn raise(&mut self, step: &Step, last: String) -> String {
        let (context, Op::Raise(operation)) = (self.context, &step.op) else {
            return String::new();
        };
        let (name, place) = (context.names.atom(step.args[0]), context.names.place(step.span));
        let arity = context.transfers.arities[operation.index()];
        let mut args = context.names.atoms(&step.args);
        args.resize(1 + arity, "0".to_owned());
        let args = [args, vec![last]].concat().join(", ");
        let known = context.transfers.dispatch.get(&step.target).map_or(&[][..], Vec::as_slice);
        if let &[only] = known {
            if context.transfers.route(only).transfer == Transfer::Jump {
                return self.jump(only, &step.args[1..]);
            }
            return format!(
                "{}({}, {args})",
                context.raise_function(only),
                context.find(only, &name, &place)
            );
        }

        let found = self.fresh("place");
        let find = match known
            .first()
            .filter(|_| known.iter().all(|it| !context.placement.is_labelled(it.0)))
        {
            Some(&first) => context.find(first, &name, &place),
            None => format!("lexa_find_any({name}, {place})"),
        };
        put!(self.out, "trek_translation {found} = {find};");
        let Some((&last, others)) = known.split_last() else {
            let text = quoted(&context.program.operations[operation.index()]);
            let function =
                format!("lexa_lookup({found}.address, {}, {text}, {place})->raise", operation.0);
            return format!(
                "((lexa_word (*)(trek_translation, {})){function})({found}, {args})",
                word_types(arity + 2)
            );
        };
        let call = |clause| format!("{}({found}, {args})", context.raise_function(clause));
        let choices = others.iter().map(|&clause| {
            let table = format!(
                "(lexa_word)lexa_table{}_{}",
                clause.0,
                context.program.clause(clause).handler
            );
            format!("*LEXA_WORDS({found}.address) == {table} ? {} : ", call(clause))
        });
        choices.chain([call(last)]).collect()
    }
}
