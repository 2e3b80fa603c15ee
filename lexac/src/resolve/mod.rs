//! Resolves names, and lowers the syntax trees of a program to one `ir::Program`.

mod annotation;
mod bracket;
mod call;
mod called;
mod constant;
mod coverage;
mod data;
mod expression;
mod float;
mod globals;
mod handler;
mod scope;

use std::collections::HashSet;

use crate::diagnostic::{Diagnostic, Diagnostics, Severity, did_you_mean};
use crate::ir::{self, LocalId};
use crate::loader::Module;
use crate::source::{FileId, Span};
use crate::syntax::ast;
use crate::types::annotations::{Annotations, Signature};
use crate::types::ty::Type;
use globals::Globals;
use scope::{Binding, Meaning, Scope, Shape};

/// `published` has the files in that spelling of types. After an error, the program has 0 in place of
/// what could not be resolved.
pub fn resolve(
    modules: &[Module],
    published: &HashSet<FileId>,
    diagnostics: &mut Diagnostics,
) -> Option<(ir::Program, Annotations)> {
    let before = diagnostics.clone();
    let (program, annotations) = resolve_with(modules, published, &HashSet::new(), diagnostics)?;
    let called = called::among(&annotations.bare_constructors, &program);
    if called.is_empty() {
        return Some((program, annotations));
    }
    *diagnostics = before;
    resolve_with(modules, published, &called, diagnostics)
}

fn resolve_with(
    modules: &[Module],
    published: &HashSet<FileId>,
    called: &HashSet<Span>,
    diagnostics: &mut Diagnostics,
) -> Option<(ir::Program, Annotations)> {
    let globals = Globals::collect(modules, published, diagnostics);
    let library = modules.iter().filter(|it| it.is_library()).map(|it| it.file).collect();
    let mut resolver = Resolver {
        globals: &globals,
        called,
        scope: Scope::default(),
        type_scope: Scope::default(),
        variable_scope: Scope::default(),
        locals: Vec::new(),
        annotations: Annotations { published: published.clone(), library, ..Default::default() },
        saw_annotation: false,
        in_library: false,
        is_published: false,
        typed: false,
        arities: Default::default(),
        handlers_around: Vec::new(),
        diagnostics,
    };
    resolver.declare_types_and_effects();
    let (mut functions, mut constants) = (Vec::new(), Vec::new());
    for module in modules {
        resolver.enter(module);
        for ast::Definition { name, function, is_constant } in &module.syntax.functions {
            resolver.saw_annotation = false;
            let lambda = resolver.function(function);
            constants.extend(is_constant.then_some(ir::FunctionId(functions.len() as u32)));
            if resolver.saw_annotation {
                resolver.annotations.annotated.insert(ir::FunctionId(functions.len() as u32));
            }
            functions.push(ir::Function { name: name.text.clone(), span: name.span, lambda });
        }
    }
    constant::check(&constants, &functions, resolver.diagnostics);
    resolver.check_raise_arities();
    let main = resolver.main(&modules[0])?;
    let headers = modules.iter().flat_map(|module| &module.syntax.c_headers);
    let c_headers = headers.map(|name| ir::CHeader { name: name.text.clone(), span: name.span });
    let Resolver { locals, annotations, .. } = resolver;
    let program = ir::Program {
        functions,
        main,
        locals,
        c_headers: c_headers.collect(),
        operations: globals.operation_names.iter().map(|&name| name.to_owned()).collect(),
        constructors: globals.constructor_table,
        provenance: Default::default(),
    };
    Some((program, annotations))
}

struct Resolver<'a, 'd> {
    globals: &'d Globals<'a>,
    /// The constructors without fields that stand for functions, in untyped code.
    called: &'d HashSet<Span>,
    scope: Scope<'a>,
    /// The type parameters in scope.
    type_scope: Scope<'a>,
    /// The published spelling's capability variables, which hide no value.
    variable_scope: Scope<'a>,
    locals: Vec<ir::Local>,
    annotations: Annotations,
    /// In the current top-level function.
    saw_annotation: bool,
    in_library: bool,
    is_published: bool,
    /// Inside a function that has annotations.
    typed: bool,
    arities: handler::Arities,
    /// The handlers of each `handle` whose clauses are being resolved.
    handlers_around: Vec<&'a [ast::Handler]>,
    diagnostics: &'d mut Diagnostics,
}

impl<'a> Resolver<'a, '_> {
    fn enter(&mut self, module: &Module) {
        self.in_library = module.is_library();
        self.is_published = self.annotations.published.contains(&module.file);
    }

    fn main(&mut self, root: &Module) -> Option<ir::FunctionId> {
        let Some(&(id, main)) = self.globals.functions.get("main", false) else {
            let start = Span { file: root.file, start: 0, end: 0 };
            let error = Diagnostic::error(start, "this program has no `main` function");
            self.diagnostics.push(error.hint("add `def main() { … }`"));
            return None;
        };
        if !main.function.params.is_empty() || !main.function.brackets.is_empty() {
            let error = Diagnostic::error(main.name.span, "`main` takes no parameters");
            self.diagnostics.push(error.hint("`arguments()`, in `io.lx`, gives the program's"));
        }
        Some(id)
    }

    fn function(&mut self, function: &'a ast::Function) -> ir::Lambda {
        let outer = self.typed;
        self.typed |= function.is_annotated();
        let lambda = self.scoped(|resolver| resolver.lambda(function));
        self.typed = outer;
        lambda
    }

    fn lambda(&mut self, function: &'a ast::Function) -> ir::Lambda {
        // In the published spelling, `rec def f<h>` says what `f` captures.
        let are_captures =
            self.is_published && function.type_params.iter().all(|it| !it.text.starts_with('\''));
        let (types, captures) = function.type_params.split_at(if are_captures {
            0
        } else {
            function.type_params.len()
        });
        let types = self.type_params(types);
        let first = self.next_local();
        let (mut binders, label_types) = self.bracket_params(&function.brackets);
        binders.types = types;
        self.check_declared(captures.iter().chain(&function.captures));
        let mut params = binders.labels.clone();
        self.annotations.locals.extend(params.iter().copied().zip(label_types));
        for param in &function.params {
            let id = self.new_local(&param.name.text, param.name.span);
            let ty =
                param.annotation.as_ref().map(|written| self.param_type(written, id, &mut binders));
            self.annotate(id, ty);
            self.introduce_once(id, &param.name, meaning_of(param), first);
            params.push(id);
        }
        let result = function.result.as_ref().map(|written| self.ty(written));
        if function.is_annotated() {
            self.saw_annotation = true;
            self.annotations.signatures.insert(function.body.span, Signature { binders, result });
        }
        ir::Lambda { params, body: self.boxed(&function.body) }
    }

    /// Binds a name that may have a type: one of a group of which `first` was the first.
    fn binder(&mut self, binder: &'a ast::Binder, meaning: Meaning<'a>, first: LocalId) -> LocalId {
        let ty = binder.annotation.as_ref().map(|written| self.ty(written));
        let id = self.bind_once(&binder.name, meaning, first);
        self.annotate(id, ty);
        id
    }

    fn annotate(&mut self, local: LocalId, ty: Option<Type>) {
        self.annotations.locals.extend(ty.map(|ty| (local, ty)));
    }

    fn scoped<T>(&mut self, resolve: impl FnOnce(&mut Self) -> T) -> T {
        let marks = (self.scope.mark(), self.type_scope.mark(), self.variable_scope.mark());
        let result = resolve(self);
        self.scope.release(marks.0);
        self.type_scope.release(marks.1);
        self.variable_scope.release(marks.2);
        result
    }

    fn next_local(&self) -> LocalId {
        LocalId(self.locals.len() as u32)
    }

    fn new_local(&mut self, name: &str, span: Span) -> LocalId {
        let id = self.next_local();
        self.locals.push(ir::Local { name: name.to_owned() });
        self.annotations.declarations.push(span);
        id
    }

    fn bind(&mut self, name: &'a ast::Name, meaning: Meaning<'a>) -> LocalId {
        self.bind_once(name, meaning, self.next_local())
    }

    /// Binds one of a group of names, of which `first` was the first.
    fn bind_once(&mut self, name: &'a ast::Name, meaning: Meaning<'a>, first: LocalId) -> LocalId {
        let id = self.new_local(&name.text, name.span);
        self.introduce_once(id, name, meaning, first);
        id
    }

    fn introduce_once(
        &mut self,
        id: LocalId,
        name: &'a ast::Name,
        meaning: Meaning<'a>,
        first: LocalId,
    ) {
        if let Some(earlier) = self.scope.get(&name.text).filter(|earlier| earlier.id >= first)
            && name.text != "_"
        {
            let warning = Diagnostic::warning(name.span, format!("`{}` is bound twice", name.text));
            self.diagnostics.push(warning.note(earlier.span, "this one is hidden"));
        }
        self.scope.bind(&name.text, Binding { id, span: name.span, meaning });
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

/// What a name's annotation, if any, says about how it is called.
fn meaning_of(binder: &ast::Binder) -> Meaning<'_> {
    match &binder.annotation {
        Some(ty) if float::is_float_type(ty) => Meaning::Float,
        ty => ty.as_ref().and_then(Shape::of_type).map_or(Meaning::Value, Meaning::Function),
    }
}

fn node(kind: ir::ExprKind, span: Span) -> ir::Expr {
    ir::Expr { kind, span }
}

fn word(value: i64, span: Span) -> ir::Expr {
    node(ir::ExprKind::Word(value), span)
}
