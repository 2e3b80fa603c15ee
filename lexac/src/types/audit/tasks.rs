//! A task runs on top of its scheduler, and not of the code that spawned it. So all that it needs
//! must be bound outside the scheduler.
//!
//! Where the need or the scheduler is a parameter, the question goes to the callers. The library's
//! schedulers are made by untyped code, so one of them is a parameter that nothing instantiates.

use std::collections::HashSet;

use super::instantiations::Arguments;
use crate::diagnostic::Diagnostic;
use crate::ir::LocalId;
use crate::source::Span;
use crate::types::Checker;
use crate::types::ty::{Captures, Shape};

pub struct Spawn {
    needs: Captures,
    scheduler: Captures,
    span: Span,
}

/// That `need` must outlive `scheduler`.
#[derive(Clone, Copy)]
struct Demand {
    need: LocalId,
    scheduler: LocalId,
    /// Where `need` was given.
    span: Span,
    /// The name by which the need was met inside the scheduler's scope, and where. If it is a
    /// parameter, it may yet stand for something outside.
    inside: Option<(LocalId, Span)>,
    /// `need` is only one of the things that some caller gives, with this scheduler or another.
    is_guess: bool,
}

impl Demand {
    fn each<'n>(
        needs: &'n [LocalId],
        schedulers: &'n [LocalId],
        span: Span,
    ) -> impl Iterator<Item = Demand> + 'n {
        needs.iter().flat_map(move |&need| {
            schedulers.iter().map(move |&scheduler| Demand {
                need,
                scheduler,
                span,
                inside: None,
                is_guess: false,
            })
        })
    }
}

impl Checker<'_> {
    pub(in crate::types) fn log_spawn(
        &mut self,
        needs: &Captures,
        scheduler: &Captures,
        span: Span,
    ) {
        if let Some(log) = &mut self.log {
            log.spawns.push(Spawn { needs: needs.clone(), scheduler: scheduler.clone(), span });
        }
    }

    pub(super) fn judge_spawns(&mut self, log: &super::Log, arguments: &Arguments) {
        for spawn in &log.spawns {
            let [needs, schedulers] = [&spawn.needs, &spawn.scheduler]
                .map(|set| Vec::from_iter(self.solver.members(set)));
            let mut pending: Vec<_> = Demand::each(&needs, &schedulers, spawn.span).collect();
            let mut seen = HashSet::new();
            while let Some(demand @ Demand { need, scheduler, span, inside, .. }) = pending.pop() {
                if (need != scheduler || !self.is_one_capability(need))
                    && self.may_be_scheduler(log, scheduler)
                    && seen.insert((need, scheduler, span, inside))
                    && let Some((name, span)) = self.pursue(demand, log, arguments, &mut pending)
                {
                    self.warn_of_task(name, span, spawn.span);
                }
            }
        }
    }

    /// A program's own handler of `Async` is not one: it is checked as any other is.
    fn may_be_scheduler(&self, log: &super::Log, name: LocalId) -> bool {
        let is_async = |effect| self.annotations.spawns.iter().any(|it| it.0 == effect);
        let is_parameter = !log.handlers.is_label(name) && !self.storage.contains_key(&name);
        is_parameter
            && self.types.get(&name).is_none_or(
                |ty| matches!(ty.parts(), Some((_, Shape::Handler(effect, _))) if is_async(*effect)),
            )
    }

    /// Whether `need` is bound in some other function, that is called with `scheduler` in a
    /// capability argument.
    fn is_in_callee(&self, need: LocalId, scheduler: LocalId, arguments: &Arguments) -> bool {
        self.is_one_capability(scheduler)
            && arguments.parameters().any(|parameter| {
                self.solver.encloses(parameter, need)
                    && arguments.of(parameter).any(|(given, _)| given == scheduler)
            })
    }

    /// Adds the demands that `demand` comes down to. If it fails, gives the name and place to blame.
    fn pursue(
        &self,
        demand: Demand,
        log: &super::Log,
        arguments: &Arguments,
        pending: &mut Vec<Demand>,
    ) -> Option<(LocalId, Span)> {
        let Demand { need, scheduler, span, mut inside, is_guess } = demand;
        let mut calls = arguments.instantiations(scheduler).peekable();
        // Parameters of one function are instantiated together, if typed code calls it at all.
        if log.instantiations.are_of_one_function(need, scheduler)
            || calls.peek().is_some_and(|call| call.arguments.contains_key(&need))
        {
            for call in calls {
                let needs = call.arguments.get(&need).map_or(&[][..], Vec::as_slice);
                pending.extend(Demand::each(needs, &call.arguments[&scheduler], call.span));
            }
            return None;
        }
        let is_made_here = arguments.instantiations(need).next().is_none();
        let is_outside = self.solver.encloses(need, scheduler);
        if is_outside {
            inside = None;
        } else if self.solver.encloses(scheduler, need) && !log.instantiations.links.contains(&need)
        {
            inside = inside.or(Some((need, span)));
        } else if inside.is_none()
            && !is_guess
            && is_made_here
            && !log.instantiations.is_parameter(need)
            && self.is_in_callee(need, scheduler, arguments)
        {
            inside = Some((need, span));
        }
        if inside.is_none() {
            let schedulers = arguments.of(scheduler);
            pending.extend(schedulers.map(|(scheduler, _)| Demand { scheduler, inside, ..demand }));
        }
        if !is_outside {
            let needs = arguments.of(need);
            pending.extend(needs.map(|(need, call)| Demand {
                need,
                scheduler,
                span: call.span,
                inside,
                is_guess: true,
            }));
        }
        let candidates = [inside.filter(|_| is_made_here)?, (need, span)];
        candidates.into_iter().find(|&(name, _)| self.is_one_capability(name))
    }

    fn warn_of_task(&mut self, need: LocalId, span: Span, spawn: Span) {
        let name = self.name(need);
        let warning = if span == spawn {
            let message =
                format!("this task needs `{name}`, which is inside the task that spawns it");
            Diagnostic::warning(span, message)
        } else {
            let message = format!("this gives `{name}` to another task, which cannot reach it");
            Diagnostic::warning(span, message).note(spawn, "the task is spawned here")
        };
        let hint = format!(
            "a task runs on top of its `async_run` or `group`: bind `{name}` outside that, or spawn \
             in a group of its own, `raise io.group(fun(io) {{ … }})`"
        );
        self.report_about(need, warning.hint(hint));
    }
}
