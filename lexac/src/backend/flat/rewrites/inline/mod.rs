//! Inlines and specialises: an online partial evaluator, after Waddell and Dybvig (1997).
//!
//! It writes the program anew, from `main`. Meanwhile it knows which locals are a certain function,
//! handler or constructed value. A call of such a function, or a raise to a tail clause of such a
//! handler, can be replaced by the code. A recursive function gets a copy for the functions and
//! handlers that it is given, declared where the last of them is. A function is written only if
//! something still refers to it.

mod calls;
mod folding;
mod summary;

use std::collections::HashMap;
use std::mem;
use std::rc::Rc;

use crate::backend::flat::{
    Atom, Block, Callers, Clause, Handler, Hop, Kind, Op, Program, Role, Site, SiteId, Step, Unit,
    UnitId,
};
use crate::ir::{ConstructorId, LocalId, OperationId};
use crate::source::Span;
use summary::Summary;

/// In steps. Each time that the pass runs, it may copy this much for a top-level function, and a
/// multiple of the function's size. All that it ever copies has such a bound in terms of the program.
const ALLOWANCE: usize = 2_000;
const PROGRAM_ALLOWANCE: usize = 8_000;
const GROWTH: usize = 2;

type FrameId = usize;
type FunctionId = usize;
/// A step that declares functions, which are added as they are needed.
type GroupId = usize;

/// One copy of a unit's code.
struct Frame {
    /// The atom that stands for each local that it binds.
    names: HashMap<LocalId, Atom>,
    /// That of the code around it in the source.
    outer: Option<FrameId>,
    /// The frame that it was copied for, by which a recursion is seen.
    cause: Option<FrameId>,
    unit: UnitId,
}

/// A unit of the old program, with the frame that it was declared in.
struct Function {
    unit: UnitId,
    frame: Option<FrameId>,
    group: Option<GroupId>,
    has_been_inlined: bool,
}

#[derive(Clone)]
enum Known {
    Function(FunctionId),
    /// With the names of its tail clauses, as functions.
    Handler {
        clauses: Rc<HashMap<OperationId, Atom>>,
        group: GroupId,
        closure: usize,
    },
    Constructed(ConstructorId, Vec<Atom>),
}

/// Where code is being written.
#[derive(Clone, Copy, Default)]
struct Place {
    frame: FrameId,
    /// The first group of the top-level function, which also stands for its budget.
    root: GroupId,
    /// Two places have the same number if no branch of `par` can come between them.
    closure: usize,
    depth: usize,
}

/// A unit of the new program that has yet to be written, from the old one of its place's frame.
struct Job {
    unit: UnitId,
    place: Place,
}

struct Inliner<'p> {
    old: &'p Program,
    summary: Summary,
    new: Program,
    frames: Vec<Frame>,
    functions: Vec<Function>,
    known: HashMap<Atom, Known>,
    /// The local functions that nothing has referred to yet, with their roots.
    unwritten: HashMap<Atom, (FunctionId, GroupId)>,
    /// By old unit: a top-level function or its closure, and its new unit once it has one.
    top_level: HashMap<UnitId, (FunctionId, Option<UnitId>)>,
    copies: HashMap<(FunctionId, GroupId, Vec<Option<Atom>>), Atom>,
    groups: Vec<Vec<(LocalId, UnitId)>>,
    group_steps: HashMap<LocalId, GroupId>,
    jobs: Vec<Job>,
    budgets: HashMap<GroupId, usize>,
    budget: usize,
    place: Place,
    /// The call whose callee is being spliced in, with its own callers.
    call: Option<(Span, Callers)>,
    steps: Vec<Step>,
    /// The steps so far of the function that is being written.
    written: usize,
}

pub fn run(program: &mut Program) {
    let summary = Summary::of(program);
    let mut inliner = Inliner {
        old: program,
        budget: program.allowance.unwrap_or(PROGRAM_ALLOWANCE + GROWTH * program.locals.len()),
        summary,
        new: Program::default(),
        frames: Vec::new(),
        functions: Vec::new(),
        known: HashMap::new(),
        unwritten: HashMap::new(),
        top_level: HashMap::new(),
        copies: HashMap::new(),
        groups: Vec::new(),
        group_steps: HashMap::new(),
        jobs: Vec::new(),
        budgets: HashMap::new(),
        place: Place::default(),
        call: None,
        steps: Vec::new(),
        written: 0,
    };
    inliner.new.main = inliner.top_level_unit(program.main);
    while let Some(job) = inliner.jobs.pop() {
        inliner.write(job);
    }
    let Inliner { mut new, mut groups, group_steps, budget, .. } = inliner;
    for unit in &mut new.units {
        unit.body.edit_blocks(&mut |block| {
            block.steps.retain_mut(|step| {
                let Some(&id) = group_steps.get(&step.target) else { return true };
                let is_needed = !groups[id].is_empty();
                step.op = Op::Functions(mem::take(&mut groups[id]));
                is_needed
            });
        });
    }
    let Program { units, sites, main, locals, unrolled, .. } = new;
    *program = Program {
        units,
        sites,
        main,
        locals,
        unrolled,
        allowance: Some(budget),
        ..mem::take(program)
    };
    super::prune(program);
}

impl Inliner<'_> {
    fn frame(&mut self, unit: UnitId, outer: Option<FrameId>, cause: Option<FrameId>) -> FrameId {
        self.frames.push(Frame { names: HashMap::new(), outer, cause, unit });
        self.frames.len() - 1
    }

    fn bind(&mut self, local: LocalId, atom: Atom) {
        self.frames[self.place.frame].names.insert(local, atom);
    }

    /// Gives a new local the place of an old one in `frame`.
    fn rename_in(&mut self, frame: FrameId, local: LocalId) -> LocalId {
        let new = self.new.temporary();
        self.new.locals[new.index()] = self.old.locals[local.index()].clone();
        self.frames[frame].names.insert(local, Atom::Local(new));
        new
    }

    fn rename(&mut self, local: LocalId) -> LocalId {
        self.rename_in(self.place.frame, local)
    }

    fn rename_all(&mut self, locals: &[LocalId]) -> Vec<LocalId> {
        locals.iter().map(|&local| self.rename(local)).collect()
    }

    fn renamed(&self, local: LocalId) -> Atom {
        let mut frames = std::iter::successors(Some(self.place.frame), |&it| self.frames[it].outer);
        frames
            .find_map(|it| self.frames[it].names.get(&local).copied())
            .expect("a local is in scope")
    }

    /// For one that only a local can stand for.
    fn renamed_local(&self, local: LocalId) -> LocalId {
        self.renamed(local).local().expect("it was renamed")
    }

    fn atom(&mut self, atom: Atom) -> Atom {
        match atom {
            Atom::Local(local) => self.renamed(local),
            Atom::Function(unit) => {
                let atom = Atom::Function(self.top_level_unit(unit));
                let function = self.top_level_function(unit);
                self.known.insert(atom, Known::Function(function));
                atom
            }
            constant => constant,
        }
    }

    fn function(
        &mut self,
        unit: UnitId,
        frame: Option<FrameId>,
        group: Option<GroupId>,
    ) -> FunctionId {
        self.functions.push(Function { unit, frame, group, has_been_inlined: false });
        self.functions.len() - 1
    }

    fn top_level_function(&mut self, unit: UnitId) -> FunctionId {
        if !self.top_level.contains_key(&unit) {
            let function = self.function(unit, None, None);
            self.top_level.insert(unit, (function, None));
        }
        self.top_level[&unit].0
    }

    fn top_level_unit(&mut self, old: UnitId) -> UnitId {
        let function = self.top_level_function(old);
        if let Some(unit) = self.top_level[&old].1 {
            return unit;
        }
        let (frame, root) = (self.frame(old, None, None), self.new_group());
        self.budgets.insert(root, ALLOWANCE + GROWTH * self.summary.sizes[old]);
        let place = Place { frame, root, closure: frame, depth: 0 };
        let unit = self.schedule(place, self.old.units[old].role);
        self.top_level.insert(old, (function, Some(unit)));
        unit
    }

    fn declare(&mut self, old: UnitId, role: Role) -> UnitId {
        let Unit { name, span, .. } = &self.old.units[old];
        self.new.add_unit(Unit { name: name.clone(), span: *span, role, ..Unit::default() })
    }

    /// The unit takes the parameters that the frame has no name for yet.
    fn schedule(&mut self, place: Place, role: Role) -> UnitId {
        let old = self.frames[place.frame].unit;
        let unit = self.declare(old, role);
        for &param in self.old.params(old) {
            if !self.frames[place.frame].names.contains_key(&param) {
                let param = self.rename_in(place.frame, param);
                self.new.units[unit].params.push(param);
            }
        }
        self.jobs.push(Job { unit, place });
        unit
    }

    fn write(&mut self, Job { unit, place }: Job) {
        (self.place, self.written) = (place, 0);
        let Frame { unit: old, outer, cause, .. } = self.frames[place.frame];
        let Unit { body, span, .. } = &self.old.units[old];
        self.new.units[unit].body = self.block_of(|this| {
            if outer.or(cause).is_none() {
                this.place_group(place.root, *span);
            }
            this.splice(body)
        });
    }

    fn new_group(&mut self) -> GroupId {
        self.groups.push(Vec::new());
        self.groups.len() - 1
    }

    fn place_group(&mut self, group: GroupId, span: Span) {
        let step = self.new.step(Op::Functions(Vec::new()), Vec::new(), span);
        self.group_steps.insert(step.target, group);
        self.steps.push(step);
    }

    /// `name` will be a closure of `unit`, if anything refers to it.
    fn add_local_function(&mut self, name: LocalId, unit: UnitId, group: GroupId) {
        let function = self.function(unit, Some(self.place.frame), Some(group));
        self.known.insert(Atom::Local(name), Known::Function(function));
        self.unwritten.insert(Atom::Local(name), (function, self.place.root));
    }

    fn refer_to(&mut self, atom: Atom) {
        let Some(((function, root), name)) = self.unwritten.remove(&atom).zip(atom.local()) else {
            return;
        };
        let Function { unit, frame, group, .. } = self.functions[function];
        let frame = self.frame(unit, frame, frame);
        let unit = self.schedule(Place { frame, root, closure: frame, depth: 0 }, Role::Closure);
        self.groups[group.unwrap_or(root)].push((name, unit));
    }

    fn emit(&mut self, step: Step) -> Atom {
        step.args.iter().for_each(|&arg| self.refer_to(arg));
        self.written += 1;
        let target = Atom::Local(step.target);
        self.steps.push(step);
        target
    }

    fn block_of(&mut self, write: impl FnOnce(&mut Self) -> Atom) -> Block {
        let outer = mem::take(&mut self.steps);
        let result = write(self);
        self.refer_to(result);
        Block { steps: mem::replace(&mut self.steps, outer), result }
    }

    fn block(&mut self, block: &Block) -> Block {
        self.block_of(|this| this.splice(block))
    }

    /// Adds the block's steps to the present one.
    fn splice(&mut self, block: &Block) -> Atom {
        self.splice_steps(&block.steps);
        self.atom(block.result)
    }

    fn splice_steps(&mut self, steps: &[Step]) {
        for step in steps {
            let args = step.args.iter().map(|&arg| self.atom(arg)).collect();
            let value = self.step(step, args);
            if let Some(local) = value.local().filter(|it| self.new.locals[it.index()].is_none()) {
                self.new.locals[local.index()] = self.old.locals[step.target.index()].clone();
            }
            self.bind(step.target, value);
        }
    }

    fn step(&mut self, step: &Step, args: Vec<Atom>) -> Atom {
        if let Op::Copy = step.op {
            return args[0];
        }
        let target = if step.is_state() {
            self.renamed_local(step.target)
        } else {
            self.rename(step.target)
        };
        let mut new = Step::new(target, step.op.clone(), args, step.span);
        new.callers =
            self.call.as_ref().map_or_else(|| step.callers.clone(), |it| step.callers.within(it));
        match &mut new.op {
            Op::Binary(op) => {
                if let Some(word) = folding::binary(*op, &new.args) {
                    return Atom::Word(word);
                }
            }
            Op::Construct { constructor, .. } => {
                self.known.insert(
                    Atom::Local(target),
                    Known::Constructed(*constructor, new.args.clone()),
                );
            }
            Op::Functions(members) => {
                let group = self.new_group();
                self.place_group(group, step.span);
                for &(local, unit) in members.iter() {
                    let name = self.rename(local);
                    self.add_local_function(name, unit, group);
                }
                return Atom::Word(0);
            }
            Op::Call(_, hopper) | Op::Apply(hopper) => {
                for hop in hopper.values_mut() {
                    if let Hop::Found(label) = hop {
                        *label = self.renamed_local(*label);
                    }
                }
                return self.call(step, new);
            }
            Op::Raise(operation) => {
                let operation = *operation;
                return self.raise(step, operation, new);
            }
            Op::Scope
                if !step.blocks[0]
                    .steps
                    .iter()
                    .any(|it| self.summary.captures.shares_variable(it)) =>
            {
                return self.splice(&step.blocks[0]);
            }
            Op::If => return self.branch(step, new),
            Op::Match(rows) => {
                let rows = mem::take(rows);
                return self.choose(step, rows, new);
            }
            Op::Loop(locals) | Op::Par(locals) => *locals = self.rename_all(locals),
            Op::Again(start) => *start = self.renamed_local(*start),
            Op::Region(region) => *region = self.rename(*region),
            Op::Enter(site) => *site = self.site(*site),
            _ => {}
        }
        new.blocks = step.blocks.iter().map(|block| self.block(block)).collect();
        self.emit(new)
    }

    /// The site's own locals are bound in the present frame, and so are those of its units.
    fn site(&mut self, id: SiteId) -> SiteId {
        let old = &self.old.sites[id];
        let body = &self.old.units[old.body.unwrap_or_default()].body;
        let (state, rest) =
            body.steps.split_at(body.steps.iter().take_while(|it| it.is_state()).count());
        state.iter().for_each(|var| _ = self.rename(var.target));
        let group = self.new_group();
        let handlers = (old.handlers.iter().enumerate())
            .map(|(index, &handler)| Handler { label: self.handler(old, index, group), ..handler })
            .collect();
        let new_body = self.part(old.body, |this, _| {
            this.splice_steps(state);
            this.place_group(group, old.span);
            this.splice_steps(rest);
            this.atom(body.result)
        });
        let cleanup = self.part(old.cleanup, Self::splice);
        let clauses = old.clauses.iter().map(|clause| {
            let params = self.rename_all(&clause.params);
            let continuation = clause.continuation.map(|k| self.rename(k));
            // Only an abort is sure to run under the calls that led to the `handle`.
            let call = self.call.take_if(|_| clause.kind != Kind::Abort);
            let unit = self.part(clause.unit, Self::splice);
            self.call = call.or(self.call.take());
            Clause { params, continuation, unit, ..clause.clone() }
        });
        let site =
            Site { handlers, clauses: clauses.collect(), body: new_body, cleanup, ..old.clone() };
        self.new.add_site(site)
    }

    fn part(
        &mut self,
        old: Option<UnitId>,
        write: impl FnOnce(&mut Self, &Block) -> Atom,
    ) -> Option<UnitId> {
        let (old, source) = (old?, self.old);
        let unit = self.declare(old, Role::Function);
        self.new.units[unit].body = self.block_of(|this| write(this, &source.units[old].body));
        Some(unit)
    }

    /// A clause in which a walk can start has to be called by way of its handler.
    fn handler(&mut self, site: &Site, index: usize, group: GroupId) -> LocalId {
        let mut clauses = HashMap::new();
        for clause in site
            .clauses
            .iter()
            .filter(|it| it.handler == index && it.kind == Kind::Tail && !it.walks)
        {
            let name = self.new.temporary();
            self.add_local_function(name, clause.unit.unwrap_or_default(), group);
            clauses.insert(clause.operation, Atom::Local(name));
        }
        let label = self.rename(site.handlers[index].label);
        let known =
            Known::Handler { clauses: Rc::new(clauses), group, closure: self.place.closure };
        self.known.insert(Atom::Local(label), known);
        label
    }
}
