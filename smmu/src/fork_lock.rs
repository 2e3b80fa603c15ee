//! A mutex that a thread may hold across `fork`, and release in the child.
//!
//! `parking_lot`'s own would be wrong for that. Its waiters are in a table with locks of its own,
//! which the child inherits without their threads: an unlock there could wait for such a lock, or
//! hand the mutex to a thread that is gone. It also allocates in order to wait. So this is its
//! interface, which has no poisoning, over the mutex that `pthread_atfork` was made for.

use std::cell::UnsafeCell;

use nix::libc;
use parking_lot::lock_api::{self, GuardNoSend, RawMutex};

pub type Mutex<T> = lock_api::Mutex<PthreadMutex, T>;
pub type MutexGuard<T> = lock_api::MutexGuard<'static, PthreadMutex, T>;

/// It must not move once it has been used, so keep it in a static.
pub struct PthreadMutex(UnsafeCell<libc::pthread_mutex_t>);

// SAFETY: only libc's functions touch it, and they are for any thread.
unsafe impl Sync for PthreadMutex {}

// SAFETY: a pthread mutex has one holder at a time.
unsafe impl RawMutex for PthreadMutex {
    const INIT: Self = PthreadMutex(UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER));

    type GuardMarker = GuardNoSend;

    fn lock(&self) {
        // SAFETY: it is initialised, and has not moved.
        unsafe { libc::pthread_mutex_lock(self.0.get()) };
    }

    fn try_lock(&self) -> bool {
        // SAFETY: it is initialised, and has not moved.
        unsafe { libc::pthread_mutex_trylock(self.0.get()) == 0 }
    }

    unsafe fn unlock(&self) {
        // SAFETY: the caller holds it.
        unsafe { libc::pthread_mutex_unlock(self.0.get()) };
    }
}
