//! Puts off an interrupt until the temporary files are gone.

use std::ffi::c_int;
use std::sync::atomic::{AtomicI32, Ordering};

use nix::sys::signal::{self, SaFlags, SigAction, SigHandler, SigSet, Signal};

static RECEIVED: AtomicI32 = AtomicI32::new(0);

extern "C" fn remember(signal: c_int) {
    RECEIVED.store(signal, Ordering::Relaxed);
}

pub fn is_pending() -> bool {
    RECEIVED.load(Ordering::Relaxed) != 0
}

/// A signal that arrives during `work` ends the process after it; a second one does so at once.
/// Ctrl-C reaches the C compiler too, so the wait is short.
pub fn deferred<T>(work: impl FnOnce() -> T) -> T {
    let signals = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP];
    let flags = SaFlags::SA_RESTART | SaFlags::SA_RESETHAND;
    let deferring = SigAction::new(SigHandler::Handler(remember), flags, SigSet::empty());
    let previous = signals.map(|signal| {
        let old = set_action(signal, &deferring);
        if let Some(old) = old.filter(|old| matches!(old.handler(), SigHandler::SigIgn)) {
            // It stays ignored, even if it came while its action was being read.
            set_action(signal, &old);
            let _ =
                RECEIVED.compare_exchange(signal as c_int, 0, Ordering::Relaxed, Ordering::Relaxed);
        }
        old
    });
    let result = work();
    for (signal, old) in signals.into_iter().zip(previous) {
        old.and_then(|old| set_action(signal, &old));
    }
    if let Ok(signal) = Signal::try_from(RECEIVED.load(Ordering::Relaxed)) {
        let _ = signal::raise(signal);
    }
    result
}

fn set_action(signal: Signal, action: &SigAction) -> Option<SigAction> {
    // SAFETY: the action is one that the process had, or `remember`, which only stores to an atomic.
    unsafe { signal::sigaction(signal, action) }.ok()
}
