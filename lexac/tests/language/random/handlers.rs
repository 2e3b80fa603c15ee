//! Generates effects, handlers, and the uses of continuations.

use super::generator::{Generator, Inner, Operation, Type};

/// The world's slots, each 0 or a value that was stored earlier.
const MULTI_SHOT_SLOTS: [&str; 2] = ["w[3]", "w[4]"];
const ONE_SHOT_SLOT: &str = "w[5]";
const FUNCTION_SLOT: &str = "w[6]";
const HANDLER_SLOT: &str = "w[7]";

/// What the clauses of a `handle` mostly do.
#[derive(Clone, Copy, PartialEq)]
enum Style {
    Any,
    Parallel,
    Aborting,
    /// It has state, and its clauses are by turns `def` and `exc`.
    Stateful,
}

impl Generator {
    pub fn declare_effects(&mut self) {
        self.effects.clear();
        for effect in 0..self.rng.usize(1..4) {
            let count = self.rng.choice([1, 1, 2, 3]).unwrap();
            let operations: Vec<_> = (0..count).map(|at| self.operation(effect, at)).collect();
            let name = self.name("Effect");
            let declared: String =
                operations.iter().map(|op| format!("dcl {} ", op.name)).collect();
            self.items += &format!("effect {name} {{ {declared}}}\n");
            self.effects.push((name, operations));
        }
    }

    /// It takes handlers of earlier effects only, so that it cannot be made to raise itself.
    fn operation(&mut self, effect: usize, position: usize) -> Operation {
        let arity = self.rng.choice([0, 0, 1, 1, 1, 2, 2, 3, 7]).unwrap();
        let param = |_| match self.rng.usize(..10) {
            _ if !self.allows_obstacle() => Type::Int,
            0..=1 => Type::Function(1),
            2 if effect > 0 => Type::Handler(self.rng.usize(..effect)),
            3 if self.features.regions => Type::Region,
            4 => Type::Data,
            _ => Type::Int,
        };
        let params = (0..arity).map(param).collect();
        let name = if self.one_in(3) { format!("shared{position}") } else { self.name("op") };
        Operation {
            name,
            params,
            result: if self.one_in(6) && self.allows_obstacle() {
                Type::Function(1)
            } else {
                Type::Int
            },
        }
    }

    pub fn raise(&mut self, size: usize) -> Option<String> {
        let (handler, Type::Handler(effect)) = self.find(|ty| matches!(ty, Type::Handler(_)))?
        else {
            unreachable!()
        };
        // One raise then has two handlers that it may reach.
        let other = self.pick(Type::Handler(effect)).filter(|other| *other != handler);
        let handler = match other {
            Some(other) if self.one_in(3) => {
                format!("(if {} % 2 then {handler} else {other})", self.int(0))
            }
            _ => handler,
        };
        let raise = self.raise_to(&handler, effect, size);
        Some(if self.one_in(3) { self.noted(raise) } else { raise })
    }

    fn raise_to(&mut self, handler: &str, effect: usize, size: usize) -> String {
        let operation = self.rng.choice(&self.effects[effect].1).unwrap().clone();
        self.providing(&operation.params, &mut |g| {
            let args = g.arguments(&operation.params, size).join(", ");
            let raise = format!("(raise {handler}.{}({args}))", operation.name);
            if operation.result == Type::Int { raise } else { g.call(&raise, operation.result, 0) }
        })
    }

    /// `inner` under a handler of `effect`, and perhaps under others at the same point.
    pub fn handle(&mut self, effect: usize, size: usize, inner: Inner) -> String {
        self.handle_with(effect, size, Style::Any, inner)
    }

    /// `inner` in tail position, under a handler that never captures, after some work with it.
    pub fn aborting_handle(&mut self, size: usize, inner: Inner) -> String {
        let effect = self.rng.usize(..self.effects.len());
        self.handle_with(effect, size / 2, Style::Aborting, &mut |g| {
            let work = g.int(size / 2);
            let work = format!("if count % 2 then {} else 0", g.noted(work));
            if !g.one_in(3) {
                g.scope.pop();
            }
            format!("{work};\n{}", inner(g))
        })
    }

    /// Runs one copy of a continuation inside another. The inner one leaves a probe, through which
    /// clauses and clean-ups use its handlers and variables, or once those have ended, the outer's.
    pub fn nested_copies(&mut self, size: usize) -> String {
        let [effect, fork, k] = ["Fork", "fork", "k"].map(|stem| self.name(stem));
        self.items += &format!("effect {effect} {{ dcl fork }}\n");
        self.scoped(|g| {
            let probe = g.bind(Type::Probe);
            let copied = &mut |g: &mut Self| {
                let [look, before, leave] = [(); 3].map(|()| g.raise(0).unwrap());
                let (read, after) = (g.int(0), g.int(size / 4));
                format!(
                    "(val {k} = raise {fork}.fork();\n\
                     if {k} then (val r = resume {k} 0; {probe}[0] := 0; r + {after})\n\
                     else ({before};\n{probe}[0] := fun() {{ {read} + {look} }};\n{leave}))"
                )
            };
            let inside = &mut |g: &mut Self| match g.rng.u8(..4) {
                0 => g.scoped(|g| g.variable(None, 0, copied)),
                1 if g.features.finally => g.finally(0, copied),
                _ => g.surrounded(size / 4, copied),
            };
            let style = if g.one_in(3) { Style::Any } else { Style::Stateful };
            let handled = (0..g.effects.len()).max_by_key(|&it| g.effects[it].1.len()).unwrap();
            let body = g.handle_with(handled, size / 4, style, inside);
            format!(
                "(val {probe} = newref {{0}};\nhandle {{\n{body} }}\n\
                 with {fork}: {effect} {{ hdl_s fork(k) {{ resume k k }} }})"
            )
        })
    }

    /// A statement that uses the probe up, if one is in scope.
    pub fn probing(&mut self) -> String {
        let Some(probe) = self.pick(Type::Probe) else { return String::new() };
        format!("(val look = {probe}[0]; {probe}[0] := 0; if look then note(w, look()) else 0);\n")
    }

    /// `inner` under a dozen handlers, as the runtime caches only its long searches.
    pub fn tower(&mut self, inner: Inner) -> String {
        let effect = self.rng.usize(..self.effects.len());
        let name = self.name("tower");
        let storey = self.handle(effect, 0, &mut |g| {
            format!("{name}(height - 1, {})", g.scope.last().unwrap().0)
        });
        let innermost = self.bind(Type::Handler(effect));
        format!(
            "(rec def {name}(height, {innermost}) {{\nif height == 0 then {}\nelse {storey} }};\n\
             {name}(12, 0))",
            inner(self)
        )
    }

    /// A handler whose clauses resume in parallel. Its body holds all that it uses.
    pub fn parallel_handle(&mut self, size: usize) -> String {
        let effect = self.rng.usize(..self.effects.len());
        self.handle_with(effect, size / 3, Style::Parallel, &mut |g| {
            let own = g.scope.last().cloned();
            g.isolate();
            g.scope.extend(own);
            g.int(size)
        })
    }

    fn handle_with(&mut self, effect: usize, size: usize, style: Style, inner: Inner) -> String {
        let mut effects = vec![effect];
        while effects.len() < 3 && size > 0 && self.one_in(4) {
            effects.push(self.rng.usize(..self.effects.len()));
        }
        let (labels, body) = self.scoped(|g| {
            let types: Vec<Type> = effects.iter().map(|&effect| Type::Handler(effect)).collect();
            (g.bind_all(&types), inner(g))
        });
        let mut text = format!("(handle {{\n{body} }}");
        for (label, &effect) in labels.iter().zip(&effects) {
            let clauses = self.clauses(effect, size / effects.len(), style);
            text += &format!("\nwith {label}: {} {{{clauses} }}", self.effects[effect].0);
        }
        text + ")"
    }

    fn clauses(&mut self, effect: usize, size: usize, style: Style) -> String {
        let mut text = String::new();
        let mut state = Vec::new();
        while style == Style::Stateful && state.is_empty()
            || state.len() < 2 && self.one_in(3) && self.allows_obstacle()
        {
            let name = self.name("state");
            text += &format!("\nvar {name} = {};", self.int(size / 4));
            state.push((name, Type::Var));
        }
        let operations = self.effects[effect].1.clone();
        for (position, operation) in operations.iter().enumerate() {
            let size = size / operations.len();
            text += &self.scoped(|g| g.clause(operation, position, &state, size, style));
        }
        text
    }

    fn clause(
        &mut self,
        operation: &Operation,
        position: usize,
        state: &[(String, Type)],
        size: usize,
        style: Style,
    ) -> String {
        let mut params = self.bind_all(&operation.params);
        let integers = params.iter().zip(&operation.params).filter(|(_, ty)| **ty == Type::Int);
        let digest =
            integers.fold(self.rng.u8(..).to_string(), |sum, (x, _)| format!("({x} + 3 * {sum})"));
        let entry = if self.rng.bool() { self.noted(digest) + "; " } else { String::new() };
        let (result, k) = (operation.result, self.name("k"));
        let choices = match style {
            Style::Aborting => 7..9,
            Style::Stateful if position.is_multiple_of(2) => 8..9,
            Style::Stateful => 7..8,
            Style::Any | Style::Parallel => 0..10,
        };
        let (keyword, body) = match self.rng.usize(choices) {
            0..=5 if style == Style::Parallel => ("hdl_s", self.parallel_shots(&k, result)),
            0..=3 if self.features.multi_shot => ("hdl_s", self.multi_shot(&k, result, size)),
            5 if self.features.searches => ("hdl_s", self.multi_shot(&k, result, size)),
            // The compiler rewrites a clause that does little before its one resume.
            0..=4 if self.features.one_shot && self.one_in(3) => {
                ("hdl_1", self.around(size.max(2), &mut |g| g.resume("resume", &k, result, 0)))
            }
            0..=6 if self.features.one_shot && !self.one_in(3) => {
                ("hdl_1", self.surrounded(size, &mut |g| g.only_shot(&k, result, size / 2)))
            }
            7 if self.features.abort => ("exc", self.probing() + &self.int(size)),
            _ => {
                self.scope.extend_from_slice(state);
                let update = |(it, _): &(String, Type)| self.noted(format!("{it} := 2 * {it} + 1"));
                let updates: String = state.iter().map(update).map(|it| it + "; ").collect();
                ("def", updates + &self.value(result, size))
            }
        };
        params.extend(keyword.starts_with("hdl").then_some(k));
        format!("\n{keyword} {}({}) {{\n{entry}{body} }}", operation.name, params.join(", "))
    }

    /// `inner`, often in tail position, else in up to two contexts.
    fn surrounded(&mut self, size: usize, inner: Inner) -> String {
        match self.rng.usize(..4) {
            _ if size == 0 => inner(self),
            0 => inner(self),
            1 => self.around(size / 3, &mut |g| g.around(size / 3, inner)),
            _ => self.around(size / 2, inner),
        }
    }

    pub fn resume(&mut self, keyword: &str, k: &str, ty: Type, size: usize) -> String {
        let value = self.value(ty, size);
        if self.one_in(5) && self.allows_obstacle() {
            format!("({keyword} {k} {{ {value} }})")
        } else {
            format!("({keyword} {k} ({value}))")
        }
    }

    /// A use of `k` after which nobody may use it.
    fn only_shot(&mut self, k: &str, ty: Type, size: usize) -> String {
        match self.rng.usize(..14) {
            0 => self.int(size),
            1..=2 if self.features.discard => format!("((discard {k}) + {})", self.int(size)),
            3..=4 if self.features.stores && ty == Type::Int => {
                format!("({ONE_SHOT_SLOT} := {k}; {})", self.int(size))
            }
            5..=8 => self.resume("resume", k, ty, size),
            _ => self.resume("resume_final", k, ty, size),
        }
    }

    fn multi_shot(&mut self, k: &str, ty: Type, size: usize) -> String {
        // A final shot would race with the others, or spoil the ones that come later.
        let ends = !self.features.parallel_copies && self.one_in(3);
        let mut text = String::new();
        if let Some(checkpoint) = self.pick(Type::Checkpoint).filter(|_| ty == Type::Int) {
            text += &format!("{checkpoint} := {k};\n");
            // Mostly, the variable then holds it alone.
            if !self.one_in(8) {
                let keyword = if ends { "resume_final" } else { "resume" };
                return text + &format!("{keyword} {k} {}", self.rng.u8(..10));
            }
        }
        if !ends && ty == Type::Int {
            self.scope.push((k.into(), Type::Continuation));
            if self.features.stores && self.rng.bool() {
                text += &format!("{} := {k};\n", self.rng.choice(MULTI_SHOT_SLOTS).unwrap());
            }
        }
        let shots = self.rng.choice([0, 1, 1, 1, 2]).unwrap();
        for _ in 0..shots {
            let shot = self.surrounded(size / 3, &mut |g| g.resume("resume", k, ty, size / 4));
            let shot = self.noted(self.fuelled(&shot));
            text += &format!("val {} = {shot};\n", self.bind(Type::Int));
        }
        let earlier =
            self.pick(Type::Int).filter(|_| self.features.parallel_copies || self.rng.bool());
        text += &earlier.map(|earlier| format!("11 * {earlier} + ")).unwrap_or_default();
        text + &self.surrounded(size / 2, &mut |g| {
            if ends { g.only_shot(k, ty, size / 4) } else { g.resume("resume", k, ty, size / 4) }
        })
    }

    fn parallel_shots(&mut self, k: &str, ty: Type) -> String {
        self.isolate();
        let [a, b] =
            [1, 2].map(|size| self.surrounded(size, &mut |g| g.resume("resume", k, ty, 0)));
        format!("par a = {a},\nb = {b} in 3 * a + b")
    }

    /// Stores a closure or a handler while `inner` runs, for other copies to find.
    pub fn fill_slot(&mut self, size: usize, inner: Inner) -> String {
        let (slot, value) = match self.pick(Type::Handler(0)) {
            Some(handler) if self.rng.bool() => (HANDLER_SLOT, handler),
            _ => (FUNCTION_SLOT, self.value(Type::Function(1), size)),
        };
        let [old, result] = [self.name("old"), self.name("result")];
        format!(
            "(val {old} = {slot}; {slot} := {value};\n\
             val {result} = {};\n{slot} := {old}; {result})",
            inner(self)
        )
    }

    pub fn use_checkpoint(&mut self, size: usize) -> Option<String> {
        let checkpoint = self.pick(Type::Checkpoint)?;
        let usage = match self.rng.usize(..8) {
            0 => format!("({checkpoint} := 0)"),
            1 => self.resume("resume", &checkpoint, Type::Int, size),
            _ => format!("resume {checkpoint} {}", self.rng.u8(..10)),
        };
        Some(format!("(if {checkpoint} then {} else 4)", self.fuelled(&usage)))
    }

    pub fn use_slot(&mut self, size: usize) -> String {
        let stored = self.name("stored");
        let (slot, usage) = match self.rng.usize(..6) {
            0 => (FUNCTION_SLOT, self.call(&stored, Type::Function(1), size)),
            1 => (HANDLER_SLOT, self.raise_to(&stored, 0, size)),
            2..=3 => {
                let shot = self.only_shot(&stored, Type::Int, size);
                (ONE_SHOT_SLOT, format!("({ONE_SHOT_SLOT} := 0; {shot})"))
            }
            choice => {
                (MULTI_SHOT_SLOTS[choice % 2], self.resume("resume", &stored, Type::Int, size))
            }
        };
        format!("(val {stored} = {slot};\nif {stored} then {} else 4)", self.fuelled(&usage))
    }
}
