//! Gives each continuation its own C++ exceptions.
//!
//! In a process that has a C++ runtime every segment is *watched*, and a switch looks at the thread's
//! exceptions first. Almost always there are none. If there are, the switch is made again from under
//! a frame that holds them meanwhile, and that ends or duplicates them as a clean-up would.
//!
//! # Invariant
//! - **Empty at a switch.** A thread has no exception, caught or in flight, when it goes from one
//!   watched segment to another.

use std::ffi::c_void;

use smmu::hook;

use crate::cleanup::{Ending, intercept_closure};
use crate::cxx::{Exceptions, Runtime};
use crate::exception::Thrown;
use crate::fatal::fatal;
use crate::handler::Word;
use crate::thread::Thread;

/// Starts to watch the calling thread, which has started, if there is a `runtime`.
pub fn watch(thread: &Thread, runtime: Option<&Runtime>) {
    let Some(runtime) = runtime.filter(|_| !crate::fatal::has_language_runtime()) else { return };
    thread.exceptions.set(runtime.exceptions().as_ptr());
    thread.cache.add_hooks(hook::WATCHED);
    thread
        .current
        .get()
        .into_iter()
        .flat_map(|it| it.outward())
        .for_each(|it| it.mark(hook::WATCHED));
}

/// For C++ in a plug-in, whose runtime may have been loaded after the library, or out of its sight.
#[unsafe(no_mangle)]
pub extern "C" fn trek_seek_cxx_runtime() {
    let (thread, _) = Thread::started();
    thread.has_sought_cxx_runtime.set(true);
    if thread.exceptions.get().is_null() {
        watch(thread, Runtime::seek());
    }
}

#[inline]
fn of_thread() -> Option<&'static std::cell::Cell<Exceptions>> {
    // SAFETY: it is null, or from `Runtime::exceptions` on this thread.
    unsafe { Thread::get().exceptions.get().cast::<std::cell::Cell<Exceptions>>().as_ref() }
}

#[inline]
pub fn is_empty() -> bool {
    of_thread().is_none_or(|exceptions| exceptions.get().is_empty())
}

/// The exceptions of a place that an abort may come back to.
#[derive(Clone, Copy, Default)]
pub struct Mark {
    catch_depth: usize,
    uncaught: u32,
}

impl Mark {
    #[inline]
    pub fn now() -> Mark {
        match Runtime::get_unless(is_empty()) {
            Some(runtime) => Mark {
                catch_depth: runtime.catch_depth(),
                uncaught: runtime.exceptions().get().uncaught,
            },
            None => Mark::default(),
        }
    }

    /// Ends the exceptions that have begun since. The object of one in flight cannot be found.
    ///
    /// # Safety
    /// The frames that began them have been left.
    #[inline]
    pub unsafe fn go_back(self) {
        let Some(runtime) = Runtime::get_unless(is_empty()) else { return };
        // A destructor may use handlers.
        let exit = Thread::get().exit.get();
        while runtime.catch_depth() > self.catch_depth {
            // SAFETY: as the caller promises.
            unsafe { runtime.end_innermost() };
        }
        Thread::get().exit.set(exit);
        let exceptions = runtime.exceptions();
        exceptions.set(Exceptions { uncaught: self.uncaught, ..exceptions.get() });
    }
}

/// For an abort to a handler that was installed while the thread had no exception.
///
/// # Safety
/// The abort has landed.
#[unsafe(no_mangle)]
#[cold]
pub unsafe extern "C" fn trek_end_exceptions() {
    // SAFETY: every frame that began an exception has been left.
    unsafe { Mark::default().go_back() }
}

impl Runtime {
    #[inline]
    fn get_unless(is_needless: bool) -> Option<&'static Runtime> {
        if is_needless { None } else { Runtime::get() }
    }
}

/// Makes a switch with the thread's exceptions set aside.
///
/// # Safety
/// As for that switch.
#[cold]
pub unsafe fn set_aside(switch: impl FnOnce() -> Result<Word, Thrown>) -> Result<Word, Thrown> {
    unsafe extern "C" fn copied(held: *mut c_void) {
        // SAFETY: it is the copy's local, and still has the list of the source, which is suspended.
        unsafe {
            let held = &mut *held.cast::<Exceptions>();
            match Runtime::get() {
                Some(runtime) if held.uncaught == 0 => held.caught = runtime.duplicate(held.caught),
                _ => refuse_copy(std::ptr::null_mut()),
            }
        }
    }
    let mut held = of_thread().map(std::cell::Cell::take).unwrap_or_default();
    let held = &raw mut held;
    let mut thrown = None;
    // SAFETY: as the caller promises, and `held` outlives the call.
    unsafe {
        let ending = intercept_closure(Some(copied), held.cast(), || {
            switch().unwrap_or_else(|exception| {
                thrown = Some(exception);
                0
            })
        });
        // It may have come back on a thread that was not watched.
        trek_seek_cxx_runtime();
        of_thread().inspect(|exceptions| exceptions.set(*held));
        match (ending, thrown) {
            (_, Some(thrown)) | (Ending::Threw(thrown), _) => Err(thrown),
            (ending, None) => Ok(ending.go_on()),
        }
    }
}

/// For a frame that has an exception in flight, as two copies cannot both throw that.
pub unsafe extern "C" fn refuse_copy(_: *mut c_void) {
    fatal("cannot copy a continuation that was captured while an exception was unwinding it")
}
