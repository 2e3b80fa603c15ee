//! The largest programs that lexac accepts. `docs/lexac.md` states the same figures.

/// Bytes in one source file.
pub const FILE_SIZE: usize = 16 << 20;

/// The height of an expression, pattern or type. Passes may recurse this deep.
pub const NESTING: usize = 4_000;

/// Parts of a type that the checker compares or builds at one place.
pub const TYPE_SIZE: usize = 2_000;

/// Errors reported in one run, and likewise warnings.
pub const DIAGNOSTICS: usize = 50;

/// Bytes of stack for the compiler's thread: enough for `NESTING` in a debug build.
pub const COMPILER_STACK: usize = 512 << 20;
