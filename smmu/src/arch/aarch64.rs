//! All that this crate knows of ARM64.

use std::sync::LazyLock;

use nix::libc;

use crate::copy::{Move, Slot};

/// Linux maps nothing higher unless it is asked to.
pub const ADDRESS_BITS: u32 = 48;
pub const RED_ZONE: usize = 0;

/// 4, 16 or 64 KiB, as the kernel was built.
#[inline]
pub fn page_size() -> usize {
    // SAFETY: it only reads a setting.
    static SIZE: LazyLock<usize> =
        LazyLock::new(|| unsafe { libc::getauxval(libc::AT_PAGESZ) } as usize);
    *SIZE
}

/// The compiler makes vectors of the plain loop here.
#[inline]
pub fn copy_rebasing(_: &[Slot], _: &mut [Slot], _: Move) -> bool {
    false
}

/// Gives 0 on a real processor, where the rotations add up to nothing.
pub fn valgrind_request(code: usize, first: usize, second: usize) -> usize {
    let arguments = [code, first, second, 0, 0, 0];
    let result;
    // SAFETY: it leaves every register but x3 as it was.
    unsafe {
        std::arch::asm!(
            "ror x12, x12, 3; ror x12, x12, 13; ror x12, x12, 51; ror x12, x12, 61; orr x10, x10, x10",
            in("x4") &arguments,
            inlateout("x3") 0_usize => result,
            options(nostack),
        );
    }
    result
}
