//! Steps that are one C expression, and the blocks that they allocate.

use super::Context;
use super::unit::Emitter;
use super::writer::{Writer, put, quoted};
use crate::backend::flat::{Atom, Op, Role, Step, UnitId};
use crate::ir::{BinaryOp, LocalId};

/// What needs no allocation: strings, constructors without fields, closures without captures.
pub fn define_constants(context: &Context, out: &mut Writer) {
    for (index, text) in context.program.strings.iter().enumerate() {
        // Whole words, as `text[i]` reads one.
        let size = (text.len() + 1).next_multiple_of(8);
        put!(out, "static _Alignas(8) char lexa_string{index}[{size}] = {};", quoted(text));
    }
    context.define_constant_constructors(out);
    for (id, unit) in context.program.units.iter().enumerate() {
        if unit.role == Role::Closure && unit.captures.is_empty() {
            let words = context.closure_words(id).join(", ");
            put!(out, "static const lexa_word lexa_closure{id}[] = {{{words}}};");
        }
    }
    out.gap();
}

impl Context<'_> {
    fn closure_words(&self, id: UnitId) -> Vec<String> {
        let unit = &self.program.units[id];
        let mut words = vec![format!("(lexa_word){}", self.names.unit(id))];
        words
            .extend(self.options.checked.then(|| format!("LEXA_SIGNATURE({})", unit.params.len())));
        words.extend(unit.captures.iter().map(|&local| self.names.local(local)));
        words
    }
}

impl Emitter<'_> {
    /// May first write statements that the expression needs.
    pub fn expression(&mut self, step: &Step) -> String {
        let context = self.context;
        let place = || context.names.place(step.span);
        let operands = context.names.atoms(&step.op.atoms());
        if let Some(test) = self.counted_tests.remove(&step.target) {
            return test;
        }
        match &step.op {
            Op::Binary(op, ..) if context.address_arithmetic.contains(&step.target) => {
                let pinned = |value: &str| format!("lexa_pinned({value})");
                pinned(&binary(*op, &pinned(&operands[0]), &pinned(&operands[1]), place))
            }
            Op::Binary(op, ..) => binary(*op, &operands[0], &operands[1], place),
            Op::Primitive(primitive, _) => {
                format!(
                    "lexa_{}({})",
                    primitive.name(),
                    [operands, vec![place()]].concat().join(", ")
                )
            }
            Op::CCall(index, _) => format!("lexa_c_call{index}({})", operands.join(", ")),
            Op::NewRef(_) => self.allocate(&operands),
            Op::Construct(constructor, fields) if fields.is_empty() => {
                format!("(lexa_word){}", context.constant(*constructor))
            }
            Op::Construct(constructor, _) => match context.block_for(*constructor, operands) {
                (words, 0) => self.allocate(&words),
                (words, mark) => format!("{} + {mark}", self.allocate(&words)),
            },
            Op::Load(..) => format!("*lexa_at({}, {}, {})", operands[0], operands[1], place()),
            Op::Store(..) => {
                format!("*lexa_at({}, {}, {}) = {}", operands[0], operands[1], place(), operands[2])
            }
            Op::ReadVar(var) => self.read(*var, step.span),
            Op::WriteVar(var, _) => self.write(*var, &operands[1], step.span),
            Op::Raise(handler, operation, args) => {
                self.raise(*handler, *operation, args, step.span)
            }
            Op::Throw(clue, operation, _) => context.throw(*clue, *operation, operands, step.span),
            Op::Discard(k) if context.program.is_scoped(*k) => {
                put!(self.out, "lexa_take_records({}, true, {});", operands[0], place());
                "0".to_owned()
            }
            Op::Discard(_) => {
                let has_cleanups = context.program.uses.cleanup;
                put!(self.out, "lexa_discard({}, {has_cleanups}, {});", operands[0], place());
                "0".to_owned()
            }
            _ => operands.concat(),
        }
    }

    pub fn allocate(&mut self, words: &[String]) -> String {
        let block = self.fresh("block");
        put!(self.out, "lexa_word *{block} = lexa_allocate({});", words.len());
        for (index, word) in words.iter().enumerate() {
            put!(self.out, "{block}[{index}] = {word};");
        }
        format!("(lexa_word){block}")
    }

    /// All are allocated before any is filled, as they may capture each other.
    pub fn closures(&mut self, closures: &[(LocalId, UnitId)]) {
        let context = self.context;
        let has_captures = |unit: UnitId| !context.program.units[unit].captures.is_empty();
        for &(local, unit) in closures {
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

    pub fn par(&mut self, branches: &[(LocalId, Atom)]) {
        let all = self.fresh("branches");
        let closures: Vec<_> = branches.iter().map(|&(_, it)| self.names.atom(it)).collect();
        put!(self.out, "lexa_word {all}[] = {{{}}};", closures.join(", "));
        put!(self.out, "lexa_par(*TREK_ADDRESS_NOW({all}), {});", branches.len());
        for (index, &(local, _)) in branches.iter().enumerate() {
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
