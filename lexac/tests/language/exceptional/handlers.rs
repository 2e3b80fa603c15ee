//! Random `handle`s and their clauses.

use super::generator::{EVERY_EFFECT, Generator};
use super::scope::{Kind, Needs, Scope};

type Body<'b> = &'b mut dyn FnMut(&mut Generator, &Scope) -> String;

impl Generator {
    fn clause_keyword(&mut self, may_capture: bool) -> &'static str {
        match self.rng.u8(..8) {
            0 => "exc",
            1..=3 if may_capture && self.features.one_shot => "hdl_1",
            4 | 5 if may_capture && self.features.multi_shot => "hdl_s",
            6 if !may_capture => "exc",
            _ => "def",
        }
    }

    /// `body` may mention something that has the needs `held`, whatever the scope it is given.
    pub fn handle(
        &mut self,
        scope: &Scope,
        depth: usize,
        effects: &[usize],
        held: &Needs,
        body: Body,
    ) -> String {
        let may_capture = self.rng.u8(..5) < 2;
        let (outside, needs) = match may_capture {
            true => scope.capturable(&mut self.rng, EVERY_EFFECT, held.clone()),
            false => (scope.clone(), Needs::new()),
        };
        // A probe is of use to a handler that has state, a `def` clause and an `exc` clause.
        let is_probed = scope.has(&Kind::Probe) && self.rng.u8(..3) > 0;
        let (mut inside, mut handlers) = (outside.clone(), String::new());
        for &effect in effects {
            let label = self.name("h");
            let state = (is_probed || self.rng.bool()).then(|| self.name("s"));
            inside = inside.with_plain(&label, Kind::Label(effect));
            handlers += &format!("\nwith {label}: E{effect} {{");
            handlers.extend(state.iter().map(|state| format!(" var {state} = t[0];")));
            for (operation, arity, probed) in [("one", 1, "def"), ("three", 3, "exc")] {
                let keyword = if is_probed { probed } else { self.clause_keyword(may_capture) };
                let state = state.as_deref().filter(|_| keyword == "def");
                let clause = self.clause(&outside, depth.min(1), keyword, arity, state, &needs);
                handlers += &format!("\n  {keyword} {operation}{clause}");
            }
            handlers += " }";
        }
        format!("(handle {{ {} }}{handlers})", body(self, &inside))
    }

    fn clause(
        &mut self,
        outside: &Scope,
        depth: usize,
        keyword: &str,
        arity: usize,
        state: Option<&str>,
        needs: &Needs,
    ) -> String {
        let mut params: Vec<_> = (0..arity).map(|_| self.name("p")).collect();
        let mut scope = outside.clone();
        params.iter().for_each(|param| scope = scope.with_plain(param, Kind::Integer));
        // The number tells which clause ran.
        let mut start = format!("note(t, {} + {});", 1000 * self.names, params.join(" - "));
        if let Some(state) = state {
            scope = scope.with_plain(state, Kind::Variable);
            start += &format!(" note(t, {state} := {state} + 1);");
        }
        match (outside.pick(&mut self.rng, |it| *it == Kind::Probe).map(|it| it.name), state) {
            (Some(probe), Some(state)) => start += &format!(" {probe}[0] := fun() {{ {state} }};"),
            (Some(probe), None) if keyword == "exc" => {
                start +=
                    &format!(" if {probe}[0] && {probe}[1] then note(t, {probe}[0]()) else 0;");
            }
            _ => {}
        }
        let depth = self.rng.usize(..=depth);
        let end = match keyword {
            "def" | "exc" if self.rng.u8(..3) == 0 => self.atom(&scope),
            "def" | "exc" => self.expression(&scope, depth),
            _ => {
                let k = self.name("k");
                params.push(k.clone());
                if keyword == "hdl_s" {
                    start += &format!(" if spend(t) then note(t, resume {k} 9) else 0;");
                    scope = scope.with(&k, Kind::MultiShot, needs.clone());
                }
                self.last_use(&scope, depth, &k, needs)
            }
        };
        format!("({}) {{ {start} {end} }}", params.join(", "))
    }

    /// Uses the continuation `k` at most once more, perhaps from other frames than the clause's.
    fn last_use(&mut self, scope: &Scope, depth: usize, k: &str, needs: &Needs) -> String {
        match self.rng.u8(..12) {
            0 | 1 if depth > 0 => {
                let effects = [self.effect()];
                let body = &mut |this: &mut Self, it: &Scope| this.last_use(it, 0, k, needs);
                self.handle(scope, 0, &effects, needs, body)
            }
            2 => {
                let (captured, _) = scope.capturable(&mut self.rng, EVERY_EFFECT, needs.clone());
                format!("(fun(): int {{ {} }})()", self.last_use(&captured, 0, k, needs))
            }
            3 if self.features.discard => format!("(discard {k}; {})", self.expression(scope, 0)),
            4..=6 if self.features.computation => {
                format!("(resume {k} {{ {} }})", self.expression(scope, depth))
            }
            7 | 8 => format!("({} + {})", self.last_use(scope, 0, k, needs), self.atom(scope)),
            9 => format!("(resume_final {k} {})", self.atom(scope)),
            10 => format!("(resume {k} {})", self.atom(scope)),
            _ => format!("(resume {k} ({}))", self.expression(scope, depth)),
        }
    }

    /// A body whose continuations leave their clauses, for the prelude's `drain` to resume.
    pub fn drained(&mut self, scope: &Scope, depth: usize) -> String {
        let (outside, _) = scope.capturable(&mut self.rng, EVERY_EFFECT, Needs::new());
        let (label, effect) = (self.name("h"), self.effect());
        let body = self.expression(&outside.with_plain(&label, Kind::Label(effect)), depth + 1);
        let value = self.expression(&outside, 0);
        format!(
            "drain(t, handle {{ Done({body}) }} with {label}: E{effect} {{\n\
             hdl_1 one(y, k) {{ Paused(y, k) }} hdl_1 three(y, _, _, k) {{ Paused({value}, k) }} }})"
        )
    }
}
