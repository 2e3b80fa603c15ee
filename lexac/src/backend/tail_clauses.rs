//! Turns a capturing clause that always ends by resuming into a tail clause, which needs no switch
//! and, often, no stack.
//!
//! A tail clause runs inside the body, not outside it. That shows if it transfers control, or reads
//! a variable of which the body may hold a copy; such a clause is left as it is.

use std::mem;

use crate::ir::{ClauseKind, Expr, ExprKind, LocalId, Program, Resumption};
use crate::tree::{children, children_mut, visit};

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
            children.iter().enumerate().all(|(index, child)| {
                match is_tail_child(expr, index, children.len()) {
                    true => ends_by_resuming(child, k, silence),
                    false => silence.covers(child, k),
                }
            })
        }
        _ => false,
    }
}

fn return_instead(expr: &mut Expr) {
    if let ExprKind::Resume { with: Resumption::Value(value), .. } = &mut expr.kind {
        expr.kind = mem::replace(&mut value.kind, ExprKind::Word(0));
        return;
    }
    let count = children(expr).len();
    let is_tail: Vec<_> = (0..count).map(|index| is_tail_child(expr, index, count)).collect();
    for (child, _) in children_mut(expr).into_iter().zip(is_tail).filter(|&(_, is_tail)| is_tail) {
        return_instead(child);
    }
}

/// Which code cannot tell where on the stack it runs.
struct Silence {
    has_copies: bool,
    is_loud: Vec<bool>,
}

impl Silence {
    fn of(program: &Program) -> Silence {
        let mut has_copies = false;
        for function in &program.functions {
            visit(&function.lambda.body, &mut |expr| {
                if let ExprKind::Handle { handlers, .. } = &expr.kind {
                    let mut clauses = handlers.iter().flat_map(|handler| &handler.clauses);
                    has_copies |= clauses.any(|it| matches!(it.kind, ClauseKind::MultiShot(_)));
                }
            });
        }
        let mut silence = Silence { has_copies, is_loud: vec![false; program.functions.len()] };
        let mut callers = vec![Vec::new(); program.functions.len()];
        let mut loud = Vec::new();
        for (index, function) in program.functions.iter().enumerate() {
            visit(&function.lambda.body, &mut |expr| match expr.kind {
                ExprKind::Function(callee) => callers[callee.index()].push(index),
                _ if silence.is_broken_by(expr) => loud.push(index),
                _ => {}
            });
        }
        while let Some(function) = loud.pop() {
            if !mem::replace(&mut silence.is_loud[function], true) {
                loud.append(&mut callers[function]);
            }
        }
        silence
    }

    fn is_broken_by(&self, expr: &Expr) -> bool {
        use ExprKind::*;
        match &expr.kind {
            Raise { .. } | Resume { .. } | Discard(_) | Par { .. } => true,
            Call { callee, .. } => !matches!(callee.kind, Function(_)),
            Function(function) => self.is_loud[function.index()],
            ReadVar(_) | WriteVar(..) => self.has_copies,
            Block(statements, _) => {
                use crate::ir::Statement::Var;
                self.has_copies && statements.iter().any(|it| matches!(it, Var { .. }))
            }
            _ => false,
        }
    }

    /// Whether `expr` is silent and does not mention `k`.
    fn covers(&self, expr: &Expr, k: LocalId) -> bool {
        !self.is_broken_by(expr)
            && !matches!(expr.kind, ExprKind::Local(local) if local == k)
            && children(expr).into_iter().all(|child| self.covers(child, k))
    }
}
