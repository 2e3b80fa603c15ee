//! Shows stopped stacks to LeakSanitizer, which knows only of the one that each thread runs on.
//!
//! A check can come at any time, so the frames of every stack that has stopped are a *root region*.
//! Removing one takes time in proportion to them all. So a region only grows, and is zeroed when its
//! stack empties.

use std::collections::BTreeMap;
use std::ffi::c_int;
use std::ops::Range;
use std::ptr;
use std::sync::Once;

use parking_lot::Mutex;

use super::asan;

crate::weak_symbols! {
    static LSAN: Symbols = "smmu_lsan" {
        register = "__lsan_register_root_region": extern "C" fn(usize, usize),
        unregister = "__lsan_unregister_root_region": extern "C" fn(usize, usize),
    }
}

unsafe extern "C" {
    /// cbindgen:ignore
    safe fn atexit(function: extern "C" fn()) -> c_int;
}

/// The start of each stack's region, by its end.
static REGIONS: Mutex<BTreeMap<usize, usize>> = Mutex::new(BTreeMap::new());

/// A region grows by at least this much.
const STEP: usize = 1 << 10;

pub fn start_thread() {
    /// The region of the thread's own stack has dead frames, which would hide leaks.
    extern "C" fn before_last_check() {
        let own = asan::own_stack();
        if own.contains(&ptr::from_ref(&own).addr()) {
            forget(own);
        }
    }
    static REGISTERED: Once = Once::new();
    REGISTERED.call_once(|| _ = atexit(before_last_check));
}

pub fn add_roots(range: Range<usize>) {
    if let Some(register) = LSAN.register {
        register(range.start, range.len());
    }
}

/// Makes sure that the region of `stack` reaches down to `sp`.
pub fn cover(stack: Range<usize>, sp: usize) {
    let Some(unregister) = LSAN.unregister.filter(|_| stack.contains(&sp)) else { return };
    let mut regions = REGIONS.lock();
    let start = regions.entry(stack.end).or_insert(stack.end);
    if sp >= *start {
        return;
    } else if *start != stack.end {
        unregister(*start, stack.end - *start);
    }
    *start = (sp.saturating_sub((stack.end - sp) / 4) / STEP * STEP).max(stack.start);
    add_roots(*start..stack.end);
}

/// # Safety
/// Nothing that is needed lies on `stack`.
pub unsafe fn clear(stack: Range<usize>) {
    let Some(start) = LSAN.register.and_then(|_| REGIONS.lock().get(&stack.end).copied()) else {
        return;
    };
    for address in (start..stack.end).step_by(size_of::<usize>()) {
        // SAFETY: as the caller promises. Volatile, as `memset` would be checked.
        unsafe { ptr::with_exposed_provenance_mut::<usize>(address).write_volatile(0) };
    }
}

pub fn forget(stack: Range<usize>) {
    if let Some(unregister) = LSAN.unregister
        && let Some(start) = REGIONS.lock().remove(&stack.end)
    {
        unregister(start, stack.end - start);
    }
}
