//! The one symbol that `scripts/stacktrek-gdb.py` reads.

use smmu::DebuggerIndex;

use crate::arch;

#[repr(C)]
struct Index {
    segments: DebuggerIndex,
    context_size: usize,
}

/// cbindgen:ignore
#[used]
#[unsafe(export_name = "trek_debugger_index")]
static INDEX: Index = Index { segments: DebuggerIndex::THIS, context_size: arch::CONTEXT_SIZE };
