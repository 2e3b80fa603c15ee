//! The flat form: *units*, which become C functions, made of steps whose operands are atoms.
//!
//! Every local is bound once. A unit may use the locals that are in scope where it is declared, so a
//! block can move between units as it is.

pub mod analyses;
pub mod check;
pub mod plan;
pub mod print;
pub mod rewrites;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use super::CCall;
use crate::ir::{BinaryOp, Constructor, ConstructorId, LocalId, OperationId, Pattern};
use crate::primitive::Primitive;
use crate::provenance::EffectId;
use crate::source::Span;

pub type UnitId = usize;
pub type SiteId = usize;
/// A site, and which of its clauses.
pub type ClauseId = (SiteId, usize);

#[derive(Default)]
pub struct Program {
    pub units: Vec<Unit>,
    pub sites: Vec<Site>,
    pub main: UnitId,
    /// The name of each local that the source has.
    pub locals: Vec<Option<Rc<str>>>,
    pub strings: Vec<Vec<u8>>,
    pub constructors: Vec<Constructor>,
    pub operations: Vec<String>,
    pub c_calls: Vec<CCall>,
    /// How many more steps the inliner may copy.
    pub allowance: Option<usize>,
    /// The calls at which the inliner has stopped unrolling a recursion.
    pub unrolled: HashSet<LocalId>,
    /// The closures and constructed values that are static data, and so are in scope everywhere.
    pub constants: HashSet<LocalId>,
    /// By the target of each step that may leave a scoped site's body: the locals that it saves.
    pub records: HashMap<LocalId, Vec<LocalId>>,
    pub scoped_continuations: HashSet<LocalId>,
}

#[derive(Default)]
pub struct Unit {
    pub name: String,
    pub span: Span,
    pub role: Role,
    /// A clause has its own.
    pub params: Vec<LocalId>,
    pub body: Block,
    pub convention: Convention,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// A top-level function.
    #[default]
    Function,
    Closure,
    /// A local function that takes its captures as arguments, and has no closure.
    Lifted,
    // These find their captures in the site's frame.
    Body(SiteId),
    Clause(ClauseId),
    Cleanup(SiteId),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Convention {
    #[default]
    Plain,
    /// It also takes its caller's record. It gives its value, or that of a clause.
    Raiser,
    /// It gives the value of its clause, or one to resume with.
    Resumer,
}

/// A `handle`, or a `try`, which has no handlers.
#[derive(Clone, Default)]
pub struct Site {
    pub span: Span,
    pub shape: Shape,
    pub handlers: Vec<Handler>,
    pub clauses: Vec<Clause>,
    /// Absent when it is the block of the step that enters the site.
    pub body: Option<UnitId>,
    pub cleanup: Option<UnitId>,
    /// Whether a walk can start in the clean-up, and leave it.
    pub cleanup_walks: bool,
    /// By pass: what kept it from making the site cheaper.
    pub obstacles: BTreeMap<&'static str, &'static str>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Shape {
    /// The body is called through a guard, where an abort can come down.
    #[default]
    Guarded,
    /// The body has a segment of its own.
    Segment,
    /// Only tail clauses: the body is part of the unit.
    Inline,
    /// Only abort clauses, which the body alone raises to, by jumps. It is part of the unit too.
    Jumps,
    /// Exceptional handlers that cannot capture: the body is one call, whose hopper installs them.
    Walked,
    /// The body is a plain call, and its continuations are records on the stack.
    Scoped,
}

#[derive(Clone, Copy)]
pub struct Handler {
    pub label: LocalId,
    pub is_exceptional: bool,
}

#[derive(Clone)]
pub struct Clause {
    /// Its place among the site's handlers.
    pub handler: usize,
    pub operation: OperationId,
    pub kind: Kind,
    pub params: Vec<LocalId>,
    pub continuation: Option<LocalId>,
    /// Absent for an abort clause that is a block of the step that enters the site.
    pub unit: Option<UnitId>,
    /// Whether a walk can start in it, and leave it.
    pub walks: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Tail,
    Abort,
    OneShot,
    MultiShot,
}

/// Which of a frame's ways to the handlers of an exceptional effect is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Clue {
    pub effect: EffectId,
    pub index: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hop {
    Clue(Clue),
    /// The call installs the handler that has this label.
    Found(LocalId),
}

/// Turns a callee's clues into its caller's. It leaves out the hops that change nothing.
pub type Hopper = BTreeMap<Clue, Hop>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Atom {
    Word(i64),
    String(usize),
    Local(LocalId),
    /// The closure of a top-level function.
    Function(UnitId),
}

#[derive(Clone, Default)]
pub struct Block {
    pub steps: Vec<Step>,
    pub result: Atom,
}

#[derive(Clone)]
pub struct Step {
    pub target: LocalId,
    pub op: Op,
    pub args: Vec<Atom>,
    pub blocks: Vec<Block>,
    pub span: Span,
    pub callers: Callers,
}

/// The calls by whose inlining a step has come to be in its unit, innermost first.
#[derive(Clone, Default)]
pub struct Callers(Option<Rc<(Callers, Span, Callers)>>);

impl Callers {
    /// What these become when `call` is inlined: they, the call, and its own callers.
    pub fn within(&self, call: &(Span, Callers)) -> Callers {
        Callers(Some(Rc::new((self.clone(), call.0, call.1.clone()))))
    }

    pub fn spans(&self) -> Vec<Span> {
        let Some((inner, call, outer)) = self.0.as_deref() else { return Vec::new() };
        [inner.spans(), vec![*call], outer.spans()].concat()
    }
}

/// Each says what a step's arguments and blocks are, where that is not plain.
#[derive(Clone, Debug)]
pub enum Op {
    Copy,
    Binary(BinaryOp),
    Primitive(Primitive),
    /// A function of the runtime's that has no effect.
    Intrinsic(&'static str),
    CCall(usize),
    NewRef,
    /// A transient value is matched before anything else happens, and needs no block of its own.
    Construct {
        constructor: ConstructorId,
        is_transient: bool,
    },
    /// A block and an index.
    Load,
    /// A block, an index and a value.
    Store,
    /// Local functions, which may capture each other.
    Functions(Vec<(LocalId, UnitId)>),
    /// Exactly the unit's number of arguments.
    Call(UnitId, Hopper),
    /// A closure and its arguments. If there is a hopper, the closure is a local function's name.
    Apply(Hopper),
    /// One block, at whose end its variables end.
    Scope,
    /// A test and an arm in turn, and last the block for when no test holds.
    If,
    /// The subjects, with a row of patterns for each block.
    Match(Vec<Vec<Pattern>>),
    /// The first values of these parameters, and the block that they are bound in.
    Loop(Vec<LocalId>),
    /// The next values of the loop that has this target. It is in tail position there.
    Again(LocalId),
    /// The first value, and perhaps a region. The target is the variable. A handler's variables are
    /// *state*: they start its body, and its tail clauses see them.
    Var {
        is_state: bool,
    },
    /// The variable.
    ReadVar,
    /// The variable and a value.
    WriteVar,
    Region(LocalId),
    /// The blocks are the site's body and abort clauses, where those have no units.
    Enter(SiteId),
    /// The handler and the arguments.
    Raise(OperationId),
    /// A raise of an exceptional effect.
    Throw(Clue, OperationId),
    /// The continuation, and a value or else a closure to run at the raise.
    Resume {
        is_computation: bool,
        is_final: bool,
    },
    Discard,
    /// A closure for each local to get the value of.
    Par(Vec<LocalId>),
}

impl Default for Atom {
    fn default() -> Atom {
        Atom::Word(0)
    }
}

impl Atom {
    pub fn local(self) -> Option<LocalId> {
        if let Atom::Local(local) = self { Some(local) } else { None }
    }
}

impl Step {
    pub fn new(target: LocalId, op: Op, args: Vec<Atom>, span: Span) -> Step {
        Step { target, op, args, blocks: Vec::new(), span, callers: Callers::default() }
    }

    pub fn with(self, blocks: Vec<Block>) -> Step {
        Step { blocks, ..self }
    }

    /// The blocks whose value can be this step's.
    pub fn outcomes(&self) -> impl Iterator<Item = &Block> {
        let is_test = |at| matches!(self.op, Op::If) && at % 2 == 0 && at + 1 < self.blocks.len();
        self.blocks.iter().enumerate().filter(move |&(at, _)| !is_test(at)).map(|(_, it)| it)
    }

    /// That of a call, unless it is the identity.
    pub fn hopper(&self) -> Option<&Hopper> {
        let (Op::Call(_, hopper) | Op::Apply(hopper)) = &self.op else { return None };
        Some(hopper).filter(|it| !it.is_empty())
    }

    /// Whether it can be a run-time error in a program that misuses no value, without its callee.
    pub fn can_fail(&self) -> bool {
        match self.op {
            Op::Primitive(primitive) => !primitive.is_arithmetic(),
            Op::Binary(op) => matches!(op, BinaryOp::Divide | BinaryOp::Remainder),
            _ => matches!(self.op, Op::Match(_) | Op::CCall(_)),
        }
    }

    pub fn is_state(&self) -> bool {
        matches!(self.op, Op::Var { is_state: true })
    }
}

impl Block {
    /// One whose value is that of its last step.
    pub fn of(steps: Vec<Step>) -> Block {
        Block { result: steps.last().map_or(Atom::Word(0), |it| Atom::Local(it.target)), steps }
    }

    pub fn value(result: Atom) -> Block {
        Block { steps: Vec::new(), result }
    }

    /// Visits this block and those inside it, outside in.
    pub fn visit_blocks<'b>(&'b self, visitor: &mut impl FnMut(&'b Block)) {
        visitor(self);
        self.steps.iter().flat_map(|it| &it.blocks).for_each(|it| it.visit_blocks(visitor));
    }

    /// The same, inside out.
    pub fn edit_blocks(&mut self, editor: &mut impl FnMut(&mut Block)) {
        self.steps.iter_mut().flat_map(|it| &mut it.blocks).for_each(|it| it.edit_blocks(editor));
        editor(self);
    }

    pub fn visit<'b>(&'b self, visitor: &mut impl FnMut(&'b Step)) {
        self.visit_blocks(&mut |block| block.steps.iter().for_each(&mut *visitor));
    }

    pub fn edit(&mut self, editor: &mut impl FnMut(&mut Step)) {
        self.edit_blocks(&mut |block| block.steps.iter_mut().for_each(&mut *editor));
    }

    pub fn any(&self, holds: impl Fn(&Step) -> bool) -> bool {
        let mut found = false;
        self.visit(&mut |step| found = found || holds(step));
        found
    }

    /// Visits each argument and result.
    pub fn visit_atoms(&self, visitor: &mut impl FnMut(Atom)) {
        self.visit_blocks(&mut |block| {
            let args = block.steps.iter().flat_map(|step| &step.args);
            args.chain([&block.result]).copied().for_each(&mut *visitor);
        });
    }

    pub fn edit_atoms(&mut self, editor: &mut impl FnMut(&mut Atom)) {
        self.edit_blocks(&mut |block| {
            let args = block.steps.iter_mut().flat_map(|step| &mut step.args);
            args.chain([&mut block.result]).for_each(&mut *editor);
        });
    }
}

impl Kind {
    pub fn captures(self) -> bool {
        matches!(self, Kind::OneShot | Kind::MultiShot)
    }
}

impl Site {
    pub fn has(&self, kind: Kind) -> bool {
        self.clauses.iter().any(|clause| clause.kind == kind)
    }

    /// Whether its continuations are resumed by copying them.
    pub fn copies(&self) -> bool {
        self.shape == Shape::Segment && self.has(Kind::MultiShot)
    }

    /// Gives up its segment, if no clause captures any more.
    pub fn fit_shape(&mut self) {
        if self.shape == Shape::Segment && !self.clauses.iter().any(|it| it.kind.captures()) {
            self.shape = Shape::Guarded;
        }
    }

    pub fn units(&self) -> impl Iterator<Item = UnitId> {
        self.body
            .into_iter()
            .chain(self.cleanup)
            .chain(self.clauses.iter().filter_map(|it| it.unit))
    }

    /// Those of the clauses that run in place of the `handle`.
    pub fn exits(&self) -> impl Iterator<Item = UnitId> {
        self.clauses.iter().filter(|it| it.kind != Kind::Tail).filter_map(|it| it.unit)
    }
}

impl Program {
    pub fn temporary(&mut self) -> LocalId {
        self.locals.push(None);
        LocalId(self.locals.len() as u32 - 1)
    }

    /// A new local with the name of `local`.
    pub fn another(&mut self, local: LocalId) -> LocalId {
        self.locals.push(self.locals[local.index()].clone());
        LocalId(self.locals.len() as u32 - 1)
    }

    pub fn step(&mut self, op: Op, args: Vec<Atom>, span: Span) -> Step {
        Step::new(self.temporary(), op, args, span)
    }

    pub fn add_unit(&mut self, unit: Unit) -> UnitId {
        self.units.push(unit);
        self.units.len() - 1
    }

    pub fn add_site(&mut self, site: Site) -> SiteId {
        self.sites.push(site);
        self.sites.len() - 1
    }

    /// Visits every step, with its unit.
    pub fn visit<'p>(&'p self, mut visitor: impl FnMut(UnitId, &'p Step)) {
        for (id, unit) in self.units.iter().enumerate() {
            unit.body.visit(&mut |step| visitor(id, step));
        }
    }

    /// Edits every step, inside out. The body of the step's unit is not in the program meanwhile.
    pub fn edit(&mut self, mut editor: impl FnMut(&mut Program, UnitId, &mut Step)) {
        for id in 0..self.units.len() {
            let mut body = std::mem::take(&mut self.units[id].body);
            body.edit(&mut |step| editor(self, id, step));
            self.units[id].body = body;
        }
    }

    pub fn clause(&self, (site, index): ClauseId) -> &Clause {
        &self.sites[site].clauses[index]
    }

    pub fn clauses(&self) -> impl Iterator<Item = (ClauseId, &Clause)> {
        self.sites.iter().enumerate().flat_map(|(id, site)| {
            site.clauses.iter().enumerate().map(move |(index, clause)| ((id, index), clause))
        })
    }

    pub fn clause_of(&self, unit: UnitId) -> Option<&Clause> {
        if let Role::Clause(id) = self.units[unit].role { Some(self.clause(id)) } else { None }
    }

    /// Without a continuation.
    pub fn params(&self, unit: UnitId) -> &[LocalId] {
        self.clause_of(unit).map_or(&self.units[unit].params, |clause| &clause.params)
    }

    /// What the unit binds before its first step.
    pub fn bound_on_entry(&self, unit: UnitId) -> Vec<LocalId> {
        let mut locals = self.params(unit).to_vec();
        locals.extend(self.clause_of(unit).and_then(|clause| clause.continuation));
        if let Role::Body(site) = self.units[unit].role {
            locals.extend(self.sites[site].handlers.iter().map(|handler| handler.label));
        }
        locals
    }

    /// What the step binds apart from its target, for its blocks or for the steps after it.
    pub fn bound_by(&self, step: &Step) -> Vec<LocalId> {
        match &step.op {
            Op::Functions(group) => group.iter().map(|&(local, _)| local).collect(),
            Op::Loop(locals) | Op::Par(locals) => locals.clone(),
            Op::Region(region) => vec![*region],
            Op::Match(rows) => rows.iter().flatten().flat_map(Pattern::binders).collect(),
            Op::Enter(site) => {
                let site = &self.sites[*site];
                let labels =
                    site.handlers.iter().map(|it| it.label).filter(|_| site.body.is_none());
                let inner = site.clauses.iter().filter(|clause| clause.unit.is_none());
                labels.chain(inner.flat_map(|clause| clause.params.clone())).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The units that the step declares.
    pub fn declared_by(&self, step: &Step) -> Vec<UnitId> {
        match &step.op {
            Op::Functions(group) => group.iter().map(|&(_, unit)| unit).collect(),
            Op::Enter(site) => self.sites[*site].units().collect(),
            _ => Vec::new(),
        }
    }

    /// The unit of each local function that has a closure.
    pub fn local_functions(&self) -> HashMap<LocalId, UnitId> {
        let mut functions = HashMap::new();
        self.visit(|_, step| {
            if let Op::Functions(group) = &step.op {
                functions.extend(group.iter().copied());
            }
        });
        functions
    }

    /// By local: how many arguments and results it is.
    pub fn use_counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.locals.len()];
        for unit in &self.units {
            unit.body.visit_atoms(&mut |atom| {
                atom.local().iter().for_each(|it| counts[it.index()] += 1)
            });
        }
        counts
    }

    /// Whether a switch calls the unit, below the context of a `handle` or a `resume`.
    pub fn is_switched_to(&self, unit: UnitId) -> bool {
        let Role::Clause(id) = self.units[unit].role else { return false };
        self.sites[id.0].shape == Shape::Segment && self.clause(id).kind != Kind::Tail
    }

    pub fn is_segment_body(&self, unit: UnitId) -> bool {
        matches!(self.units[unit].role, Role::Body(site) if self.sites[site].shape == Shape::Segment)
    }

    /// The sites that catch run-time errors.
    pub fn catchers(&self) -> Vec<SiteId> {
        let mut labels = HashSet::new();
        self.visit(|_, step| {
            if let Op::Primitive(Primitive::CatchErrors) = step.op {
                labels.extend(step.args[0].local());
            }
        });
        let catches =
            |&id: &SiteId| self.sites[id].handlers.iter().any(|it| labels.contains(&it.label));
        (0..self.sites.len()).filter(catches).collect()
    }

    pub fn is_scoped(&self, k: Atom) -> bool {
        k.local().is_some_and(|local| self.scoped_continuations.contains(&local))
    }
}
