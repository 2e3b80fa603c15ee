//! `TREK_UNWIND` and `trek_unwind`, which end frames by an exception that names where it stops.

use std::ffi::c_int;
use std::ptr;

use smmu::Segment;

use crate::continuation::{Cont, use_up};
use crate::exception::{Header, OrRethrow, Thrown};
use crate::fatal::fatal;
use crate::handler::{Frame, Word};
use crate::thread::Thread;
use crate::{arch, cxx};

#[derive(Clone, Copy)]
pub enum Unwinding {
    /// To the innermost handler of that label, whose clause then runs.
    ToHandler { label: u64, operation: usize, value: Word },
    /// To the end of that segment.
    OfSegment(&'static Segment),
}

/// The exception, where the C++ runtime cannot make one of its own.
#[repr(C)]
struct Foreign {
    header: Header,
    unwinding: Unwinding,
}

const CLASS: u64 = u64::from_be_bytes(*b"TREKUNWD");

impl Unwinding {
    /// C++ does better with an exception of its own: it counts it, and can catch it inside a `catch`.
    pub fn into_exception(self) -> Thrown {
        unsafe extern "C" fn delete(_reason: c_int, header: *mut Header) {
            // SAFETY: it is from the box below.
            drop(unsafe { Box::from_raw(header.cast::<Foreign>()) });
        }
        let runtime = cxx::Runtime::get().filter(|_| !Thread::get().exceptions.get().is_null());
        runtime.and_then(|runtime| runtime.new_unwinding(self)).unwrap_or_else(|| {
            let header = Header { class: CLASS, delete: Some(delete), private: [0; 2] };
            let foreign = Box::into_raw(Box::new(Foreign { header, unwinding: self }));
            // SAFETY: it is ours, and is not null.
            unsafe { Thrown::new(foreign.expose_provenance()).unwrap_unchecked() }
        })
    }

    fn of(thrown: &Thrown) -> Option<Unwinding> {
        let header = thrown.header();
        // SAFETY: it is live, and its class says who made it.
        unsafe {
            match (*header).class {
                CLASS => Some((*header.cast::<Foreign>()).unwinding),
                _ => cxx::Runtime::that_threw(header)?.unwinding(header),
            }
        }
    }
}

/// The clause that `thrown` asks of the handler `label`, and its value. Otherwise gives it back.
///
/// # Safety
/// `frame` is that handler's, if it has a label.
pub unsafe fn arrive(
    thrown: Thrown,
    label: u64,
    frame: *const Frame,
) -> Result<(usize, Word), Thrown> {
    match Unwinding::of(&thrown) {
        Some(Unwinding::ToHandler { label: wanted, operation, value }) if wanted == label => {
            thrown.delete();
            // SAFETY: as the caller promises, and the raise has checked the operation.
            let clause = unsafe { *(*frame).clauses.add(operation) };
            Ok((clause.function.map_or(0, |function| function as usize), value))
        }
        _ => Err(thrown),
    }
}

/// Ends the current segment, and lets the exception go on from its parent.
///
/// # Safety
/// Only the landing pad of a segment's base calls this.
#[cfg_attr(c_library, unsafe(export_name = "trek_body_threw"))]
pub unsafe extern "C" fn body_threw(thrown: Thrown) {
    let (_, segment) = Thread::started();
    let frame: *const Frame = ptr::with_exposed_provenance(segment.base.get());
    // SAFETY: the frame invariant; the segment has no frames left.
    unsafe {
        let (clause, env, value) = match Unwinding::of(&thrown) {
            Some(Unwinding::OfSegment(ended)) if ptr::eq(ended, segment) => {
                thrown.delete();
                (0, 0, 0)
            }
            _ => match arrive(thrown, segment.label.get().0, frame) {
                Ok((clause, value)) => (clause, (*frame).env as usize, value),
                Err(thrown) => {
                    (arch::trek_switch_deliver as *const () as usize, 0, thrown.into_word())
                }
            },
        };
        let _ = arch::unwind(ptr::from_ref(segment).addr(), clause, env, value, 0);
    }
}

/// `trek_unwind`. Gives 0, or the value of a body that has stopped the unwinding.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_cont_unwind(k: Cont) -> Word {
    Thread::started();
    // SAFETY: the caller invariant; voiding the ticket makes us the one owner.
    unsafe {
        let outermost = use_up(k);
        let exception = Unwinding::OfSegment(outermost).into_exception().into_word();
        arch::throw(ptr::from_ref(outermost).addr(), exception).or_rethrow()
    }
}

/// Uses `k` up by unwinding it: destructors, drops and clean-ups run, and its stacks are freed.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_unwind(k: Cont) {
    // SAFETY: the caller invariant.
    unsafe { trek_cont_unwind(k) };
}

/// Reports a C++ generator that has stopped its unwinding, and goes on yielding.
#[cold]
#[unsafe(no_mangle)]
pub extern "C" fn trek_refuse_yield() -> ! {
    fatal(
        "a generator yields while it is being destroyed; only its destructors and catch blocks may, so \
         a catch (...) around its yield must throw again, or return",
    )
}
