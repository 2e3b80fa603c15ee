//! The stack walker: follows a clue through the hoppers to the handler of an exceptional effect.
//!
//! Its functions run aside, so every segment has a context. They rely on the compiler's table
//! describing its frames truly.

use std::{mem, ptr};

use smmu::{Label, Search, Segment, hook};

use crate::arch::{self, Cursor, FROM_FRAME_POINTER, Saved, SwitchFrame, word_at};
use crate::fatal::fatal;
use crate::hopper::{
    Call, HOP_CLUE, Hop, Hopper, Index, REDIRECT_BY_CLUE, REDIRECT_TO_GUARD, REDIRECT_TO_SEGMENT,
    index,
};
use crate::thread::Thread;
use crate::transfer::check_path;

const NOT_ACTIVE: &str = "raise to a handler of an exceptional effect that is not active";

/// A search for a handler, and what it found.
#[repr(C)]
pub struct Walk {
    pub clue: u64,

    pub hop: *const Hop,
    /// Where the call that installed the handler is: its stack pointer is `depth` below the top.
    pub segment: *mut Segment,
    pub depth: usize,
    /// How far above that its extra arguments start.
    pub arguments: usize,
    pub return_address: usize,
    pub saved: Saved,

    /// For an abort.
    pub clause: usize,
    pub value: isize,
}

/// A return address that a walk met, and how far above the raising frame's stack pointer it was.
#[repr(C)]
pub struct Footprint {
    pub offset: usize,
    pub return_address: usize,
}

struct Walker {
    index: &'static Index,
    segment: &'static Segment,
    cursor: Cursor,
    clue: u64,
    /// Clues that wait for a redirection by clue to find its frame.
    waiting: Vec<u64>,
}

/// Finds the handler that `walk.clue` leads to, from the frame that went aside.
///
/// # Safety
/// It runs aside.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_walk_find(walk: &mut Walk) {
    let (_, segment) = Thread::started();
    let cursor = Cursor::at(0, 0);
    let mut walker =
        Walker { index: index(), segment, cursor, clue: walk.clue, waiting: Vec::new() };
    // SAFETY: as the caller promises.
    let (hopper, hop) = unsafe {
        walker.cursor.move_to_context(segment.sp.get());
        walker.run()
    };
    walk.hop = hop;
    walk.segment = ptr::from_ref(walker.segment).cast_mut();
    walk.depth = walker.segment.depth_of(walker.cursor.sp);
    walk.arguments = hopper.arguments as usize;
    walk.return_address = walker.cursor.return_address;
    walker.cursor.write_registers(&mut walk.saved);
}

/// Writes down the frames that `walk` has just crossed, from the one whose stack pointer is `origin`.
/// A later walk with that clue ends in the same place if it finds the same footprints, as they decide
/// every row on its way. Gives how many there are, or 0 if they are over `most` or are not enough.
///
/// # Safety
/// It runs aside, and `walk` was found from the same frame.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_walk_trace(
    walk: &Walk,
    origin: usize,
    prints: *mut Footprint,
    most: usize,
) -> usize {
    let (_, segment) = Thread::started();
    let (end, mut cursor, mut count) = (segment.at_depth(walk.depth), Cursor::at(0, 0), 0);
    // SAFETY: the walk has been this way, and there is room for `most`.
    unsafe {
        cursor.move_to_context(segment.sp.get());
        while cursor.sp != end && count < most && ptr::eq(walk.segment, segment) {
            match index().call(cursor.return_address) {
                Some(call) if call.saves & FROM_FRAME_POINTER != 0 => return 0,
                Some(call) if call.hopper.is_some_and(|it| it.redirect != 0) => return 0,
                Some(call) => cursor.skip(call.frame_size as usize, call.saves),
                None if matches!(cursor.leave_switch(), Some(SwitchFrame::Other)) => {}
                None => return 0,
            }
            if let Some(offset) = cursor.return_slot.checked_sub(origin) {
                if word_at(origin + offset) != cursor.return_address {
                    return 0;
                }
                prints
                    .add(count)
                    .write(Footprint { offset, return_address: cursor.return_address });
                count += 1;
            }
        }
    }
    if cursor.sp == end { count } else { 0 }
}

impl Walker {
    unsafe fn run(&mut self) -> (&'static Hopper, &'static Hop) {
        loop {
            // SAFETY: the cursor is at a live call, and each row is that of the cursor's call.
            unsafe {
                let Some((call, hopper, hop)) = self.follow_clue() else {
                    self.leave_switch();
                    continue;
                };
                match hop {
                    Some(hop) => match self.waiting.pop() {
                        Some(clue) => self.clue = clue,
                        None => return (hopper, hop),
                    },
                    None if self.redirect(hopper) => continue,
                    None => {}
                }
                self.cursor.leave(call.frame_size as usize, call.saves);
            }
        }
    }

    /// Moves out to the next call that installs the handler, redirects, or has no row. It is the
    /// inner loop, so it works on copies, which stay in registers.
    #[inline]
    unsafe fn follow_clue(
        &mut self,
    ) -> Option<(&'static Call, &'static Hopper, Option<&'static Hop>)> {
        let (index, mut cursor, mut clue) = (self.index, self.cursor, self.clue);
        let stop = loop {
            let Some(call) = index.call(cursor.return_address) else { break None };
            if let Some(hopper) = call.hopper {
                match hopper.hop(clue) {
                    Some(hop) if hop.kind == HOP_CLUE => clue = hop.to as u64,
                    None if hopper.redirect == 0 => {}
                    hop => break Some((call, hopper, hop)),
                }
            }
            // SAFETY: the row is this call's.
            unsafe { cursor.leave(call.frame_size as usize, call.saves) };
        };
        (self.cursor, self.clue) = (cursor, clue);
        stop
    }

    unsafe fn leave_switch(&mut self) {
        // SAFETY: the cursor is at a live call, on a segment of the running chain.
        unsafe {
            match self.cursor.leave_switch() {
                // An abort clause runs in the place of the callee, but in the caller's terms: the
                // hopper of that call does not apply.
                Some(SwitchFrame::Leap) => {
                    let call = self.index.call(self.cursor.return_address);
                    let call = call.unwrap_or_else(|| self.refuse_frame());
                    self.cursor.leave(call.frame_size as usize, call.saves);
                }
                Some(SwitchFrame::Base) => self.leave_segment(),
                Some(SwitchFrame::Context(_) | SwitchFrame::Other) => {}
                Some(SwitchFrame::Barrier) | None => self.refuse_frame(),
            }
        }
    }

    fn refuse_frame(&self) -> ! {
        fatal(format_args!(
            "a raise of an exceptional effect met a frame that has no row in the hopper table (it \
             returns to {:#x}); it cannot pass through C",
            self.cursor.return_address
        ))
    }

    unsafe fn leave_segment(&mut self) {
        let parent = self.segment.parent.get().filter(|parent| !parent.has(hook::ROOT));
        let parent = parent.filter(|_| !self.segment.has(hook::FORK));
        self.segment = parent.unwrap_or_else(|| fatal(NOT_ACTIVE));
        // SAFETY: the context invariant.
        unsafe { self.cursor.move_to_context(self.segment.sp.get()) };
    }

    /// Returns whether the cursor has moved.
    unsafe fn redirect(&mut self, hopper: &Hopper) -> bool {
        // SAFETY: a call that redirects has this argument.
        let argument = unsafe { word_at(self.cursor.sp + hopper.arguments as usize) };
        if hopper.redirect == REDIRECT_BY_CLUE {
            self.waiting.push(mem::replace(&mut self.clue, argument as u64));
            return false;
        }
        let address;
        (self.segment, address) = self.locate(argument).unwrap_or_else(|| fatal(NOT_ACTIVE));
        // SAFETY: the handler is on the running chain, and has the guard or segment that it says.
        unsafe {
            match hopper.redirect {
                REDIRECT_TO_GUARD => self.cursor.move_to_guard(address + hopper.landing as usize),
                REDIRECT_TO_SEGMENT => self.leave_segment(),
                _ => fatal("the hopper table is from another release"),
            }
        }
        true
    }

    fn locate(&self, handler: usize) -> Option<(&'static Segment, usize)> {
        if !Label::is_label(handler as u64) {
            return Some((self.segment.outward().find(|it| it.contains(handler))?, handler));
        }
        let place = smmu::translate_address(self.segment, Label(handler as u64), Search::Strict)?;
        Some((place.segment, place.address))
    }
}

/// Ends the call that a walk found, with the value of `walk.clause`. It returns only if a clean-up
/// is in the way, with the segment of the innermost one, and then has changed nothing.
///
/// # Safety
/// It runs aside, and `walk` describes a live call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_walk_abort(walk: &Walk) -> *mut Segment {
    let (thread, current) = Thread::started();
    // SAFETY: headers last.
    let target: &'static Segment = unsafe { &*walk.segment };
    check_path(current, target);
    let inner = || current.outward().take_while(|&segment| !ptr::eq(segment, target));
    let has_cleanup = inner().find(|segment| segment.cleanup.get() != 0);
    if let Some(segment) = has_cleanup.or((target.cleanup.get() > walk.depth).then_some(target)) {
        return ptr::from_ref(segment).cast_mut();
    }
    // The walk may be in a frame that is about to be freed.
    let &Walk { depth, arguments, return_address, saved, clause, value, .. } = walk;
    let sp = target.at_depth(depth);
    thread.current.set(Some(target));
    target.pop_labels_below(sp);
    // SAFETY: nothing leads to the inner segments any more, and we run on none of them.
    unsafe {
        inner().for_each(|segment| thread.free_stack(segment));
        arch::leap(Cursor::at(return_address, sp), &saved, clause, sp + arguments, value)
    }
}
