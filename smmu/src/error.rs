use std::fmt;

use crate::limits::tightest_limit;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    OutOfMemory,
    /// The kernel refused to reserve a stack of this many bytes.
    OutOfAddressSpace(usize),
    OutOfMappings,
    /// Under `mlockall`, a stack counts in full against the limit on locked memory.
    OutOfLockedMemory,
    /// A copy needs a stack that is in use beyond a fork, or on another thread.
    StackInUse,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::OutOfMemory => match tightest_limit() {
                Some(limit) => write!(f, "out of memory; raise `{limit}`"),
                None => f.write_str("out of memory"),
            },
            Error::OutOfAddressSpace(size) => {
                write!(f, "out of memory or address space for a stack of {} KiB; ", size >> 10)?;
                if let Some(limit) = tightest_limit() {
                    write!(f, "raise `{limit}`, or ")?;
                }
                f.write_str("lower STACKTREK_STACK_SIZE")
            }
            Error::OutOfLockedMemory => f.write_str(
                "out of locked memory for stacks, under mlockall; raise `ulimit -l`, or lower \
                 STACKTREK_STACK_SIZE",
            ),
            Error::OutOfMappings => f.write_str(
                "out of memory mappings for stacks; raise vm.max_map_count, or use Linux 6.13 or \
                 later",
            ),
            Error::StackInUse => f.write_str(
                "a TREK_MULTISHOT continuation was resumed while a copy of it runs on another \
                 thread or waits in trek_par; use TREK_VIRTUAL",
            ),
        }
    }
}

impl std::error::Error for Error {}

impl From<std::collections::TryReserveError> for Error {
    fn from(_: std::collections::TryReserveError) -> Self {
        Error::OutOfMemory
    }
}
