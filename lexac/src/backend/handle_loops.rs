//! Moves a function's call of itself out of the `handle` that it ends, if it cannot reach the
//! handler or its variables. A loop that installs a handler each time round then runs in constant
//! stack.
//!
//! ```text
//!     def f(x) { handle { work(h); f(y) } with h: E { exc stop() { 0 } } }
//!
//!     def f(x) { handle { work(h); raise h.again(y) } with h: E { exc stop() { 0 } exc again(x) { f(x) } } }
//! ```
//!
//! Handlers are lexical, so only code that has been given one can tell whether it is still there.

use std::collections::{HashMap, HashSet};
use std::mem;

use super::placement::Placement;
use super::silence::declares_variable;
use crate::ir::{
    Clause, ClauseKind, Expr, ExprKind, FunctionId, Handler, Lambda, Local, LocalId, OperationId,
    Program, Resumption, Statement,
};
use crate::tree::{children, tails_mut, visit};

/// `place` says where the variables of a program would live.
pub fn convert(program: &mut Program, place: impl FnOnce(&Program) -> Placement) {
    // The clauses that this makes would have no provenance.
    if !program.provenance.labels.is_empty() {
        return;
    }
    let mut kept = kept_locals(program);
    // A variable that is kept and has no label is on the heap, and outlives its `handle` anyway.
    let state: Vec<_> = state_of(program).into_iter().filter(|var| kept.contains(var)).collect();
    if !state.is_empty() {
        let placement = place(program);
        state.iter().filter(|&&var| !placement.has_label(var)).for_each(|var| _ = kept.remove(var));
    }
    for (id, function) in (0..).map(FunctionId).zip(&mut program.functions) {
        let arity = function.lambda.params.len();
        for expr in tails_mut(&mut function.lambda.body, |_| true) {
            let span = expr.span;
            let ExprKind::Handle { handlers, body } = &mut expr.kind else { continue };
            let labels: Vec<_> = handlers.iter().map(|handler| handler.label).collect();
            if !only_aborts(handlers) || bound_by(handlers).any(|local| kept.contains(&local)) {
                continue;
            }
            let operation = OperationId(program.operations.len() as u32);
            let expr = |kind| Expr { kind, span };
            let mut is_moved = false;
            for last in tails_mut(body, |block| !declares_variable(block)) {
                if let Some(args) = take_arguments(last, id, arity, &labels) {
                    let handler = expr(ExprKind::Local(labels[0])).into();
                    last.kind = ExprKind::Raise { handler, operation, args };
                    is_moved = true;
                }
            }
            if is_moved {
                program.operations.push("again".to_owned());
                let first = program.locals.len() as u32;
                let params: Vec<_> = (first..).map(LocalId).take(arity).collect();
                program.locals.extend(params.iter().map(|_| Local { name: "next".to_owned() }));
                let args = params.iter().map(|&param| expr(ExprKind::Local(param))).collect();
                let callee = expr(ExprKind::Function(id)).into();
                let lambda = Lambda { params, body: expr(ExprKind::Call { callee, args }).into() };
                handlers[0].clauses.push(Clause {
                    operation,
                    kind: ClauseKind::Abort,
                    lambda,
                    span,
                });
            }
        }
    }
}

fn state_of(program: &Program) -> Vec<LocalId> {
    let mut state = Vec::new();
    for function in &program.functions {
        visit(&function.lambda.body, &mut |expr| {
            if let ExprKind::Handle { handlers, .. } = &expr.kind {
                state.extend(handlers.iter().flat_map(|it| &it.state).map(|&(var, _)| var));
            }
        });
    }
    state
}

/// The handlers and their variables.
fn bound_by(handlers: &[Handler]) -> impl Iterator<Item = LocalId> {
    handlers.iter().flat_map(|it| it.state.iter().map(|&(var, _)| var).chain([it.label]))
}

fn kinds(handlers: &[Handler]) -> impl Iterator<Item = ClauseKind> {
    handlers.iter().flat_map(|handler| &handler.clauses).map(|clause| clause.kind)
}

fn captures(handlers: &[Handler]) -> bool {
    kinds(handlers).any(|kind| matches!(kind, ClauseKind::OneShot(_) | ClauseKind::MultiShot(_)))
}

/// A `handle` with only tail clauses is best left as it is, where clang can fold its raises.
fn only_aborts(handlers: &[Handler]) -> bool {
    kinds(handlers).any(|kind| kind == ClauseKind::Abort) && !captures(handlers)
}

/// Those of `expr`, if it calls `function` and passes it none of the handlers.
fn take_arguments(
    expr: &mut Expr,
    function: FunctionId,
    arity: usize,
    labels: &[LocalId],
) -> Option<Vec<Expr>> {
    let ExprKind::Call { callee, args } = &mut expr.kind else { return None };
    let is_label = |arg: &Expr| matches!(arg.kind, ExprKind::Local(it) if labels.contains(&it));
    let is_itself = matches!(callee.kind, ExprKind::Function(it) if it == function);
    (is_itself && args.len() == arity && !args.iter().any(is_label)).then(|| mem::take(args))
}

/// The handlers, parameters and variables that something may keep for later: all but those that are
/// only raised to, passed down to known functions, read or written, outside any closure or
/// continuation.
fn kept_locals(program: &Program) -> HashSet<LocalId> {
    let mut uses =
        Uses { program, depths: HashMap::new(), passed: HashMap::new(), kept: Vec::new() };
    for function in &program.functions {
        uses.depths.extend(function.lambda.params.iter().map(|&param| (param, 0)));
        uses.scan(&function.lambda.body, 0);
    }
    let mut kept = HashSet::new();
    while let Some(local) = uses.kept.pop() {
        if kept.insert(local) {
            uses.kept.extend(uses.passed.remove(&local).unwrap_or_default());
        }
    }
    kept
}

struct Uses<'u> {
    program: &'u Program,
    /// How many closures and continuations can hold the binding.
    depths: HashMap<LocalId, usize>,
    /// By parameter: the locals that are passed to it.
    passed: HashMap<LocalId, Vec<LocalId>>,
    kept: Vec<LocalId>,
}

impl Uses<'_> {
    fn local_at(&self, expr: &Expr, depth: usize) -> Option<LocalId> {
        let ExprKind::Local(local) = expr.kind else { return None };
        (self.depths.get(&local) == Some(&depth)).then_some(local)
    }

    fn scan(&mut self, expr: &Expr, depth: usize) {
        let mut inner = depth;
        match &expr.kind {
            ExprKind::Local(local) => self.kept.push(*local),
            ExprKind::ReadVar(var) | ExprKind::WriteVar(var, _) => {
                self.kept.extend((self.depths.get(var) != Some(&depth)).then_some(var));
            }
            ExprKind::Raise { handler, args, .. } if self.local_at(handler, depth).is_some() => {
                return args.iter().for_each(|arg| self.scan(arg, depth));
            }
            ExprKind::Call { callee, args } => {
                self.scan(callee, depth);
                let params = match callee.kind {
                    ExprKind::Function(id) => &self.program.functions[id.index()].lambda.params[..],
                    _ => &[],
                };
                for (index, arg) in args.iter().enumerate() {
                    match self.local_at(arg, depth).zip(params.get(index)) {
                        Some((local, &param)) => self.passed.entry(param).or_default().push(local),
                        None => self.scan(arg, depth),
                    }
                }
                return;
            }
            ExprKind::Handle { handlers, .. } => {
                inner += usize::from(captures(handlers));
                self.depths.extend(bound_by(handlers).map(|local| (local, inner)));
            }
            ExprKind::Lambda(_) | ExprKind::Resume { with: Resumption::Computation(_), .. } => {
                inner += 1
            }
            ExprKind::Block(statements, _) => {
                inner += usize::from(statements.iter().any(|it| matches!(it, Statement::Rec(_))));
            }
            _ => {}
        }
        children(expr).into_iter().for_each(|child| self.scan(child, inner));
    }
}
