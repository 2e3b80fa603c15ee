//! What a compiler's rows say of the frames of a stopped segment: where they can be cut apart, and
//! whether they can move.

use smmu::Segment;

use crate::arch::{Cursor, FROM_FRAME_POINTER, SwitchFrame};
use crate::hopper::{ROW_IS_PINNED, index};

/// A boundary between two frames. Nothing inside it reads beyond it, but for stack arguments.
#[repr(C)]
pub struct Cut {
    /// The outer frame's stack pointer, or 0 if there is no such boundary.
    pub sp: usize,
    /// The word that says where the outer frame goes on.
    pub slot: usize,
}

/// The first boundary from `least` to `most`, outside the call that goes on at `return_address`
/// with the stack pointer `sp`.
///
/// # Safety
/// The frames from that call to the first beyond `most` are on the stack of a stopped segment.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_frames_cut(
    return_address: usize,
    sp: usize,
    least: usize,
    most: usize,
) -> Cut {
    let (index, mut cursor) = (index(), Cursor::at(return_address, sp));
    // SAFETY: the cursor is at a live call, and each row is that of the cursor's call.
    unsafe {
        while cursor.sp <= most {
            let slot = match index.call(cursor.return_address) {
                Some(call) if call.saves & FROM_FRAME_POINTER != 0 => break,
                Some(call) => {
                    cursor.skip(call.frame_size as usize, call.saves);
                    cursor.replaceable_return()
                }
                None => match cursor.leave_switch() {
                    Some(SwitchFrame::Context(slot)) => Some(slot),
                    Some(SwitchFrame::Other | SwitchFrame::Leap) => None,
                    Some(SwitchFrame::Base | SwitchFrame::Barrier) | None => break,
                },
            };
            if let Some(slot) = slot.filter(|_| (least..=most).contains(&cursor.sp)) {
                return Cut { sp: cursor.sp, slot };
            }
        }
    }
    Cut { sp: 0, slot: 0 }
}

/// Whether every frame has a row, and no row is pinned.
///
/// # Safety
/// The segment is stopped and resident.
pub unsafe fn can_move(segment: &Segment) -> bool {
    let (index, mut cursor) = (index(), Cursor::at(0, 0));
    // SAFETY: the context invariant, and each row is that of the cursor's call.
    unsafe {
        cursor.move_to_context(segment.sp.get());
        loop {
            match index.call(cursor.return_address) {
                Some(call) if call.saves & ROW_IS_PINNED != 0 => return false,
                Some(call) => cursor.skip(call.frame_size as usize, call.saves),
                None => match cursor.leave_switch() {
                    Some(SwitchFrame::Base | SwitchFrame::Barrier) => return true,
                    Some(_) => {}
                    None => return false,
                },
            }
        }
    }
}
