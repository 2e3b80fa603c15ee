//! Generates well-scoped, simply typed scenarios: everything but handlers.
//!
//! They end: recursion counts down, and whatever could repeat otherwise spends the world's fuel.
//! They are not all free of misuse; the interpreter sorts them.

use fastrand::Rng;

use super::indexing::indexed_loop;
use super::scenario::{CLOSE, OPEN, Scenario};

/// What one program may use. The compiler picks other representations when a feature is absent.
#[derive(Clone, Copy)]
pub struct Features {
    pub one_shot: bool,
    pub multi_shot: bool,
    pub abort: bool,
    pub finally: bool,
    pub discard: bool,
    pub regions: bool,
    pub par: bool,
    /// Handlers, closures and continuations go through the heap, out of an analysis's sight.
    pub stores: bool,
    /// Copies run in parallel, so nothing writes to the heap or prints.
    pub parallel_copies: bool,
    /// Most of what keeps a multi-shot handler from being scoped is rare.
    pub searches: bool,
}

impl Features {
    pub fn of(seed: u64) -> Self {
        let mut rng = Rng::with_seed(!seed);
        let mut maybe = || seed % 8 < 2 || rng.bool();
        let mut features = Features {
            one_shot: maybe(),
            multi_shot: maybe(),
            abort: maybe(),
            finally: maybe(),
            discard: maybe(),
            regions: maybe(),
            par: maybe(),
            stores: maybe(),
            parallel_copies: false,
            searches: false,
        };
        let f = &mut features;
        match seed % 8 {
            1 => f.par = false,
            2 => (f.parallel_copies, f.multi_shot, f.par, f.stores) = (true, true, true, false),
            3 => (f.one_shot, f.multi_shot, f.par) = (true, false, false),
            4 => (f.multi_shot, f.par, f.finally, f.discard) = (true, false, false, false),
            5 => (f.multi_shot, f.stores) = (true, false),
            _ => {}
        }
        features
    }

    pub fn of_searches(seed: u64) -> Self {
        Features { multi_shot: true, stores: false, searches: true, ..Features::of(seed) }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    Int,
    Var,
    Data,
    /// A heap block of one integer.
    Cell,
    /// From this many integers to an integer.
    Function(usize),
    Region,
    /// Of the effect with this number.
    Handler(usize),
    /// One that may be resumed any number of times, with an integer.
    Continuation,
    /// A variable that is 0, or such a continuation.
    Checkpoint,
    /// A block with 0, or a closure that looks at what an inner copy has declared.
    Probe,
}

#[derive(Clone)]
pub struct Operation {
    pub name: String,
    pub params: Vec<Type>,
    pub result: Type,
}

/// Generates an integer expression, in whatever scope it is called in.
pub type Inner<'a> = &'a mut dyn FnMut(&mut Generator) -> String;

pub struct Generator {
    pub rng: Rng,
    pub features: Features,
    /// The world `w` is always in scope too.
    pub scope: Vec<(String, Type)>,
    pub effects: Vec<(String, Vec<Operation>)>,
    /// The finished top-level functions, with the parameters after their counter and world.
    functions: Vec<(String, Vec<Type>)>,
    pub items: String,
    names_made: usize,
    /// Sizes only guide, as even the smallest closure gets a body that acts. This is the limit.
    nodes_left: usize,
}

impl Generator {
    pub fn new(seed: u64, features: Features) -> Self {
        Generator {
            rng: Rng::with_seed(seed),
            features,
            scope: Vec::new(),
            effects: Vec::new(),
            functions: Vec::new(),
            items: String::new(),
            names_made: 0,
            nodes_left: 0,
        }
    }

    pub fn scenario(&mut self) -> Scenario {
        let size = self.rng.usize(10..if self.features.parallel_copies { 30 } else { 60 });
        self.scenario_of(size)
    }

    /// Cheap enough to compile by the thousand.
    pub fn small_scenario(&mut self) -> Scenario {
        let size = self.rng.usize(2..10);
        self.scenario_of(size)
    }

    fn scenario_of(&mut self, size: usize) -> Scenario {
        self.functions.clear();
        self.declare_effects();
        self.nodes_left = 2 * size;
        let effect = self.rng.usize(..self.effects.len());
        let body = if self.features.parallel_copies {
            self.parallel_handle(size)
        } else if self.features.multi_shot && self.allows_obstacle() && self.one_in(3) {
            self.nested_copies(size)
        } else if self.features.multi_shot && self.allows_obstacle() && self.rng.bool() {
            self.scoped(|g| {
                let checkpoint = g.bind(Type::Checkpoint);
                let body = g.handle(effect, size / 3, &mut |g| g.int(size));
                format!("var {checkpoint} = 0;\n{body}")
            })
        } else {
            self.handle(effect, size / 3, &mut |g| g.int(size))
        };
        let entry = self.name("scenario");
        self.items += &format!("def {entry}(w) {{\n{body} }}\n");
        Scenario { entry, items: std::mem::take(&mut self.items) }
    }

    pub fn name(&mut self, stem: &str) -> String {
        self.names_made += 1;
        format!("{stem}{}", self.names_made)
    }

    pub fn one_in(&mut self, n: usize) -> bool {
        self.rng.usize(..n) == 0
    }

    /// Whether to go on with something that would make a search copy its stacks.
    pub fn allows_obstacle(&mut self) -> bool {
        !self.features.searches || self.one_in(10)
    }

    /// A name in scope, of a type that is `wanted`.
    pub fn find(&mut self, wanted: impl Fn(Type) -> bool) -> Option<(String, Type)> {
        let fitting: Vec<_> = self.scope.iter().filter(|(_, ty)| wanted(*ty)).collect();
        self.rng.choice(fitting).cloned()
    }

    pub fn pick(&mut self, wanted: Type) -> Option<String> {
        self.find(|ty| ty == wanted).map(|(name, _)| name)
    }

    /// Adds a name to the scope, to the end of the enclosing `scoped`.
    pub fn bind(&mut self, ty: Type) -> String {
        let name = self.name(match ty {
            Type::Int => "n",
            Type::Var => "v",
            Type::Data => "d",
            Type::Cell => "c",
            Type::Function(_) => "f",
            Type::Region => "r",
            Type::Handler(_) => "h",
            Type::Continuation => "k",
            Type::Checkpoint => "saved",
            Type::Probe => "probe",
        });
        self.scope.push((name.clone(), ty));
        name
    }

    pub fn bind_all(&mut self, types: &[Type]) -> Vec<String> {
        types.iter().map(|&ty| self.bind(ty)).collect()
    }

    pub fn scoped<T>(&mut self, generate: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.scope.clone();
        let result = generate(self);
        self.scope = outer;
        result
    }

    /// Hides all that a branch of `par` may not use.
    pub fn isolate(&mut self) {
        self.scope.retain(|(_, ty)| matches!(ty, Type::Int | Type::Data));
    }

    /// `expr`, if the world has fuel left.
    pub fn fuelled(&self, expr: &str) -> String {
        if self.features.parallel_copies {
            return expr.into();
        }
        format!("(if spend(w) then {expr} else 0)")
    }

    pub fn noted(&mut self, expr: String) -> String {
        if self.features.parallel_copies { expr } else { format!("note(w, {expr})") }
    }

    /// An integer expression of about `size` nodes.
    pub fn int(&mut self, size: usize) -> String {
        let size = size.min(self.nodes_left);
        self.nodes_left -= size.min(1);
        let expr = loop {
            let attempt = if size == 0 { self.leaf() } else { self.composite(size - 1) };
            if let Some(expr) = attempt {
                break expr;
            }
        };
        format!("{OPEN}{expr}{CLOSE}")
    }

    fn leaf(&mut self) -> Option<String> {
        match self.rng.usize(..6) {
            0 => Some(self.rng.u8(..10).to_string()),
            1..=2 => self.pick(Type::Int),
            3..=4 => self.pick(Type::Var),
            _ => self.pick(Type::Cell).map(|cell| format!("{cell}[0]")),
        }
    }

    fn composite(&mut self, size: usize) -> Option<String> {
        let part = self.rng.usize(..=size);
        // Small expressions act; large ones mostly set the scene for them.
        if self.rng.usize(..size + 4) >= 4 && !self.one_in(4) {
            return Some(self.around(part / 2, &mut |g| g.int(size - part / 2)));
        }
        match self.rng.usize(..21) {
            0 => {
                let operator = self.rng.choice(["+", "-", "*", "<", ">=", "==", "&&", "||"])?;
                Some(format!("({} {operator} {})", self.int(part), self.int(size - part)))
            }
            1..=3 => {
                let var = self.pick(Type::Var)?;
                Some(format!("({var} := 3 * {var} + {})", self.int(size)))
            }
            4 => {
                let cell = self.pick(Type::Cell)?;
                Some(format!("({cell}[0] := {} + {cell}[0])", self.int(size)))
            }
            5..=7 => {
                let (function, ty) = self.find(|ty| matches!(ty, Type::Function(_)))?;
                Some(self.call(&function, ty, size))
            }
            8..=9 => Some(self.call_top_level(size)),
            10 => {
                let k = self.pick(Type::Continuation)?;
                let resume = self.resume("resume", &k, Type::Int, size);
                Some(self.fuelled(&resume))
            }
            12 if self.features.stores && self.rng.bool() => Some(self.use_slot(size)),
            13 => {
                let home = self.pick(Type::Region)?;
                Some(self.scoped(|g| g.variable(Some(home), 0, &mut |g| g.int(size))))
            }
            14 if self.features.finally && self.allows_obstacle() => {
                Some(self.finally(0, &mut |g| g.int(size)))
            }
            15..=16 if self.pick(Type::Checkpoint).is_some() => self.use_checkpoint(size),
            11 if self.features.parallel_copies && size > 2 => Some(self.parallel_handle(size - 1)),
            17 if !self.features.parallel_copies => {
                let (name, step) = (self.name("sum"), self.int(size.min(1)));
                Some(indexed_loop(&mut self.rng, &name, &step, false))
            }
            _ => self.raise(size),
        }
    }

    pub fn call(&mut self, function: &str, ty: Type, size: usize) -> String {
        let Type::Function(arity) = ty else { unreachable!() };
        let args: Vec<String> = (0..arity).map(|_| self.int(size / arity)).collect();
        format!("{function}({})", args.join(", "))
    }

    /// An expression of about `size` nodes of its own, which evaluates `inner` at most once.
    pub fn around(&mut self, size: usize, inner: Inner) -> String {
        let expr = loop {
            if let Some(expr) = self.scoped(|g| g.try_around(size, inner)) {
                break expr;
            }
        };
        format!("{OPEN}{expr}{CLOSE}")
    }

    fn try_around(&mut self, size: usize, inner: Inner) -> Option<String> {
        let features = self.features;
        let choice = self.rng.usize(..28);
        if matches!(choice, 11..=13 | 17..=19 | 23..) && !self.allows_obstacle() {
            return None;
        }
        Some(match choice {
            0..=1 => {
                let first = self.int(size);
                format!("({};\n{})", self.noted(first), inner(self))
            }
            2..=3 => format!("({} + 7 * {})", self.int(size), inner(self)),
            4..=5 => {
                let value = inner(self);
                let name = self.bind(Type::Int);
                let after = self.int(size);
                format!("(val {name} = {value};\n5 * {name} + {})", self.noted(after))
            }
            6..=9 => {
                let function = Type::Function(self.rng.choice([0, 1, 1, 2, 8])?);
                let ty =
                    self.rng.choice([Type::Int, Type::Data, Type::Cell, function, function])?;
                if ty == Type::Cell && features.parallel_copies {
                    return None;
                }
                let value = self.value(ty, size);
                let name = self.bind(ty);
                let mut body = inner(self);
                if ty == function && self.rng.bool() {
                    body = format!("{body} + {}", self.call(&name, ty, 0));
                }
                format!("(val {name} = {value};\n{body})")
            }
            10..=13 => {
                let home = self.pick(Type::Region).filter(|_| !self.one_in(3));
                self.variable(home, size / 2, inner)
            }
            14 => {
                let (condition, other) = (self.int(size / 2), self.int(size / 2));
                format!("(if {condition} % 4 == 1 then {other}\nelse {})", inner(self))
            }
            15 => self.matching(size, inner),
            16 => self.local_recursion(size, inner),
            17 if features.regions => self.region(&mut |g| {
                let home = g.pick(Type::Region);
                g.variable(home, size / 2, inner)
            }),
            18..=19 if features.finally => self.finally(size, inner),
            20 if features.par => {
                let branches = [self.branch(size / 2), self.branch(size / 2 + 2)];
                let [a, b] = [self.bind(Type::Int), self.bind(Type::Int)];
                let body = inner(self);
                format!(
                    "(par {a} = {},\n{b} = {} in\n{a} - {b} + {body})",
                    branches[0], branches[1]
                )
            }
            21 if features.stores => self.fill_slot(size, inner),
            22..=25 => {
                let effect = self.rng.usize(..self.effects.len());
                self.handle(effect, size, inner)
            }
            26..=27 => self.tower(inner),
            _ => return None,
        })
    }

    pub fn variable(&mut self, home: Option<String>, size: usize, inner: Inner) -> String {
        let home = home.map(|region| format!(" in {region}")).unwrap_or_default();
        let initial = self.int(size);
        let var = self.bind(Type::Var);
        let last_read = if self.rng.bool() { format!(" + {var}") } else { String::new() };
        format!("(var {var}{home} = {initial};\n{}{last_read})", inner(self))
    }

    pub fn finally(&mut self, size: usize, inner: Inner) -> String {
        let (body, cleanup) = (inner(self), self.int(size));
        format!("(try {{\n{body} }}\nfinally {{ {}{} }})", self.probing(), self.noted(cleanup))
    }

    fn region(&mut self, inner: Inner) -> String {
        self.scoped(|g| format!("(region {} {{\n{} }})", g.bind(Type::Region), inner(g)))
    }

    /// It has a silent world of its own, so the order of the branches cannot be seen.
    fn branch(&mut self, size: usize) -> String {
        self.scoped(|g| {
            g.isolate();
            format!("(val w = world(false); {} + w[0])", g.int(size))
        })
    }

    /// An expression of type `ty`. A handler or a region must be in scope: see `providing`.
    pub fn value(&mut self, ty: Type, size: usize) -> String {
        let named = self.pick(ty);
        match ty {
            Type::Int => self.int(size),
            Type::Handler(_) | Type::Region | Type::Continuation => named.unwrap(),
            Type::Var | Type::Checkpoint | Type::Probe => unreachable!("it is never passed"),
            _ if named.is_some() && self.one_in(3) => named.unwrap(),
            Type::Cell => format!("(newref {{{}}})", self.int(size)),
            Type::Data if size == 0 && self.rng.bool() => "Zero".into(),
            Type::Data if size == 0 || self.one_in(3) => format!("One({})", self.int(size)),
            Type::Data => {
                format!("Two({}, {})", self.value(ty, size / 2), self.value(ty, size / 3))
            }
            Type::Function(arity) => self.scoped(|g| {
                let params = g.bind_all(&vec![Type::Int; arity]).join(", ");
                format!("(fun({params}) {{\n{} }})", g.int(size + 1))
            }),
        }
    }

    /// `inner`, under whichever handlers and regions of `types` are not in scope yet.
    pub fn providing(&mut self, types: &[Type], inner: Inner) -> String {
        let Some((&ty, rest)) = types.split_first() else { return inner(self) };
        let absent = self.pick(ty).is_none();
        let mut then = |g: &mut Self| g.providing(rest, inner);
        match ty {
            Type::Handler(effect) if absent => self.handle(effect, 0, &mut then),
            Type::Region if absent => self.region(&mut then),
            _ => then(self),
        }
    }

    pub fn arguments(&mut self, types: &[Type], size: usize) -> Vec<String> {
        types.iter().map(|&ty| self.value(ty, size / types.len())).collect()
    }

    fn matching(&mut self, size: usize, inner: Inner) -> String {
        let subject = self.value(Type::Data, size / 2);
        let mut arm =
            || self.scoped(|g| format!("| {} -> {{ {} }}\n", g.pattern(2), g.int(size / 4)));
        format!("(match {subject} with\n{}{}| _ -> {{ {} }})", arm(), arm(), inner(self))
    }

    fn pattern(&mut self, depth: usize) -> String {
        match self.rng.usize(..if depth == 2 { 5 } else { 8 }) {
            0 => "Zero".into(),
            1 => format!("One({})", self.rng.u8(..3)),
            2 => format!("One({})", self.bind(Type::Int)),
            3..=4 if depth > 0 => {
                format!("Two({}, {})", self.pattern(depth - 1), self.pattern(depth - 1))
            }
            5 => "_".into(),
            _ => self.bind(Type::Data),
        }
    }

    /// Two local functions that call each other, one of them in tail position.
    fn local_recursion(&mut self, size: usize, inner: Inner) -> String {
        let [ping, pong] = [self.name("ping"), self.name("pong")];
        let functions = self.scoped(|g| {
            let [count, sum] = [g.bind(Type::Int), g.bind(Type::Int)];
            let step = g.int(size / 2 + 1);
            let back = g.around(size / 2, &mut |_| format!("{ping}({count} - 1, {sum})"));
            format!(
                "rec def {ping}({count}, {sum}) {{\n\
                 if {count} <= 0 then {sum} else {pong}({count}, 3 * {sum} + {step}) }}\n\
                 and {pong}({count}, {sum}) {{\n{back} }};\n"
            )
        });
        let start = self.bind(Type::Function(1));
        format!(
            "({functions}val {start} = fun(x) {{ {ping}(2, x) }};\n{} + {start}(1))",
            inner(self)
        )
    }

    fn call_top_level(&mut self, size: usize) -> String {
        let known = self.rng.choice(&self.functions).cloned().filter(|(_, params)| {
            !params.contains(&Type::Continuation) || self.pick(Type::Continuation).is_some()
        });
        let (mut callee, params) = match known {
            Some(known) if !self.one_in(3) => known,
            _ => self.define_top_level(size),
        };
        if self.one_in(5) && self.allows_obstacle() {
            callee = format!("(val f = {callee}; f)");
        }
        let count = self.rng.u8(1..3);
        self.providing(&params, &mut |g| {
            g.call_with(&callee, &count.to_string(), &params, size / 3)
        })
    }

    fn call_with(&mut self, callee: &str, count: &str, params: &[Type], size: usize) -> String {
        let args = [vec![count.into(), "w".into()], self.arguments(params, size)].concat();
        format!("{callee}({})", args.join(", "))
    }

    /// A function over the kinds of value that are in scope. It may call itself with others.
    fn define_top_level(&mut self, size: usize) -> (String, Vec<Type>) {
        let name = self.name("top");
        let handler = self.find(|ty| matches!(ty, Type::Handler(_)));
        let is_value = |ty| !matches!(ty, Type::Var | Type::Checkpoint | Type::Probe);
        let others = (0..self.rng.usize(..7)).filter_map(|_| self.find(is_value));
        let params: Vec<Type> = others.chain(handler).map(|(_, ty)| ty).collect();
        let definition = self.scoped(|g| {
            g.scope.clear();
            let names = [vec!["count".into(), "w".into()], g.bind_all(&params)].concat();
            let mut body = g.int(size / 2);
            if g.rng.bool() {
                let call = &mut |g: &mut Self| g.call_with(&name, "count - 1", &params, 0);
                let again = if g.features.abort && g.allows_obstacle() && g.one_in(3) {
                    g.aborting_handle(size / 2, call)
                } else {
                    g.around(size / 2, call)
                };
                body = format!("if count <= 0 then {body}\nelse {again}");
            }
            format!("def {name}({}) {{\n{body} }}\n", names.join(", "))
        });
        self.items += &definition;
        self.functions.push((name.clone(), params.clone()));
        (name, params)
    }
}
