//! Type errors, and types as messages show them.

use super::Checker;
use super::captures::{Reason, Violation};
use super::exceptional::Barrier;
use super::ty::{Captures, Function, Shape, Type};
use crate::diagnostic::{Diagnostic, Severity};
use crate::ir::LocalId;
use crate::source::Span;

/// A type is cut short after about this many bytes.
const LONGEST_TYPE: usize = 160;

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
                         capability variable: `def f[c](g: {{c}} () -> int)`"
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

    pub(super) fn show(&self, ty: &Type) -> String {
        let mut text = String::new();
        self.write(ty, &mut text);
        text
    }

    fn show_captures(&self, captures: &Captures) -> String {
        let members = self.solver.members(captures);
        let names: Vec<_> =
            members.iter().take(LONGEST_TYPE / 8).map(|&name| self.name(name)).collect();
        format!("{{{}}}", names.join(", "))
    }

    fn write(&self, ty: &Type, text: &mut String) {
        match self.head(ty) {
            _ if text.len() > LONGEST_TYPE => text.push('…'),
            Type::Any => text.push_str("any"),
            Type::Base(base) => text.push_str(base.name()),
            Type::Param(param) => text.push_str(self.name(param)),
            Type::Unknown(_) => text.push('_'),
            Type::Compound(compound) => {
                let captures = self.show_captures(&compound.captures);
                if captures != "{}" {
                    text.push_str(&captures);
                    text.push(' ');
                }
                self.write_shape(&compound.shape, text);
            }
        }
    }

    fn write_shape(&self, shape: &Shape, text: &mut String) {
        let (name, args) = match shape {
            Shape::Data(id, args) => (&self.data(*id).name, args),
            Shape::Handler(id, args) => (&self.effect(*id).name, args),
            Shape::Region => return text.push_str("region"),
            Shape::Function(function) => return self.write_function(function, text),
            Shape::Continuation { argument, answer } => {
                text.push_str("cont(");
                self.write(argument, text);
                text.push_str(") -> ");
                return self.write(answer, text);
            }
        };
        text.push_str(name);
        if !args.is_empty() {
            write_list(['<', '>'], args, text, |arg, text| self.write(arg, text));
        }
    }

    fn write_function(&self, Function { binders, params, result }: &Function, text: &mut String) {
        let (labels, params) = params.split_at(binders.labels.len());
        // A parameter's own capability is not written.
        let write_param = |param: &Type, own: &[LocalId], text: &mut String| match param.parts() {
            Some((captures, shape)) if matches!(captures.known[..], [only] if own.contains(&only)) =>
            {
                self.write_shape(shape, text);
            }
            _ => self.write(param, text),
        };
        let variables = binders.variables.iter().map(|&variable| (variable, None));
        let brackets: Vec<_> =
            variables.chain(binders.labels.iter().copied().zip(labels.iter().map(Some))).collect();
        if !brackets.is_empty() {
            write_list(['[', ']'], &brackets, text, |(name, ty), text| {
                text.push_str(self.name(*name));
                if let Some(ty) = ty {
                    text.push_str(": ");
                    write_param(ty, &binders.labels, text);
                }
            });
        }
        write_list(['(', ')'], params, text, |param, text| {
            write_param(param, &binders.implicit, text)
        });
        text.push_str(" -> ");
        self.write(result, text);
    }
}

fn write_list<T>(
    [open, close]: [char; 2],
    items: &[T],
    text: &mut String,
    write: impl Fn(&T, &mut String),
) {
    text.push(open);
    for (index, item) in items.iter().enumerate() {
        text.push_str(if index == 0 { "" } else { ", " });
        if text.len() > LONGEST_TYPE {
            text.push('…');
            break;
        }
        write(item, text);
    }
    text.push(close);
}
