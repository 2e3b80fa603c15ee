//! Resolves names, and lowers the syntax trees of a program to one `ir::Program`.

mod call;
mod data;
mod expression;
mod float;
mod globals;
mod handler;
mod scope;

use crate::diagnostic::{Diagnostic, Diagnostics, Severity, did_you_mean};
use crate::ir::{self, LocalId};
use crate::loader::Module;
use crate::source::Span;
use crate::syntax::ast;
use globals::Globals;
use scope::{Binding, Meaning, Scope};

/// After an error, the program has 0 in place of what could not be resolved.
pub fn resolve(modules: &[Module], diagnostics: &mut Diagnostics) -> Option<ir::Program> {
    let globals = Globals::collect(modules, diagnostics);
    let mut resolver = Resolver {
        globals: &globals,
        scope: Scope::default(),
        locals: Vec::new(),
        in_library: false,
        typed: false,
        arities: Default::default(),
        handlers_around: Vec::new(),
        diagnostics,
    };
    let mut functions = Vec::new();
    for module in modules {
        resolver.in_library = module.is_library();
        for ast::Definition { name, function } in &module.syntax.functions {
            let lambda = resolver.function(function);
            functions.push(ir::Function { name: name.text.clone(), span: name.span, lambda });
        }
    }
    resolver.check_raise_arities();
    let main = resolver.main(&modules[0])?;
    let headers = modules.iter().flat_map(|module| &module.syntax.c_headers);
    let c_headers = headers.map(|name| ir::CHeader { name: name.text.clone(), span: name.span });
    Some(ir::Program {
        functions,
        main,
        locals: resolver.locals,
        c_headers: c_headers.collect(),
        operations: globals.operation_names.iter().map(|&name| name.to_owned()).collect(),
        constructors: globals.constructor_table,
    })
}

struct Resolver<'a, 'd> {
    globals: &'d Globals<'a>,
    scope: Scope<'a>,
    locals: Vec<ir::Local>,
    in_library: bool,
    /// Inside a function that has annotations.
    typed: bool,
    arities: handler::Arities,
    /// The handlers of each `handle` whose clauses are being resolved.
    handlers_around: Vec<&'a [ast::Handler]>,
    diagnostics: &'d mut Diagnostics,
}

impl<'a> Resolver<'a, '_> {
    fn main(&mut self, root: &Module) -> Option<ir::FunctionId> {
        let Some(&(id, main)) = self.globals.functions.get("main", false) else {
            let start = Span { file: root.file, start: 0, end: 0 };
            let error = Diagnostic::error(start, "this program has no `main` function");
            self.diagnostics.push(error.hint("add `def main() { … }`"));
            return None;
        };
        if !main.function.params.is_empty() || !main.function.brackets.is_empty() {
            let error = Diagnostic::error(main.name.span, "`main` takes no parameters");
            self.diagnostics.push(error.hint("`~readInt()` gives the program's argument"));
        }
        Some(id)
    }

    fn function(&mut self, function: &'a ast::Function) -> ir::Lambda {
        let outer = self.typed;
        self.typed |= function.is_annotated();
        let lambda = self.scoped(|resolver| {
            let params = resolver.params(&function.params);
            ir::Lambda { params, body: resolver.boxed(&function.body) }
        });
        self.typed = outer;
        lambda
    }

    fn params(&mut self, params: &'a [ast::Binder]) -> Vec<LocalId> {
        let first = self.next_local();
        params.iter().map(|param| self.bind_once(&param.name, Meaning::Value, first)).collect()
    }

    fn scoped<T>(&mut self, resolve: impl FnOnce(&mut Self) -> T) -> T {
        let mark = self.scope.mark();
        let result = resolve(self);
        self.scope.release(mark);
        result
    }

    fn next_local(&self) -> LocalId {
        LocalId(self.locals.len() as u32)
    }

    fn new_local(&mut self, name: &str) -> LocalId {
        let id = self.next_local();
        self.locals.push(ir::Local { name: name.to_owned() });
        id
    }

    fn bind(&mut self, name: &'a ast::Name, meaning: Meaning<'a>) -> LocalId {
        let id = self.new_local(&name.text);
        self.scope.bind(&name.text, Binding { id, span: name.span, meaning });
        id
    }

    /// Binds one of a group of names, of which `first` was the first.
    fn bind_once(&mut self, name: &'a ast::Name, meaning: Meaning<'a>, first: LocalId) -> LocalId {
        if let Some(earlier) = self.scope.get(&name.text).filter(|earlier| earlier.id >= first)
            && name.text != "_"
        {
            let warning = Diagnostic::warning(name.span, format!("`{}` is bound twice", name.text));
            self.diagnostics.push(warning.note(earlier.span, "this one is hidden"));
        }
        self.bind(name, meaning)
    }

    /// For what untyped code gets away with.
    fn leniency(&self) -> Severity {
        if self.typed { Severity::Error } else { Severity::Warning }
    }

    /// Reports that there is no `what` called `name`.
    fn unknown<'n>(
        &mut self,
        what: &str,
        name: &str,
        span: Span,
        known: impl IntoIterator<Item = &'n str>,
    ) {
        let mut error = Diagnostic::error(span, format!("unknown {what} `{name}`"));
        if !self.diagnostics.is_full() {
            let hint = globals::library_hint(what, name).or_else(|| did_you_mean(name, known));
            error = error.maybe_hint(hint);
        }
        self.diagnostics.push(error);
    }
}

fn node(kind: ir::ExprKind, span: Span) -> ir::Expr {
    ir::Expr { kind, span }
}

fn word(value: i64, span: Span) -> ir::Expr {
    node(ir::ExprKind::Word(value), span)
}
