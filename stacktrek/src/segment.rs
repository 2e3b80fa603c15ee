//! Segments and labels, for the inline paths and for compilers that lay out their own frames.

use std::ptr;

use smmu::{Label, Pointers, Search, Segment, hook, tools};

use crate::arch::{self, link_frames};
use crate::fatal::OrFatal;
use crate::thread::Thread;

// The kinds of clause. A suspended segment has the kind of the clause that captured it.
pub const KIND_TAIL: u8 = 1;
pub const KIND_ABORT: u8 = 2;
pub const KIND_ONESHOT: u8 = 3;
pub const KIND_MULTISHOT: u8 = 4;
pub const KIND_VIRTUAL: u8 = 5;
/// A compiler's one-shot continuation, which it names in its own way.
#[expect(dead_code, reason = "only generated C uses it")]
pub const KIND_BARE_ONESHOT: u8 = 6;
/// A compiler's virtual continuation, whose frames hold no stack address and use no red zone.
pub const KIND_BARE_VIRTUAL: u8 = 7;

/// The result of a translation. `segment` is null if there is none.
#[repr(C)]
pub struct Translation {
    pub segment: *mut Segment,
    pub address: usize,
}

/// What a copy of the continuation must rebase, if it is a virtual one.
pub fn pointers_of(outermost: &Segment) -> Option<Pointers> {
    match outermost.kind.get() {
        KIND_VIRTUAL => Some(Pointers::Conservative),
        KIND_BARE_VIRTUAL => Some(Pointers::None),
        _ => None,
    }
}

/// # Safety
/// The chain is suspended, and the caller is its one owner.
#[inline]
pub unsafe fn link_inner_frames(outermost: &'static Segment) {
    for segment in outermost.suspended() {
        if let Some(parent) = segment.parent.get() {
            // SAFETY: as the caller promises.
            unsafe { link_frames(segment, parent) };
        }
    }
}

/// # Safety
/// The chain is suspended, and no thread uses it up meanwhile.
#[inline]
pub unsafe fn copy(thread: &Thread, outermost: &'static Segment) -> &'static Segment {
    let pointers = pointers_of(outermost).unwrap_or(Pointers::Conservative);
    // SAFETY: as the caller promises; the copy is ours.
    unsafe {
        let copy = smmu::dup_resumption(&thread.cache, outermost, pointers).or_fatal();
        link_inner_frames(copy);
        copy
    }
}

/// Runs `body(first, second)` on `segment`, below its `base`, and frees it afterwards.
///
/// # Safety
/// The segment is new, and `body` is a C function of at most two words.
#[inline(always)]
pub unsafe fn enter(segment: &Segment, body: usize, first: usize, second: usize) -> isize {
    if segment.has(hook::TRACED) {
        tools::switch_to(segment);
    }
    // SAFETY: as the caller promises.
    unsafe { arch::enter(ptr::from_ref(segment).addr(), body, first, second) }
}

/// An empty segment, to be entered.
#[unsafe(no_mangle)]
pub extern "C" fn trek_segment_get() -> *mut Segment {
    ptr::from_ref(Thread::started().0.cache.get_stack().or_fatal()).cast_mut()
}

/// Frees the suspended chain that `outermost` ends, without running its clean-ups.
///
/// # Safety
/// The caller is the chain's one owner, and does not use it again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_segment_drop(outermost: &'static Segment) {
    let (thread, _) = Thread::started();
    for segment in outermost.suspended() {
        // SAFETY: as the caller promises.
        unsafe { thread.cache.free_stack(segment) }.or_fatal();
    }
}

/// Labels `address` on `segment`, until its `label_count` is put back.
#[unsafe(no_mangle)]
pub extern "C" fn trek_label_push(segment: &Segment, address: usize) -> Label {
    segment.push_label(address).or_fatal()
}

/// A new label for the `base` of `segment`.
#[unsafe(no_mangle)]
pub extern "C" fn trek_label_make(segment: &Segment) -> Label {
    segment.fresh_label(0)
}

/// Finds `label` from `from` outward. If `strict`, or in a branch of `trek_par`, only an active
/// label is found.
#[unsafe(no_mangle)]
pub extern "C" fn trek_label_translate(
    from: &'static Segment,
    label: Label,
    strict: bool,
) -> Translation {
    match smmu::translate_address(from, label, search(strict)) {
        Some(place) => {
            Translation { segment: ptr::from_ref(place.segment).cast_mut(), address: place.address }
        }
        None => Translation { segment: ptr::null_mut(), address: 0 },
    }
}

#[inline]
pub fn search(strict: bool) -> Search {
    if strict || Thread::get().forks.get() != 0 { Search::Strict } else { Search::Trusting }
}
