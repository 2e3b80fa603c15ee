//! Each copy of a region has the variables that were declared before the copy, and then its own.
//! Their types say only `{r}`, so one copy can hand another a variable that it lacks.
//!
//! That takes four steps, in this order and all in the scope of the region:
//!
//! 1. a cell is made that the copies will share, for values that mention the region
//! 2. a raise copies the region
//! 3. a variable is declared in the region
//! 4. a value is stored in the cell

use std::collections::{BTreeMap, HashMap, HashSet};

use super::handlers::Routes;
use super::instantiations::Arguments;
use super::moments::{Moment, Window};
use crate::diagnostic::Diagnostic;
use crate::ir::LocalId;
use crate::source::Span;
use crate::types::Checker;
use crate::types::captures::Tick;
use crate::types::ty::{Captures, Type};

#[derive(Default)]
pub struct Log {
    /// Those that `region` binds.
    regions: HashSet<LocalId>,
    /// The `var`s that are declared in a region.
    variables: HashMap<LocalId, Variable>,
    events: Vec<Event>,
    /// What each call, raise and resume needs, in the order of their ticks.
    needs: Vec<(Captures, Moment)>,
}

struct Variable {
    declared: Moment,
    is_captured: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Access {
    Allocate,
    Declare,
    Store,
}

struct Event {
    access: Access,
    subject: Subject,
    moment: Moment,
    span: Span,
}

enum Subject {
    /// A cell on the heap, with the type of its contents.
    Cell(Type),
    /// A region's variable, as a cell.
    Variable(LocalId),
    /// The region that a variable is declared in.
    HomeOf(LocalId),
    Names(Vec<LocalId>),
}

/// An event, as the scope of one region sees it.
#[derive(Clone, Copy)]
struct Step {
    window: Window,
    span: Span,
}

impl Checker<'_> {
    pub(in crate::types) fn log_region(&mut self, region: LocalId) {
        if let Some(log) = &mut self.log {
            log.regions.regions.insert(region);
        }
    }

    /// The call, raise or resume that began at the tick `start` may raise to any of `needs`.
    pub(in crate::types) fn log_need(&mut self, needs: &Captures, start: Tick) {
        let moment = self.moment_since(start);
        if let Some(log) = self.log.as_mut().filter(|_| !needs.is_empty()) {
            log.regions.needs.push((needs.clone(), moment));
        }
    }

    pub(in crate::types) fn log_cell(&mut self, access: Access, contents: &Type, span: Span) {
        self.log_event(access, Subject::Cell(contents.clone()), span);
    }

    pub(in crate::types) fn log_declaration(&mut self, var: LocalId) {
        let (declared, span) = (self.moment(), self.declared(var));
        if let Some(log) = &mut self.log {
            log.regions.variables.insert(var, Variable { declared, is_captured: false });
        }
        self.log_event(Access::Allocate, Subject::Variable(var), span);
        self.log_event(Access::Declare, Subject::HomeOf(var), span);
    }

    pub(in crate::types) fn log_access(&mut self, var: LocalId) {
        if let Some(log) = &mut self.log
            && let Some(variable) = log.regions.variables.get_mut(&var)
        {
            variable.is_captured |= variable.declared.deferral != log.moments.current;
        }
    }

    pub(in crate::types) fn log_assignment(&mut self, var: LocalId, span: Span) {
        if self.log.as_ref().is_some_and(|log| log.regions.variables.contains_key(&var)) {
            self.log_event(Access::Store, Subject::Variable(var), span);
        }
    }

    /// A multi-shot clause is itself a cell that its copies share.
    pub(super) fn log_carriers(&mut self, names: Vec<LocalId>, span: Span) {
        self.log_event(Access::Allocate, Subject::Names(names.clone()), span);
        self.log_event(Access::Store, Subject::Names(names), span);
    }

    fn log_event(&mut self, access: Access, subject: Subject, span: Span) {
        let moment = self.moment();
        if let Some(log) = &mut self.log {
            log.regions.events.push(Event { access, subject, moment, span });
        }
    }

    pub(super) fn judge_regions(
        &mut self,
        log: &super::Log,
        arguments: &Arguments,
        routes: &Routes,
        unseen_handlers: &[LocalId],
    ) {
        if log.regions.variables.is_empty() {
            return;
        }
        let labels = log.handlers.labels(|handler| handler.copies);
        let mut copying = routes.leading_to(labels.chain(unseen_handlers.iter().copied()));
        // A computation that forks copies whichever continuation it has been put in.
        if log.computations.in_kept().any(|(needs, _)| self.needs_any(needs, &copying)) {
            copying.extend(routes.leading_to(log.handlers.labels(|handler| handler.keeps)));
        }
        let steps = self.steps(log, arguments);
        for (&(region, _), cells) in steps.iter().filter(|(key, _)| key.1 == Access::Allocate) {
            let steps_of = |access| steps.get(&(region, access)).map_or(&[][..], Vec::as_slice);
            if let Some((time, _)) = next_step(cells, 0)
                && let Some(time) = self.next_copy(log, region, &copying, time)
                && let Some((time, declaration)) = next_step(steps_of(Access::Declare), time)
                && let Some((_, store)) = next_step(steps_of(Access::Store), time)
            {
                self.warn_of_region(region, declaration, store);
            }
        }
        // A computation from one copy that runs in another joins the two as a cell would.
        let kept = routes.leading_to(log.handlers.labels(|it| it.copies && it.keeps));
        for (needs, span) in log.computations.in_kept() {
            for region in self.solver.members(needs) {
                if let Some(declarations) = steps.get(&(region, Access::Declare))
                    && let Some(time) = self.next_copy(log, region, &kept, 0)
                    && let Some((_, declaration)) = next_step(declarations, time)
                {
                    self.warn_of_region(region, declaration, span);
                }
            }
        }
    }

    /// The events of each region. One that concerns a parameter happens where that is instantiated.
    fn steps(
        &self,
        log: &super::Log,
        arguments: &Arguments,
    ) -> BTreeMap<(LocalId, Access), Vec<Step>> {
        let mut pending = Vec::new();
        for Event { access, subject, moment, span } in &log.regions.events {
            for name in self.concerned(log, subject) {
                let window = self.window(&log.moments, *moment, name);
                pending.push((name, *access, Step { window, span: *span }));
            }
        }
        let (mut steps, mut followed) = (BTreeMap::<_, Vec<_>>::new(), HashSet::new());
        while let Some((name, access, step)) = pending.pop() {
            let outlasts_call = step.window.latest == Window::NO_END;
            if log.regions.regions.contains(&name) {
                steps.entry((name, access)).or_default().push(step);
            } else if followed.insert((name, access, outlasts_call)) {
                for (argument, call) in arguments.of(name) {
                    let mut window = self.window(&log.moments, call.moment, argument);
                    if outlasts_call {
                        window.latest = Window::NO_END;
                    }
                    pending.push((argument, access, Step { window, ..step }));
                }
            }
        }
        steps
    }

    /// The names that an event concerns.
    fn concerned(&self, log: &super::Log, subject: &Subject) -> Vec<LocalId> {
        let is_region = |name| log.regions.regions.contains(&name);
        match *subject {
            Subject::Cell(ref contents) => self.mentioned(contents),
            Subject::Names(ref names) => names.clone(),
            Subject::Variable(var) => {
                // It is copied with its own region, and with any region around that.
                let homes = self.solver.members(&self.storage[&var]);
                let is_copied_with = |name, home| {
                    name == home || is_region(home) && self.solver.encloses(name, home)
                };
                let mut names = self.mentioned(&self.type_of(var));
                names.retain(|&name| !homes.iter().all(|&home| is_copied_with(name, home)));
                names
            }
            Subject::HomeOf(var) => {
                // No value can lead to a variable that only the region's straight line uses.
                let Variable { declared, is_captured } = log.regions.variables[&var];
                let is_deferred =
                    |home| self.window(&log.moments, declared, home).latest == Window::NO_END;
                let homes = self.solver.members(&self.storage[&var]).into_iter();
                homes.filter(|&home| is_captured || !is_region(home) || is_deferred(home)).collect()
            }
        }
    }

    /// The first tick from `time` on at which a handler outside `region` can copy it.
    fn next_copy(
        &self,
        log: &super::Log,
        region: LocalId,
        copying: &HashSet<LocalId>,
        time: Tick,
    ) -> Option<Tick> {
        let (needs, scope) = (&log.regions.needs, self.solver.scope(region));
        let [first, end] = [scope.start, scope.end]
            .map(|tick| needs.partition_point(|(_, moment)| moment.ticks.latest < tick));
        let copies =
            |name: &LocalId| copying.contains(name) && !self.solver.encloses(region, *name);
        let raises = needs[first..end].iter();
        let raises = raises.filter(|(needs, _)| self.solver.members(needs).iter().any(copies));
        raises
            .filter_map(|(_, moment)| self.window(&log.moments, *moment, region).first_from(time))
            .min()
    }

    fn warn_of_region(&mut self, region: LocalId, declaration: Span, store: Span) {
        let name = self.name(region);
        let message = format!(
            "only one copy of the region `{name}` has this variable, but a value that uses it can \
             reach another"
        );
        let hint = format!(
            "declare it before the raise that copies `{name}`, open `{name}` outside the multi-shot \
             handler, or keep the value in a `var`"
        );
        let warning =
            Diagnostic::warning(declaration, message).note(store, "the copies share this");
        self.report_about(region, warning.hint(hint));
    }
}

/// The step that can come soonest from `time` on, and when.
fn next_step(steps: &[Step], time: Tick) -> Option<(Tick, Span)> {
    steps.iter().filter_map(|step| Some((step.window.first_from(time)?, step.span))).min()
}
