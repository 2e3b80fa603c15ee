//! Subtyping: a value of one type flows to a place of another. Unknowns are solved on the way.

use super::Checker;
use super::audit::Access;
use super::captures::Tick;
use super::exceptional::Barrier;
use super::ty::{Base, Captures, Function, Shape, Substitution, Type, UnknownId};
use crate::diagnostic::Diagnostic;
use crate::ir::LocalId;
use crate::limits;
use crate::source::Span;

pub enum Unknown {
    /// Its solution may mention only what was born before `horizon`.
    Open {
        horizon: Tick,
    },
    Solved(Type),
    /// Only `bool`s or `char`s have flowed in and nothing relies on that, so it may become `int`.
    Narrow(Base),
}

enum Failure {
    Mismatch,
    Infinite,
    TooLarge,
}

type Flow = Result<(), Failure>;

impl Checker<'_> {
    pub(super) fn unknown(&mut self) -> Type {
        self.unknowns.push(Unknown::Open { horizon: self.solver.now() });
        Type::Unknown(UnknownId(self.unknowns.len() - 1))
    }

    /// Follows solutions, but stops at an unknown that is open or narrow.
    fn follow(&self, ty: &Type) -> Type {
        let mut ty = ty;
        while let Type::Unknown(id) = ty
            && let Unknown::Solved(solution) = &self.unknowns[id.0]
        {
            ty = solution;
        }
        ty.clone()
    }

    /// What is known so far of the outermost part of `ty`.
    pub(super) fn head(&self, ty: &Type) -> Type {
        match self.follow(ty) {
            Type::Unknown(id) => match self.unknowns[id.0] {
                Unknown::Narrow(base) => Type::Base(base),
                _ => Type::Unknown(id),
            },
            ty => ty,
        }
    }

    /// The value at `span` goes where an `expected` is needed.
    pub(super) fn flow(&mut self, actual: &Type, expected: &Type, span: Span) {
        self.fuel = limits::TYPE_SIZE;
        match self.scoped(|checker| checker.subtype(actual, expected, span)) {
            Ok(()) => {}
            Err(Failure::TooLarge) if self.typed || self.exceptional.is_in_use() => {
                let message = format!("the type of this has more than {} parts", limits::TYPE_SIZE);
                self.report(
                    Diagnostic::error(span, message).hint("give it a named type, or `any`"),
                );
            }
            Err(Failure::Infinite) if self.typed => {
                let error =
                    Diagnostic::error(span, "the type of this would have to contain itself");
                self.report(error.hint("declare a recursive type with `type`"));
            }
            Err(_) if self.typed && self.is_worth_reporting(actual, expected) => {
                self.mismatch(actual, expected, span)
            }
            Err(Failure::TooLarge) => {}
            // Untyped code may do this, but the value loses its type.
            Err(_) => {
                self.fuel = limits::TYPE_SIZE;
                let _ = self.subtype(actual, &Type::Any, span);
                let _ = self.subtype(&Type::Any, expected, span);
            }
        }
        self.report_violations();
    }

    /// The audit infers types that `check` leaves as `any`. Where one of them does not fit, it goes
    /// back to that, unless a float's bits would be taken for something else.
    fn is_worth_reporting(&self, actual: &Type, expected: &Type) -> bool {
        let is_float = |ty| matches!(self.head(ty), Type::Base(Base::Float));
        self.log.is_none() || is_float(actual) || is_float(expected)
    }

    /// The head of `ty`, which is about to be used as a `shape`. If nothing is known of it yet,
    /// `check` makes it `any` and loses track of what it captures. The audit gives it that shape.
    pub(super) fn head_for_use(
        &mut self,
        ty: &Type,
        shape: impl FnOnce(&mut Self) -> Option<Shape>,
    ) -> Type {
        if self.log.is_some()
            && self.typed
            && let Type::Unknown(id) = self.head(ty)
            && let Unknown::Open { horizon } = self.unknowns[id.0]
            && let Some(shape) = shape(self)
        {
            self.fuel = limits::TYPE_SIZE;
            let used = Type::compound(Captures::default(), shape);
            if let Ok(solution) = self.outline(&used, id, horizon, &mut Vec::new()) {
                self.unknowns[id.0] = Unknown::Solved(solution);
            }
        }
        self.head(ty)
    }

    fn spend(&mut self) -> Flow {
        self.fuel = self.fuel.checked_sub(1).ok_or(Failure::TooLarge)?;
        Ok(())
    }

    fn subtype(&mut self, actual: &Type, expected: &Type, span: Span) -> Flow {
        self.spend()?;
        match (self.follow(actual), self.follow(expected)) {
            (Type::Unknown(from), Type::Unknown(to)) if from == to => Ok(()),
            (Type::Unknown(id), expected) if self.is_open(id) => {
                self.solve(id, &expected, span, false)
            }
            (actual, Type::Unknown(id)) if self.is_open(id) => self.solve(id, &actual, span, true),
            (Type::Unknown(narrow), expected) => {
                let actual = self.head(&Type::Unknown(narrow));
                if matches!(expected, Type::Base(Base::Bool | Base::Char)) {
                    self.unknowns[narrow.0] = Unknown::Solved(actual.clone());
                }
                self.subtype(&actual, &expected, span)
            }
            (actual, Type::Unknown(narrow)) => {
                let expected = self.head(&Type::Unknown(narrow));
                self.subtype(&actual, &expected, span).or_else(|_| {
                    self.subtype(&actual, &Type::INT, span)?;
                    self.unknowns[narrow.0] = Unknown::Solved(Type::INT);
                    Ok(())
                })
            }
            (actual, Type::Any) => self.cross_boundary(&actual, span, true),
            (Type::Any, expected) => self.cross_boundary(&expected, span, false),
            (Type::Base(from), Type::Base(to)) if self.is_subbase(from, to) => Ok(()),
            (Type::Param(from), Type::Param(to)) if from == to => Ok(()),
            (Type::Compound(from), Type::Compound(to)) => {
                self.subshape(&from.shape, &to.shape, &to.captures, span)?;
                self.solver.include(&from.captures, &to.captures, span);
                if matches!(from.shape, Shape::Data(id, _) if self.facts.is_invariant(id)) {
                    self.solver.include(&to.captures, &from.captures, span);
                }
                Ok(())
            }
            _ => Err(Failure::Mismatch),
        }
    }

    /// By the published rules, a boxed float is an `int`.
    fn is_subbase(&self, from: Base, to: Base) -> bool {
        from == to
            || matches!(to, Base::Int | Base::Unit) && from.is_integer()
            || self.is_published
                && matches!([from, to], [Base::Float, Base::Int] | [Base::Int, Base::Float])
    }

    fn subshape(&mut self, from: &Shape, to: &Shape, allowed: &Captures, span: Span) -> Flow {
        match (from, to) {
            (Shape::Data(a, from), Shape::Data(b, to)) if a == b => {
                self.arguments(from, to, self.facts.is_invariant(*a), span)
            }
            (Shape::Handler(a, from), Shape::Handler(b, to)) if a == b => {
                self.arguments(from, to, true, span)
            }
            (Shape::Region, Shape::Region) => Ok(()),
            (Shape::Function(from), Shape::Function(to)) => {
                self.subfunction(from, to, allowed, span)
            }
            (
                Shape::Continuation { argument: takes, answer: gives },
                Shape::Continuation { argument, answer },
            ) => {
                self.subtype(argument, takes, span)?;
                self.subtype(gives, answer, span)
            }
            _ => Err(Failure::Mismatch),
        }
    }

    /// Invariance takes a pass each way, which would double the work at each level of nesting:
    /// the fuel bounds that too.
    fn arguments(&mut self, from: &[Type], to: &[Type], invariant: bool, span: Span) -> Flow {
        for (from, to) in from.iter().zip(to) {
            self.subtype(from, to, span)?;
            if invariant {
                self.subtype(to, from, span)?;
            }
        }
        Ok(())
    }

    /// `from` must work for every choice of `to`'s capabilities, with some choice of its own.
    fn subfunction(
        &mut self,
        from: &Function,
        to: &Function,
        allowed: &Captures,
        span: Span,
    ) -> Flow {
        if from.params.len() != to.params.len()
            || from.binders.labels.len() != to.binders.labels.len()
        {
            return Err(Failure::Mismatch);
        }
        let (mut inner, mut outer) = (Substitution::default(), Substitution::default());
        let needed = self.solver.free_uses();
        self.solver.include(&needed.into(), allowed, span);
        for binder in to.binders.capabilities() {
            outer.captures.insert(binder, self.stand_in(binder).into());
        }
        // A clue names a bracket parameter by its position, so those must correspond.
        let corresponds = from.binders.variables.len() == to.binders.variables.len();
        let variables =
            from.binders.variables.iter().zip(&to.binders.variables).filter(|_| corresponds);
        for (&own, theirs) in variables.chain(from.binders.labels.iter().zip(&to.binders.labels)) {
            self.exceptional.instantiate(own, outer.captures[theirs].clone());
            inner.captures.insert(own, outer.captures[theirs].clone());
        }
        for binder in from.binders.capabilities() {
            inner.captures.entry(binder).or_insert_with(|| {
                let chosen = Captures::from(self.solver.set_before(self.solver.now()));
                self.solver.include(&chosen, &needed.into(), span);
                if !corresponds && from.binders.variables.contains(&binder) {
                    self.exceptional.bar(chosen.clone(), Barrier::Conversion, span);
                }
                chosen
            });
        }
        self.log_conversion(&outer, &inner, span);
        for (takes, given) in from.params.iter().zip(&to.params) {
            self.subtype(&outer.apply(given), &inner.apply(takes), span)?;
        }
        self.subtype(&inner.apply(&from.result), &outer.apply(&to.result), span)
    }

    /// A value of type `ty` goes to untyped code if `outwards`, and else comes from it.
    fn cross_boundary(&mut self, ty: &Type, span: Span, outwards: bool) -> Flow {
        if let Type::Param(_) = ty {
            // The library's channels keep their items in untyped code.
            self.log_cell(Access::Allocate, ty, span);
            self.log_cell(Access::Store, ty, span);
        }
        if let (Type::Param(param), true) = (ty, outwards) {
            self.exceptional.bar((*param).into(), Barrier::Untyped, span);
        }
        let Some((captures, shape)) = ty.parts() else { return Ok(()) };
        if outwards {
            // Untyped code may use it at once.
            self.solver.include(captures, &self.uses.into(), span);
            self.exceptional.bar(captures.clone(), Barrier::Untyped, span);
        }
        let outer_uses = self.uses;
        let mut bound = Substitution::default();
        let (inputs, is_invariant) = match shape {
            Shape::Data(id, _) if self.facts.has_exceptional_field(*id) => {
                return self.no_untyped_form(span);
            }
            Shape::Handler(effect, _) if self.effect(*effect).exceptional => {
                return self.no_untyped_form(span);
            }
            Shape::Data(id, _) => (0, self.facts.is_invariant(*id)),
            Shape::Handler(..) | Shape::Region => (0, true),
            Shape::Continuation { .. } => (1, false),
            Shape::Function(function) => {
                self.uses = self.solver.free_uses();
                self.solver.include(&self.uses.into(), &outer_uses.into(), span);
                for binder in function.binders.capabilities() {
                    // Untyped callers have no capabilities to instantiate it with.
                    let chosen =
                        if outwards { Captures::default() } else { self.stand_in(binder).into() };
                    bound.captures.insert(binder, chosen);
                }
                (function.params.len(), false)
            }
        };
        let result = shape.components().iter().enumerate().try_for_each(|(index, part)| {
            let (part, goes_out) = (bound.apply(part), outwards == (index >= inputs));
            if goes_out || is_invariant {
                self.subtype(&part, &Type::Any, span)?;
            }
            if !goes_out || is_invariant {
                self.subtype(&Type::Any, &part, span)?;
            }
            Ok(())
        });
        self.uses = outer_uses;
        result
    }

    fn no_untyped_form(&mut self, span: Span) -> Flow {
        let message =
            "a function with an exceptional label parameter cannot pass to or from untyped code";
        let hint = "declare the label in brackets on both sides, as in `fun[h: Effect]() { … }`";
        self.report(Diagnostic::error(span, message).hint(hint));
        Ok(())
    }

    fn is_open(&self, id: UnknownId) -> bool {
        matches!(self.unknowns[id.0], Unknown::Open { .. })
    }

    /// Solves an open unknown, from a type that flows into it if `is_target`, or else out of it.
    fn solve(&mut self, id: UnknownId, other: &Type, span: Span, is_target: bool) -> Flow {
        let Unknown::Open { horizon } = self.unknowns[id.0] else { return Ok(()) };
        if let Type::Unknown(second) = *other
            && let Unknown::Open { horizon: second_horizon } = self.unknowns[second.0]
        {
            // Pointing the younger at the older keeps chains short.
            let (older, younger) = if id.0 < second.0 { (id, second) } else { (second, id) };
            self.unknowns[older.0] = Unknown::Open { horizon: horizon.min(second_horizon) };
            self.unknowns[younger.0] = Unknown::Solved(Type::Unknown(older));
            return Ok(());
        }
        self.unknowns[id.0] = match self.head(other) {
            Type::Base(base @ (Base::Bool | Base::Char)) if is_target => Unknown::Narrow(base),
            _ if matches!(other, Type::Unknown(_)) => Unknown::Solved(other.clone()),
            other => Unknown::Solved(self.outline(&other, id, horizon, &mut Vec::new())?),
        };
        let solved = Type::Unknown(id);
        if is_target {
            self.subtype(other, &solved, span)
        } else {
            self.subtype(&solved, other, span)
        }
    }

    /// A type of the same form as `ty` for the unknown `id`, with capture sets of its own.
    fn outline(
        &mut self,
        ty: &Type,
        id: UnknownId,
        horizon: Tick,
        bound: &mut Vec<LocalId>,
    ) -> Result<Type, Failure> {
        self.spend()?;
        let ty = self.follow(ty);
        match ty {
            Type::Unknown(inner) if inner == id => return Err(Failure::Infinite),
            Type::Param(param) if self.solver.birth(param) >= horizon => {
                return Err(Failure::Mismatch);
            }
            Type::Unknown(inner) => {
                if let Unknown::Open { horizon: own } = &mut self.unknowns[inner.0] {
                    *own = horizon.min(*own);
                }
            }
            _ => {}
        }
        let Some((captures, shape)) = ty.parts() else { return Ok(ty) };
        let known = captures.known.iter().copied().filter(|name| bound.contains(name)).collect();
        let has_set = !matches!(shape, Shape::Data(data, _) if self.data(*data).variable.is_none());
        let inferred = has_set.then(|| self.solver.set_before(horizon)).into_iter().collect();
        let outer = bound.len();
        if let Shape::Function(function) = shape {
            bound.extend(function.binders.capabilities());
        }
        let mut outcome = Ok(());
        let shape = shape.map(|part| match outcome {
            Ok(()) => self.outline(part, id, horizon, bound).unwrap_or_else(|failure| {
                outcome = Err(failure);
                Type::Any
            }),
            Err(_) => Type::Any,
        });
        bound.truncate(outer);
        outcome.map(|()| Type::compound(Captures { known, inferred }, shape))
    }
}
