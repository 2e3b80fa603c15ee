//! How the library fails: one line on stderr, then a signal.

use std::fmt::Display;
use std::io::Write;
use std::os::fd::BorrowedFd;
use std::sync::OnceLock;

use nix::{libc, unistd};

/// Lets a language's runtime flush its output before the line, and add to it afterwards.
static AROUND_FATAL: OnceLock<[extern "C" fn(); 2]> = OnceLock::new();

pub fn set_around_fatal(functions: [extern "C" fn(); 2]) {
    AROUND_FATAL.get_or_init(|| functions);
}

/// Whether the program is a compiler's, whose frames no exception can pass.
pub fn has_language_runtime() -> bool {
    AROUND_FATAL.get().is_some()
}

/// Takes no lock and allocates nothing, so it works in a signal handler and with no memory left.
pub fn report(cause: impl Display) {
    AROUND_FATAL.get().inspect(|[before, _]| before());
    let mut line = [0; 512];
    let mut rest = &mut line[..];
    let _ = writeln!(rest, "stacktrek: {cause}");
    let unused = rest.len();
    // SAFETY: the descriptor is only written to, which fails if the program has closed it.
    let stderr = unsafe { BorrowedFd::borrow_raw(libc::STDERR_FILENO) };
    let _ = unistd::write(stderr, &line[..line.len() - unused]);
    AROUND_FATAL.get().inspect(|[_, after]| after());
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
