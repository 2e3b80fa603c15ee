//! The gradual type checker, after SL in "Zero-Overhead Lexical Effect Handlers".
//!
//! It checks each expression against the type of the place that its value goes to. Untyped code is
//! followed by the same rules, but there only those about exceptional handlers give errors.

pub mod annotations;
mod audit;
mod call;
mod captures;
mod data;
mod exceptional;
mod expression;
mod flow;
mod function;
mod handler;
mod mistakes;
mod primitive;
mod report;
mod show;
pub mod ty;
mod variance;

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use crate::diagnostic::Diagnostics;
use crate::ir::{self, FunctionId, Local, LocalId, Program};
use crate::provenance::EffectId;
use crate::source::Span;
use annotations::{Annotations, DataType, Effect};
use captures::{Solver, Tick};
use ty::{Captures, DataId, SetId, Type, replace_names};

/// Reports the errors, and fills in `program.provenance`.
pub fn check(program: &mut Program, annotations: &Annotations, diagnostics: &mut Diagnostics) {
    let Program { functions, operations, locals, .. } = program;
    let mut checker = Checker::new(annotations, operations, locals, None, diagnostics);
    checker.functions(functions, true);
    checker.judge_comparisons();
    program.provenance = checker.provenance();
}

/// Warns of the escapes that `check` allows, in a program that has passed it.
pub fn audit(program: &Program, annotations: &Annotations, diagnostics: &mut Diagnostics) {
    let mut locals = program.locals[..annotations.declarations.len()].to_vec();
    let log = Some(audit::Log::default());
    let mut checker = Checker::new(annotations, &program.operations, &mut locals, log, diagnostics);
    checker.functions(&program.functions, false);
    checker.judge_log(&program.functions);
}

struct Checker<'a> {
    annotations: &'a Annotations,
    facts: variance::DataFacts,
    operations: &'a [String],
    locals: &'a mut Vec<Local>,
    declarations: Vec<Span>,
    /// Of the top-level functions.
    functions: Vec<Type>,
    /// Of the locals; for a `var`, of its contents.
    types: HashMap<LocalId, Type>,
    /// What using each `var` needs: itself, or its region.
    storage: HashMap<LocalId, Captures>,
    unknowns: Vec<flow::Unknown>,
    solver: Solver,
    /// Gathers the capabilities that the code being checked needs.
    uses: SetId,
    /// The births of the handlers that the enclosing clause was passed from inside its continuation.
    suspended: Range<Tick>,
    /// Inside a function that has annotations.
    typed: bool,
    /// In a file that has the published compiler's spelling and rules.
    is_published: bool,
    comparisons: mistakes::Comparisons,
    /// How many more parts of types the current flow may visit.
    fuel: usize,
    exceptional: exceptional::Exceptional,
    /// Present in the audit, which has stricter rules and gives only warnings.
    log: Option<audit::Log>,
    reported: HashSet<Span>,
    ambiguities: HashSet<[LocalId; 2]>,
    diagnostics: &'a mut Diagnostics,
}

impl<'a> Checker<'a> {
    fn new(
        annotations: &'a Annotations,
        operations: &'a [String],
        locals: &'a mut Vec<Local>,
        log: Option<audit::Log>,
        diagnostics: &'a mut Diagnostics,
    ) -> Self {
        let mut solver = Solver::default();
        Checker {
            annotations,
            facts: variance::DataFacts::new(
                annotations,
                annotations.channel.filter(|_| log.is_some()),
            ),
            operations,
            locals,
            declarations: annotations.declarations.clone(),
            functions: Vec::new(),
            types: HashMap::new(),
            storage: HashMap::new(),
            unknowns: Vec::new(),
            uses: solver.free_uses(),
            solver,
            suspended: 0..0,
            typed: false,
            is_published: false,
            comparisons: Default::default(),
            fuel: 0,
            exceptional: Default::default(),
            log,
            reported: HashSet::new(),
            ambiguities: HashSet::new(),
            diagnostics,
        }
    }

    fn functions(&mut self, functions: &[ir::Function], untyped_too: bool) {
        self.functions = functions.iter().map(|f| self.top_level_type(&f.lambda)).collect();
        for (index, function) in functions.iter().enumerate() {
            if untyped_too || self.annotations.annotated.contains(&FunctionId(index as u32)) {
                self.is_published = self.annotations.published.contains(&function.span.file);
                self.top_level_body(function, index);
            }
        }
    }

    fn data(&self, id: DataId) -> &'a DataType {
        &self.annotations.data[id.0 as usize]
    }

    fn effect(&self, id: EffectId) -> &'a Effect {
        &self.annotations.effects[id.0 as usize]
    }

    fn name(&self, local: LocalId) -> &str {
        &self.locals[local.index()].name
    }

    fn declared(&self, local: LocalId) -> Span {
        self.declarations[local.index()]
    }

    /// A new name, in scope from now on, for whatever `binder` may be instantiated with.
    fn stand_in(&mut self, binder: LocalId) -> LocalId {
        let id = LocalId(self.locals.len() as u32);
        self.locals.push(self.locals[binder.index()].clone());
        self.declarations.push(self.declared(binder));
        self.solver.enter_scope(id);
        self.exceptional.instantiate(id, binder.into());
        id
    }

    /// In a written capture set, the name of a value stands for what that value captures.
    fn expand(&self, captures: &Captures) -> Captures {
        replace_names(captures, |name| {
            self.storage.get(&name).cloned().or_else(|| {
                let ty = self.head(self.types.get(&name)?);
                Some(ty.parts().map(|(captures, _)| captures.clone()).unwrap_or_default())
            })
        })
    }

    fn written(&self, ty: &Type) -> Type {
        ty.map_captures(&|captures| self.expand(captures))
    }

    /// Type argument number `index` of what is at `span`, if that is written.
    fn type_argument(&mut self, span: Span, index: usize) -> Type {
        let written = self.annotations.type_args.get(&span).and_then(|args| args.get(index));
        match written {
            Some(ty) => self.written(ty),
            None => self.unknown(),
        }
    }

    fn annotation(&self, local: LocalId) -> Option<Type> {
        self.annotations.locals.get(&local).map(|ty| self.written(ty))
    }

    /// The code at `span` needs `captures` to be in scope when it runs.
    fn require(&mut self, captures: &Captures, span: Span) {
        self.solver.include(captures, &self.uses.into(), span);
        self.report_violations();
    }

    /// Checks code, and ends the scopes that it opens.
    fn scoped<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let depth = self.solver.depth();
        let result = check(self);
        self.solver.leave_scopes(depth);
        result
    }

    /// Checks code that runs as part of the current function, and gathers its needs in `uses` too.
    fn gathering<T>(&mut self, uses: SetId, span: Span, check: impl FnOnce(&mut Self) -> T) -> T {
        self.require(&uses.into(), span);
        let outer = std::mem::replace(&mut self.uses, uses);
        let result = check(self);
        self.uses = outer;
        result
    }
}
