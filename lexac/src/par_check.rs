//! Reports the effects and `var`s that can be seen to leave a branch of a `par`. The runtime
//! catches the others.
//!
//! Anything written in the branch counts. A function that it calls counts for what that does on
//! every path, since a program may pass a handler to code that will not raise to it.

use std::collections::{HashMap, HashSet};

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::ir::{
    ClauseKind, Expr, ExprKind, Lambda, LocalId, Pattern, Program, Resumption, Statement,
};
use crate::source::Span;
use crate::tree;

/// How many expressions are followed for each call that is written in a branch.
const STEPS_PER_CALL: usize = 500;

pub fn check(program: &Program, declarations: &[Span], diagnostics: &mut Diagnostics) {
    let (mut closures, mut branches) = (HashMap::new(), Vec::new());
    for function in &program.functions {
        tree::visit(&function.lambda.body, &mut |expr| match &expr.kind {
            ExprKind::Block(statements, _) => {
                closures.extend(statements.iter().flat_map(closures_of))
            }
            ExprKind::Par { branches: own, .. } => {
                branches.extend(own.iter().map(|(_, branch)| branch))
            }
            _ => {}
        });
    }
    for branch in branches {
        let mut walk = Walk {
            program,
            closures: &closures,
            inside: HashMap::new(),
            call: None,
            steps: 0,
            found: Vec::new(),
        };
        walk.expr(branch);
        let mut reported = HashSet::new();
        for breach in walk.found.iter().filter(|breach| reported.insert(breach.local)) {
            diagnostics.push(breach.explain(program, declarations));
        }
    }
}

fn closures_of(statement: &Statement) -> Vec<(LocalId, &Lambda)> {
    match statement {
        Statement::Val(name, Expr { kind: ExprKind::Lambda(lambda), .. }) => vec![(*name, lambda)],
        Statement::Rec(group) => group.iter().map(|(name, lambda)| (*name, lambda)).collect(),
        _ => Vec::new(),
    }
}

#[derive(Clone, Copy)]
enum Resource {
    Handler,
    Var,
    Region,
}

struct Breach {
    resource: Resource,
    local: LocalId,
    span: Span,
    /// The call in the branch that leads to `span`.
    call: Option<Span>,
}

impl Breach {
    fn explain(&self, program: &Program, declarations: &[Span]) -> Diagnostic {
        let name = &program.locals[self.local.index()].name;
        let (message, hint) = match self.resource {
            Resource::Handler => (
                format!("an effect raised to `{name}` would leave this `par` branch"),
                "handle it inside the branch, or raise it before or after the `par`",
            ),
            Resource::Var => (
                format!("this `par` branch uses `{name}`, a `var` from outside it"),
                "copy it to a `val` before the `par`, and assign the branch's value after it",
            ),
            Resource::Region => (
                format!("this `par` branch uses `{name}`, a region from outside it"),
                "open a region inside the branch",
            ),
        };
        let error = Diagnostic::error(self.call.unwrap_or(self.span), message)
            .note(declarations[self.local.index()], format!("`{name}` is bound here"))
            .hint(hint);
        if self.call.is_some() { error.note(self.span, "the call reaches this") } else { error }
    }
}

#[derive(Clone, Copy)]
enum Value<'p> {
    Outside(LocalId),
    Function(&'p Lambda),
    Unknown,
}

struct Walk<'a, 'p> {
    program: &'p Program,
    closures: &'a HashMap<LocalId, &'p Lambda>,
    /// The locals that have been bound since the branch began.
    inside: HashMap<LocalId, Value<'p>>,
    call: Option<Span>,
    steps: usize,
    found: Vec<Breach>,
}

impl<'p> Walk<'_, 'p> {
    fn expr(&mut self, expr: &'p Expr) {
        if self.call.is_some() {
            let Some(steps) = self.steps.checked_sub(1) else { return };
            self.steps = steps;
        }
        self.bind_unknown(binders(expr));
        match &expr.kind {
            // These run elsewhere, or are branches that get a walk of their own.
            ExprKind::Lambda(_) => {}
            ExprKind::Resume { continuation, with: Resumption::Computation(_), .. } => {
                self.expr(continuation)
            }
            ExprKind::Par { body, .. } => self.expr(body),

            ExprKind::If { arms, .. } if self.call.is_some() => self.expr(&arms[0].0),
            ExprKind::Match { subject: first, .. } | ExprKind::Handle { body: first, .. }
                if self.call.is_some() =>
            {
                self.expr(first);
            }
            ExprKind::Block(statements, result) => {
                let budget = if self.call.is_some() { self.steps } else { usize::MAX };
                statements.iter().take(budget).for_each(|statement| self.statement(statement));
                self.expr(result);
            }
            _ => {
                tree::children(expr).into_iter().for_each(|child| self.expr(child));
                self.action(expr);
            }
        }
    }

    /// What `expr` does once its operands have been evaluated.
    fn action(&mut self, expr: &'p Expr) {
        match &expr.kind {
            ExprKind::ReadVar(var) | ExprKind::WriteVar(var, _) => {
                self.touch(Resource::Var, self.local(*var), expr.span)
            }
            ExprKind::Raise { handler, .. } => {
                self.touch(Resource::Handler, self.value(handler), expr.span);
                self.may_leave();
            }
            ExprKind::Call { callee, args } => match self.value(callee) {
                Value::Function(lambda) => self.follow(lambda, args, expr.span),
                _ => self.may_leave(),
            },
            _ => {}
        }
    }

    /// What follows in a called function is not certain to run.
    fn may_leave(&mut self) {
        self.steps = 0;
    }

    fn follow(&mut self, lambda: &'p Lambda, args: &'p [Expr], span: Span) {
        let values: Vec<_> = args.iter().map(|arg| self.value(arg)).collect();
        self.bind_unknown(lambda.params.clone());
        self.inside.extend(lambda.params.iter().copied().zip(values));
        let outer = self.call;
        if outer.is_none() {
            (self.call, self.steps) = (Some(span), STEPS_PER_CALL);
        }
        self.expr(&lambda.body);
        self.call = outer;
    }

    fn statement(&mut self, statement: &'p Statement) {
        match statement {
            Statement::Expr(expr) => self.expr(expr),
            Statement::Val(name, value) => {
                self.expr(value);
                self.inside.insert(*name, self.value(value));
            }
            Statement::Var { var, region, initial } => {
                if let Some(region) = region {
                    self.touch(Resource::Region, self.value(region), region.span);
                }
                self.expr(initial);
                self.inside.insert(*var, Value::Unknown);
            }
            Statement::Rec(_) => {}
        }
    }

    fn bind_unknown(&mut self, names: Vec<LocalId>) {
        self.inside.extend(names.into_iter().map(|name| (name, Value::Unknown)));
    }

    fn local(&self, local: LocalId) -> Value<'p> {
        let closure = self.closures.get(&local).map(|lambda| Value::Function(lambda));
        closure.or(self.inside.get(&local).copied()).unwrap_or(Value::Outside(local))
    }

    fn value(&self, expr: &'p Expr) -> Value<'p> {
        match &expr.kind {
            ExprKind::Local(local) => self.local(*local),
            ExprKind::Function(id) => Value::Function(&self.program.functions[id.index()].lambda),
            ExprKind::Lambda(lambda) => Value::Function(lambda),
            _ => Value::Unknown,
        }
    }

    fn touch(&mut self, resource: Resource, value: Value, span: Span) {
        if let Value::Outside(local) = value {
            self.found.push(Breach { resource, local, span, call: self.call });
        }
    }
}

/// The names that `expr` binds, other than by statements and as a lambda's parameters.
fn binders(expr: &Expr) -> Vec<LocalId> {
    let mut names = Vec::new();
    match &expr.kind {
        ExprKind::Region { region, .. } => names.push(*region),
        ExprKind::Par { branches, .. } => names.extend(branches.iter().map(|(name, _)| name)),
        ExprKind::Match { arms, .. } => {
            let mut pending: Vec<_> = arms.iter().map(|(pattern, _)| pattern).collect();
            while let Some(pattern) = pending.pop() {
                match pattern {
                    Pattern::Bind(name) => names.push(*name),
                    Pattern::Construct(_, fields) => pending.extend(fields),
                    Pattern::Any | Pattern::Word(_) => {}
                }
            }
        }
        ExprKind::Handle { handlers, .. } => {
            for handler in handlers {
                names.push(handler.label);
                names.extend(handler.state.iter().map(|(var, _)| var));
                for clause in &handler.clauses {
                    names.extend(&clause.lambda.params);
                    if let ClauseKind::OneShot(k) | ClauseKind::MultiShot(k) = clause.kind {
                        names.push(k);
                    }
                }
            }
        }
        _ => {}
    }
    names
}
