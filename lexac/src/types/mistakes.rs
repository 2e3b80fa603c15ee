//! Warnings of what has a meaning, but is seldom what was meant. Untyped code gets them too, as far as
//! the types of its values can be seen.

use std::collections::{HashMap, HashSet};

use super::Checker;
use super::ty::{Base, DataId, Shape, Type};
use crate::diagnostic::{Diagnostic, Severity};
use crate::ir::{Expr, LocalId};
use crate::source::Span;

/// What `==` and `!=` are applied to, judged once the types are known.
#[derive(Default)]
pub struct Comparisons {
    operands: Vec<([Type; 2], Span)>,
    /// By type parameter: what each use of its function gives it.
    arguments: HashMap<LocalId, Vec<(Type, Span)>>,
}

impl Comparisons {
    pub fn note(&mut self, operands: &[Type; 2], span: Span) {
        // A test against 0 is meant as it is.
        if !operands.iter().any(|ty| matches!(ty, Type::Base(base) if base.is_integer())) {
            self.operands.push((operands.clone(), span));
        }
    }

    pub fn note_type_argument(&mut self, param: LocalId, argument: &Type, span: Span) {
        self.arguments.entry(param).or_default().push((argument.clone(), span));
    }
}

impl Checker<'_> {
    fn warn(&mut self, warning: Diagnostic) {
        if self.log.is_none() && !self.annotations.library.contains(&warning.span.file) {
            self.report(warning);
        }
    }

    pub(super) fn judge_comparisons(&mut self) {
        let Comparisons { operands, mut arguments } = std::mem::take(&mut self.comparisons);
        let direct = operands
            .into_iter()
            .flat_map(|(types, span)| types.map(|ty| (ty, span, "`==` and `!=` compare")));
        let (mut waiting, mut seen): (Vec<_>, _) = (direct.collect(), HashSet::new());
        while let Some((ty, span, subject)) = waiting.pop() {
            let head = self.head(&ty);
            let (what, hint) = match (&head, head.parts()) {
                (Type::Param(param), _) => {
                    let uses = arguments.remove(param).into_iter().flatten();
                    waiting.extend(
                        uses.map(|(ty, span)| {
                            (ty, span, "this function uses `==`, which compares")
                        }),
                    );
                    continue;
                }
                (Type::Base(Base::String), _) => (
                    "strings",
                    "compare their bytes with `~strEq(a, b)`; `map.lx` and `table.lx` take string keys",
                ),
                (_, Some((_, Shape::Data(id, _)))) if id.0 as usize >= DataId::BUILT_IN.len() => {
                    ("constructed values", "take them apart with `match`")
                }
                _ => continue,
            };
            if seen.insert(span) {
                self.warn(
                    Diagnostic::warning(span, format!("{subject} the addresses of {what}"))
                        .hint(hint),
                );
            }
        }
    }

    /// Where a float is no error, its bits would be taken for an integer.
    pub(super) fn integer_operand(&mut self, operand: &Expr) {
        if self.typed && !self.is_published {
            return self.check(operand, &Type::INT);
        }
        let ty = self.infer(operand);
        let is_boxed =
            self.annotations.boxed_literals.contains(&operand.span) && !self.is_published;
        if is_boxed || matches!(self.head(&ty), Type::Base(Base::Float)) {
            let message = "this float is the operand of an integer operator";
            let hint = "floats have primitives of their own, such as `~floatAdd(a, b)` and `~floatLt(a, b)`";
            self.warn(Diagnostic::warning(operand.span, message).hint(hint));
        }
        self.flow(&ty, &Type::INT, operand.span);
    }

    pub(super) fn report_called_continuation(&mut self, ty: &Type, span: Span) {
        let severity = if self.typed { Severity::Error } else { Severity::Warning };
        let message = "this is a continuation, which cannot be called: write `resume k value`";
        self.warn(Diagnostic::new(severity, span, message));
        self.flow(ty, &Type::Any, span);
    }
}
