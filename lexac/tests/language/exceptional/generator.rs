//! Random well-typed programs. They end because each call and each copy spends fuel.

use fastrand::Rng;

use super::scope::{EFFECTS, EXCEPTIONAL, Kind, Needs, Scope};
use crate::random::bulk::Program;
use crate::random::indexing::{CHURN, indexed_loop};

pub const SCENARIOS: usize = 8;
pub const EVERY_EFFECT: &[usize] = &[0, 1, 2];
const FUNCTIONS: usize = 5;
const FUEL: usize = 40;
const SMALL_PROGRAM_BYTES: usize = 1200;
const OWN_ITEMS: &str = include_str!("effects.lx");

/// The back end leaves out what a whole program does not use, so programs go without some of these.
pub struct Features {
    pub one_shot: bool,
    pub multi_shot: bool,
    pub computation: bool,
    pub cleanup: bool,
    pub discard: bool,
    pub par: bool,
}

/// A function parameter, with a capability variable of its own.
#[derive(Clone)]
struct Callback {
    /// The exceptional effects that the variable may stand for.
    captures: Vec<usize>,
    labels: Vec<usize>,
}

#[derive(Clone)]
struct Signature {
    labels: Vec<usize>,
    callbacks: Vec<Callback>,
    integers: usize,
}

pub struct Generator {
    pub rng: Rng,
    pub features: Features,
    functions: Vec<Signature>,
    pub names: usize,
}

fn brackets(items: &[String]) -> String {
    if items.is_empty() { String::new() } else { format!("[{}]", items.join(", ")) }
}

pub fn prelude() -> String {
    [include_str!("prelude.lx"), CHURN].concat()
}

/// Adds `suffix` to the names that `OWN_ITEMS` and the functions define.
fn rename(text: &str, suffix: &str) -> String {
    let is_in_name = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let rename = |piece: &str| {
        let (name, rest) = piece.split_at(piece.trim_end_matches(|c| !is_in_name(c)).len());
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
        let is_own = name == "drain" || stem != name && ["E", "ask", "f"].contains(&stem);
        [name, if is_own { suffix } else { "" }, rest].concat()
    };
    text.split_inclusive(|c| !is_in_name(c)).map(rename).collect()
}

/// A program whose argument selects one of its scenarios.
pub fn program(seed: u64) -> String {
    let mut generator = Generator::new(seed);
    generator.functions = (0..FUNCTIONS).map(|_| generator.signature()).collect();

    let mut text = prelude() + OWN_ITEMS;
    text.extend((0..FUNCTIONS).map(|index| generator.function(index)));
    text += "\ndef main(): int {\n  val which = ~readInt();\n";
    text += &format!("  val t = newref {{which, {FUEL}, 1}};\n  note(t,\n");
    for index in 0..SCENARIOS {
        let scenario = generator.call(&Scope::default(), 2, index % FUNCTIONS);
        text += &format!("if which == {index} then {scenario} else\n");
    }
    text + "0);\n  0\n}\n"
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let [one_shot, multi_shot, computation, cleanup, discard, par] =
            [8, 6, 6, 7, 5, 3].map(|tenths| rng.u8(..10) < tenths);
        let features = Features { one_shot, multi_shot, computation, cleanup, discard, par };
        Generator { rng, features, functions: Vec::new(), names: 0 }
    }

    /// One expression, which starts with what is rare in a large program.
    pub fn small_program(&mut self) -> Program {
        let scope = Scope::default();
        let body = loop {
            let depth = self.rng.usize(..3);
            let body = match self.rng.u8(..8) {
                0..=3 if self.features.multi_shot => self.reentrant(&scope, depth),
                4 | 5 if self.features.computation => self.recaptured(&scope, depth),
                _ => {
                    let effects = [self.effect()];
                    let body = &mut |this: &mut Self, it: &Scope| this.expression(it, depth + 1);
                    self.handle(&scope, 1, &effects, &Needs::new(), body)
                }
            };
            if body.len() <= SMALL_PROGRAM_BYTES {
                break body;
            }
        };
        let name = self.name("program");
        let items = format!("{OWN_ITEMS}\ndef {name}(t: ref<int>): int {{\n{body}\n}}\n\n");
        let entry = format!("{name}(newref {{1, {FUEL}, 1}})");
        Program { items: rename(&items, &format!("_{}", self.names)), entry }
    }

    pub fn name(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }

    /// Half are one effect, so that handlers can be mistaken for each other.
    pub fn effect(&mut self) -> usize {
        if self.rng.bool() { 0 } else { self.rng.usize(..EFFECTS) }
    }

    fn effects(&mut self, most: usize) -> Vec<usize> {
        (0..self.rng.usize(..=most)).map(|_| self.effect()).collect()
    }

    fn signature(&mut self) -> Signature {
        let callbacks = (0..self.rng.usize(..3)).map(|_| Callback {
            captures: (0..EXCEPTIONAL).filter(|_| self.rng.u8(..4) > 0).collect(),
            labels: self.effects(1),
        });
        let callbacks = callbacks.collect();
        let integers = if self.rng.u8(..3) == 0 { 8 } else { 1 };
        Signature { labels: self.effects(4), callbacks, integers }
    }

    fn label_parameters(&mut self, scope: &mut Scope, effects: &[usize]) -> Vec<String> {
        let declare = |&effect| {
            let name = self.name("l");
            *scope = scope.with_plain(&name, Kind::Label(effect));
            format!("{name}: E{effect}")
        };
        effects.iter().map(declare).collect()
    }

    fn function(&mut self, index: usize) -> String {
        let Signature { labels, callbacks, integers } = self.functions[index].clone();
        let mut scope = Scope::default();
        let mut binders = self.label_parameters(&mut scope, &labels);
        let mut params = vec!["t: ref<int>".to_owned()];
        for Callback { captures, labels } in callbacks {
            let (variable, name) = (self.name("c"), self.name("g"));
            let own = brackets(&self.label_parameters(&mut Scope::default(), &labels));
            params.push(format!("{name}: {{{variable}}} {own}(int) -> int"));
            let needs = captures.iter().map(|&effect| (effect, variable.clone())).collect();
            scope = scope.with(&name, Kind::Closure(labels), needs);
            binders.insert(self.rng.usize(..=binders.len()), variable);
        }
        for _ in 0..integers {
            let name = self.name("x");
            params.push(format!("{name}: int"));
            scope = scope.with_plain(&name, Kind::Integer);
        }
        let (first, second) = (self.expression(&scope, 2), self.expression(&scope, 3));
        let (binders, params) = (brackets(&binders), params.join(", "));
        format!("\ndef f{index}{binders}({params}): int {{\nnote(t, {first});\n{second}\n}}\n")
    }

    pub fn atom(&mut self, scope: &Scope) -> String {
        let named = scope.pick(&mut self.rng, |it| matches!(it, Kind::Integer | Kind::Variable));
        named.filter(|_| self.rng.u8(..4) > 0).map_or(self.rng.u8(1..).to_string(), |it| it.name)
    }

    /// A raise or a call of a closure, if the scope has what that takes.
    pub fn leaf(&mut self, scope: &Scope) -> String {
        let argument = self.atom(scope);
        let is_active = |kind: &Kind| match kind {
            Kind::Integer | Kind::Variable | Kind::Probe => false,
            Kind::Closure(labels) => labels.iter().all(|&it| scope.has(&Kind::Label(it))),
            Kind::Label(_) | Kind::MultiShot | Kind::Saved => true,
        };
        let Some(binding) = scope.pick(&mut self.rng, is_active) else { return argument };
        let name = binding.name;
        match (binding.kind, self.rng.u8(..3)) {
            (Kind::Label(effect), 0) => format!("ask{effect}[{name}]({argument})"),
            (Kind::Label(_), 1) => format!("(raise {name}.one({argument}))"),
            (Kind::Label(_), _) => format!("(raise {name}.three({argument}, 5, t[0]))"),
            (Kind::Closure(labels), _) => {
                let labels = self.label_arguments(scope, &labels);
                format!("(if spend(t) then {name}{labels}({argument}) else 1)")
            }
            (Kind::Saved, _) => self.resume_saved(&scope.without(&Kind::Saved), &name, 0),
            (_, 0) if self.features.computation => {
                let computation = self.leaf(&scope.without(&Kind::MultiShot));
                format!("(if spend(t) then resume {name} {{ {computation} }} else 2)")
            }
            _ => format!("(if spend(t) then resume {name} {argument} else 2)"),
        }
    }

    fn label_arguments(&mut self, scope: &Scope, effects: &[usize]) -> String {
        let pick = |&effect| scope.pick(&mut self.rng, |it| *it == Kind::Label(effect)).unwrap();
        brackets(&effects.iter().map(pick).map(|it| it.name).collect::<Vec<_>>())
    }

    pub fn expression(&mut self, scope: &Scope, depth: usize) -> String {
        let Some(depth) = depth.checked_sub(1) else { return self.leaf(scope) };
        let two = |this: &mut Self| [(); 2].map(|()| this.expression(scope, depth));
        match self.rng.u8(..23) {
            0..=3 if !self.functions.is_empty() => {
                let index = self.rng.usize(..FUNCTIONS);
                self.call(scope, depth, index)
            }
            4..=6 => {
                let effects: Vec<_> = (0..self.rng.usize(1..3)).map(|_| self.effect()).collect();
                let body = &mut |this: &mut Self, scope: &Scope| this.expression(scope, depth);
                self.handle(scope, depth, &effects, &Needs::new(), body)
            }
            7 | 8 => self.local_function(scope, depth),
            9 | 10 if self.features.cleanup => {
                let (body, cleanup) = (self.expression(scope, depth), self.leaf(scope));
                format!("(try {{ {body} }} finally {{ note(t, {cleanup}) }})")
            }
            11 if self.features.par => {
                let [a, b] = [(); 2].map(|()| self.expression(&scope.integers(), depth + 1));
                let branch =
                    |it| format!("(val t = newref {{1, t[1] / 4, 0}}; note(t, {it}); t[0])");
                format!("(par a = {}, b = {} in a - b)", branch(a), branch(b))
            }
            12 if self.features.one_shot => self.drained(scope, depth),
            13 | 14 => {
                let (name, first) = (self.name("v"), self.leaf(scope));
                let rest = self.expression(&scope.with_plain(&name, Kind::Variable), depth);
                format!("(var {name} = {first};\n{rest} + ({name} := {name} + 1))")
            }
            15 => {
                let [then, otherwise] = two(self);
                format!("(if t[0] % 2 then {then} else {otherwise})")
            }
            16 => match scope.pick(&mut self.rng, |it| *it == Kind::Variable) {
                Some(it) => format!("({} := {})", it.name, self.expression(scope, depth)),
                None => self.leaf(scope),
            },
            17 if self.features.multi_shot => self.reentrant(scope, depth.min(1)),
            18 if self.features.computation => self.recaptured(scope, depth.min(1)),
            19 => {
                let (captured, _) = scope.capturable(&mut self.rng, EVERY_EFFECT, Needs::new());
                let (name, step) = (self.name("sum"), self.leaf(&captured));
                format!("note(t, {})", indexed_loop(&mut self.rng, &name, &step, true))
            }
            _ => {
                let [first, second] = two(self);
                format!("(note(t, {first}) * 3 + {second} + {})", self.atom(scope))
            }
        }
    }

    /// Installs handlers first, if the function takes any that the scope lacks.
    fn call(&mut self, scope: &Scope, depth: usize, index: usize) -> String {
        let Signature { labels, callbacks, integers } = self.functions[index].clone();
        let mut missing = labels.clone();
        missing.retain(|&effect| !scope.has(&Kind::Label(effect)));
        if !missing.is_empty() {
            let body = &mut |this: &mut Self, scope: &Scope| this.call(scope, depth, index);
            return self.handle(scope, depth.min(1), &missing, &Needs::new(), body);
        }
        let mut args = vec!["t".to_owned()];
        args.extend(callbacks.iter().map(|it| self.callback(scope, depth.min(1), it)));
        args.extend((0..integers).map(|_| self.atom(scope)));
        // A `handle` whose body is just a call, with no constant, is compiled in a way of its own.
        let is_outermost = !scope.has(&Kind::Integer);
        if is_outermost && self.rng.bool() {
            args.iter_mut().rev().take(integers).for_each(|arg| *arg += " + t[1]");
        }
        let call = format!("f{index}{}({})", self.label_arguments(scope, &labels), args.join(", "));
        if is_outermost { call } else { format!("(if spend(t) then {call} else 3)") }
    }

    fn callback(&mut self, scope: &Scope, depth: usize, wanted: &Callback) -> String {
        let (scope, _) = scope.capturable(&mut self.rng, &wanted.captures, Needs::new());
        let same = scope.pick(&mut self.rng, |it| *it == Kind::Closure(wanted.labels.clone()));
        let label = scope.pick(&mut self.rng, |it| matches!(it, Kind::Label(_)));
        match (self.rng.u8(..4), same, label.map(|it| (it.kind, it.name)), &wanted.labels[..]) {
            (0 | 1, Some(closure), ..) => closure.name,
            (2, _, _, [effect]) => format!("ask{effect}"),
            (2, _, Some((Kind::Label(effect), name)), []) => format!("ask{effect}[{name}]"),
            _ => format!("fun{}", self.lambda(&scope, depth, &wanted.labels)),
        }
    }

    /// What follows `fun`, or a `rec def`'s name.
    fn lambda(&mut self, captured: &Scope, depth: usize, labels: &[usize]) -> String {
        let param = self.name("x");
        let mut scope = captured.with_plain(&param, Kind::Integer);
        let binders = brackets(&self.label_parameters(&mut scope, labels));
        format!("{binders}({param}: int): int {{ {} }}", self.expression(&scope, depth))
    }

    fn local_function(&mut self, scope: &Scope, depth: usize) -> String {
        let (name, labels) = (self.name("g"), self.effects(2));
        let (captured, needs) = scope.capturable(&mut self.rng, EVERY_EFFECT, Needs::new());
        let knowing = |it: &Scope| it.with(&name, Kind::Closure(labels.clone()), needs.clone());
        let definition = match self.rng.bool() {
            true => format!("rec def {name}{}", self.lambda(&knowing(&captured), depth, &labels)),
            false => format!("val {name} = fun{}", self.lambda(&captured, depth, &labels)),
        };
        let scope = knowing(scope);
        let rest = self.expression(&scope, depth);
        if !labels.iter().all(|&it| scope.has(&Kind::Label(it))) {
            return format!("({definition};\n{rest})");
        }
        let labels = self.label_arguments(&scope, &labels);
        format!("({definition};\n{name}{labels}({rest}))")
    }
}
