//! Turns a capturing clause that always ends by resuming into a tail clause, which needs no switch
//! and, often, no stack. What it does first must be silent.

use std::mem;

use super::silence::{Silence, declares_variable};
use crate::ir::{ClauseKind, Expr, ExprKind, LocalId, Program, Resumption};
use crate::tree::{children, children_mut, tails_mut};

pub fn convert(program: &mut Program) {
    let silence = Silence::of(program);
    for function in &mut program.functions {
        convert_in(&mut function.lambda.body, &silence);
    }
}

fn convert_in(expr: &mut Expr, silence: &Silence) {
    children_mut(expr).into_iter().for_each(|child| convert_in(child, silence));
    let ExprKind::Handle { handlers, .. } = &mut expr.kind else { return };
    for clause in handlers.iter_mut().flat_map(|handler| &mut handler.clauses) {
        if let ClauseKind::OneShot(k) | ClauseKind::MultiShot(k) = clause.kind
            && ends_by_resuming(&clause.lambda.body, k, silence)
        {
            return_instead(&mut clause.lambda.body);
            clause.kind = ClauseKind::Tail;
        }
    }
}

/// Whether child `index` of `count` is in tail position. The arms of an `if` alternate with
/// its conditions.
fn is_tail_child(expr: &Expr, index: usize, count: usize) -> bool {
    match &expr.kind {
        ExprKind::Block(..) => index + 1 == count,
        ExprKind::If { .. } => index % 2 == 1 || index + 1 == count,
        ExprKind::Match { .. } => index > 0,
        _ => false,
    }
}

fn ends_by_resuming(expr: &Expr, k: LocalId, silence: &Silence) -> bool {
    match &expr.kind {
        ExprKind::Resume { continuation, with: Resumption::Value(value), .. } => {
            matches!(continuation.kind, ExprKind::Local(local) if local == k)
                && silence.covers(value, k)
        }
        ExprKind::Block(..) | ExprKind::If { .. } | ExprKind::Match { .. } => {
            let children = children(expr);
            !declares_variable(expr)
                && children.iter().enumerate().all(|(index, child)| {
                    match is_tail_child(expr, index, children.len()) {
                        true => ends_by_resuming(child, k, silence),
                        false => silence.covers(child, k),
                    }
                })
        }
        _ => false,
    }
}

fn return_instead(body: &mut Expr) {
    for expr in tails_mut(body, |_| true) {
        if let ExprKind::Resume { with: Resumption::Value(value), .. } = &mut expr.kind {
            expr.kind = mem::replace(&mut value.kind, ExprKind::Word(0));
        }
    }
}
