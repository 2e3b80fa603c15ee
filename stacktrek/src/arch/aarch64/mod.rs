//! The switches for ARM64, by AAPCS64.
//!
//! A switch is entered by `b` from an inline `asm` that clobbers every register but `sp`, `x29` and
//! `x19`, and is left by `br`. That includes `x18`, which Linux leaves to compilers, `d8` to `d15`, and
//! SVE's, so the compiler saves what is live. `include/stacktrek/aarch64.h` is the other side.
//!
//! ```text
//!     in    x4   target segment     x0  env      x2  continuation, or landing
//!           x30  where to go on     x1  value    x3  function
//!     out   x0   value              x2  exception, at a marked switch
//! ```
//!
//! ```text
//!     parent                              child
//!     | frames    |                       | handler's frame |  <- base
//!     | padding   |                       | ip in `enter`   |
//!     | x30       |              +------- | link            |
//!     | x29       |  <-----------+        | body's frames   |
//!     | x19       |  <- sp
//! ```
//!
//! There is no red zone, and `sp` is always a multiple of 16. The switches sign no return address.

use std::arch::asm;
use std::mem::offset_of;

use nix::libc;
use smmu::Segment;

use super::{CONTEXT_RECORD, LINK_SIZE, OwnFrame, word_at};
use crate::thread::Thread;

pub const RED_ZONE: usize = 0;
pub const CONTEXT_SIZE: usize = 32;
/// The DWARF number of the register in which a landing pad gets its exception.
pub const EXCEPTION_REGISTER: i32 = 0;
/// An `asm` cannot name a local by its distance from `sp`, so `TREK_ADDRESS_NOW` relies on this.
pub const MOVING_FRAMES_KEEP_LOW_BITS: bool = true;

// A capture sets both with one store.
const _: () = assert!(offset_of!(Segment, leaf) == offset_of!(Segment, parent) + 8);

macro_rules! switches_file {
    () => {
        include_str!("aarch64/switches.s")
    };
}
pub(super) use switches_file;

/// The body of a naked function (handler, operation, value) that calls `$raise` with the same, and
/// then the tail clause that it gives, with no frame under it. The clause's value passes through
/// `$check`, if there is one.
macro_rules! raise_then_call {
    ($raise:path $(, $check:path)?) => {
        std::arch::naked_asm!(
            ".cfi_startproc",
            "hint 34",
            "stp x29, x30, [sp, -32]!",
            ".cfi_def_cfa_offset 32; .cfi_offset x29, -32; .cfi_offset x30, -24",
            "mov x29, sp",
            "str x2, [sp, 16]",
            "bl {}",
            "mov x16, x1",
            "ldr x1, [sp, 16]",
            $(
                concat!("cbz x16, 2f // and afterwards ", stringify!($check)),
                "blr x16",
                "adrp x16, :got:{1}",
                "ldr x16, [x16, :got_lo12:{1}]",
                "2:",
            )?
            "ldp x29, x30, [sp], 32",
            ".cfi_def_cfa_offset 0; .cfi_same_value x29; .cfi_same_value x30",
            "cbz x16, 3f",
            "br x16",
            "3: ret",
            ".cfi_endproc",
            sym $raise,
            $(sym $check,)?
        )
    };
}
pub(crate) use raise_then_call;

/// Makes a marked switch, and gives its value and its exception.
macro_rules! switch {
    ($symbol:literal, $target:expr $(, $role:ident = $argument:expr)*) => {
        switch!(@registers $symbol, $target, [] $($role = $argument,)*)
    };
    (@registers $symbol:literal, $target:expr, [$($done:tt)*] env = $it:expr, $($rest:tt)*) => {
        switch!(@registers $symbol, $target, [$($done)* in("x0") $it,] $($rest)*)
    };
    (@registers $symbol:literal, $target:expr, [$($done:tt)*] value = $it:expr, $($rest:tt)*) => {
        switch!(@registers $symbol, $target, [$($done)* in("x1") $it,] $($rest)*)
    };
    (@registers $symbol:literal, $target:expr, [$($done:tt)*] extra = $it:expr, $($rest:tt)*) => {
        switch!(@registers $symbol, $target, [$($done)* in("x2") $it,] $($rest)*)
    };
    (@registers $symbol:literal, $target:expr, [$($done:tt)*] function = $it:expr, $($rest:tt)*) => {
        switch!(@registers $symbol, $target, [$($done)* in("x3") $it,] $($rest)*)
    };
    (@registers $symbol:literal, $target:expr, [$($done:tt)*]) => {{
        let (value, exception);
        std::arch::asm!(
            "adr x30, 2f",
            concat!("b ", $symbol),
            "udf 0x7e57",
            "2: hint 36",
            "mov x2, xzr",
            in("x4") $target,
            $($done)*
            lateout("x0") value,
            lateout("x2") exception,
            out("x20") _, out("x21") _, out("x22") _, out("x23") _, out("x24") _,
            out("x25") _, out("x26") _, out("x27") _, out("x28") _, out("x30") _,
            clobber_abi("C"),
        );
        (value, exception)
    }};
}
pub(super) use switch;

/// The `asm` is not pure, so the address is never carried across a switch.
#[inline(always)]
pub fn thread_address() -> *const Thread {
    // In the C library the offset is found at load time, as a relocation would demand static storage
    // for all the thread-locals of a plug-in.
    #[cfg(c_library)]
    macro_rules! load_offset {
        () => {
            "adrp {1}, trek_attached_offset; ldr {1}, [{1}, :lo12:trek_attached_offset]"
        };
    }
    #[cfg(not(c_library))]
    macro_rules! load_offset {
        () => {
            "adrp {1}, :gottprel:trek_this_thread; ldr {1}, [{1}, :gottprel_lo12:trek_this_thread]"
        };
    }
    let thread;
    // SAFETY: it reads a register and a word that never changes.
    unsafe {
        asm!(
            "mrs {0}, tpidr_el0",
            load_offset!(),
            "add {0}, {0}, {1}",
            out(reg) thread,
            out(reg) _,
            options(nostack, readonly, preserves_flags),
        );
    }
    thread
}

#[inline(always)]
pub fn stack_pointer() -> usize {
    let sp;
    // SAFETY: it only reads a register.
    unsafe { asm!("mov {}, sp", out(reg) sp, options(nomem, nostack, preserves_flags)) };
    sp
}

pub fn interrupted_sp(context: &libc::ucontext_t) -> usize {
    context.uc_mcontext.sp as usize
}

/// An `asm` can name every register here.
pub fn absent_registers() -> u32 {
    0
}

/// FPCR, which has the rounding, the treatment of subnormals and the traps, and no flag.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct FloatMode(u64);

impl FloatMode {
    #[inline]
    pub fn current() -> Self {
        let fpcr;
        // SAFETY: it only reads a register.
        unsafe { asm!("mrs {}, fpcr", out(reg) fpcr, options(nomem, nostack, preserves_flags)) };
        FloatMode(fpcr)
    }

    /// Gives the thread this mode, and returns the one that it had.
    #[inline]
    pub fn install(self) -> Self {
        let previous = FloatMode::current();
        if previous != self {
            // SAFETY: the mode is one that a thread had. Rust assumes the default one only in
            // floating-point arithmetic, which this library has none of.
            unsafe { asm!("msr fpcr, {}", in(reg) self.0, options(nostack, preserves_flags)) };
        }
        previous
    }
}

/// An address may have a tag in its top byte, where a label always has a bit set. No address has one in
/// the byte below, so in a `trek_ref` the two bytes change places.
#[inline]
pub fn exchange_label_and_ref(word: u64) -> u64 {
    word & ((1 << 48) - 1) | u64::from(((word >> 48) as u16).swap_bytes()) << 48
}

/// Whether return addresses that are built to be signed really are.
pub fn signs_returns() -> bool {
    std::arch::is_aarch64_feature_detected!("paca")
}

/// Whether a frame record of the stopped segment has a signed return address. The signature depends on
/// the stack pointer, so such a frame cannot return anywhere else.
///
/// # Safety
/// Its live bytes stay where they are meanwhile.
pub unsafe fn has_signed_frames(segment: &Segment) -> bool {
    let (sp, link) = (segment.sp.get(), segment.base.get() - LINK_SIZE);
    // SAFETY: the loop keeps the address among the live bytes.
    let read =
        |address| unsafe { word_at(segment.live_bytes().expose_provenance() + (address - sp)) };
    let (mut record, mut is_signed) = (sp + CONTEXT_RECORD, false);
    loop {
        let (outer, return_address) = (read(record), read(record + 8));
        is_signed |= return_address >> 48 != 0;
        // Code that has no frame pointer may keep anything in x29.
        if outer <= record || outer >= link || outer % 8 != 0 {
            return is_signed && outer == link;
        }
        record = outer;
    }
}

/// `x19` to `x28`, `x30`, `x29`, and `d8` to `d15`: the order in which clang saves them, downward.
pub type Registers = [usize; 20];

/// Those that a context has, in its order.
pub const CONTEXT_ORDER: [usize; 2] = [0, FRAME_POINTER];
pub const FRAME_POINTER: usize = 11;
const LINK_REGISTER: usize = 10;

// A row's `saves` has a bit for each register that is saved. They follow each other from the top of the
// frame, but for one empty word; from bit 26, it says how many registers come before that.
const ALL_SAVED: u32 = (1 << 20) - 1;
const GAP_SHIFT: u32 = 26;
const NO_GAP: u32 = 31 << GAP_SHIFT;

/// As `trek_switch_returns` has them: the guard's, the leap's, and the others.
pub const OWN_FRAMES: [OwnFrame; 3] = [
    OwnFrame { size: 160, saves: ALL_SAVED | NO_GAP, beyond: 0 },
    OwnFrame { size: 16, saves: 1 << LINK_REGISTER | NO_GAP, beyond: 0 },
    OwnFrame { size: 160, saves: ALL_SAVED | NO_GAP, beyond: 0 },
];

#[inline]
fn slot(top: usize, saves: u32, register: usize) -> usize {
    let before = (saves & ((1 << register) - 1)).count_ones();
    top - 8 * (before + 1 + u32::from(before >= saves >> GAP_SHIFT)) as usize
}

/// Where a frame that ends at `top` has its return address.
#[inline]
pub fn return_slot(top: usize, saves: u32) -> usize {
    slot(top, saves, LINK_REGISTER)
}

/// # Safety
/// A live frame ends at `top`, and `saves` is as in its row.
#[inline]
pub unsafe fn recover(registers: &mut Registers, top: usize, saves: u32) {
    let mut left = saves & ALL_SAVED;
    while left != 0 {
        let register = left.trailing_zeros() as usize;
        // SAFETY: as the caller promises.
        registers[register] = unsafe { word_at(slot(top, saves, register)) };
        left &= left - 1;
    }
}
