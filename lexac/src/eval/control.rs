//! The machine's steps for handlers, continuations and clean-ups.

use super::Word;
use super::fault::{Result, fail};
use super::heap::{Env, Object};
use super::machine::{Machine, State};
use super::stack::{Delimiter, Exit, Frame, Segment};
use crate::ir::{ClauseKind, Expr, Handler, OperationId, Resumption};

const ONLY_DEF_CLAUSES: &str = "a clean-up under `discard` may reach only `def` clauses";

impl<'p> Machine<'p> {
    /// `initial` holds the values of all the handlers' state, in order.
    pub fn handle(
        &mut self,
        handlers: &'p [Handler],
        body: &'p Expr,
        initial: &[Word],
        env: Env,
    ) -> State<'p> {
        let label = self.stack.fresh_label();
        self.stack.enter(Delimiter::Handle(label));
        let mut initial = initial.iter();
        let mut body_env = env;
        for handler in handlers {
            let mut clause_env = env;
            for ((var, _), &value) in handler.state.iter().zip(&mut initial) {
                let variable = self.stack.declare(self.stack.top(), value);
                clause_env = self.heap.bind(clause_env, *var, variable.0);
            }
            let value = self.heap.allocate(Object::Handler(label, handler, clause_env));
            body_env = self.heap.bind(body_env, handler.label, value);
        }
        State::Evaluate(body, body_env)
    }

    pub fn raise(&mut self, to: Word, operation: OperationId, args: &[Word]) -> Result<State<'p>> {
        let Some(&mut Object::Handler(label, handler, env)) = self.heap.object(to) else {
            return fail("this value is not a handler");
        };
        self.stack.prepare_transfer()?;
        let found = self.stack.find_handler(label)?;
        let Some(clause) = handler.clauses.iter().find(|clause| clause.operation == operation)
        else {
            let name = &self.program.operations[operation.index()];
            return fail(format!("this handler has no operation `{name}`"));
        };
        let body = &clause.lambda.body;
        let env = self.bind_params(env, &clause.lambda.params, args);
        match clause.kind {
            ClauseKind::Tail => {
                self.note_call();
                Ok(State::Evaluate(body, env))
            }
            _ if found.outside_discard_cleanup => fail(ONLY_DEF_CLAUSES),
            ClauseKind::Abort => self.unwind(Exit::Abort { handler: label, clause: body, env }),
            ClauseKind::OneShot(k) | ClauseKind::MultiShot(k) => {
                let segments = self.stack.capture(found.segment);
                let multi_shot = matches!(clause.kind, ClauseKind::MultiShot(_));
                let value = self.heap.allocate(Object::Continuation { segments, multi_shot });
                Ok(State::Evaluate(body, self.heap.bind(env, k, value)))
            }
        }
    }

    /// `operands` are the continuation and, unless `with` is a computation, the value.
    pub fn resume(
        &mut self,
        operands: &[Word],
        with: &'p Resumption,
        is_final: bool,
        env: Env,
    ) -> Result<State<'p>> {
        let segments = match self.heap.object(operands[0]) {
            Some(Object::Continuation { segments, multi_shot: true }) if !is_final => {
                segments.clone()
            }
            _ => self.use_up(operands[0])?,
        };
        self.stack.prepare_transfer()?;
        self.note_call();
        self.stack.reinstate(segments);
        Ok(match with {
            Resumption::Value(_) => State::Return(operands[1]),
            Resumption::Computation(computation) => State::Evaluate(computation, env),
        })
    }

    pub fn discard(&mut self, continuation: Word) -> Result<State<'p>> {
        let segments = self.use_up(continuation)?;
        self.stack.enter(Delimiter::Discard);
        self.stack.reinstate(segments);
        self.unwind(Exit::Discard)
    }

    fn use_up(&mut self, continuation: Word) -> Result<Vec<Segment<'p>>> {
        match self.heap.object(continuation) {
            Some(Object::UsedContinuation) => fail("this continuation is already used up"),
            Some(object @ Object::Continuation { .. }) => {
                match std::mem::replace(object, Object::UsedContinuation) {
                    Object::Continuation { segments, .. } => Ok(segments),
                    _ => unreachable!(),
                }
            }
            _ => fail("this value is not a continuation"),
        }
    }

    /// Leaves segments up to the next clean-up, or to the end of `exit`.
    pub fn unwind(&mut self, exit: Exit<'p>) -> Result<State<'p>> {
        if let Exit::Abort { handler, .. } = exit {
            // A clean-up may have been captured, and resumed where the handler is out of reach.
            if self.stack.find_handler(handler)?.outside_discard_cleanup {
                return fail(ONLY_DEF_CLAUSES);
            }
        }
        loop {
            match (self.stack.leave(), exit) {
                (Delimiter::Try { cleanup, env }, _) => {
                    self.stack.push(Frame::Unwinding(exit));
                    if let Exit::Discard = exit {
                        self.stack.enter(Delimiter::DiscardCleanup);
                    }
                    return Ok(State::Evaluate(cleanup, env));
                }
                (Delimiter::Handle(label), Exit::Abort { handler, clause, env })
                    if label == handler =>
                {
                    return Ok(State::Evaluate(clause, env));
                }
                (Delimiter::Discard, Exit::Discard) => return Ok(State::Return(0)),
                _ => {}
            }
        }
    }
}
