//! The switches, for the System V x86-64 ABI.
//!
//! A switch is entered by `jmp` from an inline `asm` that clobbers every register but `rsp`, `rbp`
//! and `rbx`, and is left by `jmp`. So the compiler saves only what is live, and the return
//! predictor stays balanced. `include/stacktrek/x86_64.h` is the other side of this contract.
//!
//! ```text
//!     in    rax  target segment     rdi  env      rdx  continuation, or landing
//!           r8   where to go on     rsi  value    rcx  function
//!     out   rax  value              rdx  exception, at a marked switch
//! ```
//!
//! ```text
//!     parent                              child
//!     | frames    |                       | handler's frame |  <- base
//!     | red zone  |                       | ip in `enter`   |
//!     | padding   |              +------- | link            |
//!     | ip        |              |        | body's frames   |
//!     | rbp       |  <-----------+
//!     | rbx       |  <- sp, a multiple of 16
//! ```
//!
//! `rsp` is a real stack at every instruction, as signals arrive anywhere.

mod float_mode;

use std::arch::asm;

use nix::libc;
use smmu::Segment;

use super::{OwnFrame, word_at};
use crate::thread::Thread;

pub use float_mode::FloatMode;

pub const RED_ZONE: usize = 128;
pub const CONTEXT_SIZE: usize = 32 + RED_ZONE;
/// The DWARF number of the register in which a landing pad gets its exception.
pub const EXCEPTION_REGISTER: i32 = 0;
/// `TREK_ADDRESS_NOW` does not need that here.
pub const MOVING_FRAMES_KEEP_LOW_BITS: bool = false;

macro_rules! switches_file {
    () => {
        include_str!("x86_64/switches.s")
    };
}
pub(super) use switches_file;

/// The body of a naked function (handler, operation, value) that calls `$raise` with the same, and
/// then the tail clause that it gives, with no frame under it. The clause's value passes through `$check`, if there is one.
macro_rules! raise_then_call {
    ($raise:path $(, $check:path)?) => {
        std::arch::naked_asm!(
            ".cfi_startproc",
            "push rdx",
            ".cfi_def_cfa_offset 16",
            "call {}@PLT",
            "pop rsi",
            ".cfi_def_cfa_offset 8",
            "test rdx, rdx",
            "jnz 2f",
            "ret",
            "2:",
            "mov rdi, rax",
            $(
                concat!("push rsi # and afterwards ", stringify!($check)),
                ".cfi_def_cfa_offset 16",
                "call rdx",
                "pop rsi",
                ".cfi_def_cfa_offset 8",
                "mov rdi, rax",
                "mov rdx, qword ptr [rip + {}@GOTPCREL]",
            )?
            "jmp rdx",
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
        switch!(@registers $symbol, $target, [$($done)* in("rdi") $it,] $($rest)*)
    };
    (@registers $symbol:literal, $target:expr, [$($done:tt)*] value = $it:expr, $($rest:tt)*) => {
        switch!(@registers $symbol, $target, [$($done)* in("rsi") $it,] $($rest)*)
    };
    (@registers $symbol:literal, $target:expr, [$($done:tt)*] extra = $it:expr, $($rest:tt)*) => {
        switch!(@registers $symbol, $target, [$($done)* in("rdx") $it,] $($rest)*)
    };
    (@registers $symbol:literal, $target:expr, [$($done:tt)*] function = $it:expr, $($rest:tt)*) => {
        switch!(@registers $symbol, $target, [$($done)* in("rcx") $it,] $($rest)*)
    };
    (@registers $symbol:literal, $target:expr, [$($done:tt)*]) => {{
        let (value, exception);
        std::arch::asm!(
            "lea r8, [rip + 2f]",
            concat!("jmp ", $symbol, "@PLT"),
            "ud2; ud2; ud2",
            "2: xor edx, edx",
            inlateout("rax") $target => value,
            $($done)*
            lateout("rdx") exception,
            out("r8") _, out("r12") _, out("r13") _, out("r14") _, out("r15") _,
            clobber_abi("C"),
        );
        (value, exception)
    }};
}
pub(super) use switch;

/// The word that holds the offset of the `Thread`. In the C library that is found at load time, as
/// a relocation would demand static storage for all the thread-locals of a plug-in.
#[cfg(c_library)]
macro_rules! thread_offset {
    () => {
        "trek_attached_offset"
    };
}
#[cfg(not(c_library))]
macro_rules! thread_offset {
    () => {
        "trek_this_thread@GOTTPOFF"
    };
}

/// The `asm` is not pure, so the address is never carried across a switch.
#[inline(always)]
pub fn thread_address() -> *const Thread {
    let thread;
    // SAFETY: it reads two words that never change.
    unsafe {
        asm!(
            "mov {0}, qword ptr fs:[0]",
            concat!("add {0}, qword ptr [rip + ", thread_offset!(), "]"),
            out(reg) thread,
            options(nostack, readonly),
        );
    }
    thread
}

#[inline(always)]
pub fn stack_pointer() -> usize {
    let sp;
    // SAFETY: it only reads a register.
    unsafe { asm!("mov {}, rsp", out(reg) sp, options(nomem, nostack, preserves_flags)) };
    sp
}

pub fn interrupted_sp(context: &libc::ucontext_t) -> usize {
    context.uc_mcontext.gregs[libc::REG_RSP as usize] as usize
}

pub fn absent_registers() -> u32 {
    match is_x86_feature_detected!("xsave") {
        // SAFETY: the processor has the instruction, and every such processor has XCR0.
        true => !(unsafe { std::arch::x86_64::_xgetbv(0) } as u32),
        false => u32::MAX,
    }
}

/// No address looks like a label.
#[inline]
pub fn exchange_label_and_ref(word: u64) -> u64 {
    word
}

#[inline]
pub fn signs_returns() -> bool {
    false
}

/// # Safety
/// It has no condition on this machine.
#[inline]
pub unsafe fn has_signed_frames(_: &Segment) -> bool {
    false
}

/// `rbx`, `rbp` and `r12` to `r15`. A row's `saves` has four bits for each: how many words below the
/// top of the frame it is, or 0.
pub type Registers = [usize; 6];

/// Those that a context has, in its order.
pub const CONTEXT_ORDER: [usize; 2] = [0, FRAME_POINTER];
pub const FRAME_POINTER: usize = 1;

/// As `trek_switch_returns` has them: the guard's, the leap's, and the others.
pub const OWN_FRAMES: [OwnFrame; 4] = [
    OwnFrame { size: 64, saves: 0x76_5423, beyond: 0 },
    OwnFrame { size: 16, saves: 0, beyond: 0 },
    OwnFrame { size: 48, saves: 0x54_3200, beyond: 0 },
    OwnFrame { size: 8, saves: 0, beyond: RED_ZONE },
];

/// Where a frame that ends at `top` has its return address.
#[inline]
pub fn return_slot(top: usize, _saves: u32) -> usize {
    top - 8
}

/// # Safety
/// A live frame ends at `top`, and `saves` is as in its row.
#[inline]
pub unsafe fn recover(registers: &mut Registers, top: usize, saves: u32) {
    for (index, register) in registers.iter_mut().enumerate() {
        match (saves >> (4 * index) & 15) as usize {
            0 => {}
            // SAFETY: as the caller promises.
            words => *register = unsafe { word_at(top - 8 * words) },
        }
    }
}
