//! Functions, closures and calls.

use super::Lowerer;
use crate::backend::flat::{Atom, Op, Role, UnitId};
use crate::backend::hopper::{Hopper, Scope, Source};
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
        self.fill(unit, |this| this.value(&lambda.body));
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
        let params: Vec<_> = (0..arity).map(|_| self.temporary()).collect();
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
        let call = self.call_with(callee, args, hopper);
        self.fill(unit, |this| this.step(call, function.span));
        unit
    }

    pub(super) fn make_closure(&mut self, unit: UnitId, span: Span) -> Atom {
        let closure = self.temporary();
        self.assign(closure, Op::Closures(vec![(closure, unit)]), span)
    }

    pub(super) fn lambda(&mut self, lambda: &'s Lambda) -> Atom {
        let unit = self.declare_inner("fun", Role::Closure, &lambda.params, lambda.body.span);
        self.fill_function(unit, lambda);
        self.make_closure(unit, lambda.body.span)
    }

    /// A closure of no parameters, whose clues are those of the scope around it.
    pub(super) fn closure(&mut self, name: &str, body: &'s Expr) -> Atom {
        let unit = self.declare_inner(name, Role::Closure, &[], body.span);
        self.fill(unit, |this| this.value(body));
        self.make_closure(unit, body.span)
    }

    pub(super) fn local_functions(&mut self, group: &[(LocalId, &'s Lambda)]) {
        let mut closures = Vec::new();
        let mut units = Vec::new();
        for &(local, lambda) in group {
            let is_value = self.used_as_values.contains(&local);
            let role = if is_value { Role::Closure } else { Role::Lifted };
            let name = &self.source.locals[local.index()].name;
            let unit = self.declare_inner(name, role, &lambda.params, lambda.body.span);
            self.own(local);
            match role {
                Role::Closure => closures.push((local, unit)),
                _ => _ = self.lifted.insert(local, unit),
            }
            units.push((unit, lambda));
        }
        units.iter().for_each(|&(unit, lambda)| self.fill_function(unit, lambda));
        if !closures.is_empty() {
            self.step(Op::Closures(closures), units[0].1.body.span);
        }
    }

    /// What `expr` is, if it is the label of an exceptional effect.
    pub(super) fn exceptional(&self, expr: &Expr) -> Option<Source> {
        if let ExprKind::Local(local) = expr.kind { self.scopes.source(local) } else { None }
    }

    pub(super) fn call(&mut self, callee: &'s Expr, args: &'s [Expr], span: Span) -> Op {
        let unit = match callee.kind {
            ExprKind::Function(id) => Ok(self.function(id)),
            ExprKind::Local(local) if self.lifted.contains_key(&local) => Ok(self.lifted[&local]),
            _ => Err(self.value(callee)),
        };
        let (mut labels, mut values) = (Vec::new(), Vec::new());
        for arg in args {
            match self.exceptional(arg) {
                Some(label) => labels.push(label),
                None => values.push(self.value(arg)),
            }
        }
        let has_captures = !matches!(callee.kind, ExprKind::Function(_));
        let site = self.source.provenance.calls.get(&span);
        let hopper = site.map(|it| self.scopes.call(it, &labels, has_captures)).unwrap_or_default();
        match unit {
            Ok(unit) => {
                values.resize(self.program.units[unit].params.len(), Atom::Word(0));
                self.call_with(unit, values, hopper)
            }
            Err(closure) => self.through(hopper, "apply", Op::CallValue(closure, values), span),
        }
    }

    pub(super) fn call_with(&mut self, unit: UnitId, args: Vec<Atom>, hopper: Hopper) -> Op {
        if hopper.is_empty() {
            return Op::Call(unit, args, None);
        }
        self.program.hoppers.push(hopper);
        Op::Call(unit, args, Some(self.program.hoppers.len() - 1))
    }

    /// Only a direct call can have a hopper, so any other step that needs one gets a unit.
    pub(super) fn through(&mut self, hopper: Hopper, name: &str, op: Op, span: Span) -> Op {
        if hopper.is_empty() {
            return op;
        }
        let unit = self.declare_inner(name, Role::Lifted, &[], span);
        if let Op::Enter(site, _) = op {
            self.program.sites[site].owner = unit;
        }
        self.fill(unit, |this| this.step(op, span));
        self.call_with(unit, Vec::new(), hopper)
    }
}
