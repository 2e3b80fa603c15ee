//! Top-level functions, local functions and lambdas.

use super::Checker;
use super::exceptional::Site;
use super::ty::{Binders, Captures, Function, SetId, Shape, Substitution, Type};
use crate::ir::{self, Lambda, LocalId};
use crate::source::Span;

impl Checker<'_> {
    /// What is not annotated is `any`, so no function's type depends on another's body.
    pub(super) fn top_level_type(&mut self, lambda: &Lambda) -> Type {
        if !self.annotations.signatures.contains_key(&lambda.body.span) {
            return Type::Any;
        }
        Type::compound(
            Captures::default(),
            Shape::Function(self.signature(lambda, None, Type::Any)),
        )
    }

    pub(super) fn top_level_body(&mut self, function: &ir::Function, index: usize) {
        let signature = match self.functions[index].parts() {
            Some((_, Shape::Function(signature))) => signature.clone(),
            _ => self.signature(&function.lambda, None, Type::Any),
        };
        let uses = self.solver.free_uses();
        self.body(&function.lambda, &signature, uses, function.span);
    }

    /// Gives the parameters their types, from annotations or else from `context`.
    fn signature(&mut self, lambda: &Lambda, context: Option<&[Type]>, result: Type) -> Function {
        let declared = self.annotations.signatures.get(&lambda.body.span);
        let mut params = Vec::new();
        for (index, &param) in lambda.params.iter().enumerate() {
            let ty = self
                .annotation(param)
                .or_else(|| Some(context?[index].clone()))
                .unwrap_or(Type::Any);
            self.types.insert(param, ty.clone());
            params.push(ty);
        }
        let binders = declared.map(|declared| declared.binders.clone()).unwrap_or_default();
        for (&label, ty) in binders.labels.iter().zip(&params) {
            self.note_label(label, ty);
        }
        let written = declared.and_then(|declared| declared.result.as_ref());
        Function { binders, params, result: written.map_or(result, |ty| self.written(ty)) }
    }

    fn body(&mut self, lambda: &Lambda, signature: &Function, uses: SetId, span: Span) {
        self.deferred(self.solver.now(), |checker| {
            checker.scoped(|checker| checker.bind_and_check(lambda, signature, uses, span))
        });
    }

    fn bind_and_check(&mut self, lambda: &Lambda, signature: &Function, uses: SetId, span: Span) {
        let binders = signature.binders.clone();
        for name in binders.capabilities().chain(binders.types.iter().copied()) {
            self.solver.enter_scope(name);
        }
        let body = lambda.body.span;
        self.log_parameters(&binders, body);
        self.exceptional.add_site(span, Site::Function { body, binders, captures: uses.into() });
        let typed = self.typed || self.annotations.signatures.contains_key(&body);
        let outer =
            (std::mem::replace(&mut self.uses, uses), std::mem::replace(&mut self.typed, typed));
        self.check(&lambda.body, &signature.result);
        (self.uses, self.typed) = outer;
    }

    pub(super) fn rec(&mut self, group: &[(LocalId, Lambda)]) {
        let mut declared = Vec::new();
        for (name, lambda) in group {
            let (uses, result) = (self.solver.free_uses(), self.unknown());
            let signature = self.signature(lambda, None, result);
            self.types.insert(*name, Type::compound(uses, Shape::Function(signature.clone())));
            declared.push((signature, uses));
        }
        for ((name, lambda), (signature, uses)) in group.iter().zip(declared) {
            self.body(lambda, &signature, uses, self.declared(*name));
        }
    }

    pub(super) fn lambda(&mut self, lambda: &Lambda, span: Span, expected: &Type) {
        let uses = self.solver.free_uses();
        let signature = match self.head(expected).parts() {
            Some((_, Shape::Function(wanted))) if wanted.params.len() == lambda.params.len() => {
                self.signature_in_context(lambda, wanted)
            }
            _ => {
                let is_wrapper = self.annotations.wrappers.contains(&lambda.body.span);
                let unknowns = is_wrapper
                    .then(|| lambda.params.iter().map(|_| self.unknown()).collect::<Vec<_>>());
                let result = self.unknown();
                self.signature(lambda, unknowns.as_deref(), result)
            }
        };
        // Before the body, while the type is small: nested lambdas would each copy their result's.
        self.flow(&Type::compound(uses, Shape::Function(signature.clone())), expected, span);
        self.body(lambda, &signature, uses, span);
    }

    /// What a lambda leaves out, it takes from the type that is `wanted` of it.
    fn signature_in_context(&mut self, lambda: &Lambda, wanted: &Function) -> Function {
        let declared = self.annotations.signatures.get(&lambda.body.span);
        let own = declared.map(|declared| declared.binders.clone()).unwrap_or_default();
        let mut renaming = Substitution::default();
        let pairs = wanted.binders.labels.iter().zip(&own.labels);
        for (&theirs, &ours) in pairs.chain(wanted.binders.variables.iter().zip(&own.variables)) {
            renaming.captures.insert(theirs, ours.into());
        }
        let mut adopted = Binders::default();
        for &variable in wanted.binders.variables.iter().skip(own.variables.len()) {
            let ours = self.stand_in(variable);
            renaming.captures.insert(variable, ours.into());
            adopted.variables.push(ours);
        }
        adopted.implicit = name_after_params(&lambda.params, wanted, &mut renaming);
        adopted.implicit.retain(|name| !own.implicit.contains(name) && !own.labels.contains(name));
        let context: Vec<_> = wanted.params.iter().map(|param| renaming.apply(param)).collect();
        let mut signature = self.signature(lambda, Some(&context), renaming.apply(&wanted.result));
        signature.binders.variables.extend(adopted.variables);
        signature.binders.implicit.extend(adopted.implicit);
        signature
    }

    /// Each use of a generic function has type arguments of its own.
    pub(super) fn specialize(&mut self, ty: &Type, span: Span) -> Type {
        match self.head(ty).parts() {
            Some((captures, Shape::Function(function))) if !function.binders.types.is_empty() => {
                let function = self.specialize_function(function, Substitution::default(), span);
                Type::compound(captures.clone(), Shape::Function(function))
            }
            _ => ty.clone(),
        }
    }

    pub(super) fn specialize_function(
        &mut self,
        function: &Function,
        mut chosen: Substitution,
        span: Span,
    ) -> Function {
        for (index, &param) in function.binders.types.iter().enumerate() {
            let argument = self.type_argument(span, index);
            self.comparisons.note_type_argument(param, &argument, span);
            self.exceptional.instantiate_type(param, argument.clone());
            self.log_type_argument(param, &argument);
            chosen.types.insert(param, argument);
        }
        Function {
            binders: Binders { types: Vec::new(), ..function.binders.clone() },
            params: function.params.iter().map(|param| chosen.apply(param)).collect(),
            result: chosen.apply(&function.result),
        }
    }
}

/// Lets each of `params` that is a handler or region name its own capability in place of
/// `signature`'s, and gives those parameters.
pub fn name_after_params(
    params: &[LocalId],
    signature: &Function,
    renaming: &mut Substitution,
) -> Vec<LocalId> {
    let binders = &signature.binders;
    let mut named = Vec::new();
    for (&param, ty) in params.iter().zip(&signature.params) {
        if let Some((captures, Shape::Handler(..) | Shape::Region)) = ty.parts()
            && let [binder] = captures.known[..]
            && (binders.implicit.contains(&binder) || binders.labels.contains(&binder))
            && !renaming.captures.contains_key(&binder)
        {
            renaming.captures.insert(binder, param.into());
            named.push(param);
        }
    }
    named
}
