//! Going from a frame to its caller's, by a compiler's rows and through the frames of the switches.

use super::machine::{self, CONTEXT_ORDER, FRAME_POINTER, OWN_FRAMES, Registers};
use super::{CONTEXT_RETURN, CONTEXT_SIZE};

/// The registers that a function keeps for its caller, in the machine's order. It has room for any's.
pub type Saved = [usize; 20];

/// In a row's `saves`: the frame's size is from the frame pointer.
pub const FROM_FRAME_POINTER: u32 = 1 << 24;

/// A frame that the switches make, as a row would describe it.
#[derive(Clone, Copy)]
pub struct OwnFrame {
    pub size: usize,
    pub saves: u32,
    /// What it takes above its return address.
    pub beyond: usize,
}

#[repr(C)]
struct Returns {
    entered: usize,
    clause_returned: usize,
    underflow: usize,
    /// Those of `OWN_FRAMES`.
    own: [usize; OWN_FRAMES.len()],
}

const GUARD: usize = 0;
const LEAP: usize = 1;

unsafe extern "C" {
    safe static trek_switch_returns: Returns;
    fn trek_switch_leap(
        frame: usize,
        value: isize,
        clause: usize,
        sp: usize,
        saved: &Saved,
        return_address: usize,
    ) -> !;
}

/// A frame of the switches that a walk has met.
pub enum SwitchFrame {
    /// The outermost frame of a segment.
    Base,
    /// It stands in for the callee of the call outside it.
    Leap,
    /// The context that a clause runs below, which has its return address in this word.
    Context(usize),
    /// The frames outside it are with the pager.
    Barrier,
    Other,
}

/// A call that has not returned.
#[derive(Clone, Copy)]
pub struct Cursor {
    pub return_address: usize,
    /// What the stack pointer will be when it does.
    pub sp: usize,
    /// Where the callee has that address, once the cursor has left a frame.
    pub return_slot: usize,
    registers: Registers,
}

/// # Safety
/// `address` is among the live bytes of a resident segment.
#[inline]
pub unsafe fn word_at(address: usize) -> usize {
    // SAFETY: as the caller promises.
    unsafe { *std::ptr::with_exposed_provenance(address) }
}

impl Cursor {
    pub fn at(return_address: usize, sp: usize) -> Cursor {
        Cursor { return_address, sp, return_slot: 0, registers: Registers::default() }
    }

    pub fn write_registers(&self, saved: &mut Saved) {
        saved[..self.registers.len()].copy_from_slice(&self.registers);
    }

    /// The word that has the return address, unless a switch looks for its own address there.
    #[inline]
    pub fn replaceable_return(&self) -> Option<usize> {
        let Returns { entered, clause_returned, underflow, .. } = trek_switch_returns;
        (![entered, clause_returned, underflow].contains(&self.return_address))
            .then_some(self.return_slot)
    }

    /// Moves to the switch that left the context at `sp`, whose caller saved the other registers.
    ///
    /// # Safety
    /// There is a context at `sp`.
    pub unsafe fn move_to_context(&mut self, sp: usize) {
        self.return_slot = sp + CONTEXT_RETURN;
        // SAFETY: as the caller promises.
        unsafe {
            for (index, register) in CONTEXT_ORDER.into_iter().enumerate() {
                self.registers[register] = word_at(sp + index * size_of::<usize>());
            }
            self.return_address = word_at(self.return_slot);
        }
        self.sp = sp + CONTEXT_SIZE;
    }

    /// # Safety
    /// `landing` is the address of one whose guard is running.
    pub unsafe fn move_to_guard(&mut self, landing: usize) {
        // SAFETY: as the caller promises.
        self.sp = landing.wrapping_sub(unsafe { word_at(landing) });
        self.return_address = trek_switch_returns.own[GUARD];
    }

    /// Moves to the caller of the frame, and loses track of the registers.
    ///
    /// # Safety
    /// The frame has that size from its stack pointer, and `saves` is as in its row.
    #[inline]
    pub unsafe fn skip(&mut self, size: usize, saves: u32) {
        self.sp += size;
        self.return_slot = machine::return_slot(self.sp, saves);
        // SAFETY: as the caller promises.
        self.return_address = unsafe { word_at(self.return_slot) };
    }

    /// Moves to the caller of the frame.
    ///
    /// # Safety
    /// `size` and `saves` are as in its row.
    #[inline]
    pub unsafe fn leave(&mut self, size: usize, saves: u32) {
        if saves & FROM_FRAME_POINTER != 0 {
            self.sp = self.registers[FRAME_POINTER];
        }
        // SAFETY: as the caller promises.
        unsafe {
            self.skip(size, saves);
            machine::recover(&mut self.registers, self.sp, saves);
        }
    }

    /// Moves to the caller, if the frame is a switch's and is not a base.
    ///
    /// # Safety
    /// The cursor is at a live call.
    pub unsafe fn leave_switch(&mut self) -> Option<SwitchFrame> {
        let returns = &trek_switch_returns;
        // SAFETY: these are the frames that `switches.s` makes.
        unsafe {
            Some(match self.return_address {
                ip if ip == returns.entered => SwitchFrame::Base,
                ip if ip == returns.underflow => SwitchFrame::Barrier,
                ip if ip == returns.clause_returned => {
                    self.move_to_context(self.sp);
                    SwitchFrame::Context(self.return_slot)
                }
                ip => {
                    let index = returns.own.iter().position(|&own| own == ip)?;
                    let OwnFrame { size, saves, beyond } = OWN_FRAMES[index];
                    self.leave(size, saves);
                    self.sp += beyond;
                    if index == LEAP { SwitchFrame::Leap } else { SwitchFrame::Other }
                }
            })
        }
    }
}

/// Ends `call`, with the value of `clause(frame, value)`.
///
/// # Safety
/// The call is live on the current segment, and `saved` is what a `Cursor` found for it.
pub unsafe fn leap(call: Cursor, saved: &Saved, clause: usize, frame: usize, value: isize) -> ! {
    // SAFETY: as the caller promises.
    unsafe { trek_switch_leap(frame, value, clause, call.sp, saved, call.return_address) }
}
