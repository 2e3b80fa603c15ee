//! Clean-ups: code that runs when control leaves a body for good.
//!
//! A segment's `cleanup` is the depth of its innermost clean-up's landing. An abort or a discard
//! comes down there; the clean-up runs where it stands, and then starts the exit again. All of that
//! state is in frames, so a clean-up can itself be captured and copied.

use std::ffi::c_void;

use smmu::hook;

use crate::arch::{self, Landing};
use crate::fatal::fatal;
use crate::handler::{Word, trek_raise_checked};
use crate::segment::enter;
use crate::thread::Thread;

/// The code with which an exit comes down at a clean-up's landing.
pub const OUTCOME_INTERRUPTED: usize = 1;

pub type Action = Option<unsafe extern "C" fn(env: *mut c_void)>;

/// Has the value of `body(env)`, and runs `cleanup(env)` when control leaves the body for good.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_finally(
    body: Option<unsafe extern "C" fn(env: *mut c_void) -> Word>,
    cleanup: Action,
    env: *mut c_void,
) -> Word {
    let (Some(body), Some(action)) = (body, cleanup) else {
        fatal("trek_finally with a null function")
    };
    let mut landing = Landing::default();
    let landing = &raw mut landing;
    let (_, segment) = Thread::started();
    let label_count = segment.label_count.get();
    let outer = segment.cleanup.replace(segment.depth_of(landing.expose_provenance()));
    // SAFETY: the caller invariant; the landing outlives both calls.
    unsafe {
        let outcome = arch::guard(landing, body as usize, env as usize, 0);
        let (thread, segment) = Thread::started();
        segment.cleanup.set(outer);
        segment.label_count.set(label_count);
        let exit = thread.exit.get();
        if outcome.code != 0 && exit.handler == 0 {
            trek_cleanup_under_discard(cleanup, env);
        }
        // The guard refuses an exception, which would lose the exit.
        arch::guard(landing, action as usize, env as usize, 0);
        match outcome.code {
            0 => outcome.value,
            _ => trek_raise_checked(exit.handler as *mut _, exit.operation, exit.value),
        }
    }
}

/// Runs a clean-up that has interrupted a discard, and goes on with the discard. It runs behind a
/// fence, which only raises to tail clauses can cross.
///
/// # Safety
/// The caller invariant, and the thread's `exit` is that of the discard.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_cleanup_under_discard(cleanup: Action, env: *mut c_void) -> ! {
    let (thread, _) = Thread::started();
    let exit = thread.exit.get();
    let fence = thread.get_stack();
    fence.base.set(fence.top.get());
    fence.mark(hook::FENCE);
    thread.fences.set(thread.fences.get() + 1);
    let cleanup = cleanup.map_or(0, |cleanup| cleanup as usize);
    // SAFETY: as the caller promises. Nothing can capture across the fence, so the thread and the
    // discarded segments are the same afterwards.
    unsafe {
        enter(fence, cleanup, env as usize, 0);
        thread.fences.set(thread.fences.get() - 1);
        thread.exit.set(exit);
        arch::unwind(exit.value as usize, 0, 0, 0, 0);
        std::hint::unreachable_unchecked()
    }
}
