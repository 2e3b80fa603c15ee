//! Finds the constructors without fields that a program calls.
//!
//! In untyped code a bare `Some` is `Some(0)`, unless it reaches a call, where that would crash. It is
//! followed through names, the parameters and results of named functions, and constructors' fields.

use std::collections::{HashMap, HashSet};

use crate::ir::{ConstructorId, Expr, ExprKind, Lambda, LocalId, Pattern, Program, Statement};
use crate::source::Span;
use crate::tree;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Node {
    Expr(*const Expr),
    Local(LocalId),
    Field(ConstructorId, usize),
    Callee,
}

fn node(expr: &Expr) -> Node {
    Node::Expr(expr)
}

#[derive(Default)]
struct Graph<'p> {
    /// Where the value of each node can come from.
    sources: HashMap<Node, Vec<Node>>,
    local_functions: HashMap<LocalId, &'p Lambda>,
}

/// Those of `bare` whose values can be called.
pub fn among(bare: &HashSet<Span>, program: &Program) -> HashSet<Span> {
    if bare.is_empty() {
        return HashSet::new();
    }
    let (mut graph, mut places) = (Graph::default(), Vec::new());
    for function in &program.functions {
        tree::visit(&function.lambda.body, &mut |expr| {
            graph.add(program, expr);
            let is_bare = matches!(expr.kind, ExprKind::Construct(..)) && bare.contains(&expr.span);
            places.extend(is_bare.then_some(expr));
        });
    }
    let (mut called, mut waiting) = (HashSet::new(), vec![Node::Callee]);
    while let Some(next) = waiting.pop() {
        if called.insert(next) {
            waiting.extend(graph.sources.remove(&next).into_iter().flatten());
        }
    }
    places.into_iter().filter(|it| called.contains(&node(it))).map(|it| it.span).collect()
}

impl<'p> Graph<'p> {
    fn connect(&mut self, from: Node, to: Node) {
        self.sources.entry(to).or_default().push(from);
    }

    fn add(&mut self, program: &'p Program, expr: &'p Expr) {
        let own = node(expr);
        match &expr.kind {
            ExprKind::Local(local) | ExprKind::ReadVar(local) => {
                self.connect(Node::Local(*local), own)
            }
            ExprKind::WriteVar(var, value) => self.connect(node(value), Node::Local(*var)),
            ExprKind::Block(statements, result) => {
                statements.iter().for_each(|statement| self.add_statement(statement));
                self.connect(node(result), own);
            }
            ExprKind::If { arms, otherwise } => {
                let values = arms.iter().map(|(_, value)| value).chain([&**otherwise]);
                values.for_each(|value| self.connect(node(value), own));
            }
            ExprKind::Match { subject, arms } => {
                for (pattern, value) in arms {
                    self.take_apart(pattern, node(subject));
                    self.connect(node(value), own);
                }
            }
            ExprKind::Construct(id, fields) => {
                fields
                    .iter()
                    .enumerate()
                    .for_each(|(at, it)| self.connect(node(it), Node::Field(*id, at)));
            }
            ExprKind::Call { callee, args } => {
                self.connect(node(callee), Node::Callee);
                let lambda = match &callee.kind {
                    ExprKind::Function(id) => &program.functions[id.index()].lambda,
                    ExprKind::Local(name) if self.local_functions.contains_key(name) => {
                        self.local_functions[name]
                    }
                    _ => return,
                };
                args.iter()
                    .zip(&lambda.params)
                    .for_each(|(arg, it)| self.connect(node(arg), Node::Local(*it)));
                self.connect(node(&lambda.body), own);
            }
            _ => {}
        }
    }

    fn add_statement(&mut self, statement: &'p Statement) {
        match statement {
            Statement::Val(name, Expr { kind: ExprKind::Lambda(lambda), .. }) => {
                self.local_functions.insert(*name, lambda);
            }
            Statement::Val(name, value) | Statement::Var { var: name, initial: value, .. } => {
                self.connect(node(value), Node::Local(*name));
            }
            Statement::Rec(group) => {
                self.local_functions.extend(group.iter().map(|(name, it)| (*name, it)))
            }
            Statement::Expr(_) => {}
        }
    }

    fn take_apart(&mut self, pattern: &Pattern, subject: Node) {
        match pattern {
            Pattern::Bind(name) => self.connect(subject, Node::Local(*name)),
            Pattern::Construct(id, fields) => {
                fields
                    .iter()
                    .enumerate()
                    .for_each(|(at, it)| self.take_apart(it, Node::Field(*id, at)));
            }
            Pattern::Any | Pattern::Word(_) => {}
        }
    }
}
