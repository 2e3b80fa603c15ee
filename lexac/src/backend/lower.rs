//! From trees to units and steps. Only what `main` can reach is lowered.

use std::collections::{HashMap, HashSet};
use std::mem;

use super::CCall;
use super::flat::{
    Atom, Block, Clause, Handler, Kind, Local, Op, Program, Role, Shape, Site, Step, Unit, UnitId,
    Uses,
};
use crate::ir::{self, ClauseKind, Expr, ExprKind, FunctionId, LocalId, Resumption, Statement};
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
            uses: Uses::default(),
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
    };
    lowerer.program.main = lowerer.function(source.main);
    while let Some((unit, function)) = lowerer.waiting.pop() {
        lowerer.enclosing = &function.name;
        lowerer.fill(unit, |this| this.value(&function.lambda.body));
    }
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
        let params = params.to_vec();
        self.program.units.push(Unit { name, span, role, params, body, captures: Vec::new() });
        self.program.units.len() - 1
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

    fn function(&mut self, id: FunctionId) -> UnitId {
        if let Some(&unit) = self.functions.get(&id) {
            return unit;
        }
        let function = &self.source.functions[id.index()];
        let params = &function.lambda.params;
        let unit = self.declare(function.name.clone(), Role::Function, params, function.span);
        self.functions.insert(id, unit);
        self.waiting.push((unit, function));
        unit
    }

    fn function_value(&mut self, id: FunctionId) -> UnitId {
        if let Some(&unit) = self.function_values.get(&id) {
            return unit;
        }
        let callee = self.function(id);
        let function = &self.source.functions[id.index()];
        let params: Vec<_> = function.lambda.params.iter().map(|_| self.temporary()).collect();
        let name = format!("{}_value", function.name);
        let unit = self.declare(name, Role::Closure, &params, function.span);
        let args = params.into_iter().map(Atom::Local).collect();
        self.fill(unit, |this| this.step(Op::Call(callee, args), function.span));
        self.function_values.insert(id, unit);
        unit
    }

    fn make_closure(&mut self, unit: UnitId, span: Span) -> Atom {
        let closure = self.temporary();
        self.assign(closure, Op::Closures(vec![(closure, unit)]), span)
    }

    fn closure(&mut self, name: &str, params: &[LocalId], body: &'s Expr) -> Atom {
        let unit = self.declare_inner(name, Role::Closure, params, body.span);
        self.fill(unit, |this| this.value(body));
        self.make_closure(unit, body.span)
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
            ExprKind::Lambda(lambda) => return self.closure("fun", &lambda.params, &lambda.body),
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
            ExprKind::Call { callee, args } => self.call(callee, args),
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
                Op::Raise(self.value(handler), *operation, self.values(args))
            }
            ExprKind::Resume { continuation, with, is_final } => {
                self.resume(continuation, with, *is_final)
            }
            ExprKind::Discard(k) => Op::Discard(self.value(k)),
            ExprKind::Try { body, cleanup } => self.try_finally(body, cleanup, expr.span),
            ExprKind::Par { branches, body } => {
                self.program.uses.par = true;
                let branches = branches.iter().map(|(local, branch)| {
                    self.own(*local);
                    (*local, self.closure("branch", &[], branch))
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

    fn local_functions(&mut self, group: &[(LocalId, &'s ir::Lambda)]) {
        let mut closures = Vec::new();
        let mut units = Vec::new();
        for &(local, lambda) in group {
            let role =
                if self.used_as_values.contains(&local) { Role::Closure } else { Role::Lifted };
            let name = &self.source.locals[local.index()].name;
            let unit = self.declare_inner(name, role, &lambda.params, lambda.body.span);
            self.own(local);
            match role {
                Role::Closure => closures.push((local, unit)),
                _ => _ = self.lifted.insert(local, unit),
            }
            units.push((unit, &*lambda.body));
        }
        for &(unit, body) in &units {
            self.fill(unit, |this| this.value(body));
        }
        if !closures.is_empty() {
            self.step(Op::Closures(closures), units[0].1.span);
        }
    }

    fn call(&mut self, callee: &'s Expr, args: &'s [Expr]) -> Op {
        let unit = match callee.kind {
            ExprKind::Function(id) => self.function(id),
            ExprKind::Local(local) if self.lifted.contains_key(&local) => self.lifted[&local],
            _ => return Op::CallValue(self.value(callee), self.values(args)),
        };
        let mut args = self.values(args);
        args.resize(self.program.units[unit].params.len(), Atom::Word(0));
        Op::Call(unit, args)
    }

    fn c_call(&mut self, name: &'s str, arity: usize, span: Span) -> usize {
        let calls = &mut self.program.c_calls;
        *self.c_calls.entry((name, arity)).or_insert_with(|| {
            calls.push(CCall { name: name.to_owned(), arity, span });
            calls.len() - 1
        })
    }

    fn resume(&mut self, k: &'s Expr, with: &'s Resumption, is_final: bool) -> Op {
        let k = self.value(k);
        let (value, is_computation) = match with {
            Resumption::Value(value) => (self.value(value), false),
            Resumption::Computation(body) => (self.closure("computation", &[], body), true),
        };
        self.program.uses.computation |= is_computation;
        Op::Resume { k, value, is_computation, is_final }
    }

    fn new_site(&mut self, shape: Shape, span: Span) -> usize {
        let (handlers, captures) = (Vec::new(), Vec::new());
        let site =
            Site { owner: self.unit, span, shape, handlers, body: None, cleanup: None, captures };
        self.program.sites.push(site);
        self.program.sites.len() - 1
    }

    fn try_finally(&mut self, body: &'s Expr, cleanup: &'s Expr, span: Span) -> Op {
        self.program.uses.cleanup = true;
        let site = self.new_site(Shape::Guarded, span);
        let parts = [("try", Role::Body(site), body), ("finally", Role::Cleanup(site), cleanup)];
        let [body, cleanup] = parts.map(|(name, role, expr)| {
            let unit = self.declare_inner(name, role, &[], expr.span);
            self.fill(unit, |this| this.value(expr));
            Some(unit)
        });
        self.program.sites[site].body = body;
        self.program.sites[site].cleanup = cleanup;
        Op::Enter(site, Vec::new())
    }

    fn handle(&mut self, handlers: &'s [ir::Handler], body: &'s Expr, span: Span) -> Op {
        let state = handlers.iter().flat_map(|handler| &handler.state);
        let state: Vec<_> = state.map(|(var, initial)| (*var, self.value(initial))).collect();
        let declare_state = |this: &mut Self| {
            for &(var, initial) in &state {
                this.assign(var, Op::Var { region: None, initial, is_state: true }, span);
            }
        };
        let shape = shape_of(handlers);
        let site = self.new_site(shape, span);
        let mut blocks = Vec::new();
        for (index, handler) in handlers.iter().enumerate() {
            self.own(handler.label);
            let clauses = handler.clauses.iter().enumerate().map(|(number, clause)| {
                self.clause(
                    clause,
                    Role::Clause { site, handler: index, clause: number },
                    shape,
                    &mut blocks,
                )
            });
            let handler = Handler { label: handler.label, clauses: clauses.collect() };
            self.program.sites[site].handlers.push(handler);
        }
        if shape == Shape::Inline {
            blocks.push(self.block(body));
        } else {
            let labels: Vec<_> = handlers.iter().map(|handler| handler.label).collect();
            let unit = self.declare_inner("body", Role::Body(site), &labels, body.span);
            self.program.sites[site].body = Some(unit);
            self.fill(unit, |this| {
                declare_state(this);
                this.value(body)
            });
        }
        let enter = Op::Enter(site, blocks);
        if shape != Shape::Inline || state.is_empty() {
            return enter;
        }
        // No capture can come between an inline handler and variables just outside it.
        Op::Scope(self.block_of(|this| {
            declare_state(this);
            this.step(enter, span)
        }))
    }

    fn clause(
        &mut self,
        clause: &'s ir::Clause,
        role: Role,
        shape: Shape,
        inline: &mut Vec<Block>,
    ) -> Clause {
        let (kind, continuation) = match clause.kind {
            ClauseKind::Tail => (Kind::Tail, None),
            ClauseKind::Abort => (Kind::Abort, None),
            ClauseKind::OneShot(k) => (Kind::OneShot, Some(k)),
            ClauseKind::MultiShot(k) => (Kind::MultiShot, Some(k)),
        };
        self.program.uses.multi_shot |= kind == Kind::MultiShot;
        let params = clause.lambda.params.clone();
        let unit = if kind == Kind::Abort && shape == Shape::Guarded {
            params.iter().for_each(|&param| self.own(param));
            inline.push(self.block(&clause.lambda.body));
            None
        } else {
            let name = &self.source.operations[clause.operation.index()];
            let unit = self.declare_inner(name, role, &params, clause.span);
            self.fill(unit, |this| {
                continuation.into_iter().for_each(|k| this.own(k));
                this.value(&clause.lambda.body)
            });
            Some(unit)
        };
        Clause { operation: clause.operation, kind, params, continuation, unit }
    }
}

fn shape_of(handlers: &[ir::Handler]) -> Shape {
    let mut shape = Shape::Inline;
    for clause in handlers.iter().flat_map(|handler| &handler.clauses) {
        match clause.kind {
            ClauseKind::Tail => {}
            ClauseKind::Abort => shape = Shape::Guarded,
            ClauseKind::OneShot(_) | ClauseKind::MultiShot(_) => return Shape::Segment,
        }
    }
    shape
}

pub fn bound_by(pattern: &ir::Pattern, visitor: &mut impl FnMut(LocalId)) {
    match pattern {
        ir::Pattern::Any | ir::Pattern::Word(_) => {}
        ir::Pattern::Bind(local) => visitor(*local),
        ir::Pattern::Construct(_, fields) => fields.iter().for_each(|it| bound_by(it, visitor)),
    }
}
