//! Steps that are one C expression, and the blocks that they allocate.

use super::Context;
use super::unit::Emitter;
use super::writer::{Writer, put, quoted};
use crate::backend::flat::analyses::effects::May;
use crate::backend::flat::{Atom, Op, Role, Step, UnitId};
use crate::ir::{BinaryOp, ConstructorId, LocalId};

/// What needs no allocation: strings, constructors without fields, closures without captures, and
/// the block of the transient values.
pub fn define_constants(context: &Context, out: &mut Writer) {
    let program = context.program;
    for (index, text) in program.strings.iter().enumerate() {
        // Whole words, as `text[i]` reads one.
        let size = (text.len() + 1).next_multiple_of(8);
        put!(out, "static _Alignas(8) char lexa_string{index}[{size}] = {};", quoted(text));
    }
    let arity = |id: &ConstructorId| program.constructors[id.index()].arity;
    for id in context.layouts.used.iter().filter(|id| arity(id) == 0) {
        put!(out, "static const lexa_word {}[] = {{LEXA_TAG({})}};", context.constant(*id), id.0);
    }
    let most = context.layouts.used.iter().map(arity).max().unwrap_or(0);
    put!(out, "_Thread_local _Alignas(16) lexa_word lexa_transient[{}];", most + 1);
    for (id, unit) in program.units.iter().enumerate() {
        if unit.role == Role::Closure && context.facts.captures.of_unit[id].is_empty() {
            let words = context.closure_words(id).join(", ");
            put!(out, "static const lexa_word lexa_closure{id}[] = {{{words}}};");
        }
    }
    let mut blocks = Vec::new();
    program.visit(|_, step| match &step.op {
        Op::Functions(group) => {
            for (name, unit) in group.iter().filter(|it| program.constants.contains(&it.0)) {
                put!(out, "#define {} ((lexa_word)lexa_closure{unit})", context.names.local(*name));
            }
        }
        &Op::Construct { constructor, .. } if program.constants.contains(&step.target) => {
            let (words, mark) = context.words_for(constructor, context.names.atoms(&step.args));
            let block = format!(
                "static _Alignas(16) const lexa_word lexa_static{}[{}]",
                step.target.0,
                words.len()
            );
            put!(out, "{block};");
            put!(
                out,
                "#define {} ((lexa_word)lexa_static{} + {mark})",
                context.names.local(step.target),
                step.target.0
            );
            blocks.push(format!("{block} = {{{}}};", words.join(", ")));
        }
        _ => {}
    });
    blocks.into_iter().for_each(|block| out.line(block));
    out.gap();
}

impl Context<'_> {
    /// Where a closure's captures start.
    pub fn closure_header(&self) -> usize {
        1 + usize::from(self.options.checked)
    }

    fn closure_words(&self, id: UnitId) -> Vec<String> {
        let arity = self.program.units[id].params.len();
        let mut words = vec![format!("(lexa_word){}", self.names.unit(id))];
        words.extend(self.options.checked.then(|| format!("LEXA_SIGNATURE({arity})")));
        words.extend(self.facts.captures.of_unit[id].iter().map(|&local| self.names.local(local)));
        words
    }

    fn constant(&self, id: ConstructorId) -> String {
        format!("lexa_constant{}_{}", id.0, self.program.constructors[id.index()].name)
    }

    /// The words of the block, and what to add to its address.
    fn words_for(&self, id: ConstructorId, fields: Vec<String>) -> (Vec<String>, usize) {
        match self.layouts.marks.get(&id) {
            Some(&mark) => (fields, mark),
            None => ([vec![format!("LEXA_TAG({})", id.0)], fields].concat(), 0),
        }
    }

    /// The test is shorter for a value that some constructor is sure to have made.
    pub fn is_made_by(&self, value: &str, id: ConstructorId, is_constructed: bool) -> String {
        match self.layouts.marks.get(&id) {
            Some(mark) if is_constructed => format!("(uintptr_t){value} % 16 == {mark}"),
            None if is_constructed => {
                format!("{value} % 8 == 0 && *LEXA_WORDS({value}) == LEXA_TAG({})", id.0)
            }
            Some(mark) => format!("lexa_has_mark({value}, {mark})"),
            None => format!("lexa_has_tag({value}, LEXA_TAG({}))", id.0),
        }
    }

    pub fn field(&self, value: &str, id: ConstructorId, index: usize) -> String {
        match self.layouts.marks.get(&id) {
            Some(mark) => format!("((lexa_word *)({value} - {mark}))[{index}]"),
            None => format!("((lexa_word *){value})[{}]", index + 1),
        }
    }
}

impl Emitter<'_> {
    /// May first write statements that the expression needs.
    pub fn expression(&mut self, step: &Step) -> String {
        let context = self.context;
        let place = || context.names.place(step.span);
        let args = context.names.atoms(&step.args);
        let var = || step.args[0].local().expect("a variable is a local");
        match step.op {
            Op::Binary(op) => binary(op, &args[0], &args[1], place),
            Op::Primitive(primitive) => {
                format!("lexa_{}({})", primitive.name(), [args, vec![place()]].concat().join(", "))
            }
            Op::Intrinsic(name) => format!("lexa_{name}({})", args.join(", ")),
            Op::CCall(index) => format!("lexa_c_call{index}({})", args.join(", ")),
            Op::NewRef => self.allocate(&args),
            Op::Construct { constructor, is_transient } => {
                self.construct(constructor, args, is_transient)
            }
            Op::Load => format!("*lexa_at({}, {}, {})", args[0], args[1], place()),
            Op::Store => format!("*lexa_at({}, {}, {}) = {}", args[0], args[1], place(), args[2]),
            Op::ReadVar => self.read(var(), step.span),
            Op::WriteVar => self.write(var(), &args[1], step.span),
            Op::Raise(_) => self.raise(step, format!("(lexa_word){}", place())),
            Op::Throw(clue, operation) => context.throw(clue, operation, args, step.span),
            Op::Discard if context.program.is_scoped(step.args[0]) => {
                format!("(lexa_take_records({}, true, {}), 0)", args[0], place())
            }
            Op::Discard => {
                let has_cleanups = context.facts.effects.of_step(step).contains(May::ENTER_TRY);
                format!("(lexa_discard({}, {has_cleanups}, {}), 0)", args[0], place())
            }
            _ => args.concat(),
        }
    }

    fn construct(&mut self, id: ConstructorId, words: Vec<String>, is_transient: bool) -> String {
        if words.is_empty() {
            return format!("(lexa_word){}", self.constant(id));
        }
        let (words, mark) = self.words_for(id, words);
        let block = match is_transient {
            true => self.fill("LEXA_LOCAL(lexa_word, lexa_transient)", &words),
            false => self.allocate(&words),
        };
        format!("{block} + {mark}")
    }

    pub fn allocate(&mut self, words: &[String]) -> String {
        self.fill(&format!("lexa_allocate({})", words.len()), words)
    }

    fn fill(&mut self, address: &str, words: &[String]) -> String {
        let block = self.fresh("block");
        put!(self.out, "lexa_word *{block} = {address};");
        for (index, word) in words.iter().enumerate() {
            put!(self.out, "{block}[{index}] = {word};");
        }
        format!("(lexa_word){block}")
    }

    /// All are allocated before any is filled, as they may capture each other.
    pub fn closures(&mut self, closures: &[(LocalId, UnitId)]) {
        let context = self.context;
        let has_captures = |unit: UnitId| !context.facts.captures.of_unit[unit].is_empty();
        for &(local, unit) in
            closures.iter().filter(|it| !context.program.constants.contains(&it.0))
        {
            let size = context.closure_words(unit).len();
            match has_captures(unit) {
                true => self.declare(local, format_args!("(lexa_word)lexa_allocate({size})")),
                false => self.declare(local, format_args!("(lexa_word)lexa_closure{unit}")),
            }
        }
        for &(local, unit) in closures.iter().filter(|&&(_, unit)| has_captures(unit)) {
            for (index, word) in context.closure_words(unit).iter().enumerate() {
                put!(self.out, "LEXA_WORDS({})[{index}] = {word};", context.names.local(local));
            }
        }
    }

    pub fn par(&mut self, branches: &[LocalId], closures: &[Atom]) {
        let (all, closures) = (self.fresh("branches"), self.names.atoms(closures));
        put!(self.out, "lexa_word {all}[] = {{{}}};", closures.join(", "));
        put!(self.out, "lexa_par(*TREK_ADDRESS_NOW({all}), {});", branches.len());
        for (index, &local) in branches.iter().enumerate() {
            self.declare(local, format_args!("{all}[{index}]"));
        }
    }
}

/// The C is built with `-fwrapv`.
fn binary(op: BinaryOp, left: &str, right: &str, place: impl Fn() -> String) -> String {
    let operator = match op {
        BinaryOp::Divide => return format!("lexa_divide({left}, {right}, {})", place()),
        BinaryOp::Remainder => return format!("lexa_remainder({left}, {right}, {})", place()),
        BinaryOp::Add => "+",
        BinaryOp::Subtract => "-",
        BinaryOp::Multiply => "*",
        BinaryOp::Equal => "==",
        BinaryOp::NotEqual => "!=",
        BinaryOp::Less => "<",
        BinaryOp::LessOrEqual => "<=",
        BinaryOp::Greater => ">",
        BinaryOp::GreaterOrEqual => ">=",
    };
    format!("{left} {operator} {right}")
}
