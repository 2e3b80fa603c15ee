//! Walking the resolved tree.

use crate::ir::{Expr, ExprKind, Resumption, Statement};

/// The expressions directly inside `expr`, the bodies of functions and clauses included.
pub fn children(expr: &Expr) -> Vec<&Expr> {
    use ExprKind::*;
    let mut all: Vec<&Expr> = Vec::new();
    match &expr.kind {
        Word(_) | String(_) | Local(_) | Function(_) | ReadVar(_) => {}
        Lambda(lambda) => all.push(&lambda.body),
        Block(statements, last) => {
            for statement in statements {
                match statement {
                    Statement::Expr(value) | Statement::Val(_, value) => all.push(value),
                    Statement::Var { region, initial, .. } => {
                        all.extend(region.iter().chain([initial]))
                    }
                    Statement::Rec(group) => all.extend(group.iter().map(|(_, it)| &*it.body)),
                }
            }
            all.push(last);
        }
        If { arms, otherwise } => {
            all.extend(arms.iter().flat_map(|(condition, value)| [condition, value]));
            all.push(otherwise);
        }
        Binary(_, first, second)
        | Load { block: first, index: second }
        | Try { body: first, cleanup: second }
        | Resume {
            continuation: first,
            with: Resumption::Value(second) | Resumption::Computation(second),
            ..
        } => {
            all.extend([&**first, second]);
        }
        Call { callee: first, args } | Raise { handler: first, args, .. } => {
            all.push(first);
            all.extend(args);
        }
        Primitive(_, args) | CCall { args, .. } | NewRef(args) | Construct(_, args) => {
            all.extend(args)
        }
        Store { block, index, value } => all.extend([&**block, index, value]),
        Match { subject, arms } => {
            all.push(subject);
            all.extend(arms.iter().map(|(_, value)| value));
        }
        WriteVar(_, only) | Region { body: only, .. } | Discard(only) => all.push(only),
        Handle { handlers, body } => {
            for handler in handlers {
                all.extend(handler.state.iter().map(|(_, initial)| initial));
                all.extend(handler.clauses.iter().map(|clause| &*clause.lambda.body));
            }
            all.push(body);
        }
        Par { branches, body } => {
            all.extend(branches.iter().map(|(_, branch)| branch));
            all.push(body);
        }
    }
    all
}

/// Visits `expr` and everything inside it, outside in.
pub fn visit<'e>(expr: &'e Expr, visitor: &mut impl FnMut(&'e Expr)) {
    let mut waiting = vec![expr];
    while let Some(expr) = waiting.pop() {
        visitor(expr);
        waiting.extend(children(expr));
    }
}
