//! Checks the top-level constants. Each use evaluates one again, so that must make no difference.

use std::collections::HashSet;

use petgraph::algo::tarjan_scc;
use petgraph::graphmap::DiGraphMap;

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::ir::{ExprKind, Function, FunctionId, Statement};
use crate::tree;

pub fn check(constants: &[FunctionId], functions: &[Function], diagnostics: &mut Diagnostics) {
    let all: HashSet<_> = constants.iter().collect();
    let mut uses = DiGraphMap::<_, _>::new();
    for &id in constants {
        let mut waiting = vec![&*functions[id.index()].lambda.body];
        while let Some(expr) = waiting.pop() {
            let is_constant = match &expr.kind {
                ExprKind::Lambda(_) => continue,
                ExprKind::Call { callee, .. } => match callee.kind {
                    ExprKind::Function(other) if all.contains(&other) => {
                        uses.add_edge(id, other, ());
                        true
                    }
                    _ => false,
                },
                ExprKind::Primitive(primitive, _) => primitive.is_arithmetic(),
                ExprKind::Block(all, _) => all.iter().all(|it| matches!(it, Statement::Val(..))),
                kind => matches!(
                    kind,
                    ExprKind::Word(_)
                        | ExprKind::String(_)
                        | ExprKind::Local(_)
                        | ExprKind::Function(_)
                        | ExprKind::If { .. }
                        | ExprKind::Binary(..)
                        | ExprKind::Construct(..)
                ),
            };
            if is_constant {
                waiting.extend(tree::children(expr));
            } else {
                let hint = "a constant is made of literals, operators, constructors, `fun`s and other \
                            constants; compute anything else in `main`, and pass it on";
                diagnostics.push(Diagnostic::error(expr.span, "this is not a constant").hint(hint));
            }
        }
    }
    for cycle in
        tarjan_scc(&uses).into_iter().filter(|it| it.len() > 1 || uses.contains_edge(it[0], it[0]))
    {
        let Function { name, span, .. } =
            &functions[cycle.iter().min().unwrap_or(&cycle[0]).index()];
        diagnostics.push(Diagnostic::error(*span, format!("`{name}` is defined by itself")));
    }
}
