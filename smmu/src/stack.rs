//! Guarded stacks, reserved in chunks so that a million of them need few mappings.
//!
//! ```text
//!     chunk:  | guard | stack | guard | stack | ...
//! ```
//!
//! A guard lies next to the top of the stack below it, so the two share a page table.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::linux::{self, PAGE_SIZE};
use crate::{Error, tools};

/// The bytes below a stack that fault. A frame of 64 KiB cannot step over them.
pub const GUARD_SIZE: usize = 72 << 10;

/// A stack has this much room beyond its size, so that its top can have any low 16 bits.
const HEADROOM: usize = 1 << 16;

const MOST_PER_CHUNK: usize = u64::BITS as usize;
const MOST_CHUNK_BYTES: usize = 4 << 30;

#[derive(Clone, Copy, Debug, Default)]
pub struct Stack {
    /// The lowest usable address.
    pub limit: usize,
    pub size: usize,
}

impl Stack {
    /// Tops that shared their low bits would fight for the same L1 sets, so they differ by a few
    /// cache lines. At least half of the first page is left for frames.
    pub fn top(self) -> usize {
        let ordinal = self.limit / stride(self.size);
        self.bounds().end - ordinal * 7 % 32 * 64
    }

    /// The highest top that has the low 16 bits of `other`.
    #[inline]
    pub fn top_like(self, other: usize) -> usize {
        let end = self.bounds().end;
        end - end.wrapping_sub(other) % HEADROOM
    }

    #[inline]
    pub fn bounds(self) -> Range<usize> {
        self.limit..self.limit + self.size + HEADROOM + PAGE_SIZE
    }
}

fn stride(size: usize) -> usize {
    GUARD_SIZE + size + HEADROOM + PAGE_SIZE
}

struct Chunk {
    stacks: usize,
    /// One bit a stack.
    taken: u64,
    guarded: u64,
}

pub struct Stacks {
    by_start: BTreeMap<usize, Chunk>,
    /// The stack size and start of each chunk that has a free stack.
    with_room: BTreeSet<(usize, usize)>,
    taken: usize,
}

impl Stacks {
    pub const fn new() -> Self {
        Stacks { by_start: BTreeMap::new(), with_room: BTreeSet::new(), taken: 0 }
    }

    pub fn taken(&self) -> usize {
        self.taken
    }

    pub fn take(&mut self, size: usize) -> Result<Stack, Error> {
        let start = match self.with_room.range((size, 0)..=(size, usize::MAX)).next() {
            Some(&(_, start)) => start,
            None => self.add_chunk(size)?,
        };
        let chunk = self.by_start.get_mut(&start).ok_or(Error::OutOfMemory)?;
        let index = chunk.taken.trailing_ones() as usize;
        let guard = start + index * stride(size);
        if chunk.guarded & 1 << index == 0 {
            // SAFETY: the range is in our chunk, and belongs to no stack.
            unsafe { linux::guard(guard, GUARD_SIZE)? };
            chunk.guarded |= 1 << index;
        }
        chunk.taken |= 1 << index;
        if chunk.taken.count_ones() as usize == chunk.stacks {
            self.with_room.remove(&(size, start));
        }
        self.taken += 1;
        let stack = Stack { limit: guard + GUARD_SIZE, size };
        tools::add_stack(stack);
        Ok(stack)
    }

    /// Chunks grow with use, so that a small program fits a small `ulimit -v`.
    fn add_chunk(&mut self, size: usize) -> Result<usize, Error> {
        let stride = stride(size);
        let wanted = self.taken.min(MOST_CHUNK_BYTES / stride).clamp(1, MOST_PER_CHUNK);
        let (stacks, start) = [wanted, 1]
            .into_iter()
            .find_map(|stacks| Some((stacks, linux::reserve(stacks * stride)?)))
            .ok_or_else(|| linux::mapping_error(Error::OutOfAddressSpace(size)))?;
        self.by_start.insert(start, Chunk { stacks, taken: 0, guarded: 0 });
        self.with_room.insert((size, start));
        Ok(start)
    }

    /// Gives the stack's memory back to the system, and with a chunk's last stack, its page tables.
    ///
    /// # Safety
    /// `stack` is from `take`, and is not used again.
    pub unsafe fn release(&mut self, stack: Stack) {
        let Some((&start, chunk)) = self.by_start.range_mut(..stack.limit).next_back() else {
            return;
        };
        tools::remove_stack(stack);
        let stride = stride(stack.size);
        chunk.taken &= !(1 << ((stack.limit - start) / stride));
        self.taken -= 1;
        // SAFETY: no stack of the chunk is taken.
        if chunk.taken == 0 && unsafe { linux::unmap(start, chunk.stacks * stride) } {
            self.by_start.remove(&start);
            self.with_room.remove(&(stack.size, start));
        } else {
            // SAFETY: the caller gives up the stack.
            unsafe { linux::decommit(stack.limit, stride - GUARD_SIZE) };
            self.with_room.insert((stack.size, start));
        }
    }
}
