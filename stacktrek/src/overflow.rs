//! Names a stack overflow, and passes every other SIGSEGV on.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::{fmt, mem};

use nix::libc;
use nix::sys::signal::{self, SaFlags, SigAction, SigHandler, SigSet, Signal::SIGSEGV};
use smmu::{guard_size, hook};

use crate::fatal::{has_language_runtime, report};
use crate::signal_stack::{self, SIGNAL_STACK_SIZE};
use crate::thread::Thread;

/// The signal handler reads it, so it is behind no mutex.
static PREVIOUS: OnceLock<Option<SigAction>> = OnceLock::new();

pub fn watch() {
    PREVIOUS.get_or_init(|| {
        let handler = SigHandler::SigAction(on_fault);
        let action = SigAction::new(handler, SaFlags::SA_ONSTACK, SigSet::empty());
        // SAFETY: `on_fault` takes no lock and allocates nothing.
        unsafe { signal::sigaction(SIGSEGV, &action) }.ok()
    });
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

/// Reports the fault if it is an overflow, and returns whether it was. When the kernel cannot push
/// another signal's frame, it gives no address, and the stack pointer tells.
fn report_overflow(info: &libc::siginfo_t, sp: usize) -> bool {
    const SIGNAL_FRAME: usize = 12 << 10;
    if info.si_code <= 0 {
        return false;
    }
    let address_on = |stack_size: usize| match info.si_code {
        libc::SI_KERNEL => sp.wrapping_sub(SIGNAL_FRAME.min(stack_size / 4)),
        // SAFETY: a fault that the kernel reports has an address.
        _ => unsafe { info.si_addr() as usize },
    };
    let thread = Thread::get();
    if signal_stack::guard_contains(thread, address_on(SIGNAL_STACK_SIZE)) {
        report(format_args!(
            "stack overflow in a signal handler ({}); give its thread a larger stack with sigaltstack",
            Size(SIGNAL_STACK_SIZE)
        ));
        return true;
    }
    let Some(segment) = thread.current.get() else { return false };
    let (size, limit) = (segment.size.get(), segment.limit.get());
    let is_overflow = size != 0 && (limit - guard_size()..limit).contains(&address_on(size));
    if is_overflow {
        // A language runs its `main` on the outermost segment.
        let is_outermost = segment.parent.get().is_some_and(|parent| thread.root.is(parent));
        let is_main = has_language_runtime() && is_outermost && !segment.has(hook::FORK);
        let place = if is_main { "main" } else { "a handler body" };
        report(format_args!(
            "stack overflow in {place} ({}); raise it with STACKTREK_STACK_SIZE",
            Size(size)
        ));
    }
    is_overflow
}

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

extern "C" fn on_fault(number: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes both.
    let (fault, sp) = unsafe { (&*info, crate::arch::interrupted_sp(&*context.cast())) };
    if report_overflow(fault, sp) {
        return die();
    }
    let Some(Some(previous)) = PREVIOUS.get() else { return die() };
    let handler = match previous.handler() {
        SigHandler::SigIgn if fault.si_code <= 0 => return,
        SigHandler::SigDfl | SigHandler::SigIgn => return die(),
        SigHandler::SigAction(handler) => handler,
        // SAFETY: it ignores the last two arguments, which the kernel would pass too.
        SigHandler::Handler(handler) => unsafe {
            mem::transmute::<extern "C" fn(c_int), Handler>(handler)
        },
    };
    if previous.flags().contains(SaFlags::SA_RESETHAND) {
        restore_default();
    }
    let _ = previous.mask().thread_block();
    if previous.flags().contains(SaFlags::SA_NODEFER) {
        let _ = SigSet::from(SIGSEGV).thread_unblock();
    }
    handler(number, info, context);
}

fn restore_default() {
    // SAFETY: the default action runs no code of the process's.
    let _ = unsafe { signal::signal(SIGSEGV, SigHandler::SigDfl) };
}

/// The signal is blocked until the handler returns, so a core dump shows the faulting instruction.
fn die() {
    restore_default();
    let _ = signal::raise(SIGSEGV);
}
