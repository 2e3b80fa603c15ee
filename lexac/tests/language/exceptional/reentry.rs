//! Continuations that are resumed from inside themselves, which is where a name and the frames that
//! it came through part ways.

use super::generator::{EVERY_EFFECT, Generator};
use super::scope::{Kind, Needs, Scope};

impl Generator {
    /// A multi-shot `handle` whose body resumes copies of itself. Handlers that are installed before
    /// the capture then exist several times, and their `exc` clauses look at the outer copy's state.
    pub fn reentrant(&mut self, scope: &Scope, depth: usize) -> String {
        let (outside, needs) = scope.capturable(&mut self.rng, EVERY_EFFECT, Needs::new());
        let [fork, saved, probe] = ["fork", "saved", "probe"].map(|stem| self.name(stem));
        let effects: Vec<_> = (0..self.rng.usize(1..3)).map(|_| self.effect()).collect();
        let body = &mut |this: &mut Self, scope: &Scope| {
            let scope = scope.without(&Kind::Probe).with(&saved, Kind::Saved, needs.clone());
            let label = scope.innermost_label();
            let (first, last) = (this.leaf(&scope), this.expression(&scope, depth));
            let again = this.resume_saved(&scope, &saved, depth);
            format!(
                "val is_outer = raise {fork}.fork() == 0; note(t, raise {label}.one(1));\n\
                 (if is_outer then ({probe}[1] := 1; val r = {again}; {probe}[1] := 0; r)\n\
                 else raise {label}.one(2) + {first}) + {last}"
            )
        };
        let inner =
            self.handle(&outside.with_plain(&probe, Kind::Probe), 0, &effects, &needs, body);
        format!(
            "(val {saved} = newref {{Empty}}; val {probe}: ref<any> = newref {{0, 0}};\n\
             handle {{ {inner} }} with {fork}: Fork {{\n\
             hdl_s fork(k) {{ {saved}[0] := Saved(k); resume k 0 }} }})"
        )
    }

    /// The copy can tell that it is an inner one, by a value that is not 0.
    pub fn resume_saved(&mut self, scope: &Scope, saved: &str, depth: usize) -> String {
        let with = match self.features.computation && self.rng.bool() {
            true => format!("{{ note(t, {}); 1 }}", self.expression(scope, depth)),
            false => "1".to_owned(),
        };
        let k = self.name("k");
        format!(
            "(match {saved}[0] with | Empty -> {{ 0 }}\n\
             | Saved({k}) -> {{ if spend(t) then 100 + resume {k} {with} else 2 }})"
        )
    }

    /// A computation that raises to the handler whose clause it is from. It is captured with the
    /// continuation, and goes on under the next activation of that clause.
    pub fn recaptured(&mut self, scope: &Scope, depth: usize) -> String {
        let (outside, needs) = scope.capturable(&mut self.rng, EVERY_EFFECT, Needs::new());
        let [runner, own, left, k] = ["runner", "own", "left", "k"].map(|stem| self.name(stem));
        let is_multi_shot = self.features.multi_shot && self.rng.bool();
        let mut in_clause = outside.with_plain(&left, Kind::Integer);
        if is_multi_shot {
            in_clause = in_clause.with(&k, Kind::MultiShot, needs.clone());
        }
        let resume = &mut |this: &mut Self, scope: &Scope| {
            let (before, after) = (this.leaf(scope), this.expression(scope, depth));
            format!(
                "resume {k} {{ note(t, {before});\n\
                 (if {left} > 0 && spend(t) then raise {own}.run({own}, {left} - 1) else 0)\n\
                 + note(t, {after}) }}"
            )
        };
        let effects = [self.effect()];
        let clause = self.handle(&in_clause, 0, &effects, &needs, resume);
        let (times, rest) = (self.rng.u8(1..3), self.leaf(&outside));
        format!(
            "(handle {{ raise {runner}.run({runner}, {times}) + {rest} }} with {runner}: Run {{\n\
             {} run({own}, {left}, {k}) {{ {clause} }} }})",
            if is_multi_shot { "hdl_s" } else { "hdl_1" }
        )
    }
}
