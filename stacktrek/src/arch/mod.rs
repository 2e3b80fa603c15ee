//! The switches, over the folder of the machine that has their code.
//!
//! A stopped segment has a *context* at its `sp`: two registers, and where to go on. Every segment has
//! a *link* below its `base`. Each holds a frame record, so a frame-pointer walk goes from a body to
//! its resumer; the CFI follows the same pointers.

mod cursor;
/// cbindgen:ignore
#[cfg_attr(target_arch = "aarch64", path = "aarch64/mod.rs")]
#[cfg_attr(target_arch = "x86_64", path = "x86_64/mod.rs")]
mod machine;

use std::arch::global_asm;
use std::mem::offset_of;
use std::sync::atomic::{AtomicUsize, Ordering};

use smmu::{Cache, Segment, hook};

use crate::continuation::{TARGET_IN_PLACE, TARGET_LOADED};
use crate::cxx::Exceptions;
use crate::exception::Thrown;
use crate::thread::Thread;
use crate::transfer::{Next, Reason, Transfer, transfer};
use machine::switch;

use cursor::OwnFrame;
pub use cursor::{Cursor, FROM_FRAME_POINTER, Saved, SwitchFrame, leap, word_at};
pub(crate) use machine::raise_then_call;
pub use machine::{CONTEXT_SIZE, EXCEPTION_REGISTER, FloatMode, MOVING_FRAMES_KEEP_LOW_BITS};
pub use machine::{absent_registers, interrupted_sp, stack_pointer};
pub use machine::{exchange_label_and_ref, has_signed_frames, signs_returns};

/// A context starts with this many bytes of saved registers.
pub const CONTEXT_REGISTERS: usize = 16;
const _: () = assert!(CONTEXT_SIZE == CONTEXT_REGISTERS + 16 + machine::RED_ZONE);
pub const LINK_SIZE: usize = 16;
/// Where in a context its frame record is.
pub const CONTEXT_RECORD: usize = 8;
/// Where it says where to go on.
pub const CONTEXT_RETURN: usize = 16;

// Freeing clears these four fields with one store.
const _: () = assert!(offset_of!(Segment, kind) == offset_of!(Segment, label_count) + 7);
// The slow path pushes a `Transfer` field by field.
const _: () = assert!(size_of::<Transfer>() == 48);

unsafe extern "C" {
    /// For the barrier's unwinding rule.
    safe static trek_switch_argument_room: AtomicUsize;
}

pub fn set_argument_room(bytes: usize) {
    trek_switch_argument_room.store(bytes, Ordering::Relaxed);
}

global_asm!(
    machine::switches_file!(),
    include_str!("data.s"),
    IS_C_LIBRARY = const cfg!(c_library) as u8,
    RED_ZONE = const machine::RED_ZONE,
    CONTEXT_SIZE = const CONTEXT_SIZE,
    LINK_SIZE = const LINK_SIZE,
    RECORD = const CONTEXT_RECORD,
    THREAD_SIZE = const size_of::<Thread>(),
    CURRENT = const offset_of!(Thread, current),
    TAIL = const offset_of!(Thread, tail),
    FENCES = const offset_of!(Thread, fences),
    ROOT = const offset_of!(Thread, root),
    EXCEPTIONS = const offset_of!(Thread, exceptions),
    UNCAUGHT = const offset_of!(Exceptions, uncaught),
    FREE = const offset_of!(Thread, cache) + offset_of!(Cache, free),
    ROOM = const offset_of!(Thread, cache) + offset_of!(Cache, room),
    CACHED_SIZE = const offset_of!(Thread, cache) + offset_of!(Cache, size),
    SP = const offset_of!(Segment, sp),
    PARENT = const offset_of!(Segment, parent),
    LEAF = const offset_of!(Segment, leaf),
    LABEL = const offset_of!(Segment, label),
    BASE = const offset_of!(Segment, base),
    LABEL_COUNT = const offset_of!(Segment, label_count),
    HOOKS = const offset_of!(Segment, hooks),
    TOP = const offset_of!(Segment, top),
    SIZE = const offset_of!(Segment, size),
    NEXT_FREE = const offset_of!(Segment, next_free),
    CLEANUP = const offset_of!(Segment, cleanup),
    SHARED = const hook::SHARED,
    FLOOR = const offset_of!(Segment, floor),
    THAWED = const hook::THAWED,
    WATCHED = const hook::WATCHED,
    LEAVE_HOOKS = const !(hook::IN_ZONE | hook::THAWED),
    CAPTURE_HOOKS = const hook::DISPLACING | hook::TRACED | hook::PAGED,
    RESUME_HOOKS = const hook::IN_ZONE | hook::PACKED | hook::SHARED | hook::SWAPPED | hook::TRACED,
    TARGET_IN_PLACE = const TARGET_IN_PLACE,
    TARGET_LOADED = const TARGET_LOADED,
    FOR_CAPTURE = const Reason::Capture as usize,
    FOR_RESUME = const Reason::Resume as usize,
    FOR_RESUME_IN_PLACE = const Reason::ResumeInPlace as usize,
    FOR_UNWIND = const Reason::Unwind as usize,
    FOR_DISCARD = const Reason::Discard as usize,
    FOR_THROW = const Reason::Throw as usize,
    NEXT_CLAUSE = const Next::Clause as usize,
    free_finished = sym crate::transfer::free_finished,
    transfer = sym transfer,
    underflow = sym crate::pager::underflow,
    personality = sym crate::exception::personality,
    rethrow = sym crate::exception::trek_rethrow,
    body_threw = sym crate::unwinding::body_threw,
);

/// Where an abort comes down: how far below itself the guard's frame is. Copies can keep that.
#[repr(C)]
#[derive(Default)]
pub struct Landing {
    pub offset: usize,
}

impl Landing {
    /// # Safety
    /// `landing` is the address of one whose guard is running.
    pub unsafe fn stack_pointer(landing: usize) -> usize {
        // SAFETY: as the caller promises.
        landing
            .wrapping_sub(unsafe { (*std::ptr::with_exposed_provenance::<Self>(landing)).offset })
    }
}

/// What is left to do of a raise: `clause(word, value)` if there is a clause, else `word` is its
/// value.
#[repr(C)]
pub struct Raised {
    pub word: isize,
    pub clause: usize,
}

/// How a guarded body ended.
#[repr(C)]
pub struct Outcome {
    pub value: isize,
    /// 0 if it returned.
    pub code: usize,
}

unsafe extern "C" {
    /// Runs `body(first, second)`, until it returns or a switch comes down at `landing`.
    pub fn trek_switch_guard(
        first: usize,
        second: usize,
        landing: *mut Landing,
        body: usize,
    ) -> Outcome;
    /// A clause (env, exception) that throws from the context that it runs below.
    pub fn trek_switch_deliver();
    /// A context that ends a backtrace.
    safe static trek_switch_last_context: [usize; CONTEXT_SIZE / 8];
}

/// # Safety
/// `body` is a C function of at most two words, and `landing` outlives the call.
#[inline]
pub unsafe fn guard(landing: *mut Landing, body: usize, first: usize, second: usize) -> Outcome {
    // SAFETY: as the caller promises.
    unsafe { trek_switch_guard(first, second, landing, body) }
}

macro_rules! switches {
    ($($(#[$doc:meta])* $name:ident = $symbol:literal($($arg:ident: $type:ty = $role:ident),*);)*) => {$(
        $(#[$doc])*
        ///
        /// # Safety
        /// The thread has started, and the arguments are as `switches.s` says for this switch.
        #[inline(always)]
        pub unsafe fn $name(target: usize, $($arg: $type),*) -> Result<isize, Thrown> {
            // SAFETY: as the caller promises; every register that a switch may change is named.
            unsafe {
                let (value, exception) = switch!($symbol, target $(, $role = $arg)*);
                Thrown::new(exception).map_or(Ok(value), Err)
            }
        }
    )*};
}

switches! {
    /// Runs `body(first, second)` on a new segment.
    enter = "trek_switch_enter"(body: usize = function, first: usize = env, second: usize = value);
    /// Suspends the chain out to `target`, and runs `clause(env, value, k)` in its place.
    capture = "trek_switch_capture"(
        clause: usize = function, env: usize = env, value: isize = value, k: u64 = extra
    );
    /// The same with no clause. The value goes to the parent, or else to the suspended chain `next`.
    pass = "trek_switch_pass"(next: usize = env, value: isize = value);
    /// Runs a suspended chain.
    resume_original = "trek_switch_resume"(value: isize = value);
    /// The same, or with `target`'s low bit set, runs an in-place copy of it.
    resume = "trek_switch_resume_any"(value: isize = value);
    /// Runs a suspended chain, whose raise throws.
    throw = "trek_switch_throw"(exception: isize = value);
    /// Ends the chain out to `target`. It does not come back.
    unwind = "trek_switch_unwind"(
        clause: usize = function, env: usize = env, value: isize = value, landing: usize = extra
    );
    /// Ends a suspended chain, running its clean-ups.
    discard = "trek_switch_discard"();
    /// Runs `function(first)` on the thread's own stack. `target` is not used.
    aside = "trek_switch_aside"(function: usize = function, first: usize = env);
}

/// Points the link of a stopped segment at its parent's context, or at the end of the backtrace if
/// that context may have been swapped out.
///
/// # Safety
/// The caller is the one owner of `segment`, which has been entered.
#[inline]
pub unsafe fn link_frames(segment: &Segment, parent: &Segment) {
    let context = match segment.has(hook::DISPLACING) {
        true => trek_switch_last_context.as_ptr().addr(),
        false => parent.sp.get(),
    };
    // SAFETY: `enter` left the link there.
    unsafe { segment.write_word(segment.base.get() - LINK_SIZE, context + CONTEXT_RECORD) };
}

#[inline(always)]
pub fn this_thread() -> &'static Thread {
    // SAFETY: the variable is a `Thread`, for which zeroes are valid, and it lasts as long as the
    // thread; `Thread` is not `Sync`, so the reference stays there.
    unsafe { &*machine::thread_address() }
}
