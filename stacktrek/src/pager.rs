//! The calls to a language's runtime that keeps parts of a segment elsewhere, and brings them in on
//! demand: outer frames, labels, and the segments between it and its parent.

use std::sync::OnceLock;

use smmu::{Segment, hook};

use crate::arch;
use crate::fatal::fatal;
use crate::thread::Thread;

/// None of these may switch, or wait for another thread.
#[repr(C)]
pub struct Pager {
    /// The frames on the stack have all returned. Brings in the next, and gives where they go on.
    pub underflow: unsafe extern "C" fn(segment: *mut Segment) -> usize,
    /// An exit comes down at `depth`, which is among the frames that the pager has.
    pub land: unsafe extern "C" fn(segment: *mut Segment, depth: usize),
    /// A paged segment is about to leave the running chain, and must have its true parent. If
    /// `is_passed`, an exit goes on to a segment further out.
    pub leave: unsafe extern "C" fn(segment: *mut Segment, is_passed: bool),
    /// A paged segment is about to be freed.
    pub release: unsafe extern "C" fn(segment: *mut Segment),
}

static PAGER: OnceLock<&'static Pager> = OnceLock::new();

/// For a language's runtime, before it marks any segment as thawed or paged. At a barrier,
/// the distance to the link lies beyond `argument_room` bytes of stack arguments.
#[unsafe(no_mangle)]
pub extern "C" fn trek_configure_pager(pager: &'static Pager, argument_room: usize) {
    arch::set_argument_room(argument_room);
    PAGER.get_or_init(|| pager);
}

#[inline]
fn pager() -> &'static Pager {
    PAGER.get().unwrap_or_else(|| fatal("a segment is paged, but there is no pager"))
}

/// Every field that the pager writes is a cell.
fn pointer(segment: &Segment) -> *mut Segment {
    std::ptr::from_ref(segment).cast_mut()
}

/// Only `trek_switch_underflow` calls this.
#[cfg_attr(c_library, unsafe(export_name = "trek_underflow"))]
pub extern "C" fn underflow() -> usize {
    // SAFETY: the current segment is thawed, as it has returned to a barrier.
    unsafe { (pager().underflow)(pointer(Thread::started().1)) }
}

#[inline]
pub fn land(segment: &Segment, depth: usize) {
    if segment.has(hook::THAWED) && depth <= segment.floor.get() {
        // SAFETY: the test above is what the pager needs.
        unsafe { (pager().land)(pointer(segment), depth) };
    }
}

#[inline]
pub fn leave(segment: &Segment, is_passed: bool) {
    if segment.has(hook::PAGED) {
        // SAFETY: the test above is what the pager needs.
        unsafe { (pager().leave)(pointer(segment), is_passed) };
    }
}

#[inline]
pub fn release(segment: &Segment) {
    if segment.has(hook::PAGED) {
        // SAFETY: the test above is what the pager needs.
        unsafe { (pager().release)(pointer(segment)) };
    }
}
