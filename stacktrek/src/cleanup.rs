//! Clean-ups: code that runs when control leaves a body for good.
//!
//! A segment's `cleanup` is the depth of its innermost clean-up's landing. An abort, a discard or an
//! exception comes down there; the clean-up runs where it stands, and then starts the exit again. All
//! of that state is in frames, so a clean-up can itself be captured and copied.

use std::ffi::c_void;
use std::ptr;

use smmu::{Segment, hook};

use crate::arch::{self, Landing};
use crate::continuation::{Cont, trek_discard};
use crate::exception::{OrRethrow, Thrown, call};
use crate::exception_state::refuse_copy;
use crate::fatal::fatal;
use crate::handler::{Word, trek_raise_checked};
use crate::segment::{enter, guard};
use crate::thread::{Exit, Thread};
use crate::unwinding::trek_unwind;

/// The code with which an exit comes down at a clean-up's landing.
pub const OUTCOME_INTERRUPTED: usize = 1;

/// The `operation` of a discard that runs only the clean-ups which own something.
pub(crate) const DROPPING: usize = 1;

pub type Action = Option<unsafe extern "C" fn(env: *mut c_void)>;
pub type Protected = Option<unsafe extern "C" fn(env: *mut c_void) -> Word>;

/// What a segment's `cleanup` leads to, in the frames of the C API.
#[repr(C)]
struct Record {
    landing: Landing,
    /// The `cleanup` of the segment outside this one.
    outer: usize,
    /// Set if it owns something.
    copied: Action,
    env: *mut c_void,
}

/// How control has left a body.
#[must_use]
pub enum Ending {
    Returned(Word),
    Threw(Thrown),
    Exited(Exit),
}

/// Runs `body(argument)`, and stops whatever leaves it. Meanwhile `copied(env)` runs in each copy.
///
/// # Safety
/// The caller invariant, and the caller lets an exit go on.
#[inline(always)]
unsafe fn intercept(copied: Action, env: *mut c_void, body: usize, argument: usize) -> Ending {
    let (_, segment) = Thread::started();
    let mut record =
        Record { landing: Landing::default(), outer: segment.cleanup.get(), copied, env };
    let record = &raw mut record;
    let label_count = segment.label_count.get();
    segment.cleanup.set(segment.depth_of(record.expose_provenance()));
    // SAFETY: the caller invariant; the record outlives the call.
    unsafe {
        let outcome = guard(segment, &raw mut (*record).landing, body, argument, 0);
        let (thread, segment) = Thread::started();
        segment.cleanup.set((*record).outer);
        segment.label_count.set(label_count);
        match outcome.code {
            0 => Ending::Returned(outcome.value),
            _ => Thrown::of(&outcome).map_or(Ending::Exited(thread.exit.get()), Ending::Threw),
        }
    }
}

/// [`intercept`] for a closure.
///
/// # Safety
/// The same, and an exit may skip the closure's frame.
pub unsafe fn intercept_closure<F: FnOnce() -> Word>(
    copied: Action,
    env: *mut c_void,
    body: F,
) -> Ending {
    unsafe extern "C-unwind" fn run<F: FnOnce() -> Word>(body: *mut F) -> Word {
        // SAFETY: it is the closure below, which is called once.
        unsafe { body.read()() }
    }
    let mut body = std::mem::ManuallyDrop::new(body);
    // SAFETY: as the caller promises.
    unsafe {
        intercept(copied, env, run::<F> as *const () as usize, (&raw mut body).expose_provenance())
    }
}

impl Ending {
    /// Goes on as if nothing had stopped it.
    ///
    /// # Safety
    /// The caller is the one that stopped it.
    #[inline]
    pub unsafe fn go_on(self) -> Word {
        // SAFETY: as the caller promises, so the exit's target is still on the running chain.
        unsafe {
            match self {
                Ending::Returned(value) => value,
                Ending::Threw(thrown) => thrown.rethrow(),
                Ending::Exited(exit) if exit.handler == 0 => go_on_discarding(exit),
                Ending::Exited(Exit { handler, operation, value }) => call(
                    trek_raise_checked as *const () as usize,
                    [handler, operation, value as usize],
                ),
            }
        }
    }

    fn is_dropping(&self) -> bool {
        matches!(self, Ending::Exited(Exit { handler: 0, operation: DROPPING, .. }))
    }

    /// Runs `cleanup(env)`, and goes on unless that starts an exit of its own.
    ///
    /// # Safety
    /// The caller invariant, and as for [`go_on`](Self::go_on).
    #[inline(always)]
    unsafe fn go_on_after(self, cleanup: usize, env: usize) -> Word {
        // SAFETY: as the caller promises.
        unsafe {
            match self {
                Ending::Threw(thrown) => rethrow_after(thrown, cleanup, env),
                Ending::Exited(exit) if exit.handler == 0 => discard_after(exit, cleanup, env),
                ending => {
                    call(cleanup, [env]);
                    ending.go_on()
                }
            }
        }
    }
}

unsafe fn go_on_discarding(exit: Exit) -> ! {
    Thread::get().exit.set(exit);
    // SAFETY: the discarded segments are on the running chain.
    unsafe {
        let _ = arch::unwind(exit.value as usize, 0, 0, 0, 0);
        std::hint::unreachable_unchecked()
    }
}

#[cold]
unsafe fn rethrow_after(thrown: Thrown, cleanup: usize, env: usize) -> Word {
    // SAFETY: the caller invariant.
    unsafe {
        match intercept(Some(refuse_copy), ptr::null_mut(), cleanup, env) {
            Ending::Returned(_) => thrown.rethrow(),
            replacement => {
                thrown.delete();
                replacement.go_on()
            }
        }
    }
}

/// The clean-up runs behind a fence, which only raises to tail clauses can cross.
#[cold]
unsafe fn discard_after(exit: Exit, cleanup: usize, env: usize) -> ! {
    let (thread, _) = Thread::started();
    let fence = thread.get_stack();
    fence.base.set(fence.top.get());
    fence.mark(hook::FENCE);
    thread.fences.set(thread.fences.get() + 1);
    // SAFETY: the caller invariant. Nothing can capture across the fence, so the thread and the
    // discarded segments are the same afterwards.
    unsafe {
        let ending = enter(fence, cleanup, env, 0);
        thread.fences.set(thread.fences.get() - 1);
        ending.or_rethrow();
        go_on_discarding(exit)
    }
}

/// Runs a clean-up that has interrupted a discard, and goes on with the discard.
///
/// # Safety
/// The caller invariant, and the thread's `exit` is that of the discard.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_cleanup_under_discard(cleanup: Action, env: *mut c_void) -> ! {
    let cleanup = cleanup.map_or(0, |cleanup| cleanup as usize);
    // SAFETY: as the caller promises.
    unsafe { discard_after(Thread::get().exit.get(), cleanup, env as usize) }
}

/// Has the value of `body(env)`, and runs `cleanup(env)` when control leaves the body for good.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_finally(
    body: Protected,
    cleanup: Action,
    env: *mut c_void,
) -> Word {
    let (Some(body), Some(cleanup)) = (body, cleanup) else {
        fatal("trek_finally with a null function")
    };
    // SAFETY: the caller invariant.
    unsafe {
        match intercept(None, env, body as usize, env as usize) {
            ending if ending.is_dropping() => ending.go_on(),
            ending => ending.go_on_after(cleanup as usize, env as usize),
        }
    }
}

/// `trek_finally` for a frame that owns something. `copied(env)` runs for each new copy of the frame,
/// and even `trek_drop` runs the clean-up.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_finally_owning(
    body: Protected,
    cleanup: Action,
    copied: Action,
    env: *mut c_void,
) -> Word {
    let (Some(body), Some(cleanup), Some(_)) = (body, cleanup, copied) else {
        fatal("trek_finally_owning with a null function")
    };
    // SAFETY: the caller invariant.
    unsafe {
        intercept(copied, env, body as usize, env as usize)
            .go_on_after(cleanup as usize, env as usize)
    }
}

/// Has the value of `clause(env, arg, k)`. If an abort, a discard or an exception passes that by, and
/// `k` is not used up, it ends `k` in the same way.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_holding(
    clause: Option<unsafe extern "C" fn(env: *mut c_void, arg: Word, k: Cont) -> Word>,
    env: *mut c_void,
    arg: Word,
    k: Cont,
) -> Word {
    let Some(clause) = clause else { fatal("trek_holding with a null function") };
    let run = || [env as usize, arg as usize, k as usize];
    // SAFETY: the caller invariant.
    unsafe {
        let ending = intercept_closure(None, env, || call(clause as usize, run()));
        let end = match ending {
            Ending::Returned(value) => return value,
            _ if Segment::from_ticket(k.addr() as u64).is_none() => return ending.go_on(),
            _ if ending.is_dropping() => return ending.go_on(),
            Ending::Threw(_) => trek_unwind,
            Ending::Exited(_) => trek_discard,
        };
        ending.go_on_after(end as usize, k as usize)
    }
}

/// The records of a stopped segment, innermost first, wherever its frames are now.
///
/// # Safety
/// Its frames are the C API's, and stay where they are meanwhile.
unsafe fn records(segment: &Segment) -> impl Iterator<Item = &Record> {
    let at = |depth: usize| {
        let offset = segment.at_depth(depth).wrapping_sub(segment.sp.get());
        // SAFETY: as the caller promises.
        (depth != 0).then(|| unsafe { &*segment.live_bytes().add(offset).cast::<Record>() })
    };
    std::iter::successors(at(segment.cleanup.get()), move |record| at(record.outer))
}

/// # Safety
/// As for [`records`].
pub unsafe fn owns_something(segment: &Segment) -> bool {
    // SAFETY: as the caller promises.
    unsafe { records(segment) }.any(|record| record.copied.is_some())
}

/// Calls `copied` for each clean-up of a new copy that has one, outermost first.
///
/// # Safety
/// As for [`records`], of the segments from `leaf` to `outermost`, whose one owner is the caller.
#[cold]
pub unsafe fn tell_copy(leaf: &'static Segment, outermost: &'static Segment) {
    let mut calls = Vec::new();
    for segment in leaf.outward() {
        // SAFETY: as the caller promises.
        for record in unsafe { records(segment) } {
            // An in-place copy that waits for its stack has its locals in its image.
            let is_waiting = !segment.is_resident() && segment.contains(record.env.addr());
            let in_image = || {
                segment.live_bytes().wrapping_add(record.env.addr() - segment.sp.get()).cast_mut()
            };
            let env = if is_waiting { in_image().cast() } else { record.env };
            calls.extend(record.copied.map(|copied| (copied, env)));
        }
        if ptr::eq(segment, outermost) {
            break;
        }
    }
    // SAFETY: the caller invariant.
    calls.into_iter().rev().for_each(|(copied, env)| unsafe { copied(env) });
}
