//! Warns of a closure that is the value of the scope of a `var` or a handler that it uses. In typed
//! code the checker has made that an error.

use std::collections::{HashMap, HashSet};

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::ir::{Expr, ExprKind, Lambda, LocalId, Program, Statement};
use crate::source::Span;
use crate::tree;
use crate::types::annotations::Annotations;

/// The `var`s and handlers that a value needs, each with a use of it.
type Needs = HashMap<LocalId, Span>;

struct Walk<'w> {
    program: &'w Program,
    declarations: &'w [Span],
    /// The `var`s and handlers that are in scope.
    open: HashSet<LocalId>,
    /// For each closure that is being walked, the uses of those so far.
    uses: Vec<Needs>,
    /// Of the `val`s and local functions.
    needs: HashMap<LocalId, Needs>,
    diagnostics: &'w mut Diagnostics,
}

pub fn check(program: &Program, annotations: &Annotations, diagnostics: &mut Diagnostics) {
    let (declarations, (open, uses, needs)) = (&annotations.declarations, Default::default());
    let mut walk = Walk { program, declarations, open, uses, needs, diagnostics };
    for function in &program.functions {
        if !annotations.library.contains(&function.span.file) {
            walk.value(&function.lambda.body);
        }
    }
}

impl Walk<'_> {
    /// What the closures that are plainly in the value of `expr` need.
    fn value(&mut self, expr: &Expr) -> Needs {
        match &expr.kind {
            ExprKind::Lambda(lambda) => self.closures([lambda]),
            ExprKind::Local(local) => {
                let needs = self.needs.get(local).cloned().unwrap_or_default();
                needs.keys().chain([local]).for_each(|&it| self.note_use(it, expr.span));
                needs
            }
            ExprKind::Block(statements, result) => self.block(statements, result),
            ExprKind::Handle { handlers, body } => {
                let children = tree::children(expr);
                children[..children.len() - 1].iter().for_each(|it| drop(self.value(it)));
                let labels: Vec<_> = handlers.iter().map(|handler| handler.label).collect();
                self.open.extend(&labels);
                let needs = self.value(body);
                self.close(
                    &labels,
                    needs,
                    "handler",
                    "raise to it before its `handle` ends, or move the `handle` out",
                )
            }
            ExprKind::If { arms, otherwise } => {
                arms.iter().for_each(|(test, _)| drop(self.value(test)));
                self.values(arms.iter().map(|(_, value)| value).chain([&**otherwise]))
            }
            ExprKind::Match { subject, arms } => {
                self.value(subject);
                self.values(arms.iter().map(|(_, value)| value))
            }
            ExprKind::NewRef(parts) | ExprKind::Construct(_, parts) => self.values(parts),
            kind => {
                if let ExprKind::ReadVar(var) | ExprKind::WriteVar(var, _) = kind {
                    self.note_use(*var, expr.span);
                }
                self.values(tree::children(expr));
                Needs::new()
            }
        }
    }

    fn values<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Needs {
        exprs.into_iter().flat_map(|expr| self.value(expr)).collect()
    }

    fn note_use(&mut self, local: LocalId, span: Span) {
        if let Some(uses) = self.uses.last_mut().filter(|_| self.open.contains(&local)) {
            uses.entry(local).or_insert(span);
        }
    }

    fn closures<'e>(&mut self, lambdas: impl IntoIterator<Item = &'e Lambda>) -> Needs {
        self.uses.push(Needs::new());
        self.values(lambdas.into_iter().map(|lambda| &*lambda.body));
        let mut needs = self.uses.pop().unwrap_or_default();
        needs.retain(|local, _| self.open.contains(local));
        needs.iter().for_each(|(&local, &span)| self.note_use(local, span));
        needs
    }

    fn block(&mut self, statements: &[Statement], result: &Expr) -> Needs {
        let mut vars = Vec::new();
        for statement in statements {
            match statement {
                Statement::Expr(expr) => drop(self.value(expr)),
                Statement::Val(name, value) => {
                    let needs = self.value(value);
                    self.needs.insert(*name, needs);
                }
                Statement::Var { var, region, initial } => {
                    self.values(region.iter().chain([initial]));
                    vars.extend((region.is_none() && self.open.insert(*var)).then_some(*var));
                }
                Statement::Rec(group) => {
                    let needs = self.closures(group.iter().map(|(_, lambda)| lambda));
                    self.needs.extend(group.iter().map(|(name, _)| (*name, needs.clone())));
                }
            }
        }
        let needs = self.value(result);
        let hint = "keep the state in a block from `newref`, or in a region that lasts longer";
        self.close(&vars, needs, "variable", hint)
    }

    fn close(&mut self, ending: &[LocalId], mut needs: Needs, what: &str, hint: &str) -> Needs {
        for local in ending {
            self.open.remove(local);
            let Some(span) = needs.remove(local) else { continue };
            let name = &self.program.locals[local.index()].name;
            let message = format!("this closure outlives the {what} `{name}`, which it uses");
            let note = format!("`{name}` ends as the closure is returned");
            let warning =
                Diagnostic::warning(span, message).note(self.declarations[local.index()], note);
            self.diagnostics.push(warning.hint(hint));
        }
        needs
    }
}
