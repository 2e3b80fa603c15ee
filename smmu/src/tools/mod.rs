//! Keeps the sanitizers' and Valgrind's view of the stacks true.
//!
//! Under a tool every segment has [`hook::TRACED`](crate::hook::TRACED), which keeps it off
//! the fast paths, and only code for such segments calls in here. With no tool these do nothing.

mod asan;
mod lsan;
pub mod tsan;
mod valgrind;

use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr;

use crate::arch::RED_ZONE;
use crate::stack::Stack;
use crate::{Segment, hook};

/// The most that is written at the top of a stack before anything runs on it.
const TOP_BYTES: usize = 16 << 10;

/// Prepares the calling thread, which is on its own stack. Returns whether a tool is watching.
pub(crate) fn start_thread(root: &Segment) -> bool {
    tsan::start_thread(root);
    let has_asan = asan::start_thread();
    if has_asan {
        lsan::start_thread();
    }
    has_asan || tsan::is_running() || valgrind::is_running()
}

fn bounds(segment: &Segment) -> Range<usize> {
    if segment.has(hook::ROOT) { asan::own_stack() } else { segment.stack().bounds() }
}

/// Says that the thread stops `from`, with no frame below `sp`, and is about to run on `to`.
#[cold]
pub fn switch(from: &Segment, sp: usize, to: &Segment) {
    lsan::cover(bounds(from), sp);
    asan::switch_to(bounds(to));
    tsan::switch(from, to);
}

/// Says that the frames in `range` have ended without returning.
#[cold]
pub fn end_frames(range: Range<usize>) {
    asan::unpoison(range);
}

/// Says that `segment`, which is stopped, leaves its stack empty.
#[cold]
pub fn empty_stack(segment: &Segment) {
    let top = segment.top.get();
    if segment.contains(segment.sp.get()) {
        asan::unpoison(segment.sp.get()..top);
    }
    valgrind::make_defined(top - TOP_BYTES..top);
    // SAFETY: under a tool, a stack is emptied from another, and nothing relies on late reuse.
    unsafe { lsan::clear(segment.stack().bounds()) };
}

pub(crate) fn add_headers(range: Range<usize>) {
    lsan::add_roots(range);
}

pub(crate) fn remove_header(segment: &Segment) {
    tsan::remove(segment);
}

pub(crate) fn add_stack(stack: Stack) {
    valgrind::register_stack(stack.bounds());
    valgrind::make_defined(stack.top() - TOP_BYTES..stack.top());
}

pub(crate) fn remove_stack(stack: Stack) {
    valgrind::deregister_stack(stack.limit);
    lsan::forget(stack.bounds());
}

/// Says that frames are about to be copied to the live bytes of `segment`.
#[cold]
pub fn expect_frames(segment: &Segment) {
    valgrind::make_undefined(segment.sp.get() - RED_ZONE..segment.top.get());
    lsan::cover(bounds(segment), segment.sp.get());
}

/// Copies frames along with what the tools know of them: which bytes are poisoned, or never set.
///
/// # Safety
/// As for [`ptr::copy_nonoverlapping`]; both addresses and `length` are multiples of 8.
#[cold]
pub(crate) unsafe fn copy_frames(from: *const u8, to: *mut u8, length: usize) {
    // SAFETY: as the caller promises.
    unsafe {
        copy_unobserved(from.cast::<MaybeUninit<u64>>(), to.cast(), length / size_of::<u64>());
        asan::copy_shadow(from.addr(), to.addr(), length);
    }
}

/// Rebases a word that may never have been set, and leaves it so unless it moves.
#[cold]
pub(crate) fn rebase_word(word: &mut MaybeUninit<usize>, rebase: impl Fn(usize) -> usize) {
    let copy = *word;
    let address = ptr::from_ref(&copy).expose_provenance();
    valgrind::make_defined(address..address + size_of::<usize>());
    // SAFETY: the word is from a stack, for which any bits will do.
    let old = unsafe { copy.as_ptr().read_volatile() };
    let new = asan::rebase_shadow(old, &rebase).unwrap_or_else(|| rebase(old));
    if new != old {
        // SAFETY: it is a reference. A plain write could become an unconditional one.
        unsafe { word.as_mut_ptr().write_volatile(new) };
    }
}

/// Volatile, so that it does not become a call of `memcpy`, which AddressSanitizer checks.
unsafe fn copy_unobserved<T>(from: *const T, to: *mut T, count: usize) {
    for index in 0..count {
        // SAFETY: the caller promises that both hold `count` items.
        unsafe { to.add(index).write_volatile(from.add(index).read_volatile()) };
    }
}
