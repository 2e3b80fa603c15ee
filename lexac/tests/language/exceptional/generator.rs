//! Random well-typed programs. They end because each call and each copy spends fuel.

use fastrand::Rng;

use super::scope::{EFFECTS, EXCEPTIONAL, Kind, Needs, Scope};

pub const SCENARIOS: usize = 8;
pub const EVERY_EFFECT: &[usize] = &[0, 1, 2];
const FUNCTIONS: usize = 5;
const FUEL: usize = 40;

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

/// A program whose argument selects one of its scenarios.
pub fn program(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let [one_shot, multi_shot, computation, cleanup, discard, par] =
        [8, 6, 6, 7, 5, 3].map(|tenths| rng.u8(..10) < tenths);
    let features = Features { one_shot, multi_shot, computation, cleanup, discard, par };
    let mut generator = Generator { rng, features, functions: Vec::new(), names: 0 };
    generator.functions = (0..FUNCTIONS).map(|_| generator.signature()).collect();

    let mut text = include_str!("prelude.lx").to_owned();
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
    fn leaf(&mut self, scope: &Scope) -> String {
        let argument = self.atom(scope);
        let is_active = |kind: &Kind| match kind {
            Kind::Integer | Kind::Variable => false,
            Kind::Closure(labels) => labels.iter().all(|&it| scope.has(&Kind::Label(it))),
            Kind::Label(_) | Kind::MultiShot => true,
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
        match self.rng.u8(..20) {
            0..=3 => {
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
