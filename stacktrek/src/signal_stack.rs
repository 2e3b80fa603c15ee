//! The stack on which a thread takes SIGSEGV, as one that has overflowed has no room for it.
//!
//! `nix` has no `sigaltstack`.

use std::ptr;

use nix::libc;
use smmu::guard_size;

use crate::fatal::OrFatal;
use crate::thread::Thread;

/// Every handler of the program's that asks for `SA_ONSTACK` runs here too.
pub const SIGNAL_STACK_SIZE: usize = 256 << 10;

const NO_STACK: libc::stack_t =
    libc::stack_t { ss_sp: ptr::null_mut(), ss_flags: libc::SS_DISABLE, ss_size: 0 };

/// Leaves a stack that the program has installed.
pub fn install(thread: &Thread) {
    if installed().ss_flags & libc::SS_DISABLE == 0 {
        return;
    }
    let start = smmu::map_lone_stack(SIGNAL_STACK_SIZE).or_fatal();
    let ss_sp = ptr::with_exposed_provenance_mut(start);
    let stack = libc::stack_t { ss_sp, ss_flags: 0, ss_size: SIGNAL_STACK_SIZE };
    // SAFETY: the mapping is new, and stays until `remove` has taken it from the kernel.
    unsafe { libc::sigaltstack(&stack, ptr::null_mut()) };
    thread.signal_stack.set(start);
}

pub fn remove(thread: &Thread) {
    let start = thread.signal_stack.take();
    if start == 0 {
        return;
    }
    // SAFETY: the mapping is from `install`, and the kernel has stopped using it when it goes.
    unsafe {
        if installed().ss_sp.addr() != start || libc::sigaltstack(&NO_STACK, ptr::null_mut()) == 0 {
            smmu::unmap_lone_stack(start, SIGNAL_STACK_SIZE);
        }
    }
}

pub fn guard_contains(thread: &Thread, address: usize) -> bool {
    let start = thread.signal_stack.get();
    (start.saturating_sub(guard_size())..start).contains(&address)
}

fn installed() -> libc::stack_t {
    let mut stack = NO_STACK;
    // SAFETY: it only writes `stack`.
    unsafe { libc::sigaltstack(ptr::null(), &mut stack) };
    stack
}
