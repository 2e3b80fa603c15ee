//! Names for C's stack variables that follow a continuation into its copies.

use std::ffi::c_void;
use std::ptr;

use smmu::Label;

use crate::arch;
use crate::fatal::{OrFatal, fatal};
use crate::thread::Thread;

pub struct RefTag;

/// A label, or an address that is on no segment.
pub type Ref = *mut RefTag;

/// A name for the stack variable at `address`. Any other address passes through.
#[unsafe(no_mangle)]
pub extern "C" fn trek_ref_of(address: *mut c_void) -> Ref {
    let Some(current) = Thread::get().current.get() else { return address.cast() };
    match smmu::name_variable(current, arch::stack_pointer(), address.addr()).or_fatal() {
        Some(label) => ptr::without_provenance_mut(arch::exchange_label_and_ref(label.0) as usize),
        None => address.cast(),
    }
}

/// The variable's address in the running copy.
#[unsafe(no_mangle)]
pub extern "C" fn trek_deref(reference: Ref) -> *mut c_void {
    let word = arch::exchange_label_and_ref(reference.addr() as u64);
    if !Label::is_label(word) {
        return reference.cast();
    }
    match smmu::translate_variable(Thread::started().1, Label(word)) {
        Some(address) => ptr::with_exposed_provenance_mut(address),
        None => fatal("trek_deref of a variable that has ended, or is in no running copy"),
    }
}
