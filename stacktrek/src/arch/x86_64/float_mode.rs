//! How a thread's floating-point arithmetic behaves on x86-64: its rounding, its precision, its
//! treatment of subnormals, and which exceptions trap.

use std::arch::asm;

/// The low bits of MXCSR and of the x87 status word record exceptions, and control nothing. Those
/// of the x87 control word mask the same exceptions.
const EXCEPTIONS: u16 = 0x3f;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct FloatMode {
    sse: u32,
    x87: u16,
}

#[inline]
fn mxcsr() -> u32 {
    let mut mxcsr = 0;
    // SAFETY: it only writes that local.
    unsafe { asm!("stmxcsr [{}]", in(reg) &mut mxcsr, options(nostack, preserves_flags)) };
    mxcsr
}

impl FloatMode {
    #[inline]
    pub fn current() -> Self {
        let mut x87 = 0;
        // SAFETY: it only writes that local.
        unsafe { asm!("fnstcw [{}]", in(reg) &mut x87, options(nostack, preserves_flags)) };
        FloatMode { sse: mxcsr() & !u32::from(EXCEPTIONS), x87 }
    }

    /// Gives the thread this mode, and returns the one that it had.
    #[inline]
    pub fn install(self) -> Self {
        let previous = FloatMode::current();
        if previous != self {
            self.load();
        }
        previous
    }

    #[cold]
    fn load(self) {
        let sse = self.sse | mxcsr() & u32::from(EXCEPTIONS);
        let status: u16;
        // SAFETY: the mode is one that a thread had. Rust assumes the default one only in
        // floating-point arithmetic, which this library has none of.
        unsafe {
            asm!("fnstsw ax", out("ax") status, options(nomem, nostack));
            // An old exception would trap as soon as it is unmasked.
            if status & !self.x87 & EXCEPTIONS != 0 {
                asm!("fnclex", options(nomem, nostack));
            }
            asm!("ldmxcsr [{}]", "fldcw [{}]", in(reg) &sse, in(reg) &self.x87, options(nostack));
        }
    }
}
