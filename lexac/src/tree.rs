//! Walking the resolved tree.

use crate::ir::{Expr, ExprKind, Resumption, Statement};

/// One body serves both a shared and a mutable walk.
macro_rules! children {
    ($name:ident, $iter:ident $(, $mutable:tt)?) => {
        /// The expressions directly inside `expr`, the bodies of functions and clauses included.
        pub fn $name(expr: &$($mutable)? Expr) -> Vec<&$($mutable)? Expr> {
            use ExprKind::*;
            let mut all: Vec<&$($mutable)? Expr> = Vec::new();
            match &$($mutable)? expr.kind {
                Word(_) | String(_) | Local(_) | Function(_) | ReadVar(_) => {}
                Lambda(lambda) => all.push(&$($mutable)? lambda.body),
                Block(statements, last) => {
                    for statement in statements {
                        match statement {
                            Statement::Expr(value) | Statement::Val(_, value) => all.push(value),
                            Statement::Var { region, initial, .. } => {
                                all.extend(region.$iter().chain([initial]));
                            }
                            Statement::Rec(group) => {
                                all.extend(group.$iter().map(|(_, it)| &$($mutable)? *it.body));
                            }
                        }
                    }
                    all.push(last);
                }
                If { arms, otherwise } => {
                    all.extend(arms.$iter().flat_map(|(condition, value)| [condition, value]));
                    all.push(otherwise);
                }
                Binary(_, first, second)
                | Load { block: first, index: second }
                | Try { body: first, cleanup: second }
                | Resume {
                    continuation: first,
                    with: Resumption::Value(second) | Resumption::Computation(second),
                    ..
                } => all.extend([&$($mutable)? **first, second]),
                Call { callee: first, args } | Raise { handler: first, args, .. } => {
                    all.push(first);
                    all.extend(args);
                }
                Primitive(_, args) | CCall { args, .. } | NewRef(args) | Construct(_, args) => {
                    all.extend(args);
                }
                Store { block, index, value } => all.extend([&$($mutable)? **block, index, value]),
                Match { subject, arms } => {
                    all.push(subject);
                    all.extend(arms.$iter().map(|(_, value)| value));
                }
                WriteVar(_, only) | Region { body: only, .. } | Discard(only) => all.push(only),
                Handle { handlers, body } => {
                    for handler in handlers {
                        all.extend(handler.state.$iter().map(|(_, initial)| initial));
                        let clauses = handler.clauses.$iter();
                        all.extend(clauses.map(|clause| &$($mutable)? *clause.lambda.body));
                    }
                    all.push(body);
                }
                Par { branches, body } => {
                    all.extend(branches.$iter().map(|(_, branch)| branch));
                    all.push(body);
                }
            }
            all
        }
    };
}

children!(children, iter);
children!(children_mut, iter_mut, mut);

/// The expressions whose value can be that of `expr`, through `if`, `match` and the blocks that
/// `enters` allows.
pub fn tails_mut(expr: &mut Expr, enters: fn(&Expr) -> bool) -> Vec<&mut Expr> {
    let (mut waiting, mut tails) = (vec![expr], Vec::new());
    while let Some(expr) = waiting.pop() {
        let is_entered = match expr.kind {
            ExprKind::If { .. } | ExprKind::Match { .. } => true,
            ExprKind::Block(..) => enters(expr),
            _ => false,
        };
        if !is_entered {
            tails.push(expr);
            continue;
        }
        match &mut expr.kind {
            ExprKind::Block(_, last) => waiting.push(last),
            ExprKind::If { arms, otherwise } => {
                waiting.extend(arms.iter_mut().map(|(_, arm)| arm).chain([&mut **otherwise]));
            }
            ExprKind::Match { arms, .. } => waiting.extend(arms.iter_mut().map(|(_, arm)| arm)),
            _ => {}
        }
    }
    tails
}

/// Visits `expr` and everything inside it, outside in.
pub fn visit<'e>(expr: &'e Expr, visitor: &mut impl FnMut(&'e Expr)) {
    let mut waiting = vec![expr];
    while let Some(expr) = waiting.pop() {
        visitor(expr);
        waiting.extend(children(expr));
    }
}
