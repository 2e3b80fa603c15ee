//! From trees to units and steps. Only what `main` can reach is lowered.

mod clues;
mod function;
mod site;

use std::collections::HashMap;
use std::mem;

use crate::backend::CCall;
use crate::backend::flat::rewrites::prune;
use crate::backend::flat::{Atom, Block, Hop, Op, Program, Role, Step, Unit, UnitId};
use crate::ir::{self, Expr, ExprKind, FunctionId, LocalId, Statement};
use crate::source::Span;
use clues::Scopes;

/// The source's locals keep their numbers.
pub fn lower(source: &ir::Program) -> Program {
    let mut lowerer = Lowerer {
        source,
        program: Program {
            locals: source.locals.iter().map(|local| Some(local.name.as_str().into())).collect(),
            constructors: source.constructors.clone(),
            operations: source.operations.clone(),
            ..Program::default()
        },
        functions: HashMap::new(),
        function_values: HashMap::new(),
        local_functions: HashMap::new(),
        c_calls: HashMap::new(),
        waiting: Vec::new(),
        enclosing: "",
        steps: Vec::new(),
        scopes: Scopes::new(&source.provenance),
    };
    lowerer.program.main = lowerer.function(source.main);
    while let Some((unit, function)) = lowerer.waiting.pop() {
        lowerer.enclosing = &function.name;
        lowerer.fill_function(unit, &function.lambda);
    }
    prune(&mut lowerer.program);
    lowerer.program
}

struct Lowerer<'s> {
    source: &'s ir::Program,
    program: Program,
    functions: HashMap<FunctionId, UnitId>,
    /// The closure that stands for each top-level function.
    function_values: HashMap<FunctionId, UnitId>,
    local_functions: HashMap<LocalId, UnitId>,
    c_calls: HashMap<(&'s str, usize), usize>,
    waiting: Vec<(UnitId, &'s ir::Function)>,
    /// The name of the top-level function being lowered.
    enclosing: &'s str,
    steps: Vec<Step>,
    scopes: Scopes<'s>,
}

impl<'s> Lowerer<'s> {
    fn step(&mut self, op: Op, args: Vec<Atom>, span: Span) -> Atom {
        self.nest(op, args, Vec::new(), span)
    }

    fn nest(&mut self, op: Op, args: Vec<Atom>, blocks: Vec<Block>, span: Span) -> Atom {
        let step = self.program.step(op, args, span).with(blocks);
        let target = step.target;
        self.steps.push(step);
        Atom::Local(target)
    }

    fn block_of(&mut self, lower: impl FnOnce(&mut Self) -> Atom) -> Block {
        let outer = mem::take(&mut self.steps);
        let result = lower(self);
        Block { steps: mem::replace(&mut self.steps, outer), result }
    }

    fn block(&mut self, expr: &'s Expr) -> Block {
        self.block_of(|this| this.value(expr))
    }

    /// An exceptional label has no value, and is no parameter.
    fn declare(&mut self, name: String, role: Role, params: &[LocalId], span: Span) -> UnitId {
        let params =
            params.iter().copied().filter(|&it| self.scopes.source(it).is_none()).collect();
        self.program.add_unit(Unit { name, span, role, params, ..Unit::default() })
    }

    fn declare_inner(&mut self, name: &str, params: &[LocalId], span: Span) -> UnitId {
        self.declare(format!("{}_{name}", self.enclosing), Role::Closure, params, span)
    }

    /// A unit of no parameters, whose clues are those of the scope around it.
    fn inner_unit(
        &mut self,
        name: &str,
        span: Span,
        lower: impl FnOnce(&mut Self) -> Atom,
    ) -> UnitId {
        let unit = self.declare_inner(name, &[], span);
        self.program.units[unit].body = self.block_of(lower);
        unit
    }

    fn values(&mut self, exprs: impl IntoIterator<Item = &'s Expr>) -> Vec<Atom> {
        exprs.into_iter().map(|expr| self.value(expr)).collect()
    }

    fn value(&mut self, expr: &'s Expr) -> Atom {
        let span = expr.span;
        let (op, args) = match &expr.kind {
            ExprKind::Word(word) => return Atom::Word(*word),
            ExprKind::String(text) => {
                self.program.strings.push(text.clone());
                return Atom::String(self.program.strings.len() - 1);
            }
            ExprKind::Local(local) => return Atom::Local(*local),
            ExprKind::Function(id) => return Atom::Function(self.function_value(*id)),
            ExprKind::Lambda(lambda) => return self.lambda(lambda),
            ExprKind::Block(statements, last) => return self.sequence(statements, last, span),
            ExprKind::If { arms, otherwise } => {
                let parts = arms.iter().flat_map(|(test, arm)| [test, arm]).chain([&**otherwise]);
                let blocks = parts.map(|part| self.block(part)).collect();
                return self.nest(Op::If, Vec::new(), blocks, span);
            }
            ExprKind::Binary(op, left, right) => (Op::Binary(*op), self.values([&**left, right])),
            ExprKind::Call { callee, args } => return self.call(callee, args, span),
            ExprKind::Primitive(primitive, args) => (Op::Primitive(*primitive), self.values(args)),
            ExprKind::CCall { name, args } => {
                (Op::CCall(self.c_call(name, args.len(), span)), self.values(args))
            }
            ExprKind::NewRef(words) => (Op::NewRef, self.values(words)),
            ExprKind::Load { block, index } => (Op::Load, self.values([&**block, index])),
            ExprKind::Store { block, index, value } => {
                (Op::Store, self.values([&**block, index, value]))
            }
            &ExprKind::Construct(constructor, ref fields) => {
                (Op::Construct { constructor, is_transient: false }, self.values(fields))
            }
            ExprKind::Match { subject, arms } => {
                let subject = self.value(subject);
                let (rows, blocks) =
                    arms.iter().map(|(it, arm)| (vec![it.clone()], self.block(arm))).unzip();
                return self.nest(Op::Match(rows), vec![subject], blocks, span);
            }
            ExprKind::ReadVar(var) => (Op::ReadVar, vec![Atom::Local(*var)]),
            ExprKind::WriteVar(var, value) => {
                (Op::WriteVar, vec![Atom::Local(*var), self.value(value)])
            }
            ExprKind::Region { region, body } => {
                let body = self.block(body);
                return self.nest(Op::Region(*region), Vec::new(), vec![body], span);
            }
            ExprKind::Handle { handlers, body } => return self.handle(handlers, body, span),
            ExprKind::Raise { handler, operation, args } => {
                match self.exceptional(handler).map(|source| self.scopes.resolve(source)) {
                    Some(Hop::Clue(clue)) => (Op::Throw(clue, *operation), self.values(args)),
                    _ => (Op::Raise(*operation), self.values([&**handler].into_iter().chain(args))),
                }
            }
            ExprKind::Resume { continuation, with, is_final } => {
                return self.resume(continuation, with, *is_final, span);
            }
            ExprKind::Discard(k) => {
                let k = self.value(k);
                return self.use_continuation(Op::Discard, vec![k], span);
            }
            ExprKind::Try { body, cleanup } => (self.try_finally(body, cleanup, span), Vec::new()),
            ExprKind::Par { branches, body } => {
                let (locals, closures) =
                    branches.iter().map(|(it, branch)| (*it, self.thunk("branch", branch))).unzip();
                self.step(Op::Par(locals), closures, span);
                return self.value(body);
            }
        };
        self.step(op, args, span)
    }

    fn sequence(&mut self, statements: &'s [Statement], last: &'s Expr, span: Span) -> Atom {
        let lower = |this: &mut Self| {
            statements.iter().for_each(|statement| this.statement(statement));
            this.value(last)
        };
        if !statements.iter().any(|it| matches!(it, Statement::Var { .. })) {
            return lower(self);
        }
        let block = self.block_of(lower);
        self.nest(Op::Scope, Vec::new(), vec![block], span)
    }

    fn statement(&mut self, statement: &'s Statement) {
        match statement {
            Statement::Expr(expr) => _ = self.value(expr),
            Statement::Val(local, Expr { kind: ExprKind::Lambda(lambda), .. }) => {
                self.local_functions(&[(*local, lambda)]);
            }
            Statement::Val(local, expr) => {
                let value = self.value(expr);
                self.steps.push(Step::new(*local, Op::Copy, vec![value], expr.span));
            }
            Statement::Var { var, region, initial } => {
                let mut args = self.values(region.iter().chain([initial]));
                args.reverse();
                self.steps.push(Step::new(*var, Op::Var { is_state: false }, args, initial.span));
            }
            Statement::Rec(group) => {
                let group: Vec<_> = group.iter().map(|(local, lambda)| (*local, lambda)).collect();
                self.local_functions(&group);
            }
        }
    }

    fn c_call(&mut self, name: &'s str, arity: usize, span: Span) -> usize {
        let calls = &mut self.program.c_calls;
        *self.c_calls.entry((name, arity)).or_insert_with(|| {
            calls.push(CCall { name: name.to_owned(), arity, span });
            calls.len() - 1
        })
    }
}
