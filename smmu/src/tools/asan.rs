//! AddressSanitizer's interface, through weak symbols that are null in a program without it.

use std::cell::Cell;
use std::ffi::c_void;
use std::ops::Range;
use std::ptr;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

crate::weak_symbols! {
    static ASAN: Symbols = "smmu_asan" {
        uses_fake_stack = "__asan_option_detect_stack_use_after_return": &'static AtomicI32,
        start_switch = "__sanitizer_start_switch_fiber":
            unsafe extern "C" fn(&mut *mut c_void, usize, usize),
        finish_switch = "__sanitizer_finish_switch_fiber":
            unsafe extern "C" fn(*mut c_void, &mut usize, &mut usize),
        unpoison = "__asan_unpoison_memory_region": extern "C" fn(usize, usize),
        shadow_mapping = "__asan_get_shadow_mapping": extern "C" fn(&mut usize, &mut usize),
    }
}

thread_local! {
    static OWN_STACK: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
}

pub fn start_thread() -> bool {
    let Some(uses_fake_stack) = ASAN.uses_fake_stack else { return false };
    // A fake stack keeps locals on the heap, where copies would share them.
    uses_fake_stack.store(0, Relaxed);
    let own = exchange_bounds(0..0);
    OWN_STACK.set((own.start, own.end));
    exchange_bounds(own);
    true
}

pub fn own_stack() -> Range<usize> {
    let (start, end) = OWN_STACK.get();
    start..end
}

pub fn switch_to(stack: Range<usize>) {
    exchange_bounds(stack);
}

/// No instrumented code runs between this and the switch itself, so both halves are told at once.
/// The thread keeps its one fake stack, which may hold frames from before it started.
fn exchange_bounds(new: Range<usize>) -> Range<usize> {
    let (mut fake_stack, mut bottom, mut size) = (ptr::null_mut(), 0, 0);
    if let (Some(start), Some(finish)) = (ASAN.start_switch, ASAN.finish_switch) {
        // SAFETY: they are called as a pair, and the second gets what the first gave.
        unsafe {
            start(&mut fake_stack, new.start, new.len());
            finish(fake_stack, &mut bottom, &mut size);
        }
    }
    bottom..bottom + size
}

pub fn unpoison(range: Range<usize>) {
    if let Some(unpoison) = ASAN.unpoison {
        unpoison(range.start, range.len());
    }
}

/// The shadow of an address is at `(address >> scale) + offset`.
fn shadow_mapping() -> Option<(usize, usize)> {
    let (mut scale, mut offset) = (0, 0);
    ASAN.shadow_mapping?(&mut scale, &mut offset);
    Some((scale, offset))
}

/// A function keeps the address of its frame's shadow, with or without the offset, in order to
/// clear it on return. Gives the new value of `word`, if it is such an address and `rebase` moves it.
pub fn rebase_shadow(word: usize, rebase: impl Fn(usize) -> usize) -> Option<usize> {
    let (scale, offset) = shadow_mapping()?;
    [0, offset].into_iter().find_map(|offset| {
        let address = word.checked_sub(offset)?.checked_mul(1 << scale)?;
        let moved = rebase(address);
        (moved != address).then_some((moved >> scale) + offset)
    })
}

/// # Safety
/// The caller owns `length` bytes at `to`, and all three are multiples of 8.
pub unsafe fn copy_shadow(from: usize, to: usize, length: usize) {
    let Some((scale, offset)) = shadow_mapping() else { return };
    let shadow = |address| ptr::with_exposed_provenance_mut::<u8>((address >> scale) + offset);
    // SAFETY: every mapped byte has a shadow, and the caller owns the destination's.
    unsafe { super::copy_unobserved(shadow(from), shadow(to), length >> scale) };
}
