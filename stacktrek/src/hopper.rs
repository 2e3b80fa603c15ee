//! The tables through which a raise finds the handler of an exceptional effect.
//!
//! A *clue* says, in the terms of one frame, which handler is wanted. The *hopper* of a call turns
//! a clue in the callee's terms into one in the caller's, or says that the call installs the
//! handler. The compiler writes a *row* for every call, keyed by its return address.

use std::sync::OnceLock;
use std::{ptr, slice};

/// The hop gives another clue.
pub const HOP_CLUE: u32 = 0;
/// The call installs the handler, whose frame is among its stack arguments.
#[expect(dead_code, reason = "only generated C uses it")]
pub const HOP_ON_STACK: u32 = 1;
/// The handler is one of those of the segment that the call is on.
#[expect(dead_code, reason = "only generated C uses it")]
pub const HOP_ON_SEGMENT: u32 = 2;

// A tail clause runs on top of the frames that raised, but its clues are in the terms of the frame
// that installed it. The call of such a clause *redirects* the walk there, by a stack argument.

/// The argument is the clue that found the clause's handler.
pub const REDIRECT_BY_CLUE: u32 = 1;
/// The argument is a handler that has a guard.
pub const REDIRECT_TO_GUARD: u32 = 2;
/// The argument is a handler that has a segment of its own.
pub const REDIRECT_TO_SEGMENT: u32 = 3;

#[repr(C)]
pub struct Hop {
    pub from: u64,
    /// A clue, or what the compiler wants to know of the handler.
    pub to: usize,
    pub kind: u32,
}

/// A clue for which it has no hop stays as it is.
#[repr(C)]
pub struct Hopper {
    pub hops: *const Hop,
    pub count: u32,
    /// 0, or how the call redirects.
    pub redirect: u32,
    /// How far above the call's stack pointer its extra arguments start.
    pub arguments: u32,
    /// How far above a handler that has a guard its landing is.
    pub landing: u32,
}

// SAFETY: it and its hops are constants.
unsafe impl Sync for Hopper {}

/// Addresses are relative to the field that holds them, so the table needs no relocation.
#[repr(C)]
pub struct Row {
    pub return_address: i32,
    /// 0 for the identity.
    pub hopper: i32,
    /// From the stack pointer to the top of the frame, where its caller's is.
    pub frame_size: u32,
    /// Where the frame has saved registers, in the machine's own way. Bit 24 says that the size is
    /// from the frame pointer instead. Then comes `ROW_IS_PINNED`.
    pub saves: u32,
}

/// The frame may hold a stack address, so it cannot move.
pub const ROW_IS_PINNED: u32 = 1 << 25;

static ROWS: OnceLock<&'static [Row]> = OnceLock::new();

/// For a language's runtime, before anything looks at its frames: the program's one table.
///
/// # Safety
/// There are that many rows, which are constants, and they describe the frames truly.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_configure_rows(rows: *const Row, count: usize) {
    if count > 0 {
        // SAFETY: as the caller promises.
        let rows = unsafe { slice::from_raw_parts(rows, count) };
        ROWS.get_or_init(|| rows);
    }
}

/// It is made at first use.
#[inline]
pub fn index() -> &'static Index {
    static INDEX: OnceLock<Index> = OnceLock::new();
    INDEX.get_or_init(|| Index::new(ROWS.get().copied().unwrap_or_default()))
}

fn relative(field: &i32) -> usize {
    ptr::from_ref(field).addr().wrapping_add_signed(*field as isize)
}

impl Hopper {
    #[inline]
    pub fn hop(&self, clue: u64) -> Option<&'static Hop> {
        // SAFETY: the compiler points it at that many constants.
        let hops = (self.count != 0)
            .then(|| unsafe { slice::from_raw_parts(self.hops, self.count as usize) });
        hops?.iter().find(|hop| hop.from == clue)
    }
}

/// A row with its addresses worked out, so that a walk needs one lookup for a frame.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub struct Call {
    /// 0 in an empty slot.
    return_address: usize,
    pub hopper: Option<&'static Hopper>,
    pub frame_size: u32,
    pub saves: u32,
}

/// Calls by return address, with open addressing. It is at most a quarter full.
pub struct Index(Box<[Call]>);

impl Index {
    fn new(rows: &'static [Row]) -> Index {
        let mut index =
            Index(vec![Call::default(); (4 * rows.len() + 1).next_power_of_two()].into());
        for row @ &Row { frame_size, saves, .. } in rows {
            // SAFETY: the compiler points it at a constant.
            let hopper = || unsafe { &*ptr::with_exposed_provenance(relative(&row.hopper)) };
            let (return_address, hopper) =
                (relative(&row.return_address), (row.hopper != 0).then(hopper));
            index.0[index.slot(return_address)] =
                Call { return_address, hopper, frame_size, saves };
        }
        index
    }

    #[inline]
    fn slot(&self, address: usize) -> usize {
        let mask = self.0.len() - 1;
        // Each frame waits for this, so it does not multiply. The shift spreads aligned functions.
        let mut slot = (address ^ address >> 7) & mask;
        while self.0[slot].return_address != address && self.0[slot].return_address != 0 {
            slot = (slot + 1) & mask;
        }
        slot
    }

    #[inline]
    pub fn call(&self, return_address: usize) -> Option<&Call> {
        Some(&self.0[self.slot(return_address)]).filter(|call| call.return_address != 0)
    }
}
