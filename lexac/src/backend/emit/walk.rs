//! Exceptional effects: hoppers, the calls that have them, and the raises that walk.

use std::collections::{BTreeSet, HashSet};

use super::Context;
use super::writer::{Writer, put, quoted};
use crate::backend::flat::{Op, Program, Shape, SiteId, UnitId};
use crate::backend::hopper::{Clue, Hop, Hopper};
use crate::backend::rows::site_name;
use crate::ir::OperationId;
use crate::source::Span;

/// Arguments after this many are on the stack.
pub const REGISTER_ARGUMENTS: usize = 6;

pub fn called_from_sites(program: &Program) -> HashSet<UnitId> {
    let mut units = HashSet::new();
    program.visit(|_, step| {
        if let Op::Call(callee, _, Some(_)) = step.op {
            units.insert(callee);
        }
    });
    for site in &program.sites {
        units.extend(site.clauses().filter(|clause| clause.walks).filter_map(|clause| clause.unit));
        units.extend(site.cleanup.filter(|_| site.cleanup_walks));
    }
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
    /// The walked site whose handlers the hopper's call installs.
    fn installed_by(&self, hopper: &Hopper) -> Option<SiteId> {
        hopper.values().find_map(|hop| match *hop {
            Hop::Found(site, _) if self.program.sites[site].shape == Shape::Walked => Some(site),
            _ => None,
        })
    }

    pub fn call_with_hopper(
        &self,
        hopper: usize,
        callee: UnitId,
        words: Vec<String>,
        out: &mut Writer,
    ) -> String {
        let site = self.installed_by(&self.program.hoppers[hopper]);
        let captures = site.iter().flat_map(|&site| &self.program.sites[site].captures);
        let frame = captures.map(|&local| self.names.local(local)).collect();
        site_call(&site_name(&hopper.to_string(), self.names.unit(callee)), words, frame, out)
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
            Shape::Inline | Shape::Guarded | Shape::Scoped => ("TO_GUARD", "handler"),
        };
        let (arguments, landing) =
            (extra_offset(words.len()), 8 * (self.landing_slot(site) - index));
        let name = format!("{redirect}x{arguments}x{landing}").replace('_', "");
        let hopper = format!("{{NULL, 0, TREK_REDIRECT_{redirect}, {arguments}, {landing}}}");
        self.redirections.borrow_mut().insert((name.clone(), hopper));
        site_call(&site_name(&name, callee), words, vec![argument.to_owned()], out)
    }

    pub fn throw(
        &self,
        from: Clue,
        operation: OperationId,
        mut args: Vec<String>,
        span: Span,
    ) -> String {
        args.resize(self.arities[operation.index()], "0".to_owned());
        let words = [vec![clue(from), self.names.place(span)], args].concat();
        format!("lexa_throw{}({})", operation.0, words.join(", "))
    }
}

/// The functions that raises and clean-ups share.
pub fn define_helpers(context: &Context, out: &mut Writer) {
    let mut thrown = BTreeSet::new();
    context.program.visit(|_, step| {
        if let Op::Throw(_, operation, _) = step.op {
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
    let (id, arity) = (operation.0, context.arities[operation.index()]);
    let params: String = (0..arity).map(|index| format!(", lexa_word a{index}")).collect();
    let args: String = (0..arity).map(|index| format!(", a{index}")).collect();
    let never_returns = if context.only_aborts[operation.index()] { "LEXA_FAILS " } else { "" };
    out.open(format_args!(
        "{never_returns}LEXA_COLD static lexa_word lexa_throw{id}(uint64_t clue, lexa_where where{params})"
    ));
    put!(out, "trek_walk walk;");
    put!(out, "lexa_found found = lexa_walk(&walk, clue, where);");
    let name = quoted(&context.source.operations[operation.index()]);
    let words = super::word_types(arity + 2);
    let raise = format!(
        "(lexa_word (*)(trek_translation, {words}))lexa_lookup(found.table, {id}, {name}, where)"
    );
    put!(out, "return ({raise})(found.place, found.handler{args}, (lexa_word)where);");
    out.close();
}

pub fn define_hoppers(context: &Context, out: &mut Writer) {
    let define = |name: &str, value: &str, out: &mut Writer| {
        put!(out, "__attribute__((used)) static const trek_hopper lexa_hopper{name} = {value};");
    };
    context.redirections.borrow().iter().for_each(|(name, hopper)| define(name, hopper, out));
    context.program.visit(|_, step| {
        let Op::Call(callee, _, Some(id)) = step.op else { return };
        let hopper = &context.program.hoppers[id];
        let hops = hopper.iter().map(|(&from, &hop)| {
            let (to, kind) = match hop {
                Hop::Clue(to) => (clue(to), "CLUE"),
                Hop::Found(site, handler) if context.program.sites[site].shape == Shape::Walked => {
                    (format!("(uintptr_t)lexa_table{site}_{handler}"), "ON_STACK")
                }
                Hop::Found(_, handler) => (handler.to_string(), "ON_SEGMENT"),
            };
            format!("{{{}, {to}, TREK_HOP_{kind}}}", clue(from))
        });
        put!(
            out,
            "static const trek_hop lexa_hops{id}[] = {{{}}};",
            hops.collect::<Vec<_>>().join(", ")
        );
        let is_uniform = context.tail_calls.is_uniform(callee);
        let words =
            if is_uniform { context.tail_calls.width } else { context.words_of(callee).len() };
        let value = format!("{{lexa_hops{id}, {}, 0, {}, 0}}", hopper.len(), extra_offset(words));
        define(&id.to_string(), &value, out);
    });
}
