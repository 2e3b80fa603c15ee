//! The machine's steps, but for handlers and continuations.

use std::collections::HashMap;
use std::ffi::OsString;
use std::io::Write;

use super::Word;
use super::fault::{Result, fail, fatal};
use super::heap::{Env, Heap, Object};
use super::primitives::{Primitives, repeated};
use super::stack::{Delimiter, Frame, Label, Stack};
use super::survey::{Survey, operand};
use crate::ir::{BinaryOp, Expr, ExprKind, LocalId, Pattern, Program, Statement};
use crate::primitive::Primitive;
use crate::source::{Sources, Span};
use crate::trace::Places;

#[derive(Clone, Copy)]
pub enum State<'p> {
    Evaluate(&'p Expr, Env),
    /// Gives a value to the top of the stack.
    Return(Word),
    Halt(Word),
}

pub struct Machine<'p> {
    pub program: &'p Program,
    pub sources: &'p Sources,
    pub places: Places<'p>,
    pub heap: Heap<'p>,
    pub stack: Stack<'p>,
    /// The expression that a fault is reported against.
    pub span: Span,
    survey: Survey,
    /// The top-level functions' values.
    functions: Vec<Word>,
    /// Each string literal has one address.
    literals: HashMap<*const Expr, Word>,
    args: &'p [OsString],
    pub output: &'p mut dyn Write,
}

impl<'p> Machine<'p> {
    pub fn new(
        program: &'p Program,
        sources: &'p Sources,
        args: &'p [OsString],
        output: &'p mut dyn Write,
    ) -> Self {
        let mut heap = Heap::default();
        let closures = program.functions.iter().map(|f| Object::Closure(&f.lambda, Env::EMPTY));
        let functions = closures.map(|closure| heap.allocate(closure)).collect();
        Machine {
            program,
            sources,
            places: Places::new(program, sources),
            heap,
            stack: Stack::default(),
            span: program.functions[program.main.index()].span,
            survey: Survey::of(program),
            functions,
            literals: HashMap::new(),
            args,
            output,
        }
    }

    /// The value of `main`.
    pub fn run(&mut self) -> Result<Word> {
        self.stack.enter(Delimiter::Main);
        let mut state = self.call(self.functions[self.program.main.index()], &[], true)?;
        loop {
            let next = match state {
                State::Evaluate(expr, env) => {
                    if self.heap.wants_collection() {
                        self.collect(env);
                    }
                    self.evaluate(expr, env)
                }
                State::Return(value) => self.give(value),
                State::Halt(value) => return Ok(value),
            };
            state = next.or_else(|fault| self.recover(fault))?;
        }
    }

    fn collect(&mut self, env: Env) {
        let mut roots = vec![env.0];
        roots.extend(self.functions.iter().chain(self.literals.values()));
        self.stack.trace(&mut roots);
        self.heap.collect(roots);
    }

    fn evaluate(&mut self, expr: &'p Expr, env: Env) -> Result<State<'p>> {
        self.span = expr.span;
        let value = match &expr.kind {
            ExprKind::Word(word) => *word,
            ExprKind::String(text) => {
                *self.literals.entry(expr).or_insert_with(|| self.heap.new_string(&text[..]))
            }
            ExprKind::Local(local) => self.look_up(env, *local)?,
            ExprKind::Function(function) => self.functions[function.index()],
            ExprKind::Lambda(lambda) => self.heap.allocate(Object::Closure(lambda, env)),
            ExprKind::ReadVar(var) => *self.variable(env, *var)?,
            ExprKind::Block(statements, result) => return Ok(self.block(statements, result, env)),
            ExprKind::If { arms, otherwise } => return Ok(self.branch(arms, otherwise, env)),
            ExprKind::Region { region, body } => {
                let label = self.stack.fresh_label();
                self.stack.enter(Delimiter::Region(label));
                let value = self.heap.allocate(Object::Region(label));
                return Ok(State::Evaluate(body, self.heap.bind(env, *region, value)));
            }
            ExprKind::Try { body, cleanup } => {
                self.stack.enter(Delimiter::Try { cleanup, env });
                return Ok(State::Evaluate(body, env));
            }
            _ => return self.next_operand(expr, 0, env),
        };
        Ok(State::Return(value))
    }

    fn give(&mut self, value: Word) -> Result<State<'p>> {
        let Some(frame) = self.stack.pop() else {
            return Ok(match self.stack.leave() {
                Delimiter::Main => State::Halt(value),
                Delimiter::Try { cleanup, env } => {
                    self.stack.push(Frame::Finished(value));
                    State::Evaluate(cleanup, env)
                }
                _ => State::Return(value),
            });
        };
        match frame {
            Frame::Operands { expr, index, env } => {
                self.stack.push(Frame::Operand(value));
                self.next_operand(expr, index + 1, env)
            }
            Frame::VarRegion { statements, result, env } => {
                let Statement::Var { initial, .. } = &statements[0] else { unreachable!() };
                self.stack.push(Frame::Operand(value));
                self.stack.push(Frame::Statement { statements, result, env });
                Ok(State::Evaluate(initial, env))
            }
            Frame::Statement { statements, result, env } => {
                let env = self.finish_statement(&statements[0], value, env)?;
                Ok(self.block(&statements[1..], result, env))
            }
            Frame::Condition { arms, env, .. } if value != 0 => {
                Ok(State::Evaluate(&arms[0].1, env))
            }
            Frame::Condition { arms, otherwise, env } => {
                Ok(self.branch(&arms[1..], otherwise, env))
            }
            Frame::Call(..) => Ok(State::Return(value)),
            Frame::Finished(value) => Ok(State::Return(value)),
            Frame::Unwinding(exit) => self.unwind(exit),
            Frame::Operand(_) => unreachable!("an operand has a frame above it"),
        }
    }

    /// Starts operand `index` of `expr`, or `expr` itself when it has no more.
    fn next_operand(&mut self, expr: &'p Expr, index: usize, env: Env) -> Result<State<'p>> {
        if let Some(operand) = operand(expr, index) {
            self.stack.push(Frame::Operands { expr, index, env });
            if let ExprKind::Par { .. } = expr.kind {
                self.stack.enter(Delimiter::Branch);
            }
            return Ok(State::Evaluate(operand, env));
        }
        let mut operands = vec![0; index];
        for operand in operands.iter_mut().rev() {
            *operand = self.stack.pop_operand();
        }
        self.span = expr.span;
        self.apply(expr, &operands, env)
    }

    fn apply(&mut self, expr: &'p Expr, operands: &[Word], env: Env) -> Result<State<'p>> {
        let value = match &expr.kind {
            ExprKind::Binary(op, ..) => binary(*op, operands[0], operands[1])?,
            ExprKind::Primitive(Primitive::CatchErrors, _) => {
                self.stack.catch_errors(operands[0]);
                0
            }
            ExprKind::Primitive(primitive, _) => {
                Primitives { heap: &mut self.heap, args: self.args, output: self.output }
                    .apply(*primitive, operands)?
            }
            ExprKind::CCall { name, .. } if name == "safe_malloc" && operands.len() == 1 => {
                self.heap.allocate(Object::Block(repeated(0, operands[0].div_euclid(8) + 1)?))
            }
            ExprKind::CCall { name, .. } => {
                return fatal(format!(
                    "`lexac eval` cannot call the C function `{name}`; use `lexac run`"
                ));
            }
            ExprKind::NewRef(_) => self.heap.block(operands),
            ExprKind::Load { .. } => *self.heap.word(operands[0], operands[1])?,
            ExprKind::Store { .. } => store(self.heap.word(operands[0], operands[1])?, operands[2]),
            ExprKind::WriteVar(var, _) => store(self.variable(env, *var)?, operands[0]),
            ExprKind::Construct(constructor, _) => {
                self.heap.block(&[&[Word::from(constructor.0)], operands].concat())
            }
            ExprKind::Call { callee, .. } => {
                let by_name = match callee.kind {
                    ExprKind::Function(_) => true,
                    ExprKind::Local(local) => self.survey.local_functions.contains(&local),
                    _ => false,
                };
                let state = self.call(operands[0], &operands[1..], by_name)?;
                self.note_call();
                return Ok(state);
            }
            ExprKind::Match { arms, .. } => return self.select(arms, operands[0], env),
            ExprKind::Par { branches, body } => {
                let bindings = branches.iter().zip(operands);
                let env = bindings.fold(env, |env, ((name, _), &v)| self.heap.bind(env, *name, v));
                return Ok(State::Evaluate(body, env));
            }
            ExprKind::Handle { handlers, body } => {
                return Ok(self.handle(handlers, body, operands, env));
            }
            ExprKind::Raise { operation, .. } => {
                return self.raise(operands[0], *operation, &operands[1..]);
            }
            ExprKind::Resume { with, is_final, .. } => {
                return self.resume(operands, with, *is_final, env);
            }
            ExprKind::Discard(_) => return self.discard(operands[0]),
            _ => unreachable!("`evaluate` finishes the expressions that have no operands"),
        };
        Ok(State::Return(value))
    }

    /// A missing argument is 0 in a call by name. Otherwise it stays unbound, so that using it
    /// is reported.
    fn call(&mut self, callee: Word, args: &[Word], by_name: bool) -> Result<State<'p>> {
        let Some(&mut Object::Closure(lambda, env)) = self.heap.object(callee) else {
            return fail("this value is not a function");
        };
        self.stack.prepare_transfer()?;
        let bound = if by_name { lambda.params.len() } else { lambda.params.len().min(args.len()) };
        Ok(State::Evaluate(&lambda.body, self.bind_params(env, &lambda.params[..bound], args)))
    }

    /// An error in the library should find the user's line.
    pub fn note_call(&mut self) {
        let is_in_library = |span| self.sources.is_in_library(span);
        self.stack
            .note_call(self.span, |before| is_in_library(self.span) && !is_in_library(before));
    }

    pub fn bind_params(&mut self, env: Env, params: &[LocalId], args: &[Word]) -> Env {
        let args = args.iter().copied().chain(std::iter::repeat(0));
        params.iter().zip(args).fold(env, |env, (&param, arg)| self.heap.bind(env, param, arg))
    }

    fn look_up(&self, env: Env, local: LocalId) -> Result<Word> {
        let name = &self.program.locals[local.index()].name;
        self.heap
            .look_up(env, local)
            .map_or_else(|| fail(format!("too few arguments: the caller passed no `{name}`")), Ok)
    }

    fn variable(&mut self, env: Env, var: LocalId) -> Result<&mut Word> {
        self.stack.variable(Label(self.look_up(env, var)?))
    }

    fn branch(&mut self, arms: &'p [(Expr, Expr)], otherwise: &'p Expr, env: Env) -> State<'p> {
        let Some((condition, _)) = arms.first() else { return State::Evaluate(otherwise, env) };
        self.stack.push(Frame::Condition { arms, otherwise, env });
        State::Evaluate(condition, env)
    }

    fn block(&mut self, statements: &'p [Statement], result: &'p Expr, env: Env) -> State<'p> {
        let frame = Frame::Statement { statements, result, env };
        let (frame, state) = match statements.first() {
            None => return State::Evaluate(result, env),
            Some(Statement::Var { region: Some(region), .. }) => {
                (Frame::VarRegion { statements, result, env }, State::Evaluate(region, env))
            }
            Some(
                Statement::Expr(expr)
                | Statement::Val(_, expr)
                | Statement::Var { initial: expr, .. },
            ) => (frame, State::Evaluate(expr, env)),
            Some(Statement::Rec(_)) => (frame, State::Return(0)),
        };
        self.stack.push(frame);
        state
    }

    /// The scope after `statement`, whose expression had the value `value`.
    fn finish_statement(&mut self, statement: &'p Statement, value: Word, env: Env) -> Result<Env> {
        Ok(match statement {
            Statement::Expr(_) => env,
            Statement::Val(local, _) => self.heap.bind(env, *local, value),
            Statement::Var { var, region, .. } => {
                let home = match region {
                    Some(region) => {
                        self.span = region.span;
                        let Some(&mut Object::Region(label)) =
                            self.heap.object(self.stack.pop_operand())
                        else {
                            return fail("this value is not a region");
                        };
                        self.stack.find_region(label)?.segment
                    }
                    None => {
                        let captured = self.survey.captured.contains(var);
                        self.stack.enter(Delimiter::Var { captured });
                        self.stack.top()
                    }
                };
                self.heap.bind(env, *var, self.stack.declare(home, value).0)
            }
            Statement::Rec(functions) => {
                // The closures and the scope that binds them refer to each other.
                let closures: Vec<Word> = functions
                    .iter()
                    .map(|(_, lambda)| self.heap.allocate(Object::Closure(lambda, env)))
                    .collect();
                let names: Vec<LocalId> = functions.iter().map(|&(name, _)| name).collect();
                let scope = self.bind_params(env, &names, &closures);
                for closure in closures {
                    if let Some(Object::Closure(_, env)) = self.heap.object(closure) {
                        *env = scope;
                    }
                }
                scope
            }
        })
    }

    fn select(&mut self, arms: &'p [(Pattern, Expr)], value: Word, env: Env) -> Result<State<'p>> {
        for (pattern, arm) in arms {
            if let Some(env) = self.fit(pattern, value, env)? {
                return Ok(State::Evaluate(arm, env));
            }
        }
        fail("no arm of this match fits the value")
    }

    /// `env` with the names of `pattern`, if `value` fits it.
    fn fit(&mut self, pattern: &Pattern, value: Word, mut env: Env) -> Result<Option<Env>> {
        match pattern {
            Pattern::Any => Ok(Some(env)),
            Pattern::Bind(local) => Ok(Some(self.heap.bind(env, *local, value))),
            Pattern::Word(word) => Ok((value == *word).then_some(env)),
            Pattern::Construct(constructor, fields) => {
                let Ok(&mut tag) = self.heap.word(value, 0) else {
                    return fail("this value was not made by a constructor");
                };
                if tag != Word::from(constructor.0) {
                    return Ok(None);
                }
                for (index, field) in (1..).zip(fields) {
                    let value = *self.heap.word(value, index)?;
                    let Some(extended) = self.fit(field, value, env)? else { return Ok(None) };
                    env = extended;
                }
                Ok(Some(env))
            }
        }
    }
}

fn store(place: &mut Word, value: Word) -> Word {
    *place = value;
    value
}

fn binary(op: BinaryOp, left: Word, right: Word) -> Result<Word> {
    Ok(match op {
        BinaryOp::Add => left.wrapping_add(right),
        BinaryOp::Subtract => left.wrapping_sub(right),
        BinaryOp::Multiply => left.wrapping_mul(right),
        BinaryOp::Divide | BinaryOp::Remainder if right == 0 => return fail("division by zero"),
        BinaryOp::Divide => left.wrapping_div(right),
        BinaryOp::Remainder => left.wrapping_rem(right),
        BinaryOp::Equal => Word::from(left == right),
        BinaryOp::NotEqual => Word::from(left != right),
        BinaryOp::Less => Word::from(left < right),
        BinaryOp::LessOrEqual => Word::from(left <= right),
        BinaryOp::Greater => Word::from(left > right),
        BinaryOp::GreaterOrEqual => Word::from(left >= right),
    })
}
