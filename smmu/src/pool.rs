//! What all threads share, behind the one lock. A thread comes here only when its cache is empty
//! or full.

use std::ops::{Deref, DerefMut};
use std::sync::Once;
use std::{mem, ptr};

use nix::libc;
use nix::sys::pthread::{Pthread, pthread_self};

use crate::fork_lock::{Mutex, MutexGuard};
use crate::headers::Headers;
use crate::linux::KeepErrno;
use crate::stack::Stacks;
use crate::{Cache, Error, Segment};

/// Stacks that keep their memory on the way from one thread's cache to another's.
const MOST_WARM: usize = 512;

pub struct Pool {
    pub stacks: Stacks,
    pub headers: Headers,
    pub warm: Vec<&'static Segment>,
    caches: Vec<(Pthread, *const Cache)>,
    /// Cached by threads that a `fork` left behind.
    orphaned: usize,
}

// SAFETY: the pool is the one owner of its segments, and reads only the atomics of a cache.
unsafe impl Send for Pool {}

static POOL: Mutex<Pool> = Mutex::new(Pool {
    stacks: Stacks::new(),
    headers: Headers::new(),
    warm: Vec::new(),
    caches: Vec::new(),
    orphaned: 0,
});

pub struct Locked {
    pool: MutexGuard<Pool>,
    _errno: KeepErrno,
}

pub fn lock() -> Locked {
    let _errno = KeepErrno::now();
    Locked { pool: POOL.lock(), _errno }
}

impl Deref for Locked {
    type Target = Pool;

    fn deref(&self) -> &Pool {
        &self.pool
    }
}

impl DerefMut for Locked {
    fn deref_mut(&mut self) -> &mut Pool {
        &mut self.pool
    }
}

/// Stacks that are in use on any thread. Cached and vacated ones do not count.
pub fn live_stacks() -> usize {
    let pool = lock();
    // SAFETY: a cache stays where it is until it leaves the list.
    let cached: usize = pool.caches.iter().map(|&(_, cache)| unsafe { (*cache).len() }).sum();
    pool.stacks.taken().saturating_sub(cached + pool.warm.len() + pool.orphaned)
}

impl Pool {
    pub fn take_warm(&mut self, size: usize) -> Option<&'static Segment> {
        let index = self.warm.iter().rposition(|segment| segment.size.get() == size)?;
        Some(self.warm.swap_remove(index))
    }

    pub fn take_new(&mut self, size: usize) -> Result<&'static Segment, Error> {
        let segment = self.headers.take()?;
        let stack = self.stacks.take(size).or_else(|_| {
            self.release_warm();
            self.stacks.take(size)
        });
        // SAFETY: nothing has seen the header.
        let stack = stack.inspect_err(|_| unsafe { self.headers.release(segment) })?;
        segment.set_stack(stack, stack.top());
        Ok(segment)
    }

    /// # Safety
    /// `segment` is free, and in no cache.
    pub unsafe fn give(&mut self, segment: &'static Segment) {
        if self.warm.len() < MOST_WARM {
            self.warm.push(segment);
        } else {
            // SAFETY: as the caller promises.
            unsafe { self.release(segment) };
        }
    }

    /// # Safety
    /// `segment` is free, and in no cache.
    pub unsafe fn release(&mut self, segment: &'static Segment) {
        // SAFETY: as the caller promises.
        unsafe {
            self.stacks.release(segment.stack());
            self.headers.release(segment);
        }
    }

    pub fn release_warm(&mut self) {
        while let Some(segment) = self.warm.pop() {
            // SAFETY: warm segments are free.
            unsafe { self.release(segment) };
        }
    }

    pub fn enrol(&mut self, cache: *const Cache) {
        self.caches.push((pthread_self(), cache));
    }

    pub fn withdraw(&mut self, cache: *const Cache) {
        self.caches.retain(|&(_, enrolled)| !ptr::eq(enrolled, cache));
    }
}

/// Holds the lock across `fork`, so that the child finds the pool whole.
pub fn prepare_for_forks() {
    extern "C" fn before() {
        mem::forget(POOL.lock());
    }
    unsafe extern "C" fn in_parent() {
        // SAFETY: `before` took the lock.
        unsafe { POOL.force_unlock() };
    }
    unsafe extern "C" fn in_child() {
        // SAFETY: `before` took the lock.
        let mut pool = unsafe { POOL.make_guard_unchecked() };
        let Pool { caches, orphaned, .. } = &mut *pool;
        for (_, cache) in caches.extract_if(.., |&mut (thread, _)| thread != pthread_self()) {
            // SAFETY: the child has a copy of the lost thread's memory, and has not yet reused it.
            *orphaned += unsafe { (*cache).len() };
        }
    }
    // ThreadSanitizer would miss the child's unlock, and supports no `fork` among threads anyway.
    if crate::tools::tsan::is_running() {
        return;
    }
    static REGISTERED: Once = Once::new();
    // SAFETY: libc calls the three in pairs, on the forking thread.
    REGISTERED.call_once(|| unsafe {
        libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child));
    });
}
