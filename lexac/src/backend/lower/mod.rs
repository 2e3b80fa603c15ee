//! From trees to units and steps. Only what `main` can reach is lowered.

mod function;
mod site;

use std::collections::{HashMap, HashSet};
use std::mem;

use super::CCall;
use super::flat::{Atom, Block, Local, Op, Program, Role, Step, Unit, UnitId, Uses};
use super::hopper::{Hop, Scopes};
use crate::ir::{self, Expr, ExprKind, FunctionId, LocalId, Statement};
use crate::source::Span;
use crate::tree::visit;

pub fn lower(source: &ir::Program) -> Program {
    let mut lowerer = Lowerer {
        source,
        program: Program {
            units: Vec::new(),
            sites: Vec::new(),
            main: 0,
            locals: vec![Local::default(); source.locals.len()],
            strings: Vec::new(),
            c_calls: Vec::new(),
            hoppers: Vec::new(),
            uses: Uses::default(),
            scoped: Default::default(),
        },
        used_as_values: used_as_values(source),
        functions: HashMap::new(),
        function_values: HashMap::new(),
        lifted: HashMap::new(),
        c_calls: HashMap::new(),
        waiting: Vec::new(),
        unit: 0,
        enclosing: "",
        steps: Vec::new(),
        scopes: Scopes::new(&source.provenance),
    };
    lowerer.program.main = lowerer.function(source.main);
    while let Some((unit, function)) = lowerer.waiting.pop() {
        lowerer.enclosing = &function.name;
        lowerer.fill_function(unit, &function.lambda);
    }
    lowerer.program.uses.walks = lowerer.scopes.uses > 0;
    lowerer.program
}

/// The locals that appear other than as a callee.
fn used_as_values(source: &ir::Program) -> HashSet<LocalId> {
    let mut surplus = vec![0_isize; source.locals.len()];
    for function in &source.functions {
        visit(&function.lambda.body, &mut |expr| match &expr.kind {
            ExprKind::Local(local) => surplus[local.index()] += 1,
            ExprKind::Call { callee, .. } => {
                if let ExprKind::Local(local) = callee.kind {
                    surplus[local.index()] -= 1;
                }
            }
            _ => {}
        });
    }
    (0..).zip(surplus).filter(|&(_, count)| count > 0).map(|(id, _)| LocalId(id)).collect()
}

struct Lowerer<'s> {
    source: &'s ir::Program,
    program: Program,
    used_as_values: HashSet<LocalId>,
    functions: HashMap<FunctionId, UnitId>,
    /// The closure that stands for each top-level function.
    function_values: HashMap<FunctionId, UnitId>,
    lifted: HashMap<LocalId, UnitId>,
    c_calls: HashMap<(&'s str, usize), usize>,
    waiting: Vec<(UnitId, &'s ir::Function)>,
    unit: UnitId,
    /// The name of the top-level function being lowered.
    enclosing: &'s str,
    steps: Vec<Step>,
    scopes: Scopes<'s>,
}

impl<'s> Lowerer<'s> {
    fn temporary(&mut self) -> LocalId {
        self.program.locals.push(Local { owner: self.unit, captors: Vec::new() });
        LocalId(self.program.locals.len() as u32 - 1)
    }

    fn own(&mut self, local: LocalId) {
        self.program.locals[local.index()].owner = self.unit;
    }

    fn assign(&mut self, target: LocalId, op: Op, span: Span) -> Atom {
        self.own(target);
        self.steps.push(Step { target, op, span });
        Atom::Local(target)
    }

    fn step(&mut self, op: Op, span: Span) -> Atom {
        let target = self.temporary();
        self.assign(target, op, span)
    }

    fn block_of(&mut self, lower: impl FnOnce(&mut Self) -> Atom) -> Block {
        let outer = mem::take(&mut self.steps);
        let result = lower(self);
        Block { steps: mem::replace(&mut self.steps, outer), result }
    }

    fn block(&mut self, expr: &'s Expr) -> Block {
        self.block_of(|this| this.value(expr))
    }

    fn declare(&mut self, name: String, role: Role, params: &[LocalId], span: Span) -> UnitId {
        let body = Block { steps: Vec::new(), result: Atom::Word(0) };
        let params = self.passed(params);
        self.program.units.push(Unit { name, span, role, params, body, captures: Vec::new() });
        self.program.units.len() - 1
    }

    /// The parameters that have a value at run time.
    fn passed(&self, params: &[LocalId]) -> Vec<LocalId> {
        params.iter().copied().filter(|&param| self.scopes.source(param).is_none()).collect()
    }

    fn declare_inner(&mut self, name: &str, role: Role, params: &[LocalId], span: Span) -> UnitId {
        self.declare(format!("{}_{name}", self.enclosing), role, params, span)
    }

    fn fill(&mut self, unit: UnitId, lower: impl FnOnce(&mut Self) -> Atom) {
        let outer = mem::replace(&mut self.unit, unit);
        self.program.units[unit].params.clone().into_iter().for_each(|param| self.own(param));
        self.program.units[unit].body = self.block_of(lower);
        self.unit = outer;
    }

    fn values(&mut self, exprs: &'s [Expr]) -> Vec<Atom> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    fn value(&mut self, expr: &'s Expr) -> Atom {
        let op = match &expr.kind {
            ExprKind::Word(word) => return Atom::Word(*word),
            ExprKind::String(text) => {
                self.program.strings.push(text.clone());
                return Atom::String(self.program.strings.len() - 1);
            }
            ExprKind::Local(local) => return Atom::Local(*local),
            ExprKind::Function(id) => {
                let unit = self.function_value(*id);
                return self.make_closure(unit, expr.span);
            }
            ExprKind::Lambda(lambda) => return self.lambda(lambda),
            ExprKind::Block(statements, last) => {
                let lower = |this: &mut Self| {
                    statements.iter().for_each(|statement| this.statement(statement));
                    this.value(last)
                };
                if !statements.iter().any(|it| matches!(it, Statement::Var { .. })) {
                    return lower(self);
                }
                Op::Scope(self.block_of(lower))
            }
            ExprKind::If { arms, otherwise } => {
                let arms = arms.iter().map(|(test, arm)| (self.block(test), self.block(arm)));
                Op::If(arms.collect(), self.block(otherwise))
            }
            ExprKind::Binary(op, left, right) => {
                Op::Binary(*op, self.value(left), self.value(right))
            }
            ExprKind::Call { callee, args } => self.call(callee, args, expr.span),
            ExprKind::Primitive(primitive, args) => Op::Primitive(*primitive, self.values(args)),
            ExprKind::CCall { name, args } => {
                Op::CCall(self.c_call(name, args.len(), expr.span), self.values(args))
            }
            ExprKind::NewRef(words) => Op::NewRef(self.values(words)),
            ExprKind::Load { block, index } => Op::Load(self.value(block), self.value(index)),
            ExprKind::Store { block, index, value } => {
                Op::Store(self.value(block), self.value(index), self.value(value))
            }
            ExprKind::Construct(constructor, fields) => {
                Op::Construct(*constructor, self.values(fields))
            }
            ExprKind::Match { subject, arms } => {
                let subject = self.value(subject);
                let arms = arms.iter().map(|(pattern, arm)| {
                    bound_by(pattern, &mut |local| self.own(local));
                    (pattern.clone(), self.block(arm))
                });
                Op::Match(subject, arms.collect())
            }
            ExprKind::ReadVar(var) => Op::ReadVar(*var),
            ExprKind::WriteVar(var, value) => Op::WriteVar(*var, self.value(value)),
            ExprKind::Region { region, body } => {
                self.own(*region);
                Op::Region(*region, self.block(body))
            }
            ExprKind::Handle { handlers, body } => self.handle(handlers, body, expr.span),
            ExprKind::Raise { handler, operation, args } => {
                match self.exceptional(handler).map(|source| self.scopes.resolve(source)) {
                    Some(Hop::Clue(clue)) => Op::Throw(clue, *operation, self.values(args)),
                    _ => Op::Raise(self.value(handler), *operation, self.values(args)),
                }
            }
            ExprKind::Resume { continuation, with, is_final } => {
                self.resume(continuation, with, *is_final, expr.span)
            }
            ExprKind::Discard(k) => self.discard(k, expr.span),
            ExprKind::Try { body, cleanup } => self.try_finally(body, cleanup, expr.span),
            ExprKind::Par { branches, body } => {
                self.program.uses.par = true;
                let branches = branches.iter().map(|(local, branch)| {
                    self.own(*local);
                    (*local, self.closure("branch", branch))
                });
                let op = Op::Par(branches.collect());
                self.step(op, expr.span);
                return self.value(body);
            }
        };
        self.step(op, expr.span)
    }

    fn statement(&mut self, statement: &'s Statement) {
        match statement {
            Statement::Expr(expr) => _ = self.value(expr),
            Statement::Val(local, Expr { kind: ExprKind::Lambda(lambda), .. }) => {
                self.local_functions(&[(*local, lambda)]);
            }
            Statement::Val(local, expr) => {
                let value = self.value(expr);
                self.assign(*local, Op::Copy(value), expr.span);
            }
            Statement::Var { var, region, initial: expr } => {
                let region = region.as_ref().map(|region| self.value(region));
                let initial = self.value(expr);
                self.assign(*var, Op::Var { region, initial, is_state: false }, expr.span);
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

pub fn bound_by(pattern: &ir::Pattern, visitor: &mut impl FnMut(LocalId)) {
    match pattern {
        ir::Pattern::Any | ir::Pattern::Word(_) => {}
        ir::Pattern::Bind(local) => visitor(*local),
        ir::Pattern::Construct(_, fields) => fields.iter().for_each(|it| bound_by(it, visitor)),
    }
}
