//! Gives a small function a copy for each set of handlers and functions that it is called with.
//!
//! In each copy the flow analysis then knows them, so its raises and calls are direct. Without this,
//! a library function that many callers share would make all their handlers escape.

use std::collections::{HashMap, HashSet};

use crate::ir::{
    ClauseKind, Expr, ExprKind, FunctionId, Lambda, LocalId, Pattern, Program, Statement,
};
use crate::source::Span;
use crate::tree::{children_mut, visit};

/// In expressions.
const LARGEST_COPIED: usize = 300;
/// All the copies together may have this many expressions, and as many again as the program.
const ALLOWANCE: usize = 5_000;

/// Where in the source a handler or function was made. Copies of code share their origins, so there
/// are only so many.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Origin {
    Handler(Span, usize),
    Lambda(Span),
    Function(FunctionId),
}

/// What is known of each parameter.
type Key = Vec<Option<Origin>>;

pub fn specialise(program: &mut Program) {
    // Provenance names locals, which copies would rename.
    if !program.provenance.labels.is_empty() {
        return;
    }
    let sizes: Vec<_> = program.functions.iter().map(|it| size(&it.lambda.body)).collect();
    let mut pass = Pass {
        dispatchers: dispatchers(program),
        originals: program.functions.iter().map(|it| it.lambda.clone()).collect(),
        budget: ALLOWANCE + sizes.iter().sum::<usize>(),
        sizes,
        copies: HashMap::new(),
        origins: HashMap::new(),
        visited: HashSet::new(),
        waiting: Vec::new(),
        program,
    };
    pass.reach(pass.program.main);
    while let Some(function) = pass.waiting.pop() {
        let body = &mut pass.program.functions[function.index()].lambda.body;
        let hole = Expr { kind: ExprKind::Word(0), span: body.span };
        let mut body = std::mem::replace(&mut **body, hole);
        pass.redirect_calls(&mut body);
        *pass.program.functions[function.index()].lambda.body = body;
    }
}

fn size(expr: &Expr) -> usize {
    let mut size = 0;
    visit(expr, &mut |_| size += 1);
    size
}

/// The locals that are called or raised to, or passed to a parameter that is.
fn dispatchers(program: &Program) -> HashSet<LocalId> {
    let mut passed_as: HashMap<LocalId, Vec<LocalId>> = HashMap::new();
    let mut waiting = Vec::new();
    for function in &program.functions {
        visit(&function.lambda.body, &mut |expr| match &expr.kind {
            ExprKind::Call { callee: subject, args }
            | ExprKind::Raise { handler: subject, args, .. } => match subject.kind {
                ExprKind::Local(local) => waiting.push(local),
                ExprKind::Function(id) => {
                    for (arg, &param) in
                        args.iter().zip(&program.functions[id.index()].lambda.params)
                    {
                        if let ExprKind::Local(local) = arg.kind {
                            passed_as.entry(param).or_default().push(local);
                        }
                    }
                }
                _ => {}
            },
            _ => {}
        });
    }
    let mut dispatchers = HashSet::new();
    while let Some(local) = waiting.pop() {
        if dispatchers.insert(local) {
            waiting.extend(passed_as.remove(&local).unwrap_or_default());
        }
    }
    dispatchers
}

struct Pass<'p> {
    program: &'p mut Program,
    dispatchers: HashSet<LocalId>,
    originals: Vec<Lambda>,
    sizes: Vec<usize>,
    budget: usize,
    copies: HashMap<(FunctionId, Key), FunctionId>,
    origins: HashMap<LocalId, Origin>,
    visited: HashSet<FunctionId>,
    waiting: Vec<FunctionId>,
}

impl Pass<'_> {
    fn reach(&mut self, function: FunctionId) {
        if self.visited.insert(function) {
            self.waiting.push(function);
        }
    }

    fn origin(&self, expr: &Expr) -> Option<Origin> {
        match &expr.kind {
            ExprKind::Local(local) => self.origins.get(local).copied(),
            ExprKind::Lambda(lambda) => Some(Origin::Lambda(lambda.body.span)),
            ExprKind::Function(function) => Some(Origin::Function(*function)),
            _ => None,
        }
    }

    fn note_bindings(&mut self, expr: &Expr) {
        match &expr.kind {
            ExprKind::Handle { handlers, .. } => {
                let labels = handlers.iter().enumerate();
                self.origins
                    .extend(labels.map(|(at, it)| (it.label, Origin::Handler(expr.span, at))));
            }
            ExprKind::Block(statements, _) => {
                for statement in statements {
                    match statement {
                        Statement::Val(local, value) => {
                            let origin = self.origin(value);
                            self.origins.extend(origin.map(|origin| (*local, origin)));
                        }
                        Statement::Rec(group) => {
                            self.origins.extend(
                                group.iter().map(|(it, f)| (*it, Origin::Lambda(f.body.span))),
                            );
                        }
                        _ => {}
                    }
                }
            }
            _ => {}
        }
    }

    fn redirect_calls(&mut self, expr: &mut Expr) {
        self.note_bindings(expr);
        match &mut expr.kind {
            ExprKind::Function(function) => self.reach(*function),
            ExprKind::Call { callee, args } => {
                if let ExprKind::Function(function) = &mut callee.kind {
                    *function = self.copy_for(*function, args);
                }
            }
            _ => {}
        }
        children_mut(expr).into_iter().for_each(|child| self.redirect_calls(child));
    }

    fn copy_for(&mut self, function: FunctionId, args: &[Expr]) -> FunctionId {
        let (original, size) = (&self.originals[function.index()], self.sizes[function.index()]);
        let known = original.params.iter().zip(args);
        let key: Key = known
            .map(|(param, arg)| self.origin(arg).filter(|_| self.dispatchers.contains(param)))
            .collect();
        let key = (function, key);
        if let Some(&copy) = self.copies.get(&key) {
            return copy;
        }
        if key.1.iter().all(Option::is_none) || size > LARGEST_COPIED.min(self.budget) {
            return function;
        }
        self.budget -= size;
        let mut lambda = original.clone();
        Renamer { program: self.program, names: HashMap::new() }.lambda(&mut lambda);
        let known = lambda.params.iter().zip(&key.1);
        self.origins.extend(known.filter_map(|(&param, &origin)| Some((param, origin?))));
        let crate::ir::Function { name, span, .. } = &self.program.functions[function.index()];
        self.program.functions.push(crate::ir::Function {
            name: name.clone(),
            span: *span,
            lambda,
        });
        let copy = FunctionId(self.program.functions.len() as u32 - 1);
        self.copies.insert(key, copy);
        copy
    }
}

/// Gives every local of a top-level function a new identity.
struct Renamer<'p> {
    program: &'p mut Program,
    names: HashMap<LocalId, LocalId>,
}

impl Renamer<'_> {
    fn local(&mut self, local: &mut LocalId) {
        let locals = &mut self.program.locals;
        *local = *self.names.entry(*local).or_insert_with(|| {
            locals.push(locals[local.index()].clone());
            LocalId(locals.len() as u32 - 1)
        });
    }

    fn params(&mut self, lambda: &mut Lambda) {
        lambda.params.iter_mut().for_each(|param| self.local(param));
    }

    fn lambda(&mut self, lambda: &mut Lambda) {
        self.params(lambda);
        self.expr(&mut lambda.body);
    }

    fn pattern(&mut self, pattern: &mut Pattern) {
        match pattern {
            Pattern::Bind(local) => self.local(local),
            Pattern::Construct(_, fields) => {
                fields.iter_mut().for_each(|field| self.pattern(field))
            }
            Pattern::Any | Pattern::Word(_) => {}
        }
    }

    fn statement(&mut self, statement: &mut Statement) {
        match statement {
            Statement::Expr(_) => {}
            Statement::Val(local, _) | Statement::Var { var: local, .. } => self.local(local),
            Statement::Rec(group) => {
                for (local, lambda) in group {
                    self.local(local);
                    self.params(lambda);
                }
            }
        }
    }

    fn expr(&mut self, expr: &mut Expr) {
        use ExprKind::*;
        match &mut expr.kind {
            Local(local) | ReadVar(local) | WriteVar(local, _) | Region { region: local, .. } => {
                self.local(local)
            }
            Lambda(lambda) => self.params(lambda),
            Block(statements, _) => statements.iter_mut().for_each(|it| self.statement(it)),
            Match { arms, .. } => arms.iter_mut().for_each(|(pattern, _)| self.pattern(pattern)),
            Par { branches, .. } => branches.iter_mut().for_each(|(local, _)| self.local(local)),
            Handle { handlers, .. } => {
                for handler in handlers {
                    self.local(&mut handler.label);
                    handler.state.iter_mut().for_each(|(var, _)| self.local(var));
                    for clause in &mut handler.clauses {
                        self.params(&mut clause.lambda);
                        if let ClauseKind::OneShot(k) | ClauseKind::MultiShot(k) = &mut clause.kind
                        {
                            self.local(k);
                        }
                    }
                }
            }
            _ => {}
        }
        children_mut(expr).into_iter().for_each(|child| self.expr(child));
    }
}
