//! The generator's `handle`, `raise` and `resume`.

use crate::generator::Generator;
use crate::scope::{Binding, Effect, Kind, Scope};

impl Effect {
    /// Its name and its operation's.
    fn names(self) -> (&'static str, &'static str) {
        match self {
            Effect::Ask => ("Ask", "ask"),
            Effect::Give => ("Give", "give"),
            Effect::Lend => ("Lend", "lend"),
            Effect::Run => ("Run", "run"),
            Effect::Make => ("Make", "make"),
        }
    }
}

impl Generator {
    pub fn handle(&mut self, scope: &mut Scope) -> Option<String> {
        self.spend_budget()?;
        // A continuation is as young as all that its `handle` needs.
        let slot = self.pick(scope, |kind| matches!(kind, Kind::SlotStore { .. }));
        let outer = match slot.map(|slot| slot.kind) {
            Some(Kind::SlotStore { youngest }) if self.chance(25) => self.restrict(scope, youngest),
            _ => scope.clone(),
        };
        let mut inner = outer.clone();
        if self.chance(8) {
            let label = self.name("h");
            inner.bind(&label, Kind::Handler(Effect::Ask), self.clock);
            return Some(format!("twice(fuel, fun({label}) {})", self.block(&inner, 4)));
        }
        let mut handlers = String::new();
        let mut labels = Vec::new();
        for _ in 0..self.one_of([1, 1, 2]) {
            let (label, effect) = (self.name("h"), *self.random.choice(&self.effects)?);
            inner.bind(&label, Kind::Handler(effect), self.clock);
            labels.push((label, effect));
        }
        let mut body = self.statements(&mut inner, 3);
        body += &self.raise(&mut inner).unwrap_or("0".into());
        for (label, effect) in labels {
            let clause = self.clause(effect, &outer);
            handlers += &format!("\nwith {label}: {} {{ {clause} }}", effect.names().0);
        }
        Some(format!("handle {{ {body}; 0 }}{handlers}"))
    }

    fn clause(&mut self, effect: Effect, outer: &Scope) -> String {
        let kind = *self.random.choice(&self.clause_kinds).unwrap();
        let (mut scope, mut params, mut state) = (outer.clone(), Vec::new(), String::new());
        if kind == "def" && self.chance(40) {
            let name = self.name("x");
            scope.bind(&name, Kind::Var, self.clock);
            state = format!("var {name} = 0; ");
        }
        if effect != Effect::Ask {
            let name = self.name("p");
            let (code, passed) = match effect {
                Effect::Give => (name.clone(), Kind::Handler(Effect::Ask)),
                Effect::Lend => (name.clone(), Kind::Region),
                Effect::Make => (format!("{name}()"), Kind::Thunk),
                _ => (name.clone(), Kind::Thunk),
            };
            scope.bind(code, passed, self.clock).is_suspended = kind != "def";
            params.push(name);
        }
        let k = kind.starts_with("hdl").then(|| self.name("k"));
        if let Some(k) = k.as_ref().filter(|_| effect != Effect::Make) {
            scope.bind(k, Kind::Continuation, outer.youngest());
        }
        let mut body = String::new();
        if self.chance(40) {
            body += &(self.variable(&mut scope).unwrap_or_default() + "; ");
        }
        body += &self.statements(&mut scope, 1);
        let shots = if kind == "hdl_s" { 2 } else { 1 };
        body += &match (&k, effect) {
            (Some(k), Effect::Make) => self.resume_with_made(k, &params[0], shots),
            (None, Effect::Make) if kind == "def" => format!("{}()", params[0]),
            (Some(k), _) => self.use_continuation(k, outer, &scope, shots),
            (None, _) => "0".into(),
        };
        params.extend(k);
        format!("{state}{kind} {}({}) {{ {body} }}", effect.names().1, params.join(", "))
    }

    fn use_continuation(&mut self, k: &str, outer: &Scope, scope: &Scope, shots: usize) -> String {
        let fits =
            |kind| matches!(kind, Kind::SlotStore { youngest } if youngest >= outer.youngest());
        let keep = self.pick(scope, fits).map(|slot| format!("{}[0] := Some({k}); 0", slot.code));
        let mut uses: Vec<_> = (0..shots).map(|_| self.resume(k, scope)).collect();
        match keep.filter(|_| self.chance(50)) {
            // The first raise is resumed, and a later one is kept.
            Some(keep) if self.chance(40) => {
                return format!("if fuel[0] == 60 then ({}) else ({keep})", uses.join("; "));
            }
            Some(keep) => uses[0] = keep,
            None => {}
        }
        uses.join("; ")
    }

    /// Gives each copy a thunk that it made itself, or that the one before it made.
    fn resume_with_made(&mut self, k: &str, maker: &str, shots: usize) -> String {
        let first = format!(
            "var made = fun() {{ 0 }}; if spend(fuel) then (resume {k} {{ made := {maker}() }}; 0) else 0"
        );
        let second =
            self.one_of([format!("resume {k} made"), format!("resume {k} {{ {maker}() }}")]);
        if shots == 1 { first } else { format!("{first}; if spend(fuel) then {second} else 0") }
    }

    pub fn resume(&mut self, k: &str, scope: &Scope) -> String {
        let resume = match self.random.u32(..20) {
            0 => format!("discard {k}"),
            1 => format!("resume_final {k} 0"),
            2 if self.chance(40) && self.spend_budget().is_some() => {
                self.in_parallel(&format!("resume {k} 0"))
            }
            3 if self.chance(50) => format!("resume_with({k}, {})", self.thunk(scope)),
            roll if roll < 10 => format!("resume {k} 0"),
            _ => {
                let mut scope = scope.in_computation();
                let mut body = self.statements(&mut scope, 2);
                body += &self.assign(&mut scope).unwrap_or("0".into());
                format!("resume {k} {{ {body} }}")
            }
        };
        format!("if spend(fuel) then {resume} else 0")
    }

    pub fn raise(&mut self, scope: &mut Scope) -> Option<String> {
        let handler = self.pick(scope, |kind| matches!(kind, Kind::Handler(_)))?;
        let Kind::Handler(effect) = handler.kind else { unreachable!() };
        let argument = match effect {
            Effect::Ask if handler.is_outside_branch => {
                return Some(format!("ask_of({})", handler.code));
            }
            _ if handler.is_outside_branch => return None,
            Effect::Ask => String::new(),
            Effect::Give => self.pick(scope, |kind| kind == Kind::Handler(Effect::Ask))?.code,
            Effect::Lend => self.pick(scope, |kind| kind == Kind::Region)?.code,
            Effect::Run => self.thunk(scope),
            Effect::Make => {
                self.spend_budget()?;
                return Some(format!(
                    "if spend(fuel) then apply({}) else 0",
                    self.raise_make(&handler, scope)
                ));
            }
        };
        Some(format!("raise {}.{}({argument})", handler.code, effect.names().1))
    }

    pub fn raise_make(&mut self, handler: &Binding, scope: &Scope) -> String {
        format!("raise {}.make(fun() {{ {} }})", handler.code, self.thunk(scope))
    }
}
