//! Turns a clause that resumes once, and then works on the result, into a tail clause.
//!
//! ```text
//!     handle { body } with h: E { hdl_1 op(x, k) { before; after(x, resume k v) } }
//!
//!     val log = ~arrayMake(0);
//!     rec def finish(r) { if ~arrayLen(log) then finish(after(~arrayPop(log), r)) else r };
//!     finish(handle { body } with h: E { def op(x) { before; ~arrayPush(log, x); v } })
//! ```
//!
//! The waiting clauses would have run last to first once the body had ended, and they still do.
//! Each takes the few words that it needs, instead of a frame and two switches.

use std::cell::LazyCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::mem;
use std::ops::Deref;

use crate::backend::flat::analyses::Facts;
use crate::backend::flat::analyses::effects::{Inside, May};
use crate::backend::flat::analyses::tail_calls::tails;
use crate::backend::flat::{Atom, Block, ClauseId, Kind, Op, Program, Shape, SiteId, Step};
use crate::ir::{BinaryOp, LocalId};
use crate::primitive::Primitive;
use crate::source::Span;

pub const NAME: &str = "defer-resume";

/// A clause, and the place of its `resume` among its steps.
type Split = (ClauseId, usize);

pub fn run(program: &mut Program) {
    let is_candidate =
        |&id: &SiteId| program.sites[id].shape == Shape::Segment && !program.sites[id].copies();
    let candidates: Vec<_> = (0..program.sites.len()).filter(is_candidate).collect();
    let (facts, uses) = (LazyCell::new(|| Facts::of(program)), program.use_counts());
    let verdicts: Vec<_> =
        candidates.into_iter().map(|it| (it, splits(program, &facts, &uses, it))).collect();
    drop(facts);
    let mut chosen = HashMap::new();
    for (site, verdict) in verdicts {
        match verdict {
            Ok(splits) => _ = chosen.insert(site, splits),
            Err(obstacle) => program.sites[site].obstacles.extend(obstacle.map(|it| (NAME, it))),
        }
    }
    if chosen.is_empty() {
        return;
    }
    // A clause has a higher number than the unit that enters its site, and so is done first.
    for id in (0..program.units.len()).rev() {
        let mut body = mem::take(&mut program.units[id].body);
        body.edit(&mut |step| {
            if let Op::Enter(site) = step.op
                && let Some(splits) = chosen.remove(&site)
            {
                Builder { log: program.temporary(), span: step.span, program }.wrap(step, &splits);
                program.sites[site].fit_shape();
                program.sites[site].obstacles.clear();
            }
        });
        program.units[id].body = body;
    }
    super::prune(program);
}

/// It fails with no obstacle if the clauses are not of this form at all.
fn splits(
    program: &Program,
    facts: &impl Deref<Target = Facts>,
    uses: &[usize],
    id: SiteId,
) -> Result<Vec<Split>, Option<&'static str>> {
    let site = &program.sites[id];
    let can_tell = |step: &Step| facts.effects.during(step).intersects(May::SEE_STACK);
    let mut splits = Vec::new();
    for (index, clause) in site.clauses.iter().enumerate() {
        let Some((unit, k)) = clause.unit.zip(clause.continuation) else { continue };
        let steps = &program.units[unit].body.steps;
        let is_resume = |step: &Step| {
            matches!(step.op, Op::Resume { is_computation: false, .. })
                && step.args[0] == Atom::Local(k)
        };
        let at = steps.iter().position(is_resume).filter(|_| uses[k.index()] == 1).ok_or(None)?;
        if steps[..at].iter().any(|step| can_tell(step) || matches!(step.op, Op::Var { .. })) {
            return Err(Some(
                "before it resumes, a clause may raise, resume or declare a variable",
            ));
        }
        splits.push(((id, index), at));
    }
    if facts.effects.around(facts.captures.installers[id]).contains(Inside::COPY) {
        return Err(Some("it can be copied, and its copies would share the work that waits"));
    }
    let ends = site.exits().flat_map(|unit| tails(program, &program.units[unit].body, &|_| false));
    let may_loop = |step: &Step| {
        !matches!(step.op, Op::Raise(_) | Op::Throw(..))
            && facts.effects.of_step(step).contains(May::TRANSFER)
    };
    if ends.flatten().any(may_loop) {
        return Err(Some("a clause ends in a call or a resume that has to stay a tail call"));
    }
    Ok(splits)
}

struct Builder<'b> {
    program: &'b mut Program,
    log: LocalId,
    span: Span,
}

impl Builder<'_> {
    fn step(&mut self, op: Op, args: Vec<Atom>) -> Step {
        self.program.step(op, args, self.span)
    }

    fn on_log(&mut self, primitive: Primitive, item: Option<Atom>) -> Step {
        self.step(
            Op::Primitive(primitive),
            [Atom::Local(self.log)].into_iter().chain(item).collect(),
        )
    }

    fn wrap(&mut self, enter: &mut Step, splits: &[Split]) {
        let [finish, result] = [(); 2].map(|()| self.program.temporary());
        let tag = self.on_log(Primitive::ArrayPop, None);
        let mut arms = Vec::new();
        for (number, &split) in (0..).zip(splits) {
            let test = self.step(
                Op::Binary(BinaryOp::Equal),
                vec![Atom::Local(tag.target), Atom::Word(number)],
            );
            let after = self.defer(split, result, (splits.len() > 1).then_some(number));
            arms.extend([Block::of(vec![test]), after]);
        }
        arms.remove(arms.len() - 2);
        let mut turn = match splits.len() {
            1 => vec![self.step(Op::Scope, Vec::new()).with(arms)],
            _ => vec![tag, self.step(Op::If, Vec::new()).with(arms)],
        };
        let next = Atom::Local(turn[turn.len() - 1].target);
        turn.push(self.step(Op::Again(finish), vec![next]));
        let waits = Block::of(vec![self.on_log(Primitive::ArrayLen, None)]);
        let choice = self.step(Op::If, Vec::new());
        let choice = choice.with(vec![waits, Block::of(turn), Block::value(Atom::Local(result))]);

        let make = Op::Primitive(Primitive::ArrayMake);
        let inner = self.step(mem::replace(&mut enter.op, Op::Scope), Vec::new());
        let finish =
            Step::new(finish, Op::Loop(vec![result]), vec![Atom::Local(inner.target)], self.span);
        let log = Step::new(self.log, make, vec![Atom::Word(0)], self.span);
        enter.blocks =
            vec![Block::of(vec![log, inner, finish.with(vec![Block::of(vec![choice])])])];
    }

    /// Makes the clause a tail clause that logs what it will need, and returns the rest of it.
    fn defer(&mut self, (id, at): Split, result: LocalId, tag: Option<i64>) -> Block {
        let clause = &mut self.program.sites[id.0].clauses[id.1];
        (clause.kind, clause.continuation, clause.walks) = (Kind::Tail, None, false);
        let (unit, mut earlier) =
            (clause.unit.unwrap_or_default(), HashSet::from_iter(clause.params.clone()));
        let mut after = mem::take(&mut self.program.units[unit].body);
        let mut before: Vec<_> = after.steps.drain(..at).collect();
        earlier.extend(
            before.iter().flat_map(|it| self.program.bound_by(it).into_iter().chain([it.target])),
        );
        let resume = &mut after.steps[0];
        let value = resume.args[1];
        (resume.op, resume.args) = (Op::Copy, vec![Atom::Local(result)]);

        let mut renamed = BTreeMap::new();
        self.rename(&mut after, &earlier, &mut renamed);
        let mut saved: Vec<_> = renamed.keys().map(|&it| Atom::Local(it)).collect();
        let mut restored: Vec<_> = renamed.into_values().collect();
        // The log's length says whether a clause waits, so even one that needs nothing takes a word.
        if saved.is_empty() && tag.is_none() {
            saved.push(Atom::Word(0));
            restored.push(self.program.temporary());
        }
        for item in saved.into_iter().chain(tag.map(Atom::Word)) {
            before.push(self.on_log(Primitive::ArrayPush, Some(item)));
        }
        self.program.units[unit].body = Block { steps: before, result: value };
        for target in restored {
            after.steps.insert(0, Step { target, ..self.on_log(Primitive::ArrayPop, None) });
        }
        after
    }

    /// Gives a new local to each of `old` that the block, or a unit that it declares, uses.
    fn rename(
        &mut self,
        block: &mut Block,
        old: &HashSet<LocalId>,
        new: &mut BTreeMap<LocalId, LocalId>,
    ) {
        block.edit_atoms(&mut |atom| {
            if let Some(local) = atom.local().filter(|local| old.contains(local)) {
                *atom =
                    Atom::Local(*new.entry(local).or_insert_with(|| self.program.another(local)));
            }
        });
        let mut inner = Vec::new();
        block.visit(&mut |step| inner.extend(self.program.declared_by(step)));
        for unit in inner {
            let mut body = mem::take(&mut self.program.units[unit].body);
            self.rename(&mut body, old, new);
            self.program.units[unit].body = body;
        }
    }
}
