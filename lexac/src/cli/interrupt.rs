//! Puts off an interrupt until the temporary files are gone.

use std::sync::atomic::{AtomicI32, Ordering};
use std::{mem, ptr};

static RECEIVED: AtomicI32 = AtomicI32::new(0);

extern "C" fn remember(signal: libc::c_int) {
    RECEIVED.store(signal, Ordering::Relaxed);
}

pub fn is_pending() -> bool {
    RECEIVED.load(Ordering::Relaxed) != 0
}

/// A signal that arrives during `work` ends the process after it; a second one does so at once.
/// Ctrl-C reaches the C compiler too, so the wait is short.
pub fn deferred<T>(work: impl FnOnce() -> T) -> T {
    let previous = [libc::SIGINT, libc::SIGTERM, libc::SIGHUP].map(|signal| {
        // SAFETY: all zeros is a valid `sigaction`, the pointers are valid or null, and the handler
        // only stores to an atomic.
        unsafe {
            let (mut old, mut new): (libc::sigaction, libc::sigaction) = mem::zeroed();
            new.sa_sigaction = remember as *const () as usize;
            new.sa_flags = libc::SA_RESTART | libc::SA_RESETHAND;
            libc::sigaction(signal, ptr::null(), &mut old);
            if old.sa_sigaction != libc::SIG_IGN {
                libc::sigaction(signal, &new, ptr::null_mut());
            }
            (signal, old)
        }
    });
    let result = work();
    for (signal, old) in previous {
        // SAFETY: `old` is the action that the process had before.
        unsafe { libc::sigaction(signal, &old, ptr::null_mut()) };
    }
    if is_pending() {
        // SAFETY: `raise` has no preconditions.
        unsafe { libc::raise(RECEIVED.load(Ordering::Relaxed)) };
    }
    result
}
