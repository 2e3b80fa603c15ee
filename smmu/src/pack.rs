//! Packing: a suspended chain gives up its stacks, and keeps its live bytes in images.
//!
//! The headers stay, so tickets, labels and zones are as they were. `sp`, `base` and `top` still say
//! where the frames were.

use crate::copy::{Move, rebase_chain};
use crate::segment::hook;
use crate::{Cache, Error, Segment, pool, tools};

/// What the frames may hold, and so where they can come back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pointers {
    /// No address of a place on the chain.
    None,
    /// Any word that looks like such an address is one, and is rebased.
    Conservative,
}

/// Packs the suspended chain that `outermost` ends, unless it is packed or shares a stack. Frames
/// that cannot move keep their addresses, and give up only the memory behind them.
///
/// # Safety
/// The chain is suspended, and the caller is its one owner.
pub unsafe fn pack(
    cache: &Cache,
    outermost: &'static Segment,
    can_move: bool,
) -> Result<(), Error> {
    if outermost.suspended().any(|segment| segment.has(hook::SHARED | hook::PACKED)) {
        return Ok(());
    }
    for segment in outermost.suspended() {
        // SAFETY: it is resident.
        unsafe { segment.save_image(segment)? };
        if segment.has(hook::TRACED) {
            tools::empty_stack(segment);
        }
        if can_move {
            let spare = cache.get_header()?;
            spare.set_stack(segment.stack(), segment.top.get());
            spare.base.set(segment.base.get());
            cache.keep(spare);
            segment.mark(hook::PACKED);
        } else {
            // SAFETY: the frames are saved, and the stack is not used until it is occupied again.
            unsafe { pool::lock().stacks.vacate(segment.stack())? };
            segment.mark(hook::PACKED | hook::VACATED);
        }
    }
    Ok(())
}

/// Puts a packed chain on stacks again.
///
/// # Safety
/// The chain is suspended and packed, and the caller is its one owner.
pub unsafe fn unpack(
    cache: &Cache,
    outermost: &'static Segment,
    pointers: Pointers,
) -> Result<(), Error> {
    let mut moves = Vec::new();
    for segment in outermost.suspended() {
        if segment.has(hook::VACATED) {
            pool::lock().stacks.occupy(segment.stack())?;
        } else {
            let spare = cache.get_stack_for(segment, pointers)?;
            if pointers == Pointers::Conservative {
                moves.try_reserve(1)?;
                moves.push(Move::new(segment, spare));
            }
            segment.sp.set(spare.at_depth(segment.live_length()));
            segment.base.set(spare.at_depth(segment.depth_of(segment.base.get())));
            segment.set_stack(spare.stack(), spare.top.get());
            cache.free_header(spare);
        }
        // SAFETY: the stack is ours, and the live bytes are still read from the image.
        unsafe { segment.load_frames(segment) };
        segment.unmark(hook::PACKED | hook::VACATED);
        segment.header().sharing.release_image();
    }
    // SAFETY: the chain is ours, and resident.
    if moves.is_empty() { Ok(()) } else { unsafe { rebase_chain(outermost, moves) } }
}

/// Frees a packed segment that has been cleared.
#[cold]
pub(crate) fn free(cache: &Cache, segment: &'static Segment) {
    segment.header().sharing.release_image();
    if segment.has(hook::VACATED) {
        // SAFETY: nothing leads to the segment, and its stack is in no cache.
        unsafe { pool::lock().release(segment) };
    } else {
        cache.free_header(segment);
    }
}
