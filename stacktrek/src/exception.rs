//! Exceptions and panics, as the Itanium C++ ABI has them, where they meet a switch.
//!
//! The unwinder never goes from one stack to another: what lies outside a segment can change, or be
//! swapped out, while its destructors run. Each base, clause and guard catches every exception
//! instead, and the library throws it again from the other side.

use std::ffi::{c_int, c_void};
use std::num::NonZero;

use self::unwinder::*;
use crate::fatal::fatal;
use crate::handler::Word;
use crate::{arch, cxx};

/// The start of every exception: `_Unwind_Exception`.
#[repr(C, align(16))]
pub struct Header {
    pub class: u64,
    pub delete: Option<unsafe extern "C" fn(reason: c_int, header: *mut Header)>,
    /// The unwinder's. The first is not 0 while a thread exits.
    pub private: [usize; 2],
}

/// An exception that a switch has caught. The C++ runtime does not count it as in flight, so it can
/// wait, and go to another thread.
#[must_use]
#[repr(transparent)]
pub struct Thrown(NonZero<usize>);

/// cbindgen:ignore
mod unwinder {
    use super::{Header, c_int, c_void};

    unsafe extern "C" {
        pub fn _Unwind_GetLanguageSpecificData(context: *mut c_void) -> usize;
        pub fn _Unwind_SetGR(context: *mut c_void, register: c_int, value: usize);
        pub fn _Unwind_SetIP(context: *mut c_void, address: usize);
        pub fn _Unwind_DeleteException(header: *mut Header);
        /// Only through `call`.
        pub fn _Unwind_Resume_or_Rethrow(header: *mut Header) -> c_int;
    }
}

/// Calls a C function of at most four words, which may throw.
///
/// With `panic = "abort"` no function has a landing pad, so an exception passes through this crate's
/// frames as through C's. There "C-unwind" would add one that ends the process.
///
/// # Safety
/// It is such a function.
#[inline(always)]
pub unsafe fn call<const N: usize>(function: usize, arguments: [usize; N]) -> Word {
    #[cfg(panic = "unwind")]
    type Function = unsafe extern "C-unwind" fn(usize, usize, usize, usize) -> Word;
    #[cfg(not(panic = "unwind"))]
    type Function = unsafe extern "C" fn(usize, usize, usize, usize) -> Word;
    let [a, b, c, d] = std::array::from_fn(|index| arguments.get(index).copied().unwrap_or(0));
    // SAFETY: as the caller promises; the ABI lets a function ignore arguments in registers.
    unsafe { std::mem::transmute::<usize, Function>(function)(a, b, c, d) }
}

impl Thrown {
    /// # Safety
    /// `word` is 0, or is an exception that a switch has caught and that has no other owner.
    #[inline(always)]
    pub unsafe fn new(word: usize) -> Option<Thrown> {
        NonZero::new(word).map(Thrown)
    }

    /// What the guard has caught, if that is how its body ended.
    ///
    /// # Safety
    /// `outcome` is a guard's, and is asked once.
    #[inline]
    pub unsafe fn of(outcome: &arch::Outcome) -> Option<Thrown> {
        let has_thrown = outcome.code == trek_rethrow as *const () as usize;
        // SAFETY: as the caller promises.
        has_thrown.then(|| unsafe { Thrown::new(outcome.value as usize) })?
    }

    /// Calls a function that always throws.
    ///
    /// # Safety
    /// It is a C function of at most two words.
    pub unsafe fn by(function: usize, first: usize, second: usize) -> Thrown {
        // SAFETY: as the caller promises.
        unsafe { Thrown::of(&arch::guard(&mut arch::Landing::default(), function, first, second)) }
            .unwrap_or_else(|| fatal("the C++ runtime did not throw when it was asked to"))
    }

    pub fn header(&self) -> *mut Header {
        std::ptr::with_exposed_provenance_mut(self.0.get())
    }

    pub fn into_word(self) -> Word {
        self.0.get() as Word
    }

    pub fn is_exit_of_thread(&self) -> bool {
        // SAFETY: it is live.
        unsafe { (*self.header()).private[0] != 0 }
    }

    #[cold]
    pub fn rethrow(self) -> ! {
        // SAFETY: it is ours.
        unsafe { trek_rethrow(std::ptr::null_mut(), self.into_word()) }
    }

    /// Ends it, as an empty `catch` block would.
    pub fn delete(self) {
        // SAFETY: it is live, and ours.
        unsafe {
            match cxx::Runtime::that_threw(self.header()) {
                Some(runtime) => runtime.catch_and_end(self),
                None => _Unwind_DeleteException(self.header()),
            }
        }
    }
}

pub trait OrRethrow<T> {
    fn or_rethrow(self) -> T;
}

impl<T> OrRethrow<T> for Result<T, Thrown> {
    #[inline(always)]
    fn or_rethrow(self) -> T {
        self.unwrap_or_else(|thrown| thrown.rethrow())
    }
}

/// Throws an exception that a switch has caught. It has the signature of an abort clause.
///
/// # Safety
/// The caller has the exception from a switch or a guard.
#[cold]
#[inline(never)]
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_rethrow(_: *mut c_void, exception: Word) -> ! {
    let header: *mut Header = std::ptr::with_exposed_provenance_mut(exception as usize);
    // SAFETY: as the caller promises. The unwinder returns only if nothing would catch it.
    unsafe {
        let runtime = cxx::Runtime::that_threw(header);
        runtime.inspect(|runtime| runtime.count_in_flight(1));
        call(_Unwind_Resume_or_Rethrow as *const () as usize, [exception as usize]);
        runtime.inspect(|runtime| runtime.terminate(header));
    }
    fatal("an exception has left a handler's body or clause, and nothing catches it")
}

/// The unwinder calls this for a frame of the switches that has a landing pad.
///
/// # Safety
/// Only the unwinder calls it.
#[cfg_attr(c_library, unsafe(export_name = "trek_personality"))]
pub unsafe extern "C" fn personality(
    _version: c_int,
    actions: c_int,
    _class: u64,
    header: *mut Header,
    context: *mut c_void,
) -> c_int {
    const SEARCH_PHASE: c_int = 1;
    const HANDLER_FOUND: c_int = 6;
    const INSTALL_CONTEXT: c_int = 7;
    if crate::fatal::has_language_runtime() {
        fatal("an exception or a thread's exit tried to leave a C function that Lexa has called");
    }
    if actions & SEARCH_PHASE != 0 {
        return HANDLER_FOUND;
    }
    // SAFETY: the unwinder passes both, and such a frame has its pad for its data.
    unsafe {
        cxx::Runtime::that_threw(header).inspect(|runtime| runtime.count_in_flight(-1));
        _Unwind_SetGR(context, arch::EXCEPTION_REGISTER, header.expose_provenance());
        _Unwind_SetIP(context, _Unwind_GetLanguageSpecificData(context));
    }
    INSTALL_CONTEXT
}
