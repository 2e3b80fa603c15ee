//! The top-level names of a program, which see each other in any order and across files.

use std::collections::HashMap;
use std::sync::LazyLock;

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::ir::{self, ConstructorId, FunctionId, OperationId};
use crate::loader::{self, Module};
use crate::source::{FileId, Span};
use crate::syntax::{self, ast};

/// A user's name hides the standard library's, except from the library itself. So the library can
/// grow without breaking a program. Its names that start with `_` are private.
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
    !name.starts_with('_')
}

fn defined_twice(name: &ast::Name, first: Span) -> Diagnostic {
    Diagnostic::error(name.span, format!("`{}` is defined twice", name.text))
        .note(first, "the first definition")
}

pub struct Effect<'a> {
    pub syntax: &'a ast::Effect,
    pub operations: HashMap<&'a str, &'a ast::Operation>,
}

#[derive(Default)]
pub struct Globals<'a> {
    pub functions: Namespace<'a, (FunctionId, &'a ast::Definition)>,
    pub effects: Namespace<'a, Effect<'a>>,
    pub constructors: Namespace<'a, ConstructorId>,
    pub constructor_table: Vec<ir::Constructor>,
    pub operations: HashMap<&'a str, OperationId>,
    pub operation_names: Vec<&'a str>,
}

impl<'a> Globals<'a> {
    pub fn collect(modules: &'a [Module], diagnostics: &mut Diagnostics) -> Self {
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
            for effect in &module.syntax.effects {
                globals.effect(effect, module, diagnostics);
            }
            for definition in &module.syntax.types {
                globals.data_type(definition, module, diagnostics);
            }
        }
        globals
    }

    fn effect(&mut self, syntax: &'a ast::Effect, module: &Module, diagnostics: &mut Diagnostics) {
        let mut operations = HashMap::new();
        for operation in &syntax.operations {
            let name = operation.name.text.as_str();
            if let Some(first) = operations.insert(name, operation) {
                diagnostics.push(defined_twice(&operation.name, first.name.span));
            }
            self.operations.entry(name).or_insert_with(|| {
                self.operation_names.push(name);
                OperationId(self.operation_names.len() as u32 - 1)
            });
        }
        if let Err(error) = self.effects.define(&syntax.name, module, Effect { syntax, operations })
        {
            diagnostics.push(error);
        }
    }

    fn data_type(
        &mut self,
        definition: &'a ast::TypeDefinition,
        module: &Module,
        diagnostics: &mut Diagnostics,
    ) {
        for ast::Constructor { name, fields } in &definition.constructors {
            // A program with its own `None` and `Some` can match those that the library returns.
            let same_in_library = self.constructors.get(&name.text, true).copied();
            let same_in_library = same_in_library
                .filter(|id| self.constructor_table[id.index()].arity == fields.len());
            let id = same_in_library.unwrap_or_else(|| {
                let constructor = ir::Constructor { name: name.text.clone(), arity: fields.len() };
                self.constructor_table.push(constructor);
                ConstructorId(self.constructor_table.len() as u32 - 1)
            });
            if let Err(error) = self.constructors.define(name, module, id) {
                diagnostics.push(error);
            }
        }
    }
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
