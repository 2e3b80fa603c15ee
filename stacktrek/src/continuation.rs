//! Resuming continuations, and ending them.
//!
//! A continuation is the ticket of its outermost segment. Using it up voids the ticket.

use std::ptr;

use smmu::{Segment, hook};

use crate::cleanup::{DROPPING, owns_something};
use crate::exception::OrRethrow;
use crate::fatal::{OrFatal, fatal};
use crate::handler::Word;
use crate::segment::refuse_signed_frames;
use crate::segment::{KIND_MULTISHOT, KIND_VIRTUAL, copy, trek_segment_drop, trek_segment_pack};
use crate::thread::{Exit, Thread};
use crate::{arch, exception_state};

/// Added to a segment's address, asks the switch for an in-place copy.
pub const TARGET_IN_PLACE: usize = 1;
/// Says that the segment is an in-place copy whose frames are on its stack.
pub(crate) const TARGET_LOADED: usize = 2;

pub struct ContTag;

pub type Cont = *mut ContTag;

#[inline]
unsafe fn suspended(k: Cont) -> &'static Segment {
    // SAFETY: the caller invariant.
    unsafe { Segment::from_ticket(k.addr() as u64) }.unwrap_or_else(|| match k.is_null() {
        true => fatal("use of a null continuation"),
        false => fatal("use of a continuation that is already used up"),
    })
}

#[inline]
pub unsafe fn use_up(k: Cont) -> &'static Segment {
    // SAFETY: the caller invariant.
    let segment = unsafe { suspended(k) };
    segment.void_ticket();
    segment
}

/// What the resuming switch needs in order to run `k`, or a copy of it. Unless `is_tail`, that
/// switch comes next.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_cont_prepare(k: Cont, is_final: bool, is_tail: bool) -> usize {
    let (thread, current) = Thread::started();
    // SAFETY: the caller invariant; a valid ticket names a suspended chain.
    unsafe {
        let segment = suspended(k);
        match segment.kind.get() {
            KIND_VIRTUAL if !is_final => ptr::from_ref(copy(thread, segment)).addr(),
            KIND_MULTISHOT if !is_final && !is_tail => copy_in_place(thread, segment, current),
            KIND_MULTISHOT if !is_final => ptr::from_ref(segment).addr() + TARGET_IN_PLACE,
            _ => {
                segment.void_ticket();
                ptr::from_ref(segment).addr()
            }
        }
    }
}

/// The resuming switch as a function, for a `target` from `trek_cont_prepare`.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_resume_target(target: usize, value: Word) -> Word {
    // SAFETY: the caller invariant.
    unsafe { arch::resume(target, value) }.or_rethrow()
}

/// Makes the copy here if it can, as the switch would have to stop every segment first.
#[inline(never)]
unsafe fn copy_in_place(
    thread: &Thread,
    source: &'static Segment,
    current: &'static Segment,
) -> usize {
    if source.cleanup.get() != 0 || source.has(hook::WATCHED) && !exception_state::is_empty() {
        return ptr::from_ref(source).addr() + TARGET_IN_PLACE;
    }
    // SAFETY: `source` is suspended, and our caller switches next.
    match unsafe { smmu::copy_onto_idle_stack(&thread.cache, source, current) }.or_fatal() {
        Some(copy) => ptr::from_ref(copy).addr() + TARGET_LOADED,
        None => ptr::from_ref(source).addr() + TARGET_IN_PLACE,
    }
}

/// Runs a copy of `k`, or `k` itself if it is one-shot.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_resume(k: Cont, value: Word) -> Word {
    // SAFETY: the caller invariant.
    unsafe { arch::resume(trek_cont_prepare(k, false, false), value) }.or_rethrow()
}

/// Runs `k` itself, and uses it up.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_resume_final(k: Cont, value: Word) -> Word {
    // SAFETY: the caller invariant.
    unsafe { arch::resume(trek_cont_prepare(k, true, false), value) }.or_rethrow()
}

unsafe fn resume_on_return(k: Cont, value: Word, is_final: bool) -> Word {
    // SAFETY: the caller invariant.
    if Thread::get().tail.replace(unsafe { trek_cont_prepare(k, is_final, true) }) != 0 {
        fatal("a RESUME_TAIL was not returned from its clause");
    }
    value
}

/// `trek_resume` in constant stack. The clause must return this function's value at once.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_resume_tail(k: Cont, value: Word) -> Word {
    // SAFETY: the caller invariant.
    unsafe { resume_on_return(k, value, false) }
}

/// `trek_resume_final` in constant stack. The clause must return this function's value at once.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_resume_final_tail(k: Cont, value: Word) -> Word {
    // SAFETY: the caller invariant.
    unsafe { resume_on_return(k, value, true) }
}

/// Makes a suspended `TREK_VIRTUAL` continuation give up its stacks, and keep only its live bytes.
/// It stays usable in every way. No other thread may be resuming it meanwhile.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_pack(k: Cont) {
    // SAFETY: the caller invariant.
    let outermost = unsafe { suspended(k) };
    if outermost.kind.get() != KIND_VIRTUAL {
        fatal("trek_pack of a continuation that is not TREK_VIRTUAL, whose frames may not move");
    }
    // SAFETY: the caller invariant, and virtual frames can move.
    unsafe {
        refuse_signed_frames(outermost);
        trek_segment_pack(outermost, true);
    }
}

/// Uses `k` up without running it: its clean-ups run, and its stacks are freed.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_discard(k: Cont) {
    // SAFETY: the caller invariant.
    unsafe { end(k, 0, |_| true) }
}

/// Frees `k`. It is run as far as its clean-ups, if a segment that has some `needs_them`.
#[inline(always)]
unsafe fn end(k: Cont, operation: usize, needs_them: impl Fn(&Segment) -> bool) {
    // SAFETY: the caller invariant; voiding the ticket makes us the one owner.
    unsafe {
        let outermost = use_up(k);
        if !outermost.suspended().any(|segment| segment.cleanup.get() != 0 && needs_them(segment)) {
            return trek_segment_drop(outermost);
        }
        let target = ptr::from_ref(outermost).addr();
        Thread::started().0.exit.set(Exit { handler: 0, operation, value: target as isize });
        arch::discard(target).or_rethrow();
    }
}

/// Uses `k` up without running it, or any clean-up but those of `trek_finally_owning`.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_drop(k: Cont) {
    // SAFETY: the caller invariant, so the frames are the C API's.
    unsafe { end(k, DROPPING, |segment| owns_something(segment)) }
}
