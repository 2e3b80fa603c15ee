//! When a piece of code can run. Straight-line code runs in the order in which it is checked.
//! *Deferred* code, such as a function's body, can run at any time after it is reached.

use crate::ir::LocalId;
use crate::types::Checker;
use crate::types::captures::Tick;

#[derive(Default)]
pub struct Log {
    deferrals: Vec<Deferral>,
    pub current: Option<DeferralId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct DeferralId(usize);

struct Deferral {
    reached: Tick,
    outer: Option<DeferralId>,
}

#[derive(Clone, Copy)]
pub struct Window {
    pub earliest: Tick,
    pub latest: Tick,
}

impl Window {
    pub const NO_END: Tick = Tick::MAX;

    pub fn first_from(self, time: Tick) -> Option<Tick> {
        (time <= self.latest).then_some(time.max(self.earliest))
    }
}

#[derive(Clone, Copy)]
pub struct Moment {
    /// Within the innermost deferred code around it.
    pub ticks: Window,
    pub deferral: Option<DeferralId>,
}

impl Checker<'_> {
    /// Checks code that can run at any time from the tick `reached` on.
    pub(in crate::types) fn deferred(&mut self, reached: Tick, check: impl FnOnce(&mut Self)) {
        let Some(log) = &mut self.log else { return check(self) };
        let Log { deferrals, current } = &mut log.moments;
        let outer = current.replace(DeferralId(deferrals.len()));
        deferrals.push(Deferral { reached, outer });
        self.solver.tick();
        check(self);
        if let Some(log) = &mut self.log {
            log.moments.current = outer;
        }
    }

    /// The moment of the code that has been checked since the tick `start`.
    pub(super) fn moment_since(&mut self, start: Tick) -> Moment {
        // Outside the audit the clock counts births and nothing else.
        let latest = if self.log.is_some() { self.solver.tick() } else { start };
        let deferral = self.log.as_ref().and_then(|log| log.moments.current);
        Moment { ticks: Window { earliest: start, latest }, deferral }
    }

    pub(super) fn moment(&mut self) -> Moment {
        self.moment_since(self.solver.now())
    }

    /// When `moment` can come, in one run of the scope of `name`.
    pub(super) fn window(&self, log: &Log, moment: Moment, name: LocalId) -> Window {
        let Moment { ticks: mut window, mut deferral } = moment;
        while let Some(Deferral { reached, outer }) = deferral.map(|id| &log.deferrals[id.0])
            && *reached > self.solver.birth(name)
        {
            window = Window { earliest: *reached, latest: Window::NO_END };
            deferral = *outer;
        }
        window
    }
}
