//! Typed programs that try to use a capability where it is not active.
//!
//! Each seed draws its own weights and leaves some forms out, so that the few forms that one escape
//! takes come together often. Programs are small, as one warning excuses a whole program.

use fastrand::Rng;

use crate::scope::{Age, Binding, Effect, Kind, Scope};

pub const PRELUDE: &str = include_str!("prelude.lx");

/// Gives a statement, and adds what that binds. `None` if the scope lacks what it takes.
type Form = fn(&mut Generator, &mut Scope) -> Option<String>;

/// With the usual weight of each, and the percentage of programs that have it.
const FORMS: [(Form, u32, u32); 16] = [
    (Generator::handle, 6, 100),
    (Generator::raise, 9, 100),
    (Generator::call, 5, 90),
    (Generator::store, 4, 70),
    (Generator::cell, 2, 60),
    (Generator::closure, 1, 40),
    (Generator::helper, 1, 25),
    (Generator::variable, 2, 60),
    (Generator::assign, 3, 80),
    (Generator::region, 5, 45),
    (Generator::lend_variable, 7, 70),
    (Generator::slot, 1, 30),
    (Generator::take_from_slot, 4, 80),
    (Generator::resume_any, 3, 70),
    (Generator::cleanup, 3, 35),
    (Generator::parallel, 2, 30),
];

pub struct Generator {
    pub random: Rng,
    weights: Vec<u32>,
    pub effects: Vec<Effect>,
    pub clause_kinds: Vec<&'static str>,
    /// Also numbers the names.
    pub clock: Age,
    depth: u32,
    /// How many more statements may hold others.
    budget: u32,
}

pub fn program(seed: u64) -> String {
    let mut random = Rng::with_seed(seed);
    let mut weight = |&(_, usual, share): &(Form, u32, u32)| {
        if random.u32(..100) < share { usual * random.u32(1..4) } else { 0 }
    };
    let weights = FORMS.iter().map(&mut weight).collect();
    let others = [Effect::Ask, Effect::Give, Effect::Lend, Effect::Run, Effect::Run, Effect::Make];
    let effects = vec![Effect::Ask, random.choice(others).unwrap(), random.choice(others).unwrap()];
    let kinds = ["def", "exc", "hdl_1", "hdl_1", "hdl_s", "hdl_s"];
    let clause_kinds = (0..4).map(|_| random.choice(kinds).unwrap()).collect();
    let budget = random.u32(3..14);
    let mut generator =
        Generator { random, weights, effects, clause_kinds, clock: 0, depth: 0, budget };
    format!(
        "{PRELUDE}def main(): int {{\nval fuel = newref {{60}};\n{};\n0\n}}\n",
        generator.main()
    )
}

impl Generator {
    /// What is left in the outermost slot is resumed last, when every scope has ended.
    fn main(&mut self) -> String {
        let mut scope = Scope::default();
        let mut statements = Vec::from_iter(self.slot(&mut scope));
        let last = scope.clone();
        for form in [Self::handle, Self::take_from_slot, Self::handle] {
            statements.extend(form(self, &mut scope));
        }
        statements.extend(self.take_from_slot(&mut last.clone()));
        statements.join(";\n")
    }

    pub fn chance(&mut self, percent: u32) -> bool {
        self.random.u32(..100) < percent
    }

    pub fn one_of<T, const N: usize>(&mut self, choices: [T; N]) -> T {
        self.random.choice(choices).unwrap()
    }

    pub fn name(&mut self, prefix: &str) -> String {
        self.clock += 1;
        format!("{prefix}{}", self.clock)
    }

    /// Favours what was bound last.
    pub fn pick(&mut self, scope: &Scope, wanted: impl Fn(Kind) -> bool) -> Option<Binding> {
        let usable = scope.usable(wanted);
        let last = usable.len().checked_sub(1)?;
        Some(usable[self.random.usize(..=last).max(self.random.usize(..=last))].clone())
    }

    pub fn spend_budget(&mut self) -> Option<()> {
        self.budget = self.budget.checked_sub(1)?;
        Some(())
    }

    /// What a value may need if it is to be no younger than `age`. Now and then it cheats.
    pub fn restrict(&mut self, scope: &Scope, age: Age) -> Scope {
        if self.chance(3) { scope.clone() } else { scope.no_younger_than(age) }
    }

    /// Up to `most` statements, each with its `;`.
    pub fn statements(&mut self, scope: &mut Scope, most: u32) -> String {
        self.depth += 1;
        let count = self.random.u32(most.div_ceil(3)..=most) * u32::from(self.depth < 7);
        let text = (0..count).filter_map(|_| self.statement(scope)).map(|it| it + ";\n").collect();
        self.depth -= 1;
        text
    }

    pub fn block(&mut self, scope: &Scope, most: u32) -> String {
        format!("{{ {}0 }}", self.statements(&mut scope.clone(), most))
    }

    fn statement(&mut self, scope: &mut Scope) -> Option<String> {
        (0..10).find_map(|_| {
            let mut ticket = self.random.u32(..self.weights.iter().sum::<u32>());
            let index = self.weights.iter().position(|&weight| {
                ticket.checked_sub(weight).map(|rest| ticket = rest).is_none()
            })?;
            FORMS[index].0(self, scope)
        })
    }

    pub fn thunk(&mut self, scope: &Scope) -> String {
        let region = self.pick(scope, |kind| kind == Kind::Region);
        let maker = self.pick(scope, |kind| kind == Kind::Handler(Effect::Make));
        match (self.random.u32(..10), region, maker) {
            (0, ..) => format!("unbox(Box({}))", self.thunk(scope)),
            (1 | 2, Some(region), _) => format!("counter({})", region.code),
            (3 | 4, _, Some(maker)) if !maker.is_outside_branch => self.raise_make(&maker, scope),
            (5, ..) => self
                .pick(scope, |kind| kind == Kind::Thunk)
                .map_or("fun() { 0 }".into(), |it| it.code),
            _ => format!("fun() {}", self.block(scope, 2)),
        }
    }

    fn call(&mut self, scope: &mut Scope) -> Option<String> {
        let Binding { code, kind, .. } =
            self.pick(scope, |kind| matches!(kind, Kind::Thunk | Kind::Helper))?;
        let call = match kind {
            Kind::Helper => {
                format!("{code}({})", self.pick(scope, |it| it == Kind::Handler(Effect::Ask))?.code)
            }
            _ => format!("apply({code})"),
        };
        Some(format!("if spend(fuel) then {call} else 0"))
    }

    fn store(&mut self, scope: &mut Scope) -> Option<String> {
        let store = self.pick(scope, |kind| matches!(kind, Kind::ThunkStore { .. }))?;
        let Kind::ThunkStore { youngest } = store.kind else { unreachable!() };
        let scope = self.restrict(scope, youngest);
        Some(store.code.replace('@', &self.thunk(&scope)))
    }

    fn cell(&mut self, scope: &mut Scope) -> Option<String> {
        let (youngest, name) = (scope.youngest(), self.name("c"));
        let region =
            self.pick(scope, |kind| kind == Kind::Region).filter(|it| !it.is_outside_branch);
        let (declare, load, store, age) = match (self.random.u32(..7), region) {
            (0, _) => (
                "val # = queue_make(); queue_enqueue(#, @)".into(),
                "queue_peek(#)",
                "queue_enqueue(#, @); queue_dequeue(#); 0",
                0,
            ),
            (1, _) => {
                ("val # = ~arrayMakeInit(1, @)".into(), "~arrayAt(#, 0)", "~arraySet(#, 0, @)", 0)
            }
            (2, _) => ("var # = @".into(), "#", "# := @", self.clock),
            (3, Some(region)) => {
                (format!("var # in {} = @", region.code), "#", "# := @", region.age)
            }
            (4, _) => ("val # = newref {Box(@)}".into(), "unbox(#[0])", "put(#, Box(@))", 0),
            _ => (String::from("val # = newref {@}"), "#[0]", "#[0] := @", 0),
        };
        let is_suspended = scope.has_suspended();
        scope.bind(store.replace('#', &name), Kind::ThunkStore { youngest }, age);
        scope.bind(load.replace('#', &name), Kind::Thunk, youngest.max(age)).is_suspended =
            is_suspended;
        Some(declare.replace('#', &name).replace('@', "fun() { 0 }"))
    }

    fn closure(&mut self, scope: &mut Scope) -> Option<String> {
        let (thunk, name) = (self.thunk(scope), self.name("f"));
        scope.bind(&name, Kind::Thunk, scope.youngest());
        Some(format!("val {name} = {thunk}"))
    }

    fn helper(&mut self, scope: &mut Scope) -> Option<String> {
        self.spend_budget()?;
        let (name, param) = (self.name("g"), self.name("h"));
        scope.bind(&name, Kind::Helper, scope.youngest());
        let mut inner = scope.clone();
        inner.bind(&param, Kind::Handler(Effect::Ask), self.clock);
        Some(format!("rec def {name}({param}: Ask): int {}", self.block(&inner, 4)))
    }

    pub fn variable(&mut self, scope: &mut Scope) -> Option<String> {
        let name = self.name("x");
        let region =
            self.pick(scope, |kind| kind == Kind::Region).filter(|it| !it.is_outside_branch);
        let (home, age) = match region.filter(|_| self.chance(70)) {
            Some(region) => (format!(" in {}", region.code), region.age),
            None => (String::new(), self.clock),
        };
        scope.bind(&name, Kind::Var, age);
        Some(format!("var {name}{home} = 0"))
    }

    pub fn assign(&mut self, scope: &mut Scope) -> Option<String> {
        self.pick(scope, |kind| kind == Kind::Var).map(|var| format!("{0} := {0} + 1", var.code))
    }

    fn region(&mut self, scope: &mut Scope) -> Option<String> {
        self.spend_budget()?;
        let (name, mut inner) = (self.name("r"), scope.clone());
        inner.bind(&name, Kind::Region, self.clock);
        let cell = if self.chance(80) { self.cell(&mut inner)? + ";\n" } else { String::new() };
        let body = format!("{{ {cell}{}0 }}", self.statements(&mut inner, 5));
        Some(if self.chance(75) {
            format!("region {name} {body}")
        } else {
            format!("in_region(fun({name}) {body})")
        })
    }

    /// Stores a closure over a new variable of a region, after calling what may have been there.
    fn lend_variable(&mut self, scope: &mut Scope) -> Option<String> {
        let region =
            self.pick(scope, |kind| kind == Kind::Region).filter(|it| !it.is_outside_branch)?;
        let fits = |kind| matches!(kind, Kind::ThunkStore { youngest } if youngest >= region.age);
        let (store, call, name) = (self.pick(scope, fits)?, self.call(scope)?, self.name("x"));
        let lend = store.code.replace('@', &format!("fun() {{ {name} }}"));
        Some(format!("{call}; var {name} in {} = 0; {lend}", region.code))
    }

    fn slot(&mut self, scope: &mut Scope) -> Option<String> {
        let (youngest, name, is_suspended) =
            (scope.youngest(), self.name("s"), scope.has_suspended());
        scope.bind(&name, Kind::SlotStore { youngest }, 0);
        scope.bind(&name, Kind::Slot, youngest).is_suspended = is_suspended;
        Some(format!("val {name} = newref {{None}}"))
    }

    fn take_from_slot(&mut self, scope: &mut Scope) -> Option<String> {
        let (slot, k) = (self.pick(scope, |kind| kind == Kind::Slot)?.code, self.name("k"));
        let resume = self.resume(&k, scope);
        Some(format!(
            "(match {slot}[0] with | Some({k}) -> {{ {slot}[0] := None; {resume} }} | None -> {{ 0 }})"
        ))
    }

    fn resume_any(&mut self, scope: &mut Scope) -> Option<String> {
        let k = self.pick(scope, |kind| kind == Kind::Continuation)?;
        Some(self.resume(&k.code, scope))
    }

    fn cleanup(&mut self, scope: &mut Scope) -> Option<String> {
        self.spend_budget()?;
        Some(format!("try {} finally {}", self.block(scope, 2), self.block(scope, 2)))
    }

    pub fn parallel(&mut self, scope: &mut Scope) -> Option<String> {
        self.spend_budget()?;
        let age = if self.chance(50) { 0 } else { scope.youngest() };
        let body = self.statements(&mut scope.no_younger_than(age).in_branch(), 2);
        Some(self.in_parallel(&format!("{body}0")))
    }

    pub fn in_parallel(&mut self, body: &str) -> String {
        self.one_of([
            "(par a = (@), b = 0 in a + b)",
            "in_branch(fun() { @ })",
            "hd(par_map(fun(_) { @ }, list_range(1, 1)))",
        ])
        .replace('@', body)
    }
}
