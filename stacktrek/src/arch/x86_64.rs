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
//! A stopped segment has a *context* at its `sp`, and every segment has a *link* below its `base`.
//! Each is a frame record, so a frame-pointer walk goes from a body to its resumer; the CFI
//! follows the same pointers.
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

use std::arch::{asm, global_asm};
use std::mem::offset_of;
use std::sync::atomic::{AtomicUsize, Ordering};

use nix::libc;
use smmu::{Cache, Segment, hook};

use crate::continuation::{TARGET_IN_PLACE, TARGET_LOADED};
use crate::cxx::Exceptions;
use crate::exception::Thrown;
use crate::thread::Thread;
use crate::transfer::{Next, Reason, Transfer, transfer};

pub use float_mode::FloatMode;

const RED_ZONE: usize = 128;
pub const CONTEXT_SIZE: usize = 160;
/// A context starts with this many bytes of saved registers.
pub const CONTEXT_REGISTERS: usize = 16;
const _: () = assert!(CONTEXT_SIZE == CONTEXT_REGISTERS + 16 + RED_ZONE);
pub const LINK_SIZE: usize = 16;
/// The DWARF number of the register in which a landing pad gets its exception.
pub const EXCEPTION_REGISTER: i32 = 0;
/// Where in a context its frame record is.
pub const CONTEXT_RECORD: usize = 8;
/// Where it says where to go on.
pub const CONTEXT_RETURN: usize = 16;

// Freeing clears these four fields with one store.
const _: () = assert!(offset_of!(Segment, kind) == offset_of!(Segment, label_count) + 7);
// The slow path pushes a `Transfer` field by field.
const _: () = assert!(size_of::<Transfer>() == 48);

unsafe extern "C" {
    /// For the barrier's unwinding rule.
    safe static trek_switch_argument_room: AtomicUsize;
}

pub fn set_argument_room(bytes: usize) {
    trek_switch_argument_room.store(bytes, Ordering::Relaxed);
}

global_asm!(
    include_str!("x86_64.s"),
    IS_C_LIBRARY = const cfg!(c_library) as u8,
    RED_ZONE = const RED_ZONE,
    CONTEXT_SIZE = const CONTEXT_SIZE,
    LINK_SIZE = const LINK_SIZE,
    RECORD = const CONTEXT_RECORD,
    THREAD_SIZE = const size_of::<Thread>(),
    CURRENT = const offset_of!(Thread, current),
    TAIL = const offset_of!(Thread, tail),
    FENCES = const offset_of!(Thread, fences),
    ROOT = const offset_of!(Thread, root),
    EXCEPTIONS = const offset_of!(Thread, exceptions),
    UNCAUGHT = const offset_of!(Exceptions, uncaught),
    FREE = const offset_of!(Thread, cache) + offset_of!(Cache, free),
    ROOM = const offset_of!(Thread, cache) + offset_of!(Cache, room),
    CACHED_SIZE = const offset_of!(Thread, cache) + offset_of!(Cache, size),
    SP = const offset_of!(Segment, sp),
    PARENT = const offset_of!(Segment, parent),
    LEAF = const offset_of!(Segment, leaf),
    LABEL = const offset_of!(Segment, label),
    BASE = const offset_of!(Segment, base),
    LABEL_COUNT = const offset_of!(Segment, label_count),
    HOOKS = const offset_of!(Segment, hooks),
    TOP = const offset_of!(Segment, top),
    SIZE = const offset_of!(Segment, size),
    NEXT_FREE = const offset_of!(Segment, next_free),
    CLEANUP = const offset_of!(Segment, cleanup),
    SHARED = const hook::SHARED,
    FLOOR = const offset_of!(Segment, floor),
    THAWED = const hook::THAWED,
    WATCHED = const hook::WATCHED,
    LEAVE_HOOKS = const !(hook::IN_ZONE | hook::THAWED),
    CAPTURE_HOOKS = const hook::DISPLACING | hook::TRACED | hook::PAGED,
    RESUME_HOOKS = const hook::IN_ZONE | hook::PACKED | hook::SHARED | hook::SWAPPED | hook::TRACED,
    TARGET_IN_PLACE = const TARGET_IN_PLACE,
    TARGET_LOADED = const TARGET_LOADED,
    FOR_CAPTURE = const Reason::Capture as usize,
    FOR_RESUME = const Reason::Resume as usize,
    FOR_RESUME_IN_PLACE = const Reason::ResumeInPlace as usize,
    FOR_UNWIND = const Reason::Unwind as usize,
    FOR_DISCARD = const Reason::Discard as usize,
    FOR_THROW = const Reason::Throw as usize,
    NEXT_CLAUSE = const Next::Clause as usize,
    free_finished = sym crate::transfer::free_finished,
    transfer = sym transfer,
    underflow = sym crate::pager::underflow,
    personality = sym crate::exception::personality,
    rethrow = sym crate::exception::trek_rethrow,
    body_threw = sym crate::unwinding::body_threw,
);

/// Where an abort comes down: how far below itself the guard's frame is. Copies can keep that.
#[repr(C)]
#[derive(Default)]
pub struct Landing {
    pub offset: usize,
}

impl Landing {
    /// # Safety
    /// `landing` is the address of one whose guard is running.
    pub unsafe fn stack_pointer(landing: usize) -> usize {
        // SAFETY: as the caller promises.
        landing
            .wrapping_sub(unsafe { (*std::ptr::with_exposed_provenance::<Self>(landing)).offset })
    }
}

/// What is left to do of a raise: `clause(word, value)` if there is a clause, else `word` is its
/// value.
#[repr(C)]
pub struct Raised {
    pub word: isize,
    pub clause: usize,
}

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

/// How a guarded body ended.
#[repr(C)]
pub struct Outcome {
    pub value: isize,
    /// 0 if it returned.
    pub code: usize,
}

unsafe extern "C" {
    /// Runs `body(first, second)`, until it returns or a switch comes down at `landing`.
    pub fn trek_switch_guard(
        first: usize,
        second: usize,
        landing: *mut Landing,
        body: usize,
    ) -> Outcome;
    /// A clause (env, exception) that throws from the context that it runs below.
    pub fn trek_switch_deliver();
    /// A context that ends a backtrace.
    safe static trek_switch_last_context: [usize; CONTEXT_SIZE / 8];
}

/// # Safety
/// `body` is a C function of at most two words, and `landing` outlives the call.
#[inline]
pub unsafe fn guard(landing: *mut Landing, body: usize, first: usize, second: usize) -> Outcome {
    // SAFETY: as the caller promises.
    unsafe { trek_switch_guard(first, second, landing, body) }
}

macro_rules! switches {
    ($($(#[$doc:meta])* $name:ident = $symbol:literal($($arg:ident: $type:ty = $register:tt),*);)*) => {$(
        $(#[$doc])*
        ///
        /// # Safety
        /// The thread has started, and the arguments are as `x86_64.s` says for this switch.
        #[inline(always)]
        pub unsafe fn $name(target: usize, $($arg: $type),*) -> Result<isize, Thrown> {
            let (value, exception);
            // SAFETY: as the caller promises; every register that a switch may change is named.
            unsafe {
                asm!(
                    "lea r8, [rip + 2f]",
                    concat!("jmp ", $symbol, "@PLT"),
                    "ud2; ud2; ud2",
                    "2: xor edx, edx",
                    inlateout("rax") target => value,
                    $(in($register) $arg,)*
                    lateout("rdx") exception,
                    out("r8") _, out("r12") _, out("r13") _, out("r14") _, out("r15") _,
                    clobber_abi("C"),
                );
                Thrown::new(exception).map_or(Ok(value), Err)
            }
        }
    )*};
}

switches! {
    /// Runs `body(first, second)` on a new segment.
    enter = "trek_switch_enter"(body: usize = "rcx", first: usize = "rdi", second: usize = "rsi");
    /// Suspends the chain out to `target`, and runs `clause(env, value, k)` in its place.
    capture = "trek_switch_capture"(
        clause: usize = "rcx", env: usize = "rdi", value: isize = "rsi", k: u64 = "rdx"
    );
    /// The same with no clause. The value goes to the parent, or else to the suspended chain `next`.
    pass = "trek_switch_pass"(next: usize = "rdi", value: isize = "rsi");
    /// Runs a suspended chain.
    resume_original = "trek_switch_resume"(value: isize = "rsi");
    /// The same, or with `target`'s low bit set, runs an in-place copy of it.
    resume = "trek_switch_resume_any"(value: isize = "rsi");
    /// Runs a suspended chain, whose raise throws.
    throw = "trek_switch_throw"(exception: isize = "rsi");
    /// Ends the chain out to `target`. It does not come back.
    unwind = "trek_switch_unwind"(
        clause: usize = "rcx", env: usize = "rdi", value: isize = "rsi", landing: usize = "rdx"
    );
    /// Ends a suspended chain, running its clean-ups.
    discard = "trek_switch_discard"();
    /// Runs `function(first)` on the thread's own stack. `target` is not used.
    aside = "trek_switch_aside"(function: usize = "rcx", first: usize = "rdi");
}

/// Points the link of a stopped segment at its parent's context, or at the end of the backtrace if
/// that context may have been swapped out.
///
/// # Safety
/// The caller is the one owner of `segment`, which has been entered.
#[inline]
pub unsafe fn link_frames(segment: &Segment, parent: &Segment) {
    let context = match segment.has(hook::DISPLACING) {
        true => trek_switch_last_context.as_ptr().addr(),
        false => parent.sp.get(),
    };
    // SAFETY: `enter` left the link there.
    unsafe { segment.write_word(segment.base.get() - LINK_SIZE, context + CONTEXT_RECORD) };
}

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
pub fn this_thread() -> &'static Thread {
    let thread: *const Thread;
    // SAFETY: the variable is a `Thread`, for which zeroes are valid, and it lasts as long as the
    // thread; `Thread` is not `Sync`, so the reference stays there.
    unsafe {
        asm!(
            "mov {0}, qword ptr fs:[0]",
            concat!("add {0}, qword ptr [rip + ", thread_offset!(), "]"),
            out(reg) thread,
            options(nostack, readonly),
        );
        &*thread
    }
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

#[repr(C)]
struct Returns {
    entered: usize,
    clause_returned: usize,
    resumed_last: usize,
    guarded: usize,
    aligned: usize,
    leapt: usize,
    underflow: usize,
}

unsafe extern "C" {
    safe static trek_switch_returns: Returns;
    fn trek_switch_leap(frame: usize, value: isize, clause: usize, sp: usize, saved: &Saved) -> !;
}

/// `rbx`, `rbp` and `r12` to `r15`.
pub type Saved = [usize; 6];

/// Where a frame saves each of those, as in a `Row`.
const GUARD_SAVES: u32 = 0x76_5423;
const RESUME_LAST_SAVES: u32 = 0x54_3200;
/// With those: the frame's size is from `rbp`.
pub const FROM_FRAME_POINTER: u32 = 1 << 24;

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
    pub saved: Saved,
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
        Cursor { return_address, sp, saved: Saved::default() }
    }

    /// Where a call has put the return address.
    #[inline]
    pub fn return_slot(&self) -> usize {
        self.sp - 8
    }

    /// The word that has the return address, unless a switch looks for its own address there.
    #[inline]
    pub fn replaceable_return(&self) -> Option<usize> {
        let Returns { entered, clause_returned, underflow, .. } = trek_switch_returns;
        (![entered, clause_returned, underflow].contains(&self.return_address))
            .then(|| self.return_slot())
    }

    /// Moves to the switch that left the context at `sp`, whose caller saved the other registers.
    ///
    /// # Safety
    /// There is a context at `sp`.
    pub unsafe fn move_to_context(&mut self, sp: usize) {
        // SAFETY: as the caller promises.
        let [rbx, rbp, ip] = [0, 8, 16].map(|offset| unsafe { word_at(sp + offset) });
        (self.saved[0], self.saved[1], self.return_address) = (rbx, rbp, ip);
        self.sp = sp + CONTEXT_SIZE;
    }

    /// # Safety
    /// `landing` is the address of one whose guard is running.
    pub unsafe fn move_to_guard(&mut self, landing: usize) {
        // SAFETY: as the caller promises.
        self.sp = landing.wrapping_sub(unsafe { word_at(landing) });
        self.return_address = trek_switch_returns.guarded;
    }

    /// Moves to the caller of the frame.
    ///
    /// # Safety
    /// The frame has that size, and `saves` is as in a `Row`.
    #[inline]
    pub unsafe fn leave(&mut self, size: usize, saves: u32) {
        if saves & FROM_FRAME_POINTER != 0 {
            self.sp = self.saved[1];
        }
        self.sp += size;
        // SAFETY: as the caller promises.
        unsafe {
            self.return_address = word_at(self.sp - 8);
            for (index, register) in self.saved.iter_mut().enumerate() {
                match (saves >> (4 * index) & 15) as usize {
                    0 => {}
                    words => *register = word_at(self.sp - 8 * words),
                }
            }
        }
    }

    /// Moves to the caller, if the frame is a switch's and is not a base.
    ///
    /// # Safety
    /// The cursor is at a live call.
    pub unsafe fn leave_switch(&mut self) -> Option<SwitchFrame> {
        let returns = &trek_switch_returns;
        // SAFETY: these are the frames that `x86_64.s` makes.
        unsafe {
            match self.return_address {
                ip if ip == returns.entered => return Some(SwitchFrame::Base),
                ip if ip == returns.underflow => return Some(SwitchFrame::Barrier),
                ip if ip == returns.clause_returned => {
                    let slot = self.sp + CONTEXT_RETURN;
                    self.move_to_context(self.sp);
                    return Some(SwitchFrame::Context(slot));
                }
                ip if ip == returns.guarded => self.leave(64, GUARD_SAVES),
                ip if ip == returns.resumed_last => self.leave(48, RESUME_LAST_SAVES),
                ip if ip == returns.aligned => {
                    self.leave(8, 0);
                    self.sp += RED_ZONE;
                }
                ip if ip == returns.leapt => {
                    self.leave(16, 0);
                    return Some(SwitchFrame::Leap);
                }
                _ => return None,
            }
        }
        Some(SwitchFrame::Other)
    }
}

/// Ends the call whose stack pointer is `sp`, with the value of `clause(frame, value)`.
///
/// # Safety
/// The call is live on the current segment, and `saved` is what a `Cursor` found for it.
pub unsafe fn leap(sp: usize, saved: &Saved, clause: usize, frame: usize, value: isize) -> ! {
    // SAFETY: as the caller promises.
    unsafe { trek_switch_leap(frame, value, clause, sp, saved) }
}
