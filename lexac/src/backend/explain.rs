//! `--explain`: how each `handle` was compiled, and what prevented the cheaper ways.

use std::collections::{BTreeMap, BTreeSet};

use super::Options;
use super::flat::plan::Plan;
use super::flat::plan::placement::Naming;
use super::flat::plan::transfers::Transfer;
use super::flat::rewrites::{defer_resume, scope_handlers, tail_resume};
use super::flat::{Kind, Program, Shape, SiteId};
use super::passes::PASSES;
use crate::source::{Sources, Span};

pub fn handles(program: &Program) -> Vec<Span> {
    program.sites.iter().filter(|site| site.cleanup.is_none()).map(|site| site.span).collect()
}

/// Inlining makes copies of a `handle`, and each way in which one was compiled is given once.
pub fn explain(
    handles: &[Span],
    program: &Program,
    plan: &Plan,
    sources: &Sources,
    options: &Options,
) -> String {
    let mut ways: BTreeMap<Span, BTreeSet<String>> =
        handles.iter().map(|&it| (it, BTreeSet::new())).collect();
    for (id, site) in program.sites.iter().enumerate().filter(|(_, site)| site.cleanup.is_none()) {
        ways.entry(site.span)
            .or_default()
            .insert(describe(program, plan, id, options).join("\n  "));
    }
    let mut text = String::new();
    for (span, mut ways) in ways {
        if ways.is_empty() {
            ways.insert("removed, as its raises were all inlined or never run".to_owned());
        }
        let place = sources.locate(span);
        text.extend(
            ways.iter().map(|way| {
                format!("{}:{}:{}: handle: {way}\n", place.file, place.line, place.column)
            }),
        );
    }
    text
}

fn describe(program: &Program, plan: &Plan, id: SiteId, options: &Options) -> Vec<String> {
    let site = &program.sites[id];
    let shape = match site.shape {
        Shape::Inline => "inline, with no switch and no guard",
        Shape::Jumps => "inline, as only its own body raises to it",
        Shape::Walked => "walked, with nothing set up until a raise",
        Shape::Guarded => "guarded, on the present stack",
        Shape::Scoped => "scoped, so its shots share the frames on the stack",
        Shape::Segment if site.copies() => {
            "on a segment, whose multi-shot continuations are copied"
        }
        Shape::Segment => "on a segment",
    };
    let mut lines = vec![shape.to_owned()];
    for (index, clause) in site.clauses.iter().enumerate() {
        let how = match (plan.transfers.route((id, index)).transfer, clause.kind) {
            (Transfer::Call { .. } | Transfer::Share, _) => "is called at the raise",
            (Transfer::Jump, _) => "is jumped to",
            (Transfer::Land, _) => "aborts to the guard",
            (Transfer::Leap, _) => "aborts to the call that the walk finds",
            (Transfer::Early, Kind::Abort) => "runs at the raise, and then aborts",
            (Transfer::Early, _) => "runs at the raise, and then captures",
            (Transfer::Unwind | Transfer::Give(_), _) => "aborts, and frees the segment",
            (Transfer::Capture, _) => "captures, and then runs",
        };
        lines.push(format!("`{}` {how}", program.operations[clause.operation.index()]));
    }
    if let Naming::Label(reason) = plan.placement.namings[id] {
        lines.push(format!("it is found by a label, as {reason}"));
    }
    if site.shape == Shape::Guarded {
        let reason = if site.has(Kind::Abort) {
            "a function that it calls, or a `try` or `handle` inside it, can abort to it"
        } else {
            "a walk can leave a `def` clause"
        };
        lines.push(format!("not inline: {reason}"));
    }
    let mut obstacles = site.obstacles.clone();
    for name in [tail_resume::NAME, defer_resume::NAME, scope_handlers::NAME] {
        let applies =
            site.shape == Shape::Segment && (name != scope_handlers::NAME || site.copies());
        if applies && PASSES.iter().any(|pass| pass.name == name && !pass.runs(options)) {
            obstacles.insert(name, "the options leave this pass out");
        }
    }
    lines.extend(obstacles.into_iter().map(|(pass, obstacle)| {
        let way = match pass {
            tail_resume::NAME => "a tail clause",
            defer_resume::NAME => "deferred",
            scope_handlers::NAME => "scoped",
            _ => "walked",
        };
        format!("not {way}: {obstacle}")
    }));
    lines
}
