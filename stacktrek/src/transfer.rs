//! The general case of every switch. It runs on the thread's own stack, with every segment stopped.

use std::cell::Cell;
use std::ptr;

use smmu::{Pointers, Segment, hook, tools};

use crate::arch::{self, Landing, link_frames};
use crate::cleanup::{OUTCOME_INTERRUPTED, owns_something, tell_copy};
use crate::continuation::TARGET_IN_PLACE;
use crate::exception::OrRethrow;
use crate::fatal::{OrFatal, fatal};
use crate::segment::{KIND_VIRTUAL, link_inner_frames, needs_telling, tell_tools};
use crate::settings::settings;
use crate::thread::Thread;
use crate::{exception_state, pager};

#[repr(usize)]
#[derive(Clone, Copy)]
pub enum Reason {
    Capture,
    Resume,
    ResumeInPlace,
    Unwind,
    Discard,
    Throw,
}

/// The registers of a switch, which it loads again afterwards.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Transfer {
    reason: Reason,
    target: &'static Segment,
    function: usize,
    env: usize,
    value: usize,
    /// A continuation for a capture.
    landing: usize,
}

/// What the switch does next, on the segment that is then current.
#[repr(u32)]
pub enum Next {
    Restore,
    Clause,
    Land,
}

/// # Safety
/// Only `trek_switch_slow` calls this: every segment has a context, and we run on none that can
/// move. The functions below rely on the same.
#[cfg_attr(c_library, unsafe(export_name = "trek_transfer"))]
pub unsafe extern "C" fn transfer(request: &mut Transfer) -> Next {
    let (thread, current) = Thread::started();
    let target = request.target;
    // The two that an in-place search can make at every step come first, with nothing else to do.
    let hooks = current.hooks.get() | target.hooks.get();
    if hooks & !(hook::SHARED | hook::SWAPPED | hook::ROOT) == 0 {
        if matches!(request.reason, Reason::ResumeInPlace) && !needs_telling(target) {
            // SAFETY: as above.
            return unsafe { resume_in_place(thread, current, target) };
        }
        let ends_here =
            ptr::eq(current, target) && request.landing == 0 && target.cleanup.get() == 0;
        if matches!(request.reason, Reason::Unwind) && ends_here {
            thread.current.set(target.parent.get());
            // SAFETY: as above; nothing leads to the segment any more, and it displaced none.
            unsafe { thread.cache.free_stack(target) }.or_fatal();
            return if request.function == 0 { Next::Restore } else { Next::Clause };
        }
    }
    // SAFETY: as above.
    unsafe { transfer_in_general(thread, current, request) }
}

/// # Safety
/// Only a switch calls this, when the body of `segment` has returned and it has left the chain.
#[cfg_attr(c_library, unsafe(export_name = "trek_free_finished"))]
pub unsafe extern "C" fn free_finished(segment: &'static Segment) {
    // SAFETY: as the caller promises.
    unsafe { Thread::get().cache.free_stack(segment) }.or_fatal();
}

#[inline]
unsafe fn resume_in_place(
    thread: &Thread,
    current: &'static Segment,
    source: &'static Segment,
) -> Next {
    // SAFETY: every segment is stopped, and the copy is ours.
    unsafe { run(thread, current, smmu::copy_in_place(&thread.cache, source, current).or_fatal()) }
}

#[inline(never)]
unsafe fn transfer_in_general(
    thread: &Thread,
    current: &'static Segment,
    request: &mut Transfer,
) -> Next {
    if !exception_state::is_empty() && !request.stays_on(current) {
        DIVERTED.set(Some(*request));
        request.function = switch_again as *const () as usize;
        return Next::Clause;
    }
    let traced_root = thread.root.get().filter(|root| root.has(hook::TRACED));
    traced_root.inspect(|root| tools::switch(current, current.sp.get(), root));
    let target = request.target;
    // SAFETY: every segment is stopped; the switch's caller owns the target, unless it asks for a copy.
    let next = unsafe {
        match request.reason {
            Reason::Capture => capture(thread, current, request),
            Reason::Resume => {
                stress(thread, target, &mut [&mut request.value]);
                attach(thread, current, target)
            }
            Reason::ResumeInPlace => resume_in_place_telling(thread, current, request),
            Reason::Unwind => unwind(thread, current, request),
            Reason::Discard => {
                attach(thread, current, target);
                (request.function, request.value, request.landing) = (0, 0, 0);
                unwind(thread, target.leaf.get().unwrap_or(target), request)
            }
            Reason::Throw => {
                attach(thread, current, target);
                Next::Clause
            }
        }
    };
    if let Some((root, current)) = traced_root.zip(thread.current.get()) {
        tools::switch(root, root.sp.get(), current);
        if matches!(next, Next::Land) {
            // SAFETY: the landing is in a frame of the current segment.
            tools::end_frames(current.sp.get()..unsafe { Landing::stack_pointer(request.landing) });
        }
    }
    next
}

/// The copy's clean-ups are told on the copy itself, as a clause, before its raise returns.
unsafe fn resume_in_place_telling(
    thread: &Thread,
    current: &'static Segment,
    request: &mut Transfer,
) -> Next {
    unsafe extern "C" fn tell(outermost: &'static Segment, value: usize) -> usize {
        // SAFETY: the copy is the inner end of the running chain, and this runs below its frames.
        unsafe { tell_copy(Thread::started().1, outermost) };
        value
    }
    let source = request.target;
    // SAFETY: every segment is stopped, and the copy is ours.
    unsafe {
        let copy = smmu::copy_in_place(&thread.cache, source, current).or_fatal();
        tell_tools(source, copy.leaf.get().unwrap_or(copy));
        let next = run(thread, current, copy);
        if !source.suspended().any(|segment| owns_something(segment)) {
            return next;
        }
        (request.function, request.env) = (tell as *const () as usize, ptr::from_ref(copy).addr());
    }
    Next::Clause
}

impl Transfer {
    /// Whether it is an exit that comes down on the segment that it starts from.
    fn stays_on(&self, current: &Segment) -> bool {
        matches!(self.reason, Reason::Unwind)
            && (current.cleanup.get() != 0 || ptr::eq(self.target, current) && self.landing != 0)
    }
}

thread_local! {
    static DIVERTED: Cell<Option<Transfer>> = const { Cell::new(None) };
}

/// Runs as a clause of a switch that has found the thread with exceptions, and makes it without them.
unsafe extern "C-unwind" fn switch_again() -> isize {
    let Some(Transfer { reason, target, function, env, value, landing }) = DIVERTED.take() else {
        return 0;
    };
    let (target, value) = (ptr::from_ref(target).addr(), value as isize);
    // SAFETY: as for the first switch, which has changed nothing. An exit leaves all of this
    // segment's frames, and those that had begun an exception further out have set it aside.
    unsafe {
        let switch = || match reason {
            Reason::Capture => arch::capture(target, function, env, value, landing as u64),
            Reason::Resume => arch::resume(target, value),
            Reason::ResumeInPlace => arch::resume(target + TARGET_IN_PLACE, value),
            Reason::Unwind => arch::unwind(target, function, env, value, landing),
            Reason::Discard => arch::discard(target),
            Reason::Throw => arch::throw(target, value),
        };
        if let Reason::Unwind = reason {
            exception_state::Mark::default().go_back();
            return switch().or_rethrow();
        }
        exception_state::set_aside(switch).or_rethrow()
    }
}

/// Moves a virtual continuation, if the stress switch is on.
unsafe fn stress(thread: &Thread, outermost: &'static Segment, roots: &mut [&mut usize]) {
    if outermost.hooks.get() & (hook::TRACED | hook::PACKED) == hook::TRACED
        && outermost.kind.get() == KIND_VIRTUAL
        && settings().stress
    {
        // SAFETY: the chain is suspended, and the caller is its one owner.
        unsafe {
            crate::segment::refuse_signed_frames(outermost);
            smmu::relocate(&thread.cache, outermost, roots).or_fatal();
            link_inner_frames(outermost);
        }
    }
}

/// # Safety
/// The chain is suspended and packed, and the caller is its one owner.
#[cold]
unsafe fn unpack(thread: &Thread, outermost: &'static Segment) {
    let is_virtual = outermost.kind.get() == KIND_VIRTUAL;
    let pointers = if is_virtual { Pointers::Conservative } else { Pointers::None };
    // SAFETY: as the caller promises; a compiler's frames have moved only if they hold no pointer.
    unsafe {
        smmu::unpack(&thread.cache, outermost, pointers).or_fatal();
        link_inner_frames(outermost);
    }
}

/// Checks that control may leave every segment from `current` out to `target`.
pub fn check_path(current: &'static Segment, target: &Segment) {
    for segment in current.outward() {
        if ptr::eq(segment, target) {
            return;
        } else if segment.has(hook::FORK) {
            fatal(crate::handler::LEAVES_BRANCH);
        } else if segment.has(hook::FENCE) {
            fatal("a clean-up that runs under a discard may raise to tail clauses only");
        }
    }
    fatal(crate::handler::INACTIVE)
}

/// Takes the segments from `leaf` out to `outermost` off the running chain.
unsafe fn detach(thread: &Thread, leaf: &'static Segment, outermost: &'static Segment) {
    let Some(parent) = outermost.parent.get() else { fatal(crate::handler::INACTIVE) };
    outermost.leaf.set(Some(leaf));
    outermost.parent.set(None);
    thread.current.set(Some(parent));
    if outermost.has(hook::DISPLACING) {
        // SAFETY: every segment is stopped.
        unsafe { smmu::swap_back(leaf, outermost, parent) }.or_fatal();
    }
}

unsafe fn capture(thread: &Thread, current: &'static Segment, request: &mut Transfer) -> Next {
    let target = request.target;
    if thread.fences.get() != 0 || target.parent.get().is_none() {
        check_path(current, target);
    }
    pager::leave(target, false);
    // SAFETY: every segment is stopped, and those that we detach are ours.
    unsafe {
        detach(thread, current, target);
        stress(thread, target, &mut [&mut request.env, &mut request.value]);
    }
    Next::Clause
}

unsafe fn attach(thread: &Thread, parent: &'static Segment, outermost: &'static Segment) -> Next {
    if outermost.has(hook::PACKED) {
        // SAFETY: the caller owns `outermost`.
        unsafe { unpack(thread, outermost) };
    }
    smmu::relink(outermost, parent);
    // SAFETY: every segment is stopped, and the caller owns `outermost`.
    unsafe {
        if outermost.has(hook::SWAPPED) {
            smmu::swap_in(outermost).or_fatal();
        }
        run(thread, parent, outermost)
    }
}

#[inline]
unsafe fn run(thread: &Thread, parent: &Segment, outermost: &Segment) -> Next {
    // SAFETY: the caller owns `outermost`.
    unsafe { link_frames(outermost, parent) };
    thread.current.set(outermost.leaf.get());
    Next::Restore
}

unsafe fn unwind(thread: &Thread, current: &'static Segment, request: &mut Transfer) -> Next {
    let target = request.target;
    check_path(current, target);
    // The pager may put segments in along the way.
    let mut next = Some(current);
    while let Some(segment) = next {
        let is_last = ptr::eq(segment, target);
        let lands_here = is_last && request.landing != 0;
        let floor = if lands_here { segment.depth_of(request.landing) } else { 0 };
        let is_interrupted = segment.cleanup.get() > floor;
        if is_interrupted {
            request.landing = segment.at_depth(segment.cleanup.get());
            request.function = OUTCOME_INTERRUPTED;
        }
        if is_interrupted || lands_here {
            pager::land(segment, segment.depth_of(request.landing));
            return Next::Land;
        }
        pager::leave(segment, !is_last);
        next = segment.parent.get().filter(|_| !is_last);
        if segment.has(hook::TRACED) {
            tools::empty_stack(segment);
        }
        // Its frames are dead, so there is nothing to save if it is swapped out.
        segment.sp.set(segment.top.get());
        // SAFETY: every segment is stopped, and nothing leads to this one once it is detached.
        unsafe {
            detach(thread, segment, segment);
            thread.free_stack(segment);
        }
    }
    if request.function == 0 { Next::Restore } else { Next::Clause }
}
