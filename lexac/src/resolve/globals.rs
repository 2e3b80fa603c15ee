//! The top-level names of a program, which see each other in any order and across files.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use crate::diagnostic::{Diagnostic, Diagnostics, Severity};
use crate::ir::{self, ConstructorId, FunctionId, OperationId};
use crate::loader::{self, Module};
use crate::provenance::EffectId;
use crate::source::{FileId, Span};
use crate::syntax::{self, ast};
use crate::types::ty::DataId;

/// A user's name hides the standard library's, except from the library itself. So the library can
/// grow without breaking a program. Its names that start or end with `_` are private.
pub struct Namespace<'a, T> {
    user: HashMap<&'a str, (Span, T)>,
    library: HashMap<&'a str, (Span, T)>,
}

impl<T> Default for Namespace<'_, T> {
    fn default() -> Self {
        Namespace { user: HashMap::new(), library: HashMap::new() }
    }
}

impl<'a, T> Namespace<'a, T> {
    pub fn get(&self, name: &str, from_library: bool) -> Option<&T> {
        let own = if from_library { None } else { self.user.get(name) };
        let entry =
            own.or_else(|| self.library.get(name).filter(|_| from_library || is_public(name)));
        entry.map(|(_, value)| value)
    }

    pub fn names(&self) -> impl Iterator<Item = &'a str> {
        self.user.keys().chain(self.library.keys().filter(|name| is_public(name))).copied()
    }

    fn define(&mut self, name: &'a ast::Name, module: &Module, value: T) -> Result<(), Diagnostic> {
        let names = if module.is_library() { &mut self.library } else { &mut self.user };
        if let Some((first, _)) = names.get(name.text.as_str()) {
            return Err(defined_twice(name, *first));
        }
        names.insert(&name.text, (name.span, value));
        Ok(())
    }
}

fn is_public(name: &str) -> bool {
    !name.starts_with('_') && !name.ends_with('_')
}

fn defined_twice(name: &ast::Name, first: Span) -> Diagnostic {
    Diagnostic::error(name.span, format!("`{}` is defined twice", name.text))
        .note(first, "the first definition")
}

pub struct Effect<'a> {
    pub module: &'a Module,
    pub syntax: &'a ast::Effect,
    pub operations: HashMap<&'a str, &'a ast::Operation>,
}

#[derive(Default)]
pub struct Globals<'a> {
    pub functions: Namespace<'a, (FunctionId, &'a ast::Definition)>,
    pub effects: Namespace<'a, EffectId>,
    pub effect_table: Vec<Effect<'a>>,
    pub types: Namespace<'a, (DataId, &'a ast::TypeDefinition)>,
    /// In the order of their ids, which follow those of the built-in types.
    pub type_table: Vec<(&'a Module, &'a ast::TypeDefinition)>,
    /// The ids of the types that share a constructor with the library, and so are `any`.
    pub untyped_data: HashSet<u32>,
    pub constructors: Namespace<'a, (ConstructorId, &'a ast::TypeDefinition)>,
    pub constructor_table: Vec<ir::Constructor>,
    pub operations: HashMap<&'a str, OperationId>,
    pub operation_names: Vec<&'a str>,
    /// The operations to which some effect gives a signature.
    pub typed_operations: HashSet<&'a str>,
}

impl<'a> Globals<'a> {
    pub fn collect(
        modules: &'a [Module],
        published: &HashSet<FileId>,
        diagnostics: &mut Diagnostics,
    ) -> Self {
        let mut globals = Globals::default();
        let functions = modules.iter().flat_map(|m| m.syntax.functions.iter().map(move |f| (m, f)));
        for (index, (module, definition)) in functions.enumerate() {
            let entry = (FunctionId(index as u32), definition);
            if let Err(error) = globals.functions.define(&definition.name, module, entry) {
                diagnostics.push(error);
            }
        }
        let (library, user): (Vec<_>, Vec<_>) = modules.iter().partition(|m| m.is_library());
        for module in library.into_iter().chain(user) {
            let is_published = published.contains(&module.file);
            for effect in &module.syntax.effects {
                globals.add_effect(effect, module, diagnostics);
            }
            for definition in &module.syntax.types {
                globals.add_type(definition, module, is_published, diagnostics);
            }
        }
        globals
    }

    pub fn effect(&self, name: &str, from_library: bool) -> Option<&Effect<'a>> {
        self.effects.get(name, from_library).map(|id| &self.effect_table[id.0 as usize])
    }

    fn add_effect(
        &mut self,
        syntax: &'a ast::Effect,
        module: &'a Module,
        diagnostics: &mut Diagnostics,
    ) {
        let mut operations = HashMap::new();
        for operation in &syntax.operations {
            let name = operation.name.text.as_str();
            if let Some(first) = operations.insert(name, operation) {
                diagnostics.push(defined_twice(&operation.name, first.name.span));
            }
            if operation.signature.is_some() {
                self.typed_operations.insert(name);
            }
            self.operations.entry(name).or_insert_with(|| {
                self.operation_names.push(name);
                OperationId(self.operation_names.len() as u32 - 1)
            });
        }
        let id = EffectId(self.effect_table.len() as u32);
        if let Err(mut error) = self.effects.define(&syntax.name, module, id) {
            // Two files may each declare the effect that they both use.
            if self.effect(&syntax.name.text, module.is_library()).is_some_and(|first| {
                (is_core(first.syntax) && is_core(syntax) || module.syntax.signs.published)
                    && first.operations.len() == operations.len()
                    && operations.keys().all(|name| first.operations.contains_key(name))
            }) {
                error.severity = Severity::Warning;
            }
            diagnostics.push(error);
        }
        self.effect_table.push(Effect { module, syntax, operations });
    }

    fn add_type(
        &mut self,
        definition: &'a ast::TypeDefinition,
        module: &'a Module,
        is_published: bool,
        diagnostics: &mut Diagnostics,
    ) {
        let data = DataId((DataId::BUILT_IN.len() + self.type_table.len()) as u32);
        self.type_table.push((module, definition));
        let is_core = !definition.is_annotated(is_published);
        if let Err(mut error) = self.types.define(&definition.name, module, (data, definition)) {
            // Untyped code never uses a type's name.
            if is_core {
                error.severity = Severity::Warning;
            }
            diagnostics.push(error);
        }
        for ast::Constructor { name, fields, .. } in &definition.constructors {
            // A program with its own `None` and `Some` can match those that the library returns.
            let shared = self.constructors.get(&name.text, true).map(|&(id, _)| id);
            let shared = shared.filter(|id| {
                is_core
                    && is_public(&name.text)
                    && self.constructor_table[id.index()].arity == fields.len()
            });
            if shared.is_some() {
                self.untyped_data.insert(data.0);
            }
            let id = shared.unwrap_or_else(|| {
                let constructor = ir::Constructor { name: name.text.clone(), arity: fields.len() };
                self.constructor_table.push(constructor);
                ConstructorId(self.constructor_table.len() as u32 - 1)
            });
            if let Err(error) = self.constructors.define(name, module, (id, definition)) {
                diagnostics.push(error);
            }
        }
    }
}

fn is_core(effect: &ast::Effect) -> bool {
    !effect.exceptional && effect.operations.iter().all(|operation| operation.signature.is_none())
}

/// Says which file to open, if the standard library has a `what` called `name`.
pub fn library_hint(what: &str, name: &str) -> Option<String> {
    static LIBRARY: LazyLock<Vec<(&str, ast::File)>> = LazyLock::new(|| {
        let parse = |text| syntax::parse(FileId(0), text, &[], &mut Diagnostics::default());
        loader::library().map(|(file, text)| (file, parse(text))).collect()
    });
    let is_wanted = |defined: &ast::Name| defined.text == name && is_public(name);
    let (file, _) = LIBRARY.iter().find(|(_, file)| match what {
        "name" => file.functions.iter().any(|function| is_wanted(&function.name)),
        "effect" => file.effects.iter().any(|effect| is_wanted(&effect.name)),
        "type" => file.types.iter().any(|definition| is_wanted(&definition.name)),
        "constructor" => {
            file.types.iter().flat_map(|data| &data.constructors).any(|c| is_wanted(&c.name))
        }
        _ => false,
    })?;
    Some(format!("it is in the standard library: add `open \"{file}\"`"))
}
