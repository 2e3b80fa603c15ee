//! What a debugger needs in order to find every segment, with no debug information.

use std::mem::offset_of;
use std::sync::atomic::AtomicPtr;

use crate::headers::{ARENA_SIZE, ARENAS, Arena};
use crate::in_place::Sharing;
use crate::segment::{Header, Segment, hook};

/// Every field is a word. `scripts/stacktrek-gdb.py` names them in this order.
#[repr(C)]
pub struct DebuggerIndex {
    arenas: &'static AtomicPtr<Arena>,
    arena_size: usize,
    header_size: usize,
    root_hook: usize,
    shared_hook: usize,
    packed_hook: usize,
    /// The offsets of `sp`, `parent`, `leaf`, `hooks`, `kind`, `ticket`, `home` and `resident`.
    offsets: [usize; 8],
}

impl DebuggerIndex {
    pub const THIS: DebuggerIndex = DebuggerIndex {
        arenas: &ARENAS,
        arena_size: ARENA_SIZE,
        header_size: size_of::<Header>(),
        root_hook: hook::ROOT as usize,
        shared_hook: hook::SHARED as usize,
        packed_hook: hook::PACKED as usize,
        offsets: [
            offset_of!(Segment, sp),
            offset_of!(Segment, parent),
            offset_of!(Segment, leaf),
            offset_of!(Segment, hooks),
            offset_of!(Segment, kind),
            offset_of!(Segment, ticket),
            offset_of!(Header, sharing) + offset_of!(Sharing, home),
            offset_of!(Header, sharing) + offset_of!(Sharing, resident),
        ],
    };
}
