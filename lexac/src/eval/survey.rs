//! The little that the machine reads off the program's text.

use std::collections::HashSet;

use crate::ir::{Expr, ExprKind, LocalId, Program, Resumption, Statement};

/// Operand number `index` of `expr`. The operands are what is evaluated, in order, before `expr`
/// itself does anything.
pub fn operand(expr: &Expr, index: usize) -> Option<&Expr> {
    match &expr.kind {
        ExprKind::Primitive(_, args)
        | ExprKind::CCall { args, .. }
        | ExprKind::NewRef(args)
        | ExprKind::Construct(_, args) => args.get(index),
        ExprKind::Call { callee: first, args } | ExprKind::Raise { handler: first, args, .. } => {
            if index == 0 {
                Some(first)
            } else {
                args.get(index - 1)
            }
        }
        ExprKind::Match { subject: only, .. }
        | ExprKind::WriteVar(_, only)
        | ExprKind::Discard(only)
        | ExprKind::Resume { continuation: only, with: Resumption::Computation(_), .. } => {
            (index == 0).then_some(only)
        }
        ExprKind::Binary(_, first, second)
        | ExprKind::Load { block: first, index: second }
        | ExprKind::Resume { continuation: first, with: Resumption::Value(second), .. } => {
            [&**first, second].get(index).copied()
        }
        ExprKind::Store { block, index: at, value } => [&**block, at, value].get(index).copied(),
        ExprKind::Handle { handlers, .. } => {
            handlers.iter().flat_map(|handler| &handler.state).nth(index).map(|(_, value)| value)
        }
        ExprKind::Par { branches, .. } => branches.get(index).map(|(_, branch)| branch),
        ExprKind::Word(_)
        | ExprKind::String(_)
        | ExprKind::Local(_)
        | ExprKind::Function(_)
        | ExprKind::Lambda(_)
        | ExprKind::Block(..)
        | ExprKind::If { .. }
        | ExprKind::ReadVar(_)
        | ExprKind::Region { .. }
        | ExprKind::Try { .. } => None,
    }
}

pub struct Survey {
    /// The `var`s that are named in code that may run after their scope's last call has begun.
    pub captured: HashSet<LocalId>,
    /// The names of `rec def`s.
    pub local_functions: HashSet<LocalId>,
    /// By local: in how many pieces of such deferred code its declaration is nested.
    levels: Vec<usize>,
}

impl Survey {
    pub fn of(program: &Program) -> Self {
        let mut survey = Survey {
            captured: HashSet::new(),
            local_functions: HashSet::new(),
            levels: vec![0; program.locals.len()],
        };
        for function in &program.functions {
            survey.visit(&function.lambda.body, 0);
        }
        survey
    }

    fn visit(&mut self, expr: &Expr, level: usize) {
        for operand in (0..).map_while(|index| operand(expr, index)) {
            self.visit(operand, level);
        }
        match &expr.kind {
            ExprKind::ReadVar(var) | ExprKind::WriteVar(var, _)
                if self.levels[var.index()] != level =>
            {
                self.captured.insert(*var);
            }
            ExprKind::Lambda(lambda) => self.visit(&lambda.body, level + 1),
            ExprKind::Resume { with: Resumption::Computation(computation), .. } => {
                self.visit(computation, level + 1);
            }
            ExprKind::Handle { handlers, body } => {
                self.visit(body, level + 1);
                for clause in handlers.iter().flat_map(|handler| &handler.clauses) {
                    self.visit(&clause.lambda.body, level + 1);
                }
            }
            ExprKind::Block(statements, result) => {
                statements.iter().for_each(|statement| self.visit_statement(statement, level));
                self.visit(result, level);
            }
            ExprKind::If { arms, otherwise } => {
                for (condition, arm) in arms {
                    self.visit(condition, level);
                    self.visit(arm, level);
                }
                self.visit(otherwise, level);
            }
            ExprKind::Match { arms, .. } => arms.iter().for_each(|(_, arm)| self.visit(arm, level)),
            ExprKind::Region { body, .. } | ExprKind::Par { body, .. } => self.visit(body, level),
            ExprKind::Try { body, cleanup } => {
                self.visit(body, level);
                self.visit(cleanup, level);
            }
            _ => {}
        }
    }

    fn visit_statement(&mut self, statement: &Statement, level: usize) {
        match statement {
            Statement::Expr(expr) | Statement::Val(_, expr) => self.visit(expr, level),
            Statement::Var { var, region, initial } => {
                self.levels[var.index()] = level;
                region.iter().chain([initial]).for_each(|expr| self.visit(expr, level));
            }
            Statement::Rec(functions) => {
                for (name, lambda) in functions {
                    self.local_functions.insert(*name);
                    self.visit(&lambda.body, level + 1);
                }
            }
        }
    }
}
