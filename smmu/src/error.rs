use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    OutOfMemory,
    /// The kernel refused to reserve a stack of this many bytes.
    OutOfAddressSpace(usize),
    OutOfMappings,
    /// A copy needs a stack that is in use beyond a fork, or on another thread.
    StackInUse,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::OutOfMemory => f.write_str("out of memory"),
            Error::OutOfAddressSpace(size) => write!(
                f,
                "out of memory or address space for a stack of {} KiB; raise `ulimit -v`, or \
                 lower STACKTREK_STACK_SIZE",
                size >> 10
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
