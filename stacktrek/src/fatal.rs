//! How the library fails: one line on stderr, then a signal.

use std::fmt::Display;
use std::io::Write;
use std::os::fd::BorrowedFd;
use std::sync::OnceLock;

use nix::{libc, unistd};

/// Lets a language's runtime flush its output first.
static BEFORE_FATAL: OnceLock<extern "C" fn()> = OnceLock::new();

pub fn set_before_fatal(function: extern "C" fn()) {
    BEFORE_FATAL.get_or_init(|| function);
}

pub fn has_before_fatal() -> bool {
    BEFORE_FATAL.get().is_some()
}

/// Takes no lock and allocates nothing, so it works in a signal handler and with no memory left.
pub fn report(cause: impl Display) {
    if let Some(function) = BEFORE_FATAL.get() {
        function();
    }
    let mut line = [0; 512];
    let mut rest = &mut line[..];
    let _ = writeln!(rest, "stacktrek: {cause}");
    let unused = rest.len();
    // SAFETY: the descriptor is only written to, which fails if the program has closed it.
    let stderr = unsafe { BorrowedFd::borrow_raw(libc::STDERR_FILENO) };
    let _ = unistd::write(stderr, &line[..line.len() - unused]);
}

#[cold]
#[inline(never)]
pub fn fatal(cause: impl Display) -> ! {
    report(cause);
    std::process::abort()
}

pub trait OrFatal<T> {
    fn or_fatal(self) -> T;
}

impl<T, E: Display> OrFatal<T> for Result<T, E> {
    #[inline]
    fn or_fatal(self) -> T {
        self.unwrap_or_else(|cause| fatal(cause))
    }
}
