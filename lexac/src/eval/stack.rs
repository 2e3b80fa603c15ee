//! The running stack: frames, cut into segments by delimiters.

use super::Word;
use super::fault::{Result, fail, fatal};
use super::heap::Env;
use crate::ir::{Expr, Statement};
use crate::source::Span;

/// The most frames and delimiters on the running stack: enough for ten million calls.
const MAX_DEPTH: usize = 3 << 24;

/// Names one run of a `handle`, `region` or `var`, and every copy of it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Label(pub Word);

/// What is left to do with the value that is being computed.
#[derive(Clone, Copy)]
pub enum Frame<'p> {
    /// A finished operand of the frame above.
    Operand(Word),
    /// The value is operand number `index` of `expr`.
    Operands { expr: &'p Expr, index: usize, env: Env },
    /// The value is the region of the `var` that is the first of `statements`.
    VarRegion { statements: &'p [Statement], result: &'p Expr, env: Env },
    /// The value is that of the first of `statements`.
    Statement { statements: &'p [Statement], result: &'p Expr, env: Env },
    /// The value is the condition of the first of `arms`.
    Condition { arms: &'p [(Expr, Expr)], otherwise: &'p Expr, env: Env },
    /// The value is that of a call, a raise or a resume, and of the last tail call that it has made.
    Call(Span, Option<Span>),
    /// The value is a clean-up's, and this one replaces it.
    Finished(Word),
    /// The value is a clean-up's, and the exit goes on.
    Unwinding(Exit<'p>),
}

/// A way of leaving segments for good.
#[derive(Clone, Copy)]
pub enum Exit<'p> {
    /// Leaves the handler, then runs the `exc` clause, whose parameters `env` already binds.
    Abort { handler: Label, clause: &'p Expr, env: Env },
    /// Leaves the innermost `Delimiter::Discard`.
    Discard,
}

#[derive(Clone, Copy)]
pub enum Delimiter<'p> {
    Main,
    /// All the handlers of one `handle`.
    Handle(Label),
    Region(Label),
    Var {
        captured: bool,
    },
    Try {
        cleanup: &'p Expr,
        env: Env,
    },
    /// Under a continuation that is being discarded.
    Discard,
    /// Under a clean-up that `discard` runs. Only `def` clauses are reached through it.
    DiscardCleanup,
    /// Under a branch of `par`. Nothing is reached through it.
    Branch,
}

#[derive(Clone)]
pub struct Segment<'p> {
    pub delimiter: Delimiter<'p>,
    /// The variables that live here. Labels only grow, so they are sorted.
    variables: Vec<(Label, Word)>,
    frames: Vec<Frame<'p>>,
    /// Its handler, if that catches run-time errors.
    catcher: Option<Word>,
}

impl Segment<'_> {
    pub fn depth(&self) -> usize {
        1 + self.frames.len()
    }

    fn position(&self, variable: Label) -> Option<usize> {
        self.variables.binary_search_by_key(&variable, |&(label, _)| label).ok()
    }

    /// Adds every word that may be an address to `found`.
    pub fn trace(&self, found: &mut Vec<Word>) {
        if let Delimiter::Try { env, .. } = self.delimiter {
            found.push(env.0);
        }
        found.extend(self.catcher);
        found.extend(self.variables.iter().map(|&(_, value)| value));
        found.extend(self.frames.iter().map(|frame| match *frame {
            Frame::Operand(value) | Frame::Finished(value) => value,
            Frame::Operands { env, .. }
            | Frame::VarRegion { env, .. }
            | Frame::Statement { env, .. }
            | Frame::Condition { env, .. }
            | Frame::Unwinding(Exit::Abort { env, .. }) => env.0,
            Frame::Unwinding(Exit::Discard) | Frame::Call(..) => 0,
        }));
    }
}

/// Where a search ended.
#[derive(Clone, Copy)]
pub struct Found {
    pub segment: usize,
    pub outside_discard_cleanup: bool,
}

/// Holds `Delimiter::Main` until the program ends.
#[derive(Default)]
pub struct Stack<'p> {
    segments: Vec<Segment<'p>>,
    depth: usize,
    labels_made: Word,
}

impl<'p> Stack<'p> {
    pub fn fresh_label(&mut self) -> Label {
        self.labels_made += 1;
        Label(self.labels_made)
    }

    pub fn top(&self) -> usize {
        self.segments.len() - 1
    }

    pub fn push(&mut self, frame: Frame<'p>) {
        let top = self.top();
        self.segments[top].frames.push(frame);
        self.depth += 1;
    }

    /// The top frame, unless a delimiter is on top.
    pub fn pop(&mut self) -> Option<Frame<'p>> {
        let frame = self.segments.last_mut()?.frames.pop()?;
        self.depth -= 1;
        Some(frame)
    }

    pub fn pop_operand(&mut self) -> Word {
        match self.pop() {
            Some(Frame::Operand(value)) => value,
            _ => unreachable!("finished operands lie directly under the frame that needs them"),
        }
    }

    pub fn enter(&mut self, delimiter: Delimiter<'p>) {
        self.segments.push(Segment {
            delimiter,
            variables: Vec::new(),
            frames: Vec::new(),
            catcher: None,
        });
        self.depth += 1;
    }

    /// Drops the top segment.
    pub fn leave(&mut self) -> Delimiter<'p> {
        let segment = self.segments.pop().expect("the program ends when it leaves main");
        self.depth -= segment.depth();
        segment.delimiter
    }

    /// Before a call, a raise or a resume: drops the variables that nothing can name any more, so
    /// that their scope is a tail position.
    pub fn prepare_transfer(&mut self) -> Result<()> {
        while self.segments.last().is_some_and(|top| {
            top.frames.is_empty() && matches!(top.delimiter, Delimiter::Var { captured: false })
        }) {
            self.leave();
        }
        if self.depth > MAX_DEPTH { fatal("stack overflow") } else { Ok(()) }
    }

    /// A tail call takes the place of the one before it, unless it `is_hidden` by that.
    pub fn note_call(&mut self, span: Span, is_hidden: impl FnOnce(Span) -> bool) {
        let top = self.top();
        match self.segments[top].frames.last_mut() {
            Some(Frame::Call(_, tail)) => *tail = tail.filter(|&it| is_hidden(it)).or(Some(span)),
            _ => self.push(Frame::Call(span, None)),
        }
    }

    /// Innermost first.
    pub fn calls(&self) -> impl Iterator<Item = Span> {
        let frames = self.segments.iter().flat_map(|segment| &segment.frames).rev();
        let spans = |frame: &Frame| match *frame {
            Frame::Call(span, tail) => [tail, Some(span)],
            _ => [None; 2],
        };
        frames.flat_map(spans).flatten()
    }

    /// For the handler of the top segment.
    pub fn catch_errors(&mut self, handler: Word) {
        let top = self.top();
        self.segments[top].catcher = Some(handler);
    }

    pub fn catcher(&self) -> Option<Word> {
        let is_open =
            |it: &&Segment| !matches!(it.delimiter, Delimiter::Branch | Delimiter::DiscardCleanup);
        self.segments.iter().rev().take_while(is_open).find_map(|segment| segment.catcher)
    }

    /// Detaches `segment` and all above it.
    pub fn capture(&mut self, segment: usize) -> Vec<Segment<'p>> {
        let captured = self.segments.split_off(segment);
        self.depth -= captured.iter().map(Segment::depth).sum::<usize>();
        captured
    }

    pub fn reinstate(&mut self, segments: Vec<Segment<'p>>) {
        self.depth += segments.iter().map(Segment::depth).sum::<usize>();
        self.segments.extend(segments);
    }

    pub fn declare(&mut self, segment: usize, value: Word) -> Label {
        let label = self.fresh_label();
        self.segments[segment].variables.push((label, value));
        label
    }

    pub fn find_handler(&self, handler: Label) -> Result<Found> {
        self.search(
            |segment| matches!(segment.delimiter, Delimiter::Handle(label) if label == handler),
            "handler",
        )
    }

    pub fn find_region(&self, region: Label) -> Result<Found> {
        self.search(
            |segment| matches!(segment.delimiter, Delimiter::Region(label) if label == region),
            "region",
        )
    }

    pub fn variable(&mut self, variable: Label) -> Result<&mut Word> {
        let found = self.search(|segment| segment.position(variable).is_some(), "variable")?;
        let segment = &mut self.segments[found.segment];
        let position = segment.position(variable).expect("the search found it here");
        Ok(&mut segment.variables[position].1)
    }

    /// The innermost segment that is `wanted`.
    fn search(&self, wanted: impl Fn(&Segment) -> bool, what: &str) -> Result<Found> {
        let mut outside_branch = false;
        let mut outside_discard_cleanup = false;
        for (index, segment) in self.segments.iter().enumerate().rev() {
            match segment.delimiter {
                Delimiter::Branch => outside_branch = true,
                Delimiter::DiscardCleanup => outside_discard_cleanup = true,
                _ if !wanted(segment) => {}
                _ if outside_branch => {
                    return fail(format!("this {what} is outside the `par` branch that uses it"));
                }
                _ => return Ok(Found { segment: index, outside_discard_cleanup }),
            }
        }
        fail(format!("this {what} is not active"))
    }

    pub fn trace(&self, found: &mut Vec<Word>) {
        self.segments.iter().for_each(|segment| segment.trace(found));
    }
}
