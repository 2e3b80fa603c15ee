//! Virtual copies: a suspended chain, again, on other stacks. Any word that looks like the address
//! of a place on the chain is rebased.

use std::mem::MaybeUninit;
use std::{ptr, slice};

use crate::segment::hook;
use crate::{Cache, Error, Pointers, Segment, arch, tools};

const WORD: usize = size_of::<usize>();
/// As an address this is not canonical, so following it faults.
const POISON: u8 = 0xdb;

/// Where the live bytes of one segment went.
#[derive(Clone, Copy)]
pub(crate) struct Move {
    pub start: usize,
    pub length: usize,
    pub offset: usize,
}

impl Move {
    #[inline]
    pub(crate) fn new(source: &Segment, copy: &Segment) -> Move {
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
) -> Result<&'static Segment, Error> {
    if !outermost.leaf.is(outermost) || outermost.has(hook::TRACED) {
        // SAFETY: as the caller promises.
        return unsafe { dup_chain(cache, outermost) };
    }
    let copy = empty_copy(cache, outermost)?;
    copy.leaf.set(Some(copy));
    copy.parent.set(None);
    // SAFETY: live bytes; the copy's stack is as large as the source's, and is ours.
    let (from, to) = unsafe { (words(outermost), words_mut(copy)) };
    copy_rebasing(from, to, Move::new(outermost, copy));
    Ok(copy)
}

#[inline]
fn empty_copy(cache: &Cache, source: &Segment) -> Result<&'static Segment, Error> {
    let copy = cache.get_stack_for(source, Pointers::Conservative)?;
    copy.inherit(source)?;
    Ok(copy)
}

/// Frames have padding, so their words may never have been written.
pub(crate) type Slot = MaybeUninit<usize>;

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
    if arch::copy_rebasing(from, to, moved) {
        return;
    }
    for (to, from) in to.iter_mut().zip(from) {
        to.write(moved.apply(read(from)));
    }
}

#[inline(never)]
unsafe fn dup_chain(cache: &Cache, outermost: &'static Segment) -> Result<&'static Segment, Error> {
    let mut ends: Option<(&'static Segment, &'static Segment)> = None;
    for source in outermost.suspended() {
        let copy = empty_copy(cache, source)?;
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
    // SAFETY: the copy is ours.
    unsafe { rebase_chain(copy, moves_between(outermost, copy))? };
    Ok(copy)
}

fn moves_between(source: &'static Segment, copy: &'static Segment) -> impl Iterator<Item = Move> {
    source.suspended().zip(copy.suspended()).map(|(source, copy)| Move::new(source, copy))
}

/// Rebases a chain whose segments have made these moves, innermost first.
///
/// # Safety
/// The chain is suspended and resident, and the caller is its one owner.
pub(crate) unsafe fn rebase_chain(
    outermost: &'static Segment,
    moves: impl IntoIterator<Item = Move>,
) -> Result<(), Error> {
    let moves = Moves::new(moves)?;
    for (position, segment) in outermost.suspended().enumerate() {
        let rebase = |word| moves.apply(word, position);
        // SAFETY: as the caller promises.
        let words = unsafe { words_mut(segment) }.iter_mut();
        if segment.has(hook::TRACED) {
            words.for_each(|word| tools::rebase_word(word, rebase));
        } else {
            words.for_each(|word| *word = Slot::new(rebase(read(word))));
        }
    }
    Ok(())
}

/// The moves of a chain's segments, by address, each with its position from the inner end.
struct Moves {
    by_top: Vec<(Move, usize)>,
    lowest: usize,
    highest: usize,
}

impl Moves {
    fn new(moves: impl IntoIterator<Item = Move>) -> Result<Moves, Error> {
        let mut by_top = Vec::new();
        let mut lowest = usize::MAX;
        for (position, moved) in moves.into_iter().enumerate() {
            by_top.try_reserve(1)?;
            by_top.push((moved, position));
            lowest = lowest.min(moved.start);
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
    roots: &mut [&mut usize],
) -> Result<(), Error> {
    if outermost.suspended().any(|segment| segment.has(hook::SHARED)) {
        return Ok(());
    }
    // SAFETY: as the caller promises.
    let copy = unsafe { dup_resumption(cache, outermost)? };
    let moves = Moves::new(moves_between(outermost, copy))?;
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
