//! All that this crate knows of x86-64.

use crate::copy::{Move, Slot};

/// Linux maps nothing higher unless it is asked to.
pub const ADDRESS_BITS: u32 = 47;
pub const RED_ZONE: usize = 128;

#[inline]
pub fn page_size() -> usize {
    4096
}

/// Returns whether it has done the copy, by vectors.
#[inline]
pub fn copy_rebasing(from: &[Slot], to: &mut [Slot], moved: Move) -> bool {
    let can = from.len() >= LANES && to.len() == from.len() && is_x86_feature_detected!("avx2");
    if can {
        // SAFETY: the processor has it, and the lengths are as it needs.
        unsafe { copy_rebasing_avx2(from, to, moved) };
    }
    can
}

const LANES: usize = 4;

/// Whole vectors only: the last one overlaps its neighbour.
///
/// # Safety
/// The slices have one length, of at least `LANES`.
#[target_feature(enable = "avx2")]
unsafe fn copy_rebasing_avx2(from: &[Slot], to: &mut [Slot], moved: Move) {
    use std::arch::x86_64::*;
    // There is only a signed comparison, so both sides have their sign bits flipped.
    let bias = _mm256_set1_epi64x(i64::MIN.wrapping_sub(moved.start as i64));
    let length = _mm256_set1_epi64x(i64::MIN.wrapping_add(moved.length as i64));
    let offset = _mm256_set1_epi64x(moved.offset as i64);
    let last = from.len() - LANES;
    let (from, to) = (from.as_ptr(), to.as_mut_ptr());
    // SAFETY: `at` is at most `last`, so a whole vector lies in each slice.
    let copy_at = |at: usize| unsafe {
        let words = _mm256_loadu_si256(from.add(at).cast());
        let is_covered = _mm256_cmpgt_epi64(length, _mm256_add_epi64(words, bias));
        let rebased = _mm256_add_epi64(words, _mm256_and_si256(is_covered, offset));
        _mm256_storeu_si256(to.add(at).cast(), rebased);
    };
    for vector in 0..last.div_ceil(LANES) {
        copy_at(vector * LANES);
    }
    copy_at(last);
}

/// Gives 0 on a real processor, where the rotations add up to nothing.
pub fn valgrind_request(code: usize, first: usize, second: usize) -> usize {
    let arguments = [code, first, second, 0, 0, 0];
    let result;
    // SAFETY: it leaves every register but rdx and the flags as they were.
    unsafe {
        std::arch::asm!(
            "rol rdi, 3; rol rdi, 13; rol rdi, 61; rol rdi, 51; xchg rbx, rbx",
            in("rax") &arguments,
            inlateout("rdx") 0_usize => result,
            options(nostack),
        );
    }
    result
}
