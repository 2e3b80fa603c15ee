//! Constructors and patterns.

use super::Checker;
use super::ty::{Captures, Shape, Substitution, Type};
use crate::ir::{ConstructorId, Expr, Pattern};
use crate::source::Span;

impl Checker<'_> {
    /// The types of a constructor's fields and value, with unknowns for the type's parameters.
    fn constructor(&mut self, id: ConstructorId, span: Span) -> (Vec<Type>, Type) {
        let constructor = &self.annotations.constructors[&id];
        let Some(data) = constructor.data else { return (constructor.fields.clone(), Type::Any) };
        let declared = self.data(data);
        let args: Vec<_> =
            (0..declared.params.len()).map(|at| self.type_argument(span, at)).collect();
        let mut substitution = Substitution::of_types(&declared.params, &args);
        let mut captures = Captures::default();
        if let Some(variable) = declared.variable {
            captures = self.solver.set_before(self.solver.now()).into();
            substitution.captures.insert(variable, captures.clone());
        }
        let fields = constructor.fields.iter().map(|field| substitution.apply(field)).collect();
        (fields, Type::compound(captures, Shape::Data(data, args)))
    }

    pub(super) fn construct(
        &mut self,
        id: ConstructorId,
        fields: &[Expr],
        span: Span,
        expected: &Type,
    ) {
        let (types, value) = self.constructor(id, span);
        self.flow(&value, expected, span);
        self.arguments_against(fields, &types);
    }

    pub(super) fn match_(&mut self, subject: &Expr, arms: &[(Pattern, Expr)], expected: &Type) {
        self.patterns(subject, arms);
        arms.iter().for_each(|(_, body)| self.check(body, expected));
    }

    /// Gives types to the names in the arms' patterns.
    pub(super) fn patterns(&mut self, subject: &Expr, arms: &[(Pattern, Expr)]) {
        let ty = self.infer(subject);
        for (pattern, body) in arms {
            let span = self.annotations.patterns.get(&body.span).copied().unwrap_or(subject.span);
            self.pattern(pattern, &ty, span);
        }
    }

    fn pattern(&mut self, pattern: &Pattern, subject: &Type, span: Span) {
        match pattern {
            Pattern::Any => {}
            Pattern::Bind(name) => drop(self.types.insert(*name, subject.clone())),
            Pattern::Word(_) => self.match_against(subject, &Type::INT, span),
            Pattern::Construct(id, fields) => {
                let (types, value) = self.constructor(*id, Span::default());
                self.match_against(subject, &value, span);
                for (field, ty) in fields.iter().zip(&types) {
                    self.pattern(field, ty, span);
                }
            }
        }
    }

    fn match_against(&mut self, subject: &Type, pattern: &Type, span: Span) {
        let fits = match (self.head(subject), pattern) {
            (Type::Any | Type::Unknown(_), _) | (_, Type::Any) => true,
            (Type::Base(base), Type::Base(_)) => base.is_integer(),
            (subject, _) => matches!(
                (subject.parts(), pattern.parts()),
                (Some((_, Shape::Data(a, _))), Some((_, Shape::Data(b, _)))) if a == b
            ),
        };
        if self.typed && !fits {
            // It is the pattern that is at fault, not the subject.
            self.mismatch(pattern, subject, span);
        } else {
            self.flow(subject, pattern, span);
        }
    }
}
