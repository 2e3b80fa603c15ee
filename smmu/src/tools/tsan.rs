//! ThreadSanitizer's interface. Each header has a *fiber*, and a switch orders the two that it joins.
//!
//! A fiber has a stack of the calls that have not returned. Aborts and copies make frames end and
//! begin unseen, so its depth is put right before the fiber runs.

use std::collections::BTreeMap;
use std::ffi::c_uint;
use std::ptr;

use parking_lot::Mutex;

use crate::Segment;

crate::weak_symbols! {
    static TSAN: Symbols = "smmu_tsan" {
        current = "__tsan_get_current_fiber": extern "C" fn() -> usize,
        create = "__tsan_create_fiber": extern "C" fn(c_uint) -> usize,
        destroy = "__tsan_destroy_fiber": extern "C" fn(usize),
        switch_to = "__tsan_switch_to_fiber": extern "C" fn(usize, c_uint),
        depth = "__tsan_testonly_shadow_stack_current_size": extern "C" fn() -> usize,
        enter_call = "__tsan_func_entry": extern "C" fn(usize),
        leave_call = "__tsan_func_exit": extern "C" fn(),
        begin_ignoring = "__tsan_ignore_thread_begin": extern "C" fn(),
        end_ignoring = "__tsan_ignore_thread_end": extern "C" fn(),
        acquire = "__tsan_acquire": extern "C" fn(usize),
        release = "__tsan_release": extern "C" fn(usize),
    }
}

#[derive(Clone, Copy, Default)]
struct Fiber {
    /// 0 until the header first runs.
    handle: usize,
    is_thread: bool,
    /// Of its calls, while it is stopped.
    depth: usize,
}

/// By the address of the header. ThreadSanitizer does not see this lock, so it orders nothing.
static FIBERS: Mutex<BTreeMap<usize, Fiber>> = Mutex::new(BTreeMap::new());

fn with_fibers<T>(action: impl FnOnce(&mut BTreeMap<usize, Fiber>) -> T) -> T {
    unobserved(|| action(&mut FIBERS.lock()))
}

fn with_fiber<T>(segment: &Segment, action: impl FnOnce(&mut Fiber) -> T) -> T {
    with_fibers(|fibers| action(fibers.entry(ptr::from_ref(segment).addr()).or_default()))
}

#[inline]
pub fn is_running() -> bool {
    TSAN.create.is_some()
}

pub fn start_thread(root: &Segment) {
    if let Some(current) = TSAN.current {
        remove(root);
        with_fiber(root, |fiber| *fiber = Fiber { handle: current(), is_thread: true, depth: 0 });
    }
}

pub fn switch(from: &Segment, to: &Segment) {
    let (Some(create), Some(switch_to)) = (TSAN.create, TSAN.switch_to) else { return };
    let depth = call_depth();
    with_fiber(from, |fiber| fiber.depth = depth);
    if ptr::eq(from, to) {
        return;
    }
    let mut fiber = with_fiber(to, |fiber| *fiber);
    if fiber.handle == 0 {
        fiber.handle = create(0);
        with_fiber(to, |stored| *stored = fiber);
    }
    switch_to(fiber.handle, 0);
    set_call_depth(fiber.depth);
}

/// Says that `segment` has the frames of `source`, or none.
pub fn set_frames(segment: &Segment, source: Option<&Segment>) {
    if is_running() {
        let depth = source.map_or(0, |source| with_fiber(source, |fiber| fiber.depth));
        with_fiber(segment, |fiber| fiber.depth = depth);
    }
}

pub fn remove(segment: &Segment) {
    if let Some(destroy) = TSAN.destroy
        && let Some(fiber) = with_fibers(|fibers| fibers.remove(&ptr::from_ref(segment).addr()))
        && fiber.handle != 0
        && !fiber.is_thread
    {
        destroy(fiber.handle);
    }
}

/// How many instrumented calls have not returned.
pub fn call_depth() -> usize {
    TSAN.depth.map_or(0, |depth| depth())
}

pub fn set_call_depth(depth: usize) {
    /// Stands in a report for each call that a copy has from its source.
    extern "C" fn call_from_before_the_copy() {
        std::hint::black_box(());
    }
    let (Some(enter), Some(leave), now) = (TSAN.enter_call, TSAN.leave_call, call_depth()) else {
        return;
    };
    (depth..now).for_each(|_| leave());
    (now..depth).for_each(|_| enter(call_from_before_the_copy as *const () as usize + 1));
}

/// Runs code whose atomics ThreadSanitizer cannot see, though it sees its calls of libc. That holds
/// for the present fiber only.
#[inline]
pub fn unobserved<T>(action: impl FnOnce() -> T) -> T {
    stop_observing();
    let result = action();
    if let Some(end) = TSAN.end_ignoring {
        end();
    }
    result
}

#[inline]
pub fn stop_observing() {
    if let Some(begin) = TSAN.begin_ignoring {
        begin();
    }
}

/// What has happened so far comes before whatever follows a later [`acquire`] of `token`.
#[inline]
pub fn release<T>(token: &T) {
    if let Some(release) = TSAN.release {
        release(ptr::from_ref(token).addr());
    }
}

#[inline]
pub fn acquire<T>(token: &T) {
    if let Some(acquire) = TSAN.acquire {
        acquire(ptr::from_ref(token).addr());
    }
}
