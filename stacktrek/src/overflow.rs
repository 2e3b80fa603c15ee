//! Names a stack overflow, and passes every other SIGSEGV on.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::{fmt, mem, ptr};

use smmu::GUARD_SIZE;

use crate::fatal::{fatal, report};
use crate::thread::Thread;

/// The program's own SIGSEGV handler runs here too.
const SIGNAL_STACK_SIZE: usize = 128 << 10;

static PREVIOUS: OnceLock<libc::sigaction> = OnceLock::new();

/// The handler needs a stack of its own, as the one that overflowed has no room for it.
pub fn watch(thread: &Thread) {
    // SAFETY: the calls get valid structures, for which zeroes are valid, and a new mapping.
    unsafe {
        PREVIOUS.get_or_init(|| {
            let (mut action, mut previous): (libc::sigaction, libc::sigaction) = mem::zeroed();
            action.sa_sigaction = on_fault as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            libc::sigaction(libc::SIGSEGV, &action, &mut previous);
            previous
        });
        if signal_stack().ss_flags & libc::SS_DISABLE == 0 {
            return;
        }
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_STACK;
        let start = libc::mmap(ptr::null_mut(), SIGNAL_STACK_SIZE, protection, flags, -1, 0);
        if start == libc::MAP_FAILED {
            fatal(smmu::Error::OutOfAddressSpace(SIGNAL_STACK_SIZE));
        }
        let stack = libc::stack_t { ss_sp: start, ss_flags: 0, ss_size: SIGNAL_STACK_SIZE };
        libc::sigaltstack(&stack, ptr::null_mut());
        thread.signal_stack.set(start as usize);
    }
}

pub fn unwatch(thread: &Thread) {
    let start = thread.signal_stack.take() as *mut c_void;
    if start.is_null() {
        return;
    }
    let none = libc::stack_t { ss_sp: ptr::null_mut(), ss_flags: libc::SS_DISABLE, ss_size: 0 };
    // SAFETY: the mapping is ours, and the kernel has stopped using it when it goes.
    unsafe {
        if signal_stack().ss_sp != start || libc::sigaltstack(&none, ptr::null_mut()) == 0 {
            libc::munmap(start, SIGNAL_STACK_SIZE);
        }
    }
}

fn signal_stack() -> libc::stack_t {
    let mut stack = libc::stack_t { ss_sp: ptr::null_mut(), ss_flags: 0, ss_size: 0 };
    // SAFETY: it only writes `stack`.
    unsafe { libc::sigaltstack(ptr::null(), &mut stack) };
    stack
}

struct Size(usize);

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            bytes if bytes.is_multiple_of(1 << 20) => write!(f, "{} MiB", bytes >> 20),
            bytes => write!(f, "{} KiB", bytes >> 10),
        }
    }
}

/// The size of the stack that overflowed. When the kernel cannot push another signal's frame, it
/// gives no address, and the stack pointer tells.
fn overflowed(info: &libc::siginfo_t, sp: usize) -> Option<usize> {
    const SIGNAL_FRAME: usize = 12 << 10;
    let segment = Thread::get().current.get().filter(|segment| segment.size.get() != 0)?;
    let address = match info.si_code {
        libc::SI_KERNEL => sp.wrapping_sub(SIGNAL_FRAME.min(segment.size.get() / 4)),
        ..=0 => return None,
        // SAFETY: a fault that the kernel reports has an address.
        _ => unsafe { info.si_addr() as usize },
    };
    let limit = segment.limit.get();
    (limit - GUARD_SIZE..limit).contains(&address).then_some(segment.size.get())
}

unsafe extern "C" fn on_fault(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes both, and the previous handler has the signature that its flags say.
    unsafe {
        if let Some(size) = overflowed(&*info, crate::arch::interrupted_sp(&*context.cast())) {
            report(format_args!(
                "stack overflow in a handler body ({}); raise it with STACKTREK_STACK_SIZE",
                Size(size)
            ));
            return die(signal);
        }
        let Some(previous) = PREVIOUS.get() else { return die(signal) };
        match previous.sa_sigaction {
            libc::SIG_IGN if (*info).si_code <= 0 => {}
            libc::SIG_DFL | libc::SIG_IGN => die(signal),
            handler => {
                if previous.sa_flags & libc::SA_RESETHAND != 0 {
                    libc::signal(signal, libc::SIG_DFL);
                }
                libc::pthread_sigmask(libc::SIG_BLOCK, &previous.sa_mask, ptr::null_mut());
                if previous.sa_flags & libc::SA_NODEFER != 0 {
                    let mut only_this = mem::zeroed();
                    libc::sigaddset(&mut only_this, signal);
                    libc::pthread_sigmask(libc::SIG_UNBLOCK, &only_this, ptr::null_mut());
                }
                // A handler without SA_SIGINFO ignores the last two, as the kernel passes them too.
                let handler: unsafe extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void) =
                    mem::transmute(handler);
                handler(signal, info, context);
            }
        }
    }
}

/// The signal is blocked until the handler returns, so a core dump shows the faulting instruction.
fn die(signal: c_int) {
    // SAFETY: both are safe in a signal handler.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}
