//! Keeps asynchronous signals off the pool's threads, which the program cannot reach to mask them.

use std::cell::Cell;

use nix::sys::signal::{SigSet, SigmaskHow, Signal};

/// These are a thread's own doing, so a branch must meet them as its caller would.
const SYNCHRONOUS: [Signal; 9] = [
    Signal::SIGABRT,
    Signal::SIGBUS,
    Signal::SIGFPE,
    Signal::SIGILL,
    Signal::SIGPIPE,
    Signal::SIGSEGV,
    Signal::SIGSYS,
    Signal::SIGTRAP,
    Signal::SIGXFSZ,
];

thread_local! {
    /// On a thread of the pool, the mask of the thread that started it.
    static PROGRAMS_MASK: Cell<Option<SigSet>> = const { Cell::new(None) };
}

/// Threads inherit their creator's mask, so those that `spawn` makes are never open to a signal.
/// Each must call the function that it is given.
pub fn while_blocked<T>(spawn: impl FnOnce(Box<dyn Fn() + Send + Sync>) -> T) -> T {
    let mut asynchronous = SigSet::all();
    SYNCHRONOUS.into_iter().for_each(|signal| asynchronous.remove(signal));
    let mask = asynchronous.thread_swap_mask(SigmaskHow::SIG_BLOCK).ok();
    let result = spawn(Box::new(move || PROGRAMS_MASK.set(mask)));
    restore(mask);
    result
}

/// The child of a `fork` in a branch has no other thread to take its signals.
pub fn unblock_in_child() {
    restore(PROGRAMS_MASK.take());
}

fn restore(mask: Option<SigSet>) {
    if let Some(mask) = mask {
        let _ = mask.thread_set_mask();
    }
}
