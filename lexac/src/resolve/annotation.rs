//! Written types, and the signatures of functions, constructors and operations.

use super::Resolver;
use super::scope::{Binding, Meaning};
use crate::diagnostic::{Diagnostic, counted, did_you_mean};
use crate::ir::LocalId;
use crate::loader::Module;
use crate::provenance::EffectId;
use crate::source::Span;
use crate::syntax::ast::{self, TypeKind};
use crate::types::annotations::{Constructor, DataType, Effect};
use crate::types::ty::{Base, Binders, Captures, DataId, Function, Shape, Substitution, Type};

impl<'a> Resolver<'a, '_> {
    pub(super) fn declare_types_and_effects(&mut self) {
        let globals = self.globals;
        for name in DataId::BUILT_IN {
            let params = vec![self.new_local("item", Span::default())];
            self.annotations.data.push(DataType { name: name.to_owned(), params, variable: None });
        }
        for &(module, definition) in &globals.type_table {
            self.in_module(module, |resolver| resolver.data_type(definition));
        }
        for effect in &globals.effect_table {
            self.in_module(effect.module, |resolver| resolver.effect(effect.syntax));
        }
    }

    fn in_module(&mut self, module: &Module, declare: impl FnOnce(&mut Self)) {
        self.enter(module);
        self.scoped(declare);
    }

    fn data_type(&mut self, definition: &'a ast::TypeDefinition) {
        let id = DataId(self.annotations.data.len() as u32);
        if self.in_library && definition.name.text == "channel" {
            self.annotations.channel = Some(id);
        }
        let params = self.type_params(&definition.type_params);
        let variable =
            definition.variable.as_ref().map(|name| self.bind(name, Meaning::Capability));
        self.annotations.data.push(DataType {
            name: definition.name.text.clone(),
            params,
            variable,
        });
        let data = (!self.globals.untyped_data.contains(&id.0)).then_some(id);
        for constructor in &definition.constructors {
            let fields = constructor.field_types(self.is_published);
            let fields = fields.map(|field| field.map_or(Type::Any, |ty| self.ty(ty))).collect();
            if let Some(&(id, _)) =
                self.globals.constructors.get(&constructor.name.text, self.in_library)
            {
                // The library comes first, so a constructor shared with it keeps its type.
                self.annotations.constructors.entry(id).or_insert(Constructor { data, fields });
            }
        }
    }

    fn effect(&mut self, effect: &'a ast::Effect) {
        let params = self.type_params(&effect.type_params);
        let globals = self.globals;
        if self.in_library && matches!(&*effect.name.text, "Async" | "Threads") {
            let id = EffectId(self.annotations.effects.len() as u32);
            self.annotations.spawns.push((id, globals.operations["spawn"]));
        }
        let operations = effect.operations.iter().map(|operation| {
            let signature = self.scoped(|resolver| resolver.operation_signature(operation));
            (globals.operations[operation.name.text.as_str()], signature)
        });
        let (name, operations) = (effect.name.text.clone(), operations.collect());
        self.annotations.effects.push(Effect {
            name,
            exceptional: effect.exceptional,
            params,
            operations,
        });
    }

    fn operation_signature(&mut self, operation: &'a ast::Operation) -> Option<Function> {
        let types = self.type_params(&operation.type_params);
        let written = operation.signature.as_ref()?;
        match &written.kind {
            TypeKind::Function { brackets, params, result }
                if written.captures.as_ref().is_none_or(Vec::is_empty)
                    && brackets.iter().all(|each| each.effect.is_none()) =>
            {
                let mut function = self.function_type(brackets, params, result);
                function.binders.types = types;
                Some(function)
            }
            _ => {
                let message =
                    "an operation has a function type, with no capture set or label parameter";
                let hint = format!("for example, `dcl {}: (int) -> int`", operation.name.text);
                self.diagnostics.push(Diagnostic::error(written.span, message).hint(hint));
                None
            }
        }
    }

    pub(super) fn type_params(&mut self, names: &'a [ast::Name]) -> Vec<LocalId> {
        let bind = |name: &'a ast::Name| {
            let id = self.new_local(&name.text, name.span);
            self.type_scope
                .bind(&name.text, Binding { id, span: name.span, meaning: Meaning::Value });
            id
        };
        names.iter().map(bind).collect()
    }

    /// Binds the names in brackets, and gives the types of the labels.
    pub(super) fn bracket_params(
        &mut self,
        params: &'a [ast::BracketParam],
    ) -> (Binders, Vec<Type>) {
        let (mut binders, mut types) = (Binders::default(), Vec::new());
        let first = self.next_local();
        for ast::BracketParam { name, effect } in params {
            let Some(effect) = effect else {
                binders.variables.push(self.capability_variable(name, first));
                continue;
            };
            let shape = self.handler_shape(effect);
            let label = self.bind_once(name, Meaning::Label(effect), first);
            binders.labels.push(label);
            types.push(shape.map_or(Type::Any, |shape| Type::compound(label, shape)));
        }
        (binders, types)
    }

    fn capability_variable(&mut self, name: &'a ast::Name, first: LocalId) -> LocalId {
        if !self.is_published {
            return self.bind_once(name, Meaning::Capability, first);
        }
        let (id, span) = (self.new_local(&name.text, name.span), name.span);
        self.variable_scope.bind(&name.text, Binding { id, span, meaning: Meaning::Capability });
        id
    }

    /// For what a function or a `handle` says that it captures, which decides nothing.
    pub(super) fn check_declared<'n>(&mut self, names: impl IntoIterator<Item = &'n ast::Name>) {
        for ast::Name { text, span } in names {
            if self.scope.get(text).or(self.variable_scope.get(text)).is_none() {
                self.diagnostics
                    .push(Diagnostic::warning(*span, format!("unknown capability `{text}`")));
            }
        }
    }

    /// Records the type arguments that `expr` has, for the node at `span`.
    pub(super) fn note_type_args(&mut self, expr: &'a ast::Expr, span: Span) {
        if !expr.type_args.is_empty() {
            let args = expr.type_args.iter().map(|arg| self.ty(arg)).collect();
            self.annotations.type_args.insert(span, args);
        }
    }

    /// Only a function can be polymorphic. In any other type the variable stands for anything.
    fn forall(&mut self, variable: &'a ast::Name, body: &'a ast::Type) -> Type {
        let (params, ty) = self.scoped(|resolver| {
            (resolver.type_params(std::slice::from_ref(variable)), resolver.ty(body))
        });
        let Some((captures, Shape::Function(function))) = ty.parts() else {
            return Substitution::of_types(&params, &[Type::Any]).apply(&ty);
        };
        let mut function = function.clone();
        function.binders.types.insert(0, params[0]);
        Type::compound(captures.clone(), Shape::Function(function))
    }

    /// The type of a parameter. A handler or region with no capture set gets the capability `own`.
    pub(super) fn param_type(
        &mut self,
        written: &'a ast::Type,
        own: LocalId,
        binders: &mut Binders,
    ) -> Type {
        let ty = self.ty(written);
        match ty.parts() {
            Some((_, shape @ (Shape::Handler(..) | Shape::Region)))
                if written.captures.is_none() =>
            {
                binders.implicit.push(own);
                Type::compound(own, shape.clone())
            }
            _ => ty,
        }
    }

    pub(super) fn ty(&mut self, written: &'a ast::Type) -> Type {
        self.saw_annotation = true;
        let captures =
            written.captures.as_deref().map(|names| self.captures(names)).unwrap_or_default();
        let shape = match &written.kind {
            TypeKind::Named(applied) => return self.named_type(applied, captures, written),
            TypeKind::Forall(variable, body) => return self.forall(variable, body),
            TypeKind::Handler(effect) => self.handler_value_shape(effect),
            TypeKind::Function { brackets, params, result } => {
                Some(Shape::Function(self.function_type(brackets, params, result)))
            }
            TypeKind::Continuation { argument, answer } => {
                Some(Shape::Continuation { argument: self.ty(argument), answer: self.ty(answer) })
            }
        };
        shape.map_or(Type::Any, |shape| Type::compound(captures, shape))
    }

    pub(super) fn captures(&mut self, names: &[ast::Name]) -> Captures {
        Captures {
            known: names.iter().filter_map(|name| self.capability(&name.text, name.span)).collect(),
            inferred: Vec::new(),
        }
    }

    pub(super) fn capability(&mut self, name: &str, span: Span) -> Option<LocalId> {
        let found =
            self.variable_scope.get(name).or(self.scope.get(name)).map(|binding| binding.id);
        if found.is_none() {
            let mut error = Diagnostic::error(span, format!("unknown capability `{name}`"));
            if !self.diagnostics.is_full() {
                let end = if self.is_published { ";" } else { "" };
                let declare = format!(
                    "declare it in brackets after the function's name: `def f[{name}{end}](…)`"
                );
                error = error.hint(did_you_mean(name, self.scope.names()).unwrap_or(declare));
            }
            self.diagnostics.push(error);
        }
        found
    }

    fn function_type(
        &mut self,
        brackets: &'a [ast::BracketParam],
        params: &'a [ast::Type],
        result: &'a ast::Type,
    ) -> Function {
        self.scoped(|resolver| {
            let (mut binders, mut types) = resolver.bracket_params(brackets);
            for param in params {
                let own = resolver.new_local("argument", param.span);
                types.push(resolver.param_type(param, own, &mut binders));
            }
            Function { binders, params: types, result: resolver.ty(result) }
        })
    }

    fn handler_value_shape(&mut self, effect: &'a ast::Applied) -> Option<Shape> {
        let ast::Name { text, span } = &effect.name;
        if self
            .globals
            .effect(text, self.in_library)
            .is_some_and(|effect| effect.syntax.exceptional)
        {
            let message = format!("`{text}` is exceptional, so its handlers are not values");
            let hint = format!("take the handler as a label parameter: `def f[h: {text}](…)`");
            self.diagnostics.push(Diagnostic::error(*span, message).hint(hint));
        }
        self.handler_shape(effect)
    }

    fn handler_shape(&mut self, effect: &'a ast::Applied) -> Option<Shape> {
        let (id, args) = self.applied_effect(effect)?;
        let count = self.globals.effect_table[id.0 as usize].syntax.type_params.len();
        Some(Shape::Handler(id, args.unwrap_or_else(|| vec![Type::Any; count])))
    }

    pub(super) fn applied_effect(
        &mut self,
        applied: &'a ast::Applied,
    ) -> Option<(EffectId, Option<Vec<Type>>)> {
        let (globals, name) = (self.globals, &applied.name);
        let Some(&id) = globals.effects.get(&name.text, self.in_library) else {
            self.unknown("effect", &name.text, name.span, globals.effects.names());
            return None;
        };
        Some((
            id,
            self.type_args(applied, globals.effect_table[id.0 as usize].syntax.type_params.len()),
        ))
    }

    /// `None` if they are left out.
    fn type_args(&mut self, applied: &'a ast::Applied, count: usize) -> Option<Vec<Type>> {
        let args: Vec<_> = applied.args.iter().map(|arg| self.ty(arg)).collect();
        if !args.is_empty() && args.len() != count {
            let (name, takes) = (&applied.name, counted(count, "type argument"));
            let message = format!("`{}` takes {takes}, but is given {}", name.text, args.len());
            self.diagnostics.push(Diagnostic::error(name.span, message));
        }
        (args.len() == count).then_some(args)
    }

    fn named_type(
        &mut self,
        applied: &'a ast::Applied,
        captures: Captures,
        written: &ast::Type,
    ) -> Type {
        let (globals, name) = (self.globals, applied.name.text.as_str());
        let param = self.type_scope.get(name);
        let declared = globals.types.get(name, self.in_library).filter(|_| param.is_none());
        let mut spellings = [DataId::BUILT_IN, DataId::PUBLISHED].into_iter();
        let built_in = spellings.find_map(|names| names.iter().position(|&it| it == name));
        let (arity, captures_allowed) = match declared {
            Some((_, definition)) => (definition.type_params.len(), definition.variable.is_some()),
            None if param.is_some() => (0, false),
            None => (built_in.is_some().into(), name == "region"),
        };
        let base = Base::ALL.into_iter().find(|base| base.name() == name);
        let data = declared.map(|(id, _)| *id).or(built_in.map(|index| DataId(index as u32)));
        if param.is_none() && data.is_none() && base.is_none() && !matches!(name, "any" | "region")
        {
            // The published syntax does not say that a type must be declared.
            if self.is_published {
                let warning =
                    Diagnostic::warning(applied.name.span, format!("unknown type `{name}`"));
                self.diagnostics.push(warning.hint("it is taken to stand for any type"));
                return Type::Any;
            }
            let others = Base::ALL
                .map(Base::name)
                .into_iter()
                .chain(DataId::BUILT_IN)
                .chain(["any", "region"]);
            let known: Vec<_> =
                self.type_scope.names().chain(globals.types.names()).chain(others).collect();
            self.unknown("type", name, applied.name.span, known);
            return Type::Any;
        }
        if written.captures.is_some() && !captures_allowed {
            let hint = "functions, continuations, handlers, regions and types declared with `[c]` have one";
            let error = Diagnostic::error(written.span, format!("`{name}` has no capture set"));
            self.diagnostics.push(error.hint(hint));
        }
        let args = self.type_args(applied, arity).unwrap_or_else(|| vec![Type::Any; arity]);
        match (param, data, base) {
            (Some(param), ..) => Type::Param(param.id),
            (_, Some(data), _) if globals.untyped_data.contains(&data.0) => Type::Any,
            (_, Some(data), _) => Type::compound(captures, Shape::Data(data, args)),
            (.., Some(base)) => Type::Base(base),
            _ if name == "region" => Type::compound(captures, Shape::Region),
            _ => Type::Any,
        }
    }
}
