//! The flat form as text, for `--dump`. Locals are numbered as they are met.

use std::collections::HashMap;

use super::{Atom, Block, Clue, Convention, Hop, Op, Program, Role, Site, Step, UnitId};
use crate::ir::{LocalId, Pattern};

pub fn print(program: &Program) -> String {
    let mut printer = Printer { program, numbers: HashMap::new(), text: String::new() };
    (0..program.units.len()).for_each(|unit| printer.unit(unit));
    printer.text
}

struct Printer<'p> {
    program: &'p Program,
    numbers: HashMap<LocalId, usize>,
    text: String,
}

fn lower_case(value: impl std::fmt::Debug) -> String {
    format!("{value:?}").to_lowercase()
}

fn clue(clue: Clue) -> String {
    format!("{}.{}", clue.effect.0, clue.index)
}

impl Printer<'_> {
    fn line(&mut self, depth: usize, line: &str) {
        self.text.extend(["  ".repeat(depth).as_str(), line.trim_end(), "\n"]);
    }

    fn local(&mut self, local: LocalId) -> String {
        let next = self.numbers.len();
        let number = *self.numbers.entry(local).or_insert(next);
        format!("{}'{number}", self.program.locals[local.index()].as_deref().unwrap_or(""))
    }

    fn list<T>(&mut self, items: &[T], show: impl Fn(&mut Self, &T) -> String) -> String {
        items.iter().map(|item| show(self, item)).collect::<Vec<_>>().join(", ")
    }

    fn locals(&mut self, locals: &[LocalId]) -> String {
        self.list(locals, |this, &local| this.local(local))
    }

    fn name(&self, unit: UnitId) -> String {
        format!("{}#{unit}", self.program.units[unit].name)
    }

    fn atom(&mut self, atom: Atom) -> String {
        match atom {
            Atom::Word(word) => word.to_string(),
            Atom::String(index) => format!("\"{}\"", self.program.strings[index].escape_ascii()),
            Atom::Local(local) => self.local(local),
            Atom::Function(unit) => self.name(unit),
        }
    }

    fn pattern(&mut self, pattern: &Pattern) -> String {
        match pattern {
            Pattern::Any => "_".to_owned(),
            Pattern::Bind(local) => self.local(*local),
            Pattern::Word(word) => word.to_string(),
            Pattern::Construct(id, fields) => {
                let fields = self.list(fields, Self::pattern);
                format!("{}({fields})", self.program.constructors[id.index()].name)
            }
        }
    }

    fn unit(&mut self, id: UnitId) {
        let unit = &self.program.units[id];
        let role = match unit.role {
            Role::Body(_) => "body".to_owned(),
            Role::Clause(_) => "clause".to_owned(),
            Role::Cleanup(_) => "cleanup".to_owned(),
            role => lower_case(role),
        };
        let convention =
            Some(unit.convention).filter(|&it| it != Convention::Plain).map(lower_case);
        let params = self.locals(&self.program.bound_on_entry(id));
        self.line(
            0,
            &format!("{role} {}({params}) {}", self.name(id), convention.unwrap_or_default()),
        );
        self.block(1, &unit.body);
    }

    fn block(&mut self, depth: usize, block: &Block) {
        block.steps.iter().for_each(|step| self.step(depth, step));
        let result = self.atom(block.result);
        self.line(depth, &result);
    }

    fn step(&mut self, depth: usize, step: &Step) {
        let (target, op) = (self.local(step.target), self.op(step));
        let mut line =
            format!("{target} = {op} {}", self.list(&step.args, |this, &it| this.atom(it)));
        for (&from, &hop) in step.hopper().into_iter().flatten() {
            let to = match hop {
                Hop::Clue(to) => clue(to),
                Hop::Found(label) => self.local(label),
            };
            line += &format!(" [{} -> {to}]", clue(from));
        }
        if let Some(record) = self.program.records.get(&step.target) {
            line += &format!(" saving ({})", self.locals(record));
        }
        if self.program.constants.contains(&step.target) {
            line += " (static)";
        }
        self.line(depth, &line);
        for (index, block) in step.blocks.iter().enumerate() {
            let head = match &step.op {
                Op::Match(rows) => format!("| {}", self.list(&rows[index], Self::pattern)),
                Op::If if index + 1 == step.blocks.len() => "else".to_owned(),
                Op::If => ["when", "then"][index % 2].to_owned(),
                _ => "do".to_owned(),
            };
            self.line(depth + 1, &head);
            self.block(depth + 2, block);
        }
    }

    fn site(&mut self, site: &Site) -> String {
        let mut parts: Vec<_> =
            site.body.iter().chain(&site.cleanup).map(|&it| self.name(it)).collect();
        for clause in &site.clauses {
            let label = self.local(site.handlers[clause.handler].label);
            let code = match clause.unit {
                Some(unit) => self.name(unit),
                None => format!("({})", self.locals(&clause.params)),
            };
            let operation = &self.program.operations[clause.operation.index()];
            parts.push(format!("{label}.{operation}: {} {code}", lower_case(clause.kind)));
        }
        format!("enter {} {}", lower_case(site.shape), parts.join("; "))
    }

    fn op(&mut self, step: &Step) -> String {
        let program = self.program;
        let when = |holds: bool, word| if holds { word } else { "" };
        match &step.op {
            Op::Binary(op) => lower_case(op),
            Op::Primitive(primitive) => format!("~{}", primitive.name()),
            Op::Intrinsic(name) => (*name).to_owned(),
            Op::CCall(index) => format!("~{}", program.c_calls[*index].name),
            Op::Construct { constructor, is_transient } => {
                let name = &program.constructors[constructor.index()].name;
                format!("{}{name}", when(*is_transient, "transient "))
            }
            Op::Functions(group) => {
                let show = |this: &mut Self, &(local, unit): &_| {
                    format!("{} = {}", this.local(local), this.name(unit))
                };
                format!("functions {}", self.list(group, show))
            }
            Op::Call(unit, _) => format!("call {}", self.name(*unit)),
            Op::Apply(_) => "apply".to_owned(),
            Op::Match(_) => "match".to_owned(),
            Op::Loop(params) => format!("loop ({}) from", self.locals(params)),
            Op::Again(start) => format!("again {} with", self.local(*start)),
            Op::Var { is_state } => if *is_state { "state" } else { "var" }.to_owned(),
            Op::Region(region) => format!("region {}", self.local(*region)),
            Op::Enter(site) => self.site(&program.sites[*site]),
            Op::Raise(operation) => format!("raise {}", program.operations[operation.index()]),
            Op::Throw(from, operation) => {
                format!("throw {} [{}]", program.operations[operation.index()], clue(*from))
            }
            Op::Resume { is_computation, is_final } => {
                format!(
                    "resume{}{}",
                    when(*is_final, "_final"),
                    when(*is_computation, " computing")
                )
            }
            Op::Par(locals) => format!("par ({}) from", self.locals(locals)),
            op => lower_case(op),
        }
    }
}
