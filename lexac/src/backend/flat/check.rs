//! Checks that a program in the flat form is well made.

use std::collections::{HashMap, HashSet};

use super::analyses::captures::Captures;
use super::analyses::tail_calls::tails;
use super::{Block, Op, Program, Role, Shape, Step};
use crate::ir::LocalId;

type Verdict = Result<(), String>;

fn require(holds: bool, local: LocalId, fault: &str) -> Verdict {
    if holds { Ok(()) } else { Err(format!("local {} {fault}", local.0)) }
}

pub fn check(program: &Program) -> Verdict {
    let captures = &Captures::of(program);
    let functions = program.local_functions();
    let mut checker = Checker {
        program,
        captures,
        functions: functions.into_keys().collect(),
        bound: HashSet::new(),
        scope: HashSet::new(),
        turns: HashMap::new(),
    };
    for (id, unit) in program.units.iter().enumerate() {
        let verdict = match captures.of_unit[id].first().filter(|_| unit.role == Role::Function) {
            Some(&local) => require(false, local, "is not in scope"),
            None => {
                checker.scope = captures.of_unit[id].iter().copied().collect();
                checker.block(&unit.body, &program.bound_on_entry(id))
            }
        };
        verdict.map_err(|fault| format!("in {}#{id}, {fault}", unit.name))?;
    }
    Ok(())
}

struct Checker<'c> {
    program: &'c Program,
    captures: &'c Captures,
    functions: HashSet<LocalId>,
    bound: HashSet<LocalId>,
    scope: HashSet<LocalId>,
    /// By each step that is in tail position in a loop, and that loop: its number of parameters.
    turns: HashMap<(LocalId, LocalId), usize>,
}

impl Checker<'_> {
    fn bind(&mut self, locals: &[LocalId]) -> Verdict {
        self.scope.extend(locals);
        locals.iter().try_for_each(|&it| require(self.bound.insert(it), it, "is bound twice"))
    }

    fn read(&self, locals: impl IntoIterator<Item = LocalId>) -> Verdict {
        locals.into_iter().try_for_each(|it| {
            require(
                self.scope.contains(&it) || self.program.constants.contains(&it),
                it,
                "is not in scope",
            )
        })
    }

    fn block(&mut self, block: &Block, given: &[LocalId]) -> Verdict {
        let mut ending = given.to_vec();
        self.bind(given)?;
        for step in &block.steps {
            require(self.has_its_parts(step), step.target, "has the wrong arguments or blocks")?;
            let (bound, reads) =
                (self.program.bound_by(step), self.captures.reads(self.program, step));
            if let Op::Loop(params) = &step.op {
                let turns = tails(self.program, &step.blocks[0], &|_| false).into_iter().flatten();
                self.turns.extend(turns.map(|turn| ((turn.target, step.target), params.len())));
            }
            self.bind(&bound)?;
            self.read(reads)?;
            step.blocks.iter().try_for_each(|inner| self.block(inner, &[]))?;
            match step.op {
                Op::Functions(_) | Op::Par(_) => ending.extend(bound),
                _ => bound.iter().for_each(|local| _ = self.scope.remove(local)),
            }
            self.bind(&[step.target])?;
            ending.push(step.target);
        }
        self.read(block.result.local())?;
        ending.iter().for_each(|local| _ = self.scope.remove(local));
        Ok(())
    }

    fn has_its_parts(&self, step: &Step) -> bool {
        let program = self.program;
        let (args, blocks) = (step.args.len(), step.blocks.len());
        let names_function = || step.args[0].local().is_some_and(|it| self.functions.contains(&it));
        match &step.op {
            Op::Scope | Op::Region(_) => (args, blocks) == (0, 1),
            Op::If => args == 0 && blocks % 2 == 1 && blocks > 1,
            Op::Match(rows) => rows.len() == blocks && rows.iter().all(|row| row.len() == args),
            Op::Loop(params) => (args, blocks) == (params.len(), 1),
            Op::Enter(site) => {
                let site = &program.sites[*site];
                let is_nested = matches!(site.shape, Shape::Inline | Shape::Jumps | Shape::Walked);
                let aborts = site.clauses.iter().filter(|clause| clause.unit.is_none()).count();
                site.body.is_none() == is_nested && blocks == aborts + usize::from(is_nested)
            }
            _ if blocks > 0 => false,
            Op::Again(start) => self.turns.get(&(step.target, *start)) == Some(&args),
            Op::Copy | Op::ReadVar | Op::Discard => args == 1,
            Op::Binary(_) | Op::Load | Op::WriteVar | Op::Resume { .. } => args == 2,
            Op::Store => args == 3,
            Op::Var { .. } => (1..=2).contains(&args),
            Op::Primitive(primitive) => args == primitive.arity(),
            Op::Construct { constructor, .. } => {
                args == program.constructors[constructor.index()].arity
            }
            Op::Call(unit, _) => {
                let unit = &program.units[*unit];
                args == unit.params.len() && matches!(unit.role, Role::Function | Role::Lifted)
            }
            Op::Apply(hopper) => args > 0 && (hopper.is_empty() || names_function()),
            Op::Raise(_) => args > 0,
            Op::Par(locals) => args == locals.len(),
            Op::Intrinsic(_) | Op::CCall(_) | Op::NewRef | Op::Functions(_) | Op::Throw(..) => true,
        }
    }
}
