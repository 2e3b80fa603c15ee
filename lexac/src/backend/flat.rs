//! The back end's form of a program: *units*, which become C functions, made of steps whose
//! operands are atoms.

use std::collections::{HashMap, HashSet};

use super::CCall;
use super::hopper::{Clue, Hopper};
use crate::ir::{BinaryOp, ConstructorId, LocalId, OperationId, Pattern};
use crate::primitive::Primitive;
use crate::source::Span;

pub type UnitId = usize;
pub type SiteId = usize;

pub struct Program {
    pub units: Vec<Unit>,
    pub sites: Vec<Site>,
    pub main: UnitId,
    /// By `LocalId`: the source's, then temporaries.
    pub locals: Vec<Local>,
    pub strings: Vec<Vec<u8>>,
    pub c_calls: Vec<CCall>,
    pub hoppers: Vec<Hopper>,
    pub uses: Uses,
    pub scoped: Scoped,
}

/// What the scoped sites need.
#[derive(Default)]
pub struct Scoped {
    /// Any other unit is plain.
    pub conventions: HashMap<UnitId, Convention>,
    /// By the target of each step that may leave a body: the locals that its record saves.
    pub records: HashMap<LocalId, Vec<LocalId>>,
    pub continuations: HashSet<LocalId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Convention {
    Plain,
    /// It also takes its caller's record. It gives its value, or that of a clause.
    Raiser,
    /// It gives the value of its clause, or one to resume with.
    Resumer,
}

/// What the program has anywhere.
#[derive(Default)]
pub struct Uses {
    /// A continuation that is an image of its stacks.
    pub multi_shot: bool,
    pub computation: bool,
    pub cleanup: bool,
    pub discard: bool,
    pub par: bool,
    /// Exceptional effects.
    pub walks: bool,
}

#[derive(Clone, Default)]
pub struct Local {
    pub owner: UnitId,
    /// The other units that use it.
    pub captors: Vec<UnitId>,
}

pub struct Unit {
    pub name: String,
    pub span: Span,
    pub role: Role,
    pub params: Vec<LocalId>,
    pub body: Block,
    pub captures: Vec<LocalId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A top-level function.
    Function,
    /// A local function that is only ever called. It takes its captures as arguments.
    Lifted,
    Closure,
    // These find their captures in the site's frame.
    Body(SiteId),
    Clause {
        site: SiteId,
        handler: usize,
        clause: usize,
    },
    Cleanup(SiteId),
}

/// A `handle`, or a `try`, which has no handlers.
pub struct Site {
    pub owner: UnitId,
    pub span: Span,
    pub shape: Shape,
    pub handlers: Vec<Handler>,
    /// Absent when it is inline.
    pub body: Option<UnitId>,
    pub cleanup: Option<UnitId>,
    /// Whether a walk can start in the clean-up, and leave it.
    pub cleanup_walks: bool,
    /// The words of the frame after its header.
    pub captures: Vec<LocalId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    /// Only tail clauses: the body is part of the unit.
    Inline,
    /// The body is called through a guard, where an abort can come down.
    Guarded,
    /// The body has a segment of its own.
    Segment,
    /// The body is a plain call, and its continuations are records on the stack.
    Scoped,
    /// Exceptional handlers that cannot capture: the body is one call, whose hopper installs them.
    Walked,
}

pub struct Handler {
    pub label: LocalId,
    pub clauses: Vec<Clause>,
    pub is_exceptional: bool,
}

pub struct Clause {
    pub operation: OperationId,
    pub kind: Kind,
    pub params: Vec<LocalId>,
    pub continuation: Option<LocalId>,
    /// Absent for an abort clause of a guarded site, which is part of the site's unit.
    pub unit: Option<UnitId>,
    /// Whether it is a tail clause in which a walk can start, and leave it.
    pub walks: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Tail,
    Abort,
    OneShot,
    MultiShot,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Atom {
    Word(i64),
    String(usize),
    Local(LocalId),
}

pub struct Block {
    pub steps: Vec<Step>,
    pub result: Atom,
}

pub struct Step {
    pub target: LocalId,
    pub op: Op,
    pub span: Span,
}

pub enum Op {
    Copy(Atom),
    Binary(BinaryOp, Atom, Atom),
    Primitive(Primitive, Vec<Atom>),
    CCall(usize, Vec<Atom>),
    NewRef(Vec<Atom>),
    Construct(ConstructorId, Vec<Atom>),
    Load(Atom, Atom),
    Store(Atom, Atom, Atom),
    /// Closures that may capture each other.
    Closures(Vec<(LocalId, UnitId)>),
    /// Has exactly the unit's number of arguments, and a hopper unless that is the identity.
    Call(UnitId, Vec<Atom>, Option<usize>),
    CallValue(Atom, Vec<Atom>),
    /// A block that declares variables.
    Scope(Block),
    If(Vec<(Block, Block)>, Block),
    Match(Atom, Vec<(Pattern, Block)>),
    /// The step's target is the variable.
    Var {
        region: Option<Atom>,
        initial: Atom,
        is_state: bool,
    },
    ReadVar(LocalId),
    WriteVar(LocalId, Atom),
    Region(LocalId, Block),
    /// The blocks are an inline or walked body, or the abort clauses of a guarded site.
    Enter(SiteId, Vec<Block>),
    Raise(Atom, OperationId, Vec<Atom>),
    /// A raise of an exceptional effect.
    Throw(Clue, OperationId, Vec<Atom>),
    /// If `is_computation`, the value is a closure to run at the raise.
    Resume {
        k: Atom,
        value: Atom,
        is_computation: bool,
        is_final: bool,
    },
    Discard(Atom),
    /// Each local gets the value of a closure.
    Par(Vec<(LocalId, Atom)>),
}

impl Op {
    /// The operands, without those of nested blocks.
    pub fn atoms(&self) -> Vec<Atom> {
        match self {
            Op::Copy(only) | Op::Match(only, _) | Op::Discard(only) => vec![*only],
            Op::Binary(_, first, second)
            | Op::Load(first, second)
            | Op::Resume { k: first, value: second, .. } => vec![*first, *second],
            Op::Store(block, index, value) => vec![*block, *index, *value],
            Op::Primitive(_, all)
            | Op::CCall(_, all)
            | Op::NewRef(all)
            | Op::Construct(_, all)
            | Op::Throw(_, _, all)
            | Op::Call(_, all, _) => all.clone(),
            Op::CallValue(first, rest) | Op::Raise(first, _, rest) => {
                [&[*first], &rest[..]].concat()
            }
            Op::Var { region, initial, .. } => region.iter().chain([initial]).copied().collect(),
            Op::ReadVar(var) => vec![Atom::Local(*var)],
            Op::WriteVar(var, value) => vec![Atom::Local(*var), *value],
            Op::Par(branches) => branches.iter().map(|&(_, closure)| closure).collect(),
            Op::Closures(_) | Op::Scope(_) | Op::If(..) | Op::Region(..) | Op::Enter(..) => vec![],
        }
    }

    /// Whether it runs no other code of the program, and uses no variable.
    pub fn is_self_contained(&self) -> bool {
        matches!(
            self,
            Op::Copy(_)
                | Op::Binary(..)
                | Op::Primitive(..)
                | Op::NewRef(_)
                | Op::Construct(..)
                | Op::Load(..)
                | Op::Store(..)
                | Op::Closures(_)
        )
    }

    pub fn blocks(&self) -> Vec<&Block> {
        match self {
            Op::Scope(block) | Op::Region(_, block) => vec![block],
            Op::If(arms, otherwise) => {
                arms.iter().flat_map(|(test, arm)| [test, arm]).chain([otherwise]).collect()
            }
            Op::Match(_, arms) => arms.iter().map(|(_, arm)| arm).collect(),
            Op::Enter(_, blocks) => blocks.iter().collect(),
            _ => vec![],
        }
    }

    /// The blocks whose value can be this step's.
    pub fn outcomes(&self) -> Vec<&Block> {
        match self {
            Op::If(arms, otherwise) => arms.iter().map(|(_, arm)| arm).chain([otherwise]).collect(),
            _ => self.blocks(),
        }
    }
}

impl Block {
    /// Visits this block and those inside it.
    pub fn visit_blocks<'b>(&'b self, visitor: &mut impl FnMut(&'b Block)) {
        visitor(self);
        for step in &self.steps {
            step.op.blocks().into_iter().for_each(|block| block.visit_blocks(visitor));
        }
    }

    pub fn visit<'b>(&'b self, visitor: &mut impl FnMut(&'b Step)) {
        self.visit_blocks(&mut |block| block.steps.iter().for_each(&mut *visitor));
    }

    /// The last step, if its value is the block's.
    pub fn final_step(&self) -> Option<&Step> {
        let is_final = |step: &&Step| self.result == Atom::Local(step.target);
        self.steps.last().filter(is_final).filter(|step| !matches!(step.op, Op::Closures(_)))
    }
}

impl Site {
    pub fn clauses(&self) -> impl Iterator<Item = &Clause> {
        self.handlers.iter().flat_map(|handler| &handler.clauses)
    }

    /// The kind of the clauses that capture, if they have the same.
    pub fn only_capture(&self) -> Option<Kind> {
        let has = |&kind: &Kind| self.clauses().any(|clause| clause.kind == kind);
        let mut kinds = [Kind::OneShot, Kind::MultiShot].into_iter().filter(has);
        kinds.next().filter(|_| kinds.next().is_none())
    }

    /// Whether its continuations are resumed by copying them.
    pub fn copies(&self) -> bool {
        self.shape == Shape::Segment && self.clauses().any(|it| it.kind == Kind::MultiShot)
    }

    pub fn units(&self) -> impl Iterator<Item = UnitId> {
        self.body.into_iter().chain(self.cleanup).chain(self.clauses().filter_map(|it| it.unit))
    }
}

impl Program {
    /// Visits every step, with its unit.
    pub fn visit<'p>(&'p self, mut visitor: impl FnMut(UnitId, &'p Step)) {
        for (id, unit) in self.units.iter().enumerate() {
            unit.body.visit(&mut |step| visitor(id, step));
        }
    }

    /// Whether the runtime may look at its frames: to walk them, to cut them apart or to pack them.
    pub fn needs_rows(&self) -> bool {
        self.uses.walks || self.sites.iter().any(|site| site.shape == Shape::Segment)
    }

    /// The most locals that any unit has.
    pub fn most_locals(&self) -> usize {
        let mut counts = vec![0; self.units.len()];
        self.visit(|unit, step| counts[unit] += 1 + step.op.atoms().len());
        counts.into_iter().max().unwrap_or(0)
    }

    /// The locals that a step uses or hands to other units, without those of its nested blocks.
    pub fn reads(&self, step: &Step) -> Vec<LocalId> {
        let local = |atom| if let Atom::Local(local) = atom { Some(local) } else { None };
        let mut locals: Vec<_> = step.op.atoms().into_iter().filter_map(local).collect();
        match &step.op {
            Op::Call(callee, ..) => locals.extend(&self.units[*callee].captures),
            Op::Closures(closures) => {
                locals.extend(closures.iter().flat_map(|&(_, unit)| &self.units[unit].captures));
            }
            Op::Enter(site, _) => {
                let site = &self.sites[*site];
                let is_state = |local: LocalId| Some(self.locals[local.index()].owner) == site.body;
                locals.extend(site.captures.iter().filter(|&&local| !is_state(local)));
            }
            _ => {}
        }
        locals
    }

    pub fn convention(&self, unit: UnitId) -> Convention {
        self.scoped.conventions.get(&unit).copied().unwrap_or(Convention::Plain)
    }

    /// Whether `k` is a continuation of a scoped site.
    pub fn is_scoped(&self, k: Atom) -> bool {
        matches!(k, Atom::Local(local) if self.scoped.continuations.contains(&local))
    }

    pub fn clause_of(&self, unit: UnitId) -> Option<&Clause> {
        match self.units[unit].role {
            Role::Clause { site, handler, clause } => {
                Some(&self.sites[site].handlers[handler].clauses[clause])
            }
            _ => None,
        }
    }

    /// Whether a switch calls the unit, below the context of a `handle` or a `resume`.
    pub fn is_switched_to(&self, unit: UnitId) -> bool {
        let Role::Clause { site, .. } = self.units[unit].role else { return false };
        self.sites[site].shape == Shape::Segment && !self.is_tail_clause(unit)
    }

    pub fn is_segment_body(&self, unit: UnitId) -> bool {
        matches!(self.units[unit].role, Role::Body(site) if self.sites[site].shape == Shape::Segment)
    }

    pub fn is_tail_clause(&self, unit: UnitId) -> bool {
        self.clause_of(unit).is_some_and(|clause| clause.kind == Kind::Tail)
    }
}
