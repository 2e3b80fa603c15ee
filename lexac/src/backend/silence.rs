//! Which code cannot tell where on the stack it runs.
//!
//! A tail clause runs inside the body, and a capturing clause outside it. That shows if the clause
//! transfers control, or uses a variable of which the body may hold a copy.

use std::mem;

use crate::ir::{ClauseKind, Expr, ExprKind, LocalId, Program, Statement};
use crate::tree::{children, visit};

/// A variable whose scope has a `resume` in it lives while the body runs; a tail clause's would not.
pub fn declares_variable(expr: &Expr) -> bool {
    let ExprKind::Block(statements, _) = &expr.kind else { return false };
    statements.iter().any(|statement| matches!(statement, Statement::Var { .. }))
}

pub struct Silence {
    pub has_copies: bool,
    is_loud: Vec<bool>,
}

impl Silence {
    pub fn of(program: &Program) -> Silence {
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

    pub fn is_broken_by(&self, expr: &Expr) -> bool {
        use ExprKind::*;
        match &expr.kind {
            Raise { .. } | Resume { .. } | Discard(_) | Par { .. } => true,
            Call { callee, .. } => !matches!(callee.kind, Function(_)),
            Function(function) => self.is_loud[function.index()],
            ReadVar(_) | WriteVar(..) => self.has_copies,
            // It may be in a region.
            _ => self.has_copies && declares_variable(expr),
        }
    }

    /// Whether `expr` is silent and does not mention `k`.
    pub fn covers(&self, expr: &Expr, k: LocalId) -> bool {
        !self.is_broken_by(expr)
            && !matches!(expr.kind, ExprKind::Local(local) if local == k)
            && children(expr).into_iter().all(|child| self.covers(child, k))
    }
}
