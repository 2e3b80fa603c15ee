//! Exceptional effects: hoppers, the calls that have them, and the raises that walk.

use std::collections::{BTreeSet, HashSet};

use super::Context;
use super::writer::{Writer, put, quoted};
use crate::backend::assembly::{REGISTER_ARGUMENTS, site_name};
use crate::backend::flat::analyses::flow::Value;
use crate::backend::flat::plan::Plan;
use crate::backend::flat::plan::transfers::Transfer;
use crate::backend::flat::{
    Atom, Clause, ClauseId, Clue, Hop, Hopper, Kind, Op, Program, Shape, SiteId, UnitId,
};
use crate::ir::{LocalId, OperationId};
use crate::source::Span;

pub fn called_with_hoppers(program: &Program, plan: &Plan) -> HashSet<UnitId> {
    let mut units = HashSet::new();
    program.visit(|_, step| match step.op {
        _ if step.hopper().is_none() => {}
        Op::Call(callee, _) => _ = units.insert(callee),
        _ => units.extend(plan.facts.flow.only_closure(step.args[0])),
    });
    for (id, clause) in program.clauses() {
        units.extend(
            clause.unit.filter(|_| {
                plan.transfers.route(id).transfer == Transfer::Call { redirects: true }
            }),
        );
    }
    units.extend(
        program.sites.iter().filter_map(|site| site.cleanup.filter(|_| site.cleanup_walks)),
    );
    units
}

fn clue(clue: Clue) -> String {
    format!("LEXA_CLUE({}, {})", clue.effect.0, clue.index)
}

/// How far above the stack pointer the arguments after the callee's own start.
fn extra_offset(words: usize) -> usize {
    8 * words.saturating_sub(REGISTER_ARGUMENTS)
}

/// Declares a call's stand-in function, and returns the call. The callee ignores `extra`.
fn site_call(name: &str, mut words: Vec<String>, extra: Vec<String>, out: &mut Writer) -> String {
    if !extra.is_empty() {
        words.resize(words.len().max(REGISTER_ARGUMENTS), "trek_any_word()".to_owned());
        words.extend(extra);
    }
    put!(out, "extern lexa_word {name}({}) LEXA_SITE;", super::word_types(words.len()));
    format!("{name}({})", words.join(", "))
}

impl Context<'_> {
    pub fn call_with_hopper(
        &self,
        call: LocalId,
        hopper: &Hopper,
        callee: UnitId,
        words: Vec<String>,
        out: &mut Writer,
    ) -> String {
        let mut frame = Vec::new();
        let hops = hopper.iter().map(|(&from, &hop)| {
            let (to, kind) = match hop {
                Hop::Clue(to) => (clue(to), "CLUE"),
                Hop::Found(label) => match self.facts.flow.values(Atom::Local(label)) {
                    Some(&[Value::Handler(site, handler)])
                        if self.program.sites[site].shape == Shape::Walked =>
                    {
                        frame = self.facts.captures.of_site[site]
                            .iter()
                            .map(|&it| self.names.local(it))
                            .collect();
                        (format!("(uintptr_t)lexa_table{site}_{handler}"), "ON_STACK")
                    }
                    Some(&[Value::Handler(_, handler)]) => (handler.to_string(), "ON_SEGMENT"),
                    _ => unreachable!("a label is only its handler"),
                },
            };
            format!("{{{}, {to}, TREK_HOP_{kind}}}", clue(from))
        });
        let (name, hops) = (call.0.to_string(), hops.collect::<Vec<_>>().join(", "));
        let value = format!(
            "{{(const trek_hop[]){{{hops}}}, {}, 0, {}, 0}}",
            hopper.len(),
            extra_offset(words.len())
        );
        self.hoppers.borrow_mut().insert((name.clone(), value));
        site_call(&site_name(&name, self.names.unit(callee)), words, frame, out)
    }

    /// A call whose callee has its clues in the terms of a site. The C variable `handler` is that
    /// site's handler number `index`, or for a `try`, its frame.
    pub fn call_redirecting(
        &self,
        site: SiteId,
        index: usize,
        callee: &str,
        words: Vec<String>,
        out: &mut Writer,
    ) -> String {
        let (redirect, argument) = match self.program.sites[site].shape {
            Shape::Walked => ("BY_CLUE", "(lexa_word)((trek_walk *)handler)->clue"),
            Shape::Segment => ("TO_SEGMENT", "handler"),
            _ => ("TO_GUARD", "handler"),
        };
        let (arguments, landing) =
            (extra_offset(words.len()), 8 * (self.landing_slot(site) - index));
        let name = format!("{redirect}x{arguments}x{landing}").replace('_', "");
        let hopper = format!("{{NULL, 0, TREK_REDIRECT_{redirect}, {arguments}, {landing}}}");
        self.hoppers.borrow_mut().insert((name.clone(), hopper));
        site_call(&site_name(&name, callee), words, vec![argument.to_owned()], out)
    }

    pub fn throw(
        &self,
        from: Clue,
        operation: OperationId,
        mut args: Vec<String>,
        span: Span,
    ) -> String {
        args.resize(self.transfers.arities[operation.index()], "0".to_owned());
        let number = self.throws.replace(self.throws.get() + 1);
        let words = [vec![number.to_string(), clue(from), self.names.place(span)], args].concat();
        format!("lexa_throw{}({})", operation.0, words.join(", "))
    }
}

/// The functions that raises and clean-ups share.
pub fn define_helpers(context: &Context, out: &mut Writer) {
    let mut thrown = BTreeSet::new();
    context.program.visit(|_, step| {
        if let Op::Throw(_, operation) = step.op {
            thrown.insert(operation);
        }
    });
    thrown.into_iter().for_each(|operation| define_throw(context, operation, out));
    for (id, site) in context.program.sites.iter().enumerate() {
        let Some(cleanup) = site.cleanup.filter(|_| site.cleanup_walks) else { continue };
        // Under a discard a clean-up runs behind a fence, so a walk must go back to a guard.
        out.open(format_args!("static lexa_word lexa_cleanup{id}(lexa_word handler)"));
        let words = vec!["handler".to_owned()];
        let call = context.call_redirecting(id, 0, context.names.unit(cleanup), words, out);
        put!(out, "return {call};");
        out.close();
        out.open(format_args!("static void lexa_fenced{id}(void *frame)"));
        put!(out, "trek_cleanup_under_discard((trek_action)lexa_cleanup{id}, frame);");
        out.close();
    }
    out.gap();
}

/// Out of line and cold, so that a raise leaves the code around it as it would be without one.
fn define_throw(context: &Context, operation: OperationId, out: &mut Writer) {
    let (id, arity) = (operation.0, context.transfers.arities[operation.index()]);
    let params: String = (0..arity).map(|index| format!(", lexa_word a{index}")).collect();
    let args: String = (0..arity).map(|index| format!(", a{index}")).collect();
    let program = context.program;
    let is_thrown_to = |((site, _), it): (ClauseId, &Clause)| {
        (it.operation == operation && program.sites[site].handlers[it.handler].is_exceptional)
            .then_some(it.kind)
    };
    let kinds: Vec<_> = program.clauses().filter_map(is_thrown_to).collect();
    let never_returns = if kinds.iter().all(|&it| it == Kind::Abort) { "LEXA_FAILS " } else { "" };
    out.open(format_args!(
        "{never_returns}LEXA_COLD static lexa_word lexa_throw{id}(size_t number, uint64_t clue, lexa_where where{params})"
    ));
    let name = quoted(&program.operations[operation.index()]);
    put!(out, "trek_walk walk;");
    put!(
        out,
        "lexa_found found = lexa_walk(&walk, number, clue, {id}, {name}, __builtin_return_address(0), where);"
    );
    let words = super::word_types(arity + 2);
    let raise = format!("(lexa_word (*)(trek_translation, {words}))found.raise");
    put!(out, "return ({raise})(found.place, found.handler{args}, (lexa_word)where);");
    out.close();
}
