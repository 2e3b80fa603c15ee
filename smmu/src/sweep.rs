//! Sweeps, which give back the pages that deep frames have left behind.

use std::cell::Cell;

use crate::arch::page_size;
use crate::linux::{self, KeepErrno};
use crate::segment::hook;
use crate::{Cache, Segment, pool};

/// This much stays below a stack's frames.
const KEPT_BYTES: usize = 16 << 10;
/// Of the running chain, from its inner end.
const MOST_RUNNING: usize = 16;

// A period is counted in stacks taken.
const LEAST_PERIOD: usize = 1 << 15;
/// A probe is a system call, which costs about as much as taking 20 stacks.
const PERIOD_PER_PROBE: usize = 1 << 10;
const MOST_DOUBLINGS: u32 = 10;

/// When a thread's next sweep is due.
#[repr(C)]
#[derive(Default)]
pub struct Schedule {
    /// Each stack that the thread takes counts it down.
    pub countdown: Cell<isize>,
    /// Of the period. They grow while a program keeps going deep, as it would fault the pages in again.
    doublings: Cell<u32>,
}

#[derive(Default)]
struct Tally {
    probes: usize,
    has_released: bool,
}

impl Tally {
    /// # Safety
    /// Nothing that is needed lies on the stack of `segment` below `sp`.
    unsafe fn release_below(&mut self, segment: &Segment, sp: usize) {
        let (limit, end) =
            (segment.limit.get(), sp.saturating_sub(KEPT_BYTES) / page_size() * page_size());
        let probed = end.saturating_sub(linux::PROBED_BYTES).max(limit)..end;
        self.probes += 1;
        if !probed.is_empty() && linux::is_any_resident(probed) {
            self.has_released = true;
            // SAFETY: as the caller promises.
            unsafe { linux::decommit(limit, end - limit) };
        }
    }

    /// Any use of a segment sets its `base`, so one that has none has been swept already.
    fn sweep_free(&mut self, segment: &Segment) {
        if segment.base.take() == 0 {
            return segment.shrink_labels();
        }
        // SAFETY: the stack is free, and late reuse ends here, as one is being taken.
        unsafe { self.release_below(segment, segment.top.get()) };
    }
}

/// Sweeps the free stacks, and those nearest the inner end of the running chain.
///
/// # Safety
/// `current` is the calling thread's. If `sp` is on it, nothing that is needed lies below that.
#[cold]
pub unsafe fn sweep(cache: &Cache, current: &'static Segment, sp: usize) {
    let _errno = KeepErrno::now();
    let mut tally = Tally::default();
    cache.free_stacks().for_each(|segment| tally.sweep_free(segment));
    pool::lock().warm.iter().for_each(|segment| tally.sweep_free(segment));
    for (index, segment) in current.outward().take(MOST_RUNNING).enumerate() {
        let sp = if index == 0 { sp } else { segment.sp.get() };
        if segment.contains(sp) && !segment.has(hook::SHARED) {
            // SAFETY: as the caller promises, and the live bytes of the others start at their `sp`.
            unsafe { tally.release_below(segment, sp) };
        }
    }
    let Schedule { countdown, doublings } = &cache.sweeps;
    doublings.set(match tally.has_released {
        true => (doublings.get() + 2).min(MOST_DOUBLINGS),
        false => doublings.get().saturating_sub(1),
    });
    let period = (LEAST_PERIOD << doublings.get()).max(tally.probes * PERIOD_PER_PROBE);
    countdown.set(period as isize);
}

impl Schedule {
    pub(crate) fn start(&self) {
        self.countdown.set(LEAST_PERIOD as isize);
    }

    /// Counts `stacks` more, and returns whether a sweep is due.
    #[inline]
    pub fn advance(&self, stacks: isize) -> bool {
        self.countdown.set(self.countdown.get() - stacks);
        self.countdown.get() < 0
    }
}
