//! The table that hoppers are made from.

use std::collections::HashSet;

use super::{analyze_bytes, messages};
use crate::ir::{Expr, ExprKind, Lambda, LocalId, Program, Statement};
use crate::provenance::Capability;
use crate::tree;

/// Every label or capability variable that a function leads a clue to is its own parameter, is
/// bound by a `handle` in it, or is among its captures; and no such label is used as a value.
pub fn assert_complete(program: &Program) {
    for function in &program.functions {
        assert_function(program, &function.lambda);
    }
}

fn assert_function(program: &Program, lambda: &Lambda) {
    let mut reachable: HashSet<_> = lambda.params.iter().copied().collect();
    if let Some(own) = program.provenance.functions.get(&lambda.body.span) {
        reachable.extend(own.variables.iter().chain(own.captures.values()));
    }
    assert_expr(program, &lambda.body, &mut reachable);
}

fn assert_expr(program: &Program, expr: &Expr, reachable: &mut HashSet<LocalId>) {
    let table = &program.provenance;
    let label = |expr: &Expr| match expr.kind {
        ExprKind::Local(local) => table.labels.contains_key(&local).then_some(local),
        _ => None,
    };
    assert_eq!(label(expr), None, "a label is used as a value");
    let mut children = tree::children(expr);
    let mut needed = Vec::new();
    let mut label_places = 0..0;
    match &expr.kind {
        ExprKind::Lambda(lambda) => return assert_function(program, lambda),
        ExprKind::Block(statements, _) => {
            for statement in statements {
                let Statement::Rec(group) = statement else { continue };
                group.iter().for_each(|(_, lambda)| assert_function(program, lambda));
                children
                    .retain(|&child| !group.iter().any(|(_, it)| std::ptr::eq(child, &*it.body)));
            }
        }
        ExprKind::Handle { handlers, .. } => {
            reachable.extend(handlers.iter().map(|handler| handler.label));
            needed.extend(table.handles.get(&expr.span).into_iter().flat_map(Capability::values));
        }
        ExprKind::Resume { .. } | ExprKind::Discard(_) => {
            needed.extend(table.resumes.get(&expr.span).into_iter().flat_map(Capability::values));
        }
        ExprKind::Raise { .. } => label_places = 0..1,
        ExprKind::Call { .. } => {
            if let Some(site) = table.calls.get(&expr.span) {
                needed.extend(
                    site.variables.iter().chain([&site.callee]).flat_map(Capability::values),
                );
                label_places = 1..1 + site.labels;
            }
        }
        _ => {}
    }
    for (index, child) in children.into_iter().enumerate() {
        match label(child).filter(|_| label_places.contains(&index)) {
            Some(label) => needed.push(label),
            None => assert_expr(program, child, reachable),
        }
    }
    for name in needed {
        assert!(reachable.contains(&name), "no way to `{}`", program.locals[name.index()].name);
    }
}

/// The whole table, a line for each entry, in the order of the source.
fn table_of(source: &str) -> Vec<String> {
    let analysis = analyze_bytes(source.as_bytes()).unwrap();
    let program = analysis.program.as_ref().unwrap_or_else(|| panic!("{}", messages(&analysis)));
    assert_complete(program);
    let names = |ids: Vec<&LocalId>| {
        ids.iter().map(|id| program.locals[id.index()].name.as_str()).collect::<Vec<_>>().join(" ")
    };
    let set = |capability: &Capability| format!("{{{}}}", names(capability.values().collect()));
    let table = &program.provenance;
    let functions = table.functions.iter().map(|(span, it)| {
        (
            span,
            format!(
                "function {} [{}] {}",
                set(&it.captures),
                names(it.variables.iter().collect()),
                it.labels
            ),
        )
    });
    let calls = table.calls.iter().map(|(span, it)| {
        let variables: String = it.variables.iter().map(set).collect();
        (span, format!("call {} [{variables}] {}", set(&it.callee), it.labels))
    });
    let handles = table.handles.iter().map(|(span, it)| (span, format!("handle {}", set(it))));
    let resumes = table.resumes.iter().map(|(span, it)| (span, format!("resume {}", set(it))));
    let mut rows: Vec<_> = functions.chain(calls).chain(handles).chain(resumes).collect();
    rows.retain(|(span, _)| span.file.0 == 0);
    rows.sort();
    rows.iter().map(|(span, row)| format!("{}: {row}", analysis.sources.line(**span))).collect()
}

#[test]
fn the_three_kinds_of_binder_are_told_apart() {
    let source =
        "exceptional effect F { dcl f: () -> int } exceptional effect G { dcl g: () -> int }
        def outer[a, l0: F, l1: F](f: {l0, a} () -> int): int {
          rec def inner[b, l2: F](g: {b} () -> int): int {
            raise l2.f(); raise l1.f();
            g()
          };
          inner[l0](f)
        }
        def main(): int {
          handle {
            outer[x, y](
              fun() { raise x.f() + raise z.g() })
          } with x: F { def f() { 1 } } with y: F { def f() { 2 } } with z: G { def g() { 3 } }
        }";
    let expected = [
        "3: function {} [a] 2",
        "4: function {l1} [b] 1",
        "5: call {b b} [] 0",
        "7: call {l1} [{l0 a}] 1",
        "11: call {} [{z}] 2",
        "12: function {x z} [] 0",
    ];
    assert_eq!(table_of(source), expected);
}

#[test]
fn a_continuation_captures_what_its_handle_does() {
    let source = "open \"effects.lx\" exceptional effect F { dcl f: () -> int }
        def first[l: F](): int {
          match stream_start(
            fun(out) { raise out.yield(raise l.f()) }) with
          | Yielded(_, k) -> { discard k }
          | Done -> { handle { 0 } with g: Generator { hdl_1 yield(x, k) { raise l.f();
            resume k 0 } } }
        }
        def main() { 0 }";
    let expected = [
        "3: function {} [] 1",
        "3: call {} [{l}] 0",
        "4: function {l} [] 0",
        "5: resume {l}",
        "6: handle {l}",
        "7: resume {l}",
    ];
    assert_eq!(table_of(source), expected);
}

#[test]
fn ordinary_effects_need_no_table() {
    let source = include_str!("../../../tests/cases/exceptional_provenance.lx");
    assert!(table_of(source).len() > 20);
    assert_eq!(table_of(&source.replace("exceptional effect", "effect")), [""; 0]);
}
