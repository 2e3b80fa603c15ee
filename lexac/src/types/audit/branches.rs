//! A branch of `par` may need nothing from outside it. If it needs a capability variable, the
//! same holds for whatever that is instantiated with.

use std::collections::HashSet;

use super::instantiations::Arguments;
use crate::diagnostic::Diagnostic;
use crate::ir::LocalId;
use crate::source::Span;
use crate::types::Checker;
use crate::types::ty::Captures;

pub struct Branch {
    needs: Captures,
    span: Span,
}

impl Checker<'_> {
    pub(in crate::types) fn branch(&mut self, span: Span, check: impl FnOnce(&mut Self)) {
        let needs = self.needs_of(span, |checker| checker.deferred(checker.solver.now(), check));
        if let Some(log) = self.log.as_mut().filter(|_| self.typed) {
            log.branches.push(Branch { needs, span });
        }
    }

    pub(super) fn judge_branches(&mut self, branches: &[Branch], arguments: &Arguments) {
        let mut followed = HashSet::new();
        for branch in branches {
            let needs = self.solver.members(&branch.needs).into_iter().rev();
            let mut pending: Vec<_> = needs.map(|need| (need, branch.span)).collect();
            while let Some((need, span)) = pending.pop() {
                if self.is_one_capability(need) {
                    self.warn_of_branch(need, span, branch.span);
                } else if followed.insert(need) {
                    pending.extend(arguments.of(need).map(|(name, given)| (name, given.span)));
                }
            }
        }
    }

    fn warn_of_branch(&mut self, need: LocalId, span: Span, branch: Span) {
        let name = self.name(need);
        let warning = if span == branch {
            Diagnostic::warning(
                span,
                format!("this `par` branch needs `{name}`, which is outside it"),
            )
        } else {
            let message = format!("this gives `{name}` to a `par` branch, which cannot reach it");
            Diagnostic::warning(span, message).note(branch, "the branch")
        };
        let hint = "a branch can use only the handlers, `var`s and regions that it makes itself";
        self.report_about(need, warning.hint(hint));
    }
}
