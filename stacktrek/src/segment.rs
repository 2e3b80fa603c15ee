//! Segments and labels, for the inline paths and for compilers that lay out their own frames.

use std::ptr;

use smmu::{Found, Label, Search, Segment, hook, tools};

use crate::arch::{self, Landing, Outcome, link_frames};
use crate::cleanup::{owns_something, tell_copy};
use crate::exception::Thrown;
use crate::exception_state;
use crate::fatal::{OrFatal, fatal};
use crate::frames::can_move;
use crate::thread::Thread;

// The kinds of clause. A suspended segment has the kind of the clause that captured it.
pub const KIND_TAIL: u8 = 1;
pub const KIND_ABORT: u8 = 2;
pub const KIND_ONESHOT: u8 = 3;
pub const KIND_MULTISHOT: u8 = 4;
pub const KIND_VIRTUAL: u8 = 5;
pub const KIND_UNWIND: u8 = 6;
/// A compiler's one-shot continuation, which it names in its own way.
#[expect(dead_code, reason = "only generated C uses it")]
pub const KIND_BARE_ONESHOT: u8 = 7;
/// A compiler's multi-shot continuation, which it takes off its stacks at once.
#[expect(dead_code, reason = "only generated C uses it")]
pub const KIND_BARE_MULTISHOT: u8 = 8;

/// The result of a translation. `segment` is null if there is none.
#[repr(C)]
pub struct Translation {
    pub segment: *mut Segment,
    pub address: usize,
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
    thread.count_stack();
    // SAFETY: as the caller promises; the copy is ours.
    unsafe {
        refuse_signed_frames(outermost);
        let copy = smmu::dup_resumption(&thread.cache, outermost).or_fatal();
        link_inner_frames(copy);
        if needs_telling(copy) {
            tell(outermost, copy);
        }
        copy
    }
}

const SIGNED: &str = "TREK_VIRTUAL cannot move frames whose return addresses are signed; build the \
    code that it captures with -mbranch-protection=bti, or use TREK_MULTISHOT";

/// For code that is built to sign its return addresses, and has a `TREK_VIRTUAL` clause.
#[unsafe(no_mangle)]
pub extern "C" fn trek_refuse_if_signing() {
    if arch::signs_returns() {
        fatal(SIGNED);
    }
}

/// For a chain that is about to move. Such frames may be another file's, or libc's.
///
/// # Safety
/// The chain is suspended, and no thread uses it up meanwhile.
#[inline]
pub unsafe fn refuse_signed_frames(outermost: &'static Segment) {
    // SAFETY: as the caller promises.
    let is_signed = |segment| unsafe { arch::has_signed_frames(segment) };
    if arch::signs_returns() && outermost.suspended().any(is_signed) {
        fatal(SIGNED);
    }
}

/// Whether a copy of the suspended chain may have a clean-up to tell, or a tool.
#[inline]
pub fn needs_telling(outermost: &Segment) -> bool {
    outermost.cleanup.get() != 0 || !outermost.leaf.is(outermost) || outermost.has(hook::TRACED)
}

/// Tells the tools that the chain from `leaf` has the frames of `source`.
pub fn tell_tools(source: &'static Segment, leaf: &'static Segment) {
    if leaf.has(hook::TRACED) {
        let pairs = source.suspended().zip(leaf.outward());
        pairs.for_each(|(source, copy)| tools::tsan::set_frames(copy, Some(source)));
    }
}

#[inline(never)]
unsafe fn tell(source: &'static Segment, copy: &'static Segment) {
    let leaf = copy.leaf.get().unwrap_or(copy);
    tell_tools(source, leaf);
    // SAFETY: the copy is ours, and only the C API makes such copies.
    unsafe {
        if copy.suspended().any(|segment| owns_something(segment)) {
            tell_copy(leaf, copy);
        }
    }
}

/// Runs `body(first, second)` on `segment`, below its `base`, and frees it afterwards.
///
/// # Safety
/// The segment is new, and `body` is a C function of at most two words.
#[inline(always)]
pub unsafe fn enter(
    segment: &Segment,
    body: usize,
    first: usize,
    second: usize,
) -> Result<isize, Thrown> {
    // SAFETY: as the caller promises.
    unsafe {
        if segment.has(hook::TRACED | hook::WATCHED)
            && (segment.has(hook::TRACED) || !exception_state::is_empty())
        {
            return enter_slowly(segment, body, first, second);
        }
        arch::enter(ptr::from_ref(segment).addr(), body, first, second)
    }
}

#[cold]
#[inline(never)]
unsafe fn enter_slowly(
    segment: &Segment,
    body: usize,
    first: usize,
    second: usize,
) -> Result<isize, Thrown> {
    let enter = || {
        if segment.has(hook::TRACED) {
            tools::tsan::set_frames(segment, None);
            tools::switch(Thread::started().1, arch::stack_pointer() - arch::CONTEXT_SIZE, segment);
        }
        // SAFETY: as the caller of `enter` promises.
        unsafe { arch::enter(ptr::from_ref(segment).addr(), body, first, second) }
    };
    // SAFETY: the same.
    if exception_state::is_empty() { enter() } else { unsafe { exception_state::set_aside(enter) } }
}

/// [`arch::guard`] on the current `segment`. An abort also ends what other runtimes have begun since.
///
/// # Safety
/// The same.
#[inline(always)]
pub unsafe fn guard(
    segment: &Segment,
    landing: *mut Landing,
    body: usize,
    first: usize,
    second: usize,
) -> Outcome {
    // SAFETY: as the caller promises; an outcome with a code has left the body's frames.
    unsafe {
        if !segment.has(hook::TRACED | hook::WATCHED) {
            return arch::guard(landing, body, first, second);
        }
        let (mark, depth) = (exception_state::Mark::now(), tools::tsan::call_depth());
        let outcome = arch::guard(landing, body, first, second);
        if outcome.code != 0 {
            tools::tsan::set_call_depth(depth);
            mark.go_back();
        }
        outcome
    }
}

/// An empty segment, to be entered.
#[unsafe(no_mangle)]
pub extern "C" fn trek_segment_get() -> *mut Segment {
    ptr::from_ref(Thread::started().0.get_stack()).cast_mut()
}

/// A segment whose `sp` is `depth` below its top, for a caller that puts the frames there itself.
#[unsafe(no_mangle)]
pub extern "C" fn trek_segment_get_filled(depth: usize) -> *mut Segment {
    let (thread, _) = Thread::started();
    thread.count_stack();
    let segment = thread.cache.get_stack_holding(thread.cache.size.get(), depth).or_fatal();
    segment.sp.set(segment.at_depth(depth));
    if segment.has(hook::TRACED) {
        tools::expect_frames(segment);
    }
    ptr::from_ref(segment).cast_mut()
}

/// Whether the frames of a compiler's suspended chain hold no address of a place on it.
///
/// # Safety
/// The chain is suspended and not packed, and the caller is its one owner.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_segment_can_move(outermost: &'static Segment) -> bool {
    // SAFETY: as the caller promises.
    outermost.suspended().all(|segment| segment.is_resident() && unsafe { can_move(segment) })
}

/// Takes a suspended chain off its stacks until it is resumed.
///
/// # Safety
/// The caller is the chain's one owner, and `can_move` is false unless it can.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_segment_pack(outermost: &'static Segment, can_move: bool) {
    // SAFETY: as the caller promises.
    unsafe { smmu::pack(&Thread::started().0.cache, outermost, can_move) }.or_fatal();
}

/// Where the bytes of a stopped segment are now, from its `sp` on.
#[unsafe(no_mangle)]
pub extern "C" fn trek_segment_bytes(segment: &Segment) -> usize {
    segment.live_bytes().expose_provenance()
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
        unsafe { thread.free_stack(segment) };
    }
}

/// Labels `address` on `segment`, until its `label_count` is put back.
#[unsafe(no_mangle)]
pub extern "C" fn trek_label_push(segment: &Segment, address: usize, value: usize) -> Label {
    segment.push_label(address, value).or_fatal()
}

/// Makes room in the table of `segment` for `count` labels.
#[unsafe(no_mangle)]
pub extern "C" fn trek_label_reserve(segment: &Segment, count: usize) {
    segment.reserve_labels(count).or_fatal();
}

/// A new label for the `base` of `segment`.
#[unsafe(no_mangle)]
pub extern "C" fn trek_label_make(segment: &Segment) -> Label {
    segment.fresh_label(0)
}

/// Finds `label` from `from` outward. If `strict`, or in a branch of `trek_par`, only an active
/// label is found. The address is 0 if the search has come to a paged segment that may have it.
#[unsafe(no_mangle)]
pub extern "C" fn trek_label_translate(
    from: &'static Segment,
    label: Label,
    strict: bool,
) -> Translation {
    let (segment, address) = match smmu::find_holder(from, label, search(strict)) {
        Some(Found::Place(place)) => (ptr::from_ref(place.segment), place.address),
        Some(Found::Paged(segment)) => (ptr::from_ref(segment), 0),
        None => (ptr::null(), 0),
    };
    Translation { segment: segment.cast_mut(), address }
}

#[inline]
pub fn search(strict: bool) -> Search {
    if strict || Thread::get().forks.get() != 0 { Search::Strict } else { Search::Trusting }
}
