//! Type errors.

use super::Checker;
use super::captures::{Reason, Violation};
use super::exceptional::Barrier;
use super::ty::Type;
use crate::diagnostic::{Diagnostic, Severity};
use crate::ir::LocalId;
use crate::source::Span;

impl Checker<'_> {
    /// One mistake can break several rules at one place: the first is enough.
    pub(super) fn report(&mut self, mut diagnostic: Diagnostic) {
        if self.log.is_some() {
            diagnostic.severity = Severity::Warning;
        }
        if self.reported.insert(diagnostic.span) {
            self.diagnostics.push(diagnostic);
        }
    }

    pub(super) fn mismatch(&mut self, actual: &Type, expected: &Type, span: Span) {
        let (expected, actual) = (self.show(expected), self.show(actual));
        let hint = match (expected.as_str(), actual.as_str()) {
            ("float", "int") => Some("convert it with `~boxFloat(…)`"),
            ("int", "float") => {
                Some("convert it with `~unboxFloat(…)`, or use a primitive such as `~floatAdd`")
            }
            ("bool", "int") => Some("compare it: `… != 0`"),
            _ if expected == actual => Some("these are two types of the same name"),
            _ => None,
        };
        let message = format!("expected `{expected}`, found `{actual}`");
        self.report(Diagnostic::error(span, message).maybe_hint(hint.map(Into::into)));
    }

    /// The value at `span` is used as `wanted`, which it is not. Untyped code may try.
    pub(super) fn misuse(&mut self, actual: &Type, wanted: &str, span: Span) {
        if self.typed && !matches!(self.head(actual), Type::Any | Type::Unknown(_)) {
            let message = format!("expected {wanted}, found `{}`", self.show(actual));
            self.report(Diagnostic::error(span, message));
        } else {
            self.flow(actual, &Type::Any, span);
        }
    }

    pub(super) fn report_violations(&mut self) {
        for Violation { capability, span, reason } in std::mem::take(&mut self.solver.violations) {
            if !self.typed && self.exceptional.effect_of(capability).is_none() {
                // Untyped code may lose track of it, unless it stands for an exceptional label.
                self.exceptional.bar(capability.into(), Barrier::Untyped, span);
                continue;
            }
            let name = self.name(capability);
            let (message, hint) = match reason {
                Reason::OutOfScope => (
                    format!("`{name}` escapes its scope in this value"),
                    format!(
                        "a value that captures `{name}` can be used only while `{name}` is in scope"
                    ),
                ),
                Reason::NotInType(allowed) => (
                    format!(
                        "`{name}` escapes in this value, which may capture only `{}`",
                        self.show_captures(&allowed)
                    ),
                    format!(
                        "add `{name}` to the capture set of the type expected here, or give that type a \
                         capability variable: `def f{}`",
                        if self.is_published {
                            "[c;](g: <c;> () -> int)"
                        } else {
                            "[c](g: {c} () -> int)"
                        }
                    ),
                ),
                Reason::Suspended if self.log.is_some() => (
                    format!("`{name}` is used in a continuation that does not hold it"),
                    format!(
                        "only the continuation of the clause that takes `{name}` holds it: resume \
                         that one by its name, or use a `def` clause"
                    ),
                ),
                Reason::Suspended => (
                    format!("`{name}` is used outside the code that raised"),
                    "use it in a `def` clause, or inside `resume k { … }`".to_owned(),
                ),
            };
            self.report_about(capability, Diagnostic::error(span, message).hint(hint));
        }
    }

    /// Also shows where `capability` is bound.
    pub(super) fn report_about(&mut self, capability: LocalId, diagnostic: Diagnostic) {
        let note = format!("`{}` is bound here", self.name(capability));
        self.report(diagnostic.note(self.declared(capability), note));
    }
}
