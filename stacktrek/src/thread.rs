//! What each thread keeps. It starts at first use, and gives its stacks back when it exits.

use std::cell::Cell;
use std::ffi::c_void;
use std::sync::OnceLock;

use nix::libc;
use smmu::{Cache, Link, Segment, hook};

use crate::cxx::{Exceptions, Runtime};
use crate::fatal::{OrFatal, fatal};
use crate::settings::{LEAST_STACK_SIZE, MOST_STACK_SIZE, settings};
use crate::{arch, exception_state, overflow, pager, signal_stack};

/// The abort or discard that a clean-up has interrupted, and must start again.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Exit {
    /// 0 for a discard, whose `value` is the outermost segment of the continuation.
    pub handler: usize,
    pub operation: usize,
    pub value: isize,
}

/// All zeroes is a thread that has not started.
#[repr(C)]
pub struct Thread {
    /// The inner end of the running chain.
    pub current: Link,
    /// What to resume when the running clause returns, or 0.
    pub tail: Cell<usize>,
    /// How many clean-ups are running under a discard.
    pub fences: Cell<u32>,
    /// How many branches of `trek_par` are running.
    pub forks: Cell<u32>,
    pub root: Link,
    /// The same, unless an abort to it needs more than the inline paths do.
    pub plain_root: Link,
    /// The C++ runtime's, if the thread's segments are watched.
    pub exceptions: Cell<*mut Exceptions>,
    pub cache: Cache,
    pub exit: Cell<Exit>,
    pub signal_stack: Cell<usize>,
    /// The kinds of register that the processor is known to lack, as the machine's header numbers them.
    pub absent_registers: Cell<u32>,
    pub has_sought_cxx_runtime: Cell<bool>,
}

impl Thread {
    /// The calling thread, which may not have started. Do not keep it across a switch.
    #[inline]
    pub fn get() -> &'static Thread {
        arch::this_thread()
    }

    /// The calling thread and its current segment.
    #[inline]
    pub fn started() -> (&'static Thread, &'static Segment) {
        let thread = Thread::get();
        (thread, thread.current.get().unwrap_or_else(|| thread.start()))
    }

    /// Counts a stack that the thread is about to take, and sweeps if that is due.
    #[inline]
    pub fn count_stack(&self) {
        if self.cache.sweeps.advance(1) {
            trek_sweep();
        }
    }

    #[inline]
    pub fn get_stack(&self) -> &'static Segment {
        self.count_stack();
        self.cache.get_stack().or_fatal()
    }

    /// # Safety
    /// The caller is the segment's one owner, and no chain will lead to it.
    #[inline]
    pub unsafe fn free_stack(&self, segment: &'static Segment) {
        pager::release(segment);
        // SAFETY: as the caller promises.
        unsafe { self.cache.free_stack(segment) }.or_fatal();
    }

    #[cold]
    fn start(&'static self) -> &'static Segment {
        let settings = settings();
        let hooks = if settings.stress { hook::TRACED } else { 0 };
        // SAFETY: thread-local storage stays put, and `stop` runs before it goes.
        let root = unsafe { self.cache.start(settings.stack_size, hooks) }.or_fatal();
        self.root.set(Some(root));
        self.plain_root.set(Some(root).filter(|root| !root.has(hook::TRACED)));
        self.current.set(Some(root));
        exception_state::watch(self, Runtime::get());
        self.absent_registers.set(arch::absent_registers());
        signal_stack::install(self);
        overflow::watch();
        // SAFETY: the key is ours. Any value but null makes its destructor run.
        if unsafe { libc::pthread_setspecific(exit_key(), std::ptr::from_ref(self).cast()) } != 0 {
            fatal(smmu::Error::OutOfMemory);
        }
        root
    }
}

/// A key's destructor runs after C++'s and Rust's thread-local ones, and runs again if a later
/// destructor starts the thread again.
fn exit_key() -> libc::pthread_key_t {
    unsafe extern "C" fn stop(_: *mut c_void) {
        let thread = Thread::get();
        let Some(root) = thread.root.get() else { return };
        thread.root.set(None);
        thread.plain_root.set(None);
        thread.current.set(None);
        signal_stack::remove(thread);
        // SAFETY: the root is from `start`, and the thread has forgotten it.
        unsafe { thread.cache.stop(root) };
    }
    static KEY: OnceLock<libc::pthread_key_t> = OnceLock::new();
    *KEY.get_or_init(|| {
        let mut key = 0;
        // SAFETY: `key` is writable.
        if unsafe { libc::pthread_key_create(&mut key, Some(stop)) } != 0 {
            fatal("the process has no thread-specific data key left");
        }
        key
    })
}

/// Sets the stack size for the handlers that this thread installs from now on.
#[unsafe(no_mangle)]
pub extern "C" fn trek_set_stack_size(bytes: usize) {
    if bytes == 0 || bytes > MOST_STACK_SIZE {
        fatal(format_args!("trek_set_stack_size({bytes}): the size must be from 1 byte to 64 GiB"));
    }
    Thread::started().0.cache.set_size(bytes.max(LEAST_STACK_SIZE));
}

/// Makes sure that this thread can install `stacks` more handlers, or gives false.
#[unsafe(no_mangle)]
pub extern "C" fn trek_reserve(stacks: usize) -> bool {
    /// More than a thread maps as it starts, which it cannot fail at.
    const STARTING_BYTES: usize = 4 << 20;
    if Thread::get().current.get().is_none() {
        let Ok(probe) = smmu::map_lone_stack(STARTING_BYTES) else { return false };
        // SAFETY: it is ours, and unused.
        unsafe { smmu::unmap_lone_stack(probe, STARTING_BYTES) };
    }
    let (thread, current) = Thread::started();
    thread.cache.reserve(stacks).is_ok()
        && current.reserve_labels(current.label_count.get() as usize + stacks).is_ok()
}

/// The stacks that are in use or held by a continuation, on all threads.
#[unsafe(no_mangle)]
pub extern "C" fn trek_live_stacks() -> usize {
    smmu::live_stacks()
}

/// Gives back the pages that deep frames have left behind, and starts the countdown to the next time.
#[cold]
#[unsafe(no_mangle)]
pub extern "C" fn trek_sweep() {
    let (thread, current) = Thread::started();
    // SAFETY: the sweep's own frames fit in what it keeps below the stack pointer.
    unsafe { smmu::sweep(&thread.cache, current, arch::stack_pointer()) };
}

/// Gives the memory of this thread's cached stacks back to the system.
#[unsafe(no_mangle)]
pub extern "C" fn trek_trim() {
    Thread::started().0.cache.trim();
}
