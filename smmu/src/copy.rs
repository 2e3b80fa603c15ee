//! Virtual copies: a suspended chain, again, on other stacks.

use std::mem::MaybeUninit;
use std::{ptr, slice};

use crate::segment::hook;
use crate::{Cache, Error, Segment, tools};

const WORD: usize = size_of::<usize>();
/// As an address this is not canonical, so following it faults.
const POISON: u8 = 0xdb;

/// What the frames may hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pointers {
    /// No address of a place on the chain.
    None,
    /// Any word that looks like such an address is one, and is rebased.
    Conservative,
}

/// Where the live bytes of one segment went.
#[derive(Clone, Copy)]
struct Move {
    start: usize,
    length: usize,
    offset: usize,
}

impl Move {
    #[inline]
    fn new(source: &Segment, copy: &Segment) -> Move {
        let offset = copy.top.get().wrapping_sub(source.top.get());
        Move { start: source.sp.get(), length: source.live_length(), offset }
    }

    #[inline]
    fn covers(self, word: usize) -> bool {
        word.wrapping_sub(self.start) < self.length
    }

    #[inline]
    fn apply(self, word: usize) -> usize {
        if self.covers(word) { word.wrapping_add(self.offset) } else { word }
    }
}

/// Copies the suspended chain that `outermost` ends, and returns the copy's outer end.
///
/// # Safety
/// The chain is suspended, with its live bytes in place, and no thread uses it up meanwhile.
#[inline]
pub unsafe fn dup_resumption(
    cache: &Cache,
    outermost: &'static Segment,
    pointers: Pointers,
) -> Result<&'static Segment, Error> {
    if !outermost.leaf.is(outermost) || outermost.has(hook::TRACED) {
        // SAFETY: as the caller promises.
        return unsafe { dup_chain(cache, outermost, pointers) };
    }
    let copy = empty_copy(cache, outermost, pointers)?;
    copy.leaf.set(Some(copy));
    copy.parent.set(None);
    // SAFETY: live bytes; the copy's stack is as large as the source's, and is ours.
    let (from, to) = unsafe { (words(outermost), words_mut(copy)) };
    match pointers {
        Pointers::None => to.copy_from_slice(from),
        Pointers::Conservative => copy_rebasing(from, to, Move::new(outermost, copy)),
    }
    Ok(copy)
}

/// A source may have grown past its size, into room that the copy's top would not leave.
#[inline]
fn empty_copy(
    cache: &Cache,
    source: &Segment,
    pointers: Pointers,
) -> Result<&'static Segment, Error> {
    let (size, live) = (source.size.get(), source.live_length());
    let copy = cache.get_stack_of(if live <= size { size } else { live.next_power_of_two() })?;
    if pointers == Pointers::Conservative {
        // Rebasing then changes no word's low 16 bits. So a `char` or `short` that shares its word
        // with the rest of a dead pointer keeps its value, and every local keeps its alignment.
        copy.top.set(copy.stack().top_like(source.top.get()));
    }
    copy.inherit(source)?;
    Ok(copy)
}

/// Frames have padding, so their words may never have been written.
type Slot = MaybeUninit<usize>;

#[inline]
unsafe fn words<'a>(segment: &Segment) -> &'a [Slot] {
    // SAFETY: live bytes.
    unsafe { slice::from_raw_parts(segment.live_bytes().cast(), segment.live_length() / WORD) }
}

#[inline]
unsafe fn words_mut<'a>(segment: &Segment) -> &'a mut [Slot] {
    let start = ptr::with_exposed_provenance_mut(segment.sp.get());
    // SAFETY: live bytes, of a resident segment whose one owner is the caller.
    unsafe { slice::from_raw_parts_mut(start, segment.live_length() / WORD) }
}

#[inline(always)]
fn read(word: &Slot) -> usize {
    // SAFETY: stacks are mapped memory that only foreign code writes, so any bits will do.
    unsafe { word.assume_init() }
}

#[inline]
fn copy_rebasing(from: &[Slot], to: &mut [Slot], moved: Move) {
    #[cfg(target_arch = "x86_64")]
    if from.len() >= LANES && to.len() == from.len() && is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has it, and the lengths are as it needs.
        return unsafe { copy_rebasing_avx2(from, to, moved) };
    }
    for (to, from) in to.iter_mut().zip(from) {
        to.write(moved.apply(read(from)));
    }
}

const LANES: usize = 4;

/// Whole vectors only: the last one overlaps its neighbour.
///
/// # Safety
/// The slices have one length, of at least `LANES`.
#[cfg(target_arch = "x86_64")]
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

#[inline(never)]
unsafe fn dup_chain(
    cache: &Cache,
    outermost: &'static Segment,
    pointers: Pointers,
) -> Result<&'static Segment, Error> {
    let mut ends: Option<(&'static Segment, &'static Segment)> = None;
    for source in outermost.suspended() {
        let copy = empty_copy(cache, source, pointers)?;
        // SAFETY: the copy's stack is as large as the source's, and is ours.
        unsafe { copy.load_frames(source) };
        if let Some((_, inner)) = ends {
            inner.parent.set(Some(copy));
        }
        ends = Some((ends.map_or(copy, |(leaf, _)| leaf), copy));
    }
    let (leaf, copy) = ends.ok_or(Error::OutOfMemory)?;
    copy.leaf.set(Some(leaf));
    copy.parent.set(None);
    if pointers == Pointers::Conservative {
        let moves = Moves::new(outermost, copy)?;
        for (position, segment) in copy.suspended().enumerate() {
            let rebase = |word| moves.apply(word, position);
            // SAFETY: the copy is ours.
            let words = unsafe { words_mut(segment) }.iter_mut();
            if segment.has(hook::TRACED) {
                words.for_each(|word| tools::rebase_word(word, rebase));
            } else {
                words.for_each(|word| *word = Slot::new(rebase(read(word))));
            }
        }
    }
    Ok(copy)
}

/// The moves of a chain's segments, by address, each with its position from the inner end.
struct Moves {
    by_top: Vec<(Move, usize)>,
    lowest: usize,
    highest: usize,
}

impl Moves {
    fn new(source: &'static Segment, copy: &'static Segment) -> Result<Moves, Error> {
        let mut by_top = Vec::new();
        let mut lowest = usize::MAX;
        for (position, (source, copy)) in source.suspended().zip(copy.suspended()).enumerate() {
            by_top.try_reserve(1)?;
            by_top.push((Move::new(source, copy), position));
            lowest = lowest.min(source.sp.get());
        }
        by_top.sort_unstable_by_key(|&(moved, position)| (moved.start + moved.length, position));
        let highest = by_top.last().map_or(0, |(moved, _)| moved.start + moved.length);
        Ok(Moves { by_top, lowest, highest })
    }

    /// In-place copies in the chain have the same addresses. Code at `position` saw the nearest one
    /// that is not inside it.
    #[inline]
    fn apply(&self, word: usize, position: usize) -> usize {
        if !(self.lowest..self.highest).contains(&word) {
            return word;
        }
        let top = |moved: &Move| moved.start + moved.length;
        let above = &self.by_top[self.by_top.partition_point(|(moved, _)| top(moved) <= word)..];
        let Some(stack_top) = above.first().map(|(moved, _)| top(moved)) else { return word };
        let sharers = &above[..above.partition_point(|(moved, _)| top(moved) == stack_top)];
        let nearest = sharers.partition_point(|&(_, other)| other < position);
        sharers[nearest.min(sharers.len() - 1)].0.apply(word)
    }
}

/// Moves a suspended chain to other stacks, and poisons the ones that it leaves, so that a stale
/// pointer shows. `roots` are words outside the chain that may point into it.
///
/// # Safety
/// The chain is suspended, and the caller is its one owner.
pub unsafe fn relocate(
    cache: &Cache,
    outermost: &'static Segment,
    pointers: Pointers,
    roots: &mut [&mut usize],
) -> Result<(), Error> {
    if outermost.suspended().any(|segment| segment.has(hook::SHARED)) {
        return Ok(());
    }
    // SAFETY: as the caller promises.
    let copy = unsafe { dup_resumption(cache, outermost, pointers)? };
    let moves = Moves::new(outermost, copy)?;
    for root in roots {
        **root = moves.apply(**root, 0);
    }
    for (segment, spare) in outermost.suspended().zip(copy.suspended()) {
        tools::empty_stack(segment);
        // SAFETY: the frames have been copied, and these bytes are no longer anyone's.
        unsafe { words_mut(segment).fill(Slot::new(usize::from_ne_bytes([POISON; WORD]))) };
        segment.sp.swap(&spare.sp);
        segment.base.swap(&spare.base);
        segment.top.swap(&spare.top);
        segment.limit.swap(&spare.limit);
        segment.size.swap(&spare.size);
        spare.clear();
        cache.set_aside(spare);
    }
    Ok(())
}
