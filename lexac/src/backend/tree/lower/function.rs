//! Functions, closures and calls.

use super::Lowerer;
use super::clues::{Scope, Source};
use crate::backend::flat::{Atom, Hopper, Op, Role, UnitId};
use crate::ir::{Expr, ExprKind, FunctionId, Lambda, LocalId};
use crate::provenance::{CallSite, Capability};
use crate::source::Span;

impl<'s> Lowerer<'s> {
    pub(super) fn function(&mut self, id: FunctionId) -> UnitId {
        if let Some(&unit) = self.functions.get(&id) {
            return unit;
        }
        let function = &self.source.functions[id.index()];
        let params = &function.lambda.params;
        let unit = self.declare(function.name.clone(), Role::Function, params, function.span);
        self.functions.insert(id, unit);
        self.waiting.push((unit, function));
        unit
    }

    /// The exceptional label parameters of `lambda`, and its capability variables.
    fn brackets(&self, lambda: &Lambda) -> (Vec<Source>, Vec<LocalId>) {
        let known = self.source.provenance.functions.get(&lambda.body.span);
        let labels = lambda.params.iter().filter_map(|&param| self.scopes.source(param));
        (labels.collect(), known.map(|it| it.variables.clone()).unwrap_or_default())
    }

    pub(super) fn fill_function(&mut self, unit: UnitId, lambda: &'s Lambda) {
        let (labels, variables) = self.brackets(lambda);
        let has_captures = self.program.units[unit].role != Role::Function;
        self.scopes.push(Scope::Function { labels, variables, has_captures });
        self.program.units[unit].body = self.block(&lambda.body);
        self.scopes.pop();
    }

    /// A closure that passes all that it is given to a top-level function.
    pub(super) fn function_value(&mut self, id: FunctionId) -> UnitId {
        if let Some(&unit) = self.function_values.get(&id) {
            return unit;
        }
        let callee = self.function(id);
        let function = &self.source.functions[id.index()];
        let arity = self.program.units[callee].params.len();
        let params: Vec<_> = (0..arity).map(|_| self.program.temporary()).collect();
        let name = format!("{}_value", function.name);
        let unit = self.declare(name, Role::Closure, &params, function.span);
        self.function_values.insert(id, unit);

        let (labels, variables) = self.brackets(&function.lambda);
        let stands_for = |variable: &LocalId| -> Capability {
            let effects = self.source.provenance.variables.get(variable).into_iter().flatten();
            effects.map(|&effect| (effect, *variable)).collect()
        };
        let passed_on = variables.iter().map(stands_for).collect();
        let site = CallSite { labels: 0, variables: passed_on, callee: Capability::new() };
        self.scopes.push(Scope::Function { labels: labels.clone(), variables, has_captures: true });
        let hopper = self.scopes.call(&site, &labels, false);
        self.scopes.pop();
        let args = params.into_iter().map(Atom::Local).collect();
        let call = |this: &mut Self| this.step(Op::Call(callee, hopper), args, function.span);
        self.program.units[unit].body = self.block_of(call);
        unit
    }

    pub(super) fn closure(&mut self, unit: UnitId) -> Atom {
        let name = self.program.temporary();
        self.step(Op::Functions(vec![(name, unit)]), Vec::new(), self.program.units[unit].span);
        Atom::Local(name)
    }

    pub(super) fn lambda(&mut self, lambda: &'s Lambda) -> Atom {
        let unit = self.declare_inner("fun", &lambda.params, lambda.body.span);
        self.fill_function(unit, lambda);
        self.closure(unit)
    }

    pub(super) fn thunk(&mut self, name: &str, body: &'s Expr) -> Atom {
        let unit = self.inner_unit(name, body.span, |this| this.value(body));
        self.closure(unit)
    }

    pub(super) fn local_functions(&mut self, group: &[(LocalId, &'s Lambda)]) {
        let mut units = Vec::new();
        for &(local, lambda) in group {
            let name = &self.source.locals[local.index()].name;
            units.push((local, self.declare_inner(name, &lambda.params, lambda.body.span)));
        }
        self.local_functions.extend(units.iter().copied());
        units
            .iter()
            .zip(group)
            .for_each(|(&(_, unit), (_, lambda))| self.fill_function(unit, lambda));
        self.step(Op::Functions(units), Vec::new(), group[0].1.body.span);
    }

    /// What `expr` is, if it is the label of an exceptional effect.
    pub(super) fn exceptional(&self, expr: &Expr) -> Option<Source> {
        if let ExprKind::Local(local) = expr.kind { self.scopes.source(local) } else { None }
    }

    pub(super) fn call(&mut self, callee: &'s Expr, args: &'s [Expr], span: Span) -> Atom {
        let (unit, closure) = match callee.kind {
            ExprKind::Function(id) => (Some(self.function(id)), None),
            ExprKind::Local(local) => {
                (self.local_functions.get(&local).copied(), Some(Atom::Local(local)))
            }
            _ => (None, Some(self.value(callee))),
        };
        let (mut labels, mut values) = (Vec::new(), Vec::new());
        for arg in args {
            match self.exceptional(arg) {
                Some(label) => labels.push(label),
                None => values.push(self.value(arg)),
            }
        }
        let site = self.source.provenance.calls.get(&span);
        let hopper =
            site.map(|it| self.scopes.call(it, &labels, closure.is_some())).unwrap_or_default();
        unit.into_iter()
            .for_each(|unit| values.resize(self.program.units[unit].params.len(), Atom::Word(0)));
        let args = closure.into_iter().chain(values).collect();
        match (unit, closure) {
            (Some(unit), None) => self.step(Op::Call(unit, hopper), args, span),
            (Some(_), Some(_)) => self.step(Op::Apply(hopper), args, span),
            (None, _) => self.through(hopper, "apply", Op::Apply(Hopper::new()), args, span),
        }
    }

    /// Only a call of a known function can have a hopper, so any other step that needs one gets a
    /// function of its own.
    pub(super) fn through(
        &mut self,
        hopper: Hopper,
        name: &str,
        op: Op,
        args: Vec<Atom>,
        span: Span,
    ) -> Atom {
        if hopper.is_empty() {
            return self.step(op, args, span);
        }
        let unit = self.inner_unit(name, span, |this| this.step(op, args, span));
        let closure = self.closure(unit);
        self.step(Op::Apply(hopper), vec![closure], span)
    }
}
