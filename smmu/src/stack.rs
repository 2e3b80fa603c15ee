//! Guarded stacks, reserved in chunks so that a million of them need few mappings.
//!
//! ```text
//!     chunk:  | guard | stack | guard | stack | ...
//! ```
//!
//! A guard lies next to the top of the stack below it, so the two share a page table.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::arch::page_size;
use crate::limits::explain;
use crate::linux::{self, KeepErrno};
use crate::slots::{MOST_SLOTS, Slots};
use crate::{Error, tools};

/// The bytes below a stack that fault. A frame of 64 KiB cannot step over them.
#[inline]
pub fn guard_size() -> usize {
    (72_usize << 10).next_multiple_of(page_size())
}

/// A stack has this much room beyond its size, so that its top can have any low 16 bits.
const HEADROOM: usize = 1 << 16;

/// What one page of a page table maps.
fn page_table_span() -> usize {
    page_size() * (page_size() / size_of::<usize>())
}

const MOST_CHUNK_BYTES: usize = 4 << 30;

static ARE_TOPS_ALIGNED: AtomicBool = AtomicBool::new(false);

/// Gives every stack's top the same low 16 bits. Call it before any thread takes a stack.
pub fn align_tops() {
    ARE_TOPS_ALIGNED.store(true, Relaxed);
}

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
        if ARE_TOPS_ALIGNED.load(Relaxed) {
            return self.top_like(0);
        }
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
        self.limit..self.limit + self.size + HEADROOM + page_size()
    }
}

fn stride(size: usize) -> usize {
    guard_size() + size + HEADROOM + page_size()
}

/// Whether the machine has memory for that many stacks to start on. The kernel would promise it anyway.
pub fn can_hold(stacks: usize, size: usize) -> bool {
    let page_tables = page_size() * stride(size).min(page_table_span()) / page_table_span();
    stacks
        .checked_mul(page_size() + page_tables)
        .is_some_and(|bytes| bytes <= linux::total_memory())
}

/// Maps a stack that no segment has, with a guard below it, and returns its lowest address.
pub fn map_lone_stack(size: usize) -> Result<usize, Error> {
    let _errno = KeepErrno::now();
    let guard =
        linux::reserve(guard_size() + size).map_err(|errno| explain(errno, Error::OutOfMemory))?;
    // SAFETY: the mapping is new.
    unsafe {
        linux::guard(guard, guard_size())
            .inspect_err(|_| unmap_lone_stack(guard + guard_size(), size))?
    };
    Ok(guard + guard_size())
}

/// # Safety
/// The stack is from [`map_lone_stack`], and is not used again.
pub unsafe fn unmap_lone_stack(limit: usize, size: usize) {
    // SAFETY: as the caller promises.
    unsafe { linux::unmap(limit - guard_size(), guard_size() + size) };
}

struct Chunk {
    stacks: usize,
    taken: Slots,
    guarded: Slots,
    /// Taken, but with no memory and no guard.
    vacated: Slots,
}

impl Chunk {
    /// # Safety
    /// Nothing is kept in the guard of slot `index`, which is at `guard`.
    unsafe fn guard(&mut self, index: usize, guard: usize) -> Result<(), Error> {
        if !self.guarded[index] {
            // SAFETY: as the caller promises.
            unsafe { linux::guard(guard, guard_size())? };
            self.guarded.set(index, true);
        }
        Ok(())
    }
}

pub struct Stacks {
    by_start: BTreeMap<usize, Chunk>,
    /// The stack size and start of each chunk that has a free stack.
    with_room: BTreeSet<(usize, usize)>,
    /// Without those that are vacated.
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
        let index = chunk.taken.first_zero().ok_or(Error::OutOfMemory)?;
        let guard = start + index * stride(size);
        // SAFETY: the range is in our chunk, and belongs to no stack.
        unsafe { chunk.guard(index, guard)? };
        chunk.taken.set(index, true);
        if chunk.taken.count_ones() == chunk.stacks {
            self.with_room.remove(&(size, start));
        }
        self.taken += 1;
        let stack = Stack { limit: guard + guard_size(), size };
        tools::add_stack(stack);
        Ok(stack)
    }

    /// Chunks grow with use, so that a small program fits a small `ulimit -v`.
    fn add_chunk(&mut self, size: usize) -> Result<usize, Error> {
        let stride = stride(size);
        let wanted = self.taken.min(MOST_CHUNK_BYTES / stride).clamp(1, MOST_SLOTS);
        let reserve = |stacks| linux::reserve(stacks * stride).map(|start| (stacks, start));
        let (stacks, start) = reserve(wanted)
            .or_else(|_| reserve(1))
            .map_err(|errno| explain(errno, Error::OutOfAddressSpace(size)))?;
        let (taken, guarded, vacated) = (Slots::ZERO, Slots::ZERO, Slots::ZERO);
        self.by_start.insert(start, Chunk { stacks, taken, guarded, vacated });
        self.with_room.insert((size, start));
        Ok(start)
    }

    /// The start of the stack's chunk, the chunk, and the stack's slot in it.
    fn find(&mut self, stack: Stack) -> Option<(usize, &mut Chunk, usize)> {
        let (&start, chunk) = self.by_start.range_mut(..stack.limit).next_back()?;
        Some((start, chunk, (stack.limit - start) / stride(stack.size)))
    }

    /// Keeps the addresses of a stack, and gives back all that is behind them. A page table goes
    /// only if one call covers it, so this reaches into idle neighbours, or takes a whole idle chunk.
    ///
    /// # Safety
    /// `stack` is from `take`, and is not used until [`occupy`](Self::occupy).
    pub unsafe fn vacate(&mut self, stack: Stack) -> Result<(), Error> {
        let (start, chunk, index) = self.find(stack).ok_or(Error::OutOfMemory)?;
        chunk.vacated.set(index, true);
        let (stride, used) = (stride(stack.size), chunk.taken & !chunk.vacated);
        let is_idle = |slot: usize| slot < chunk.stacks && !used[slot];
        let reach = |slot| if is_idle(slot) { page_table_span().min(stride) } else { 0 };
        let bytes = match used.any() {
            true => {
                index * stride - reach(index.wrapping_sub(1))
                    ..(index + 1) * stride + reach(index + 1)
            }
            false => 0..chunk.stacks * stride,
        };
        chunk.guarded[bytes.start / stride..bytes.end.div_ceil(stride)].fill(false);
        self.taken -= 1;
        // SAFETY: no stack in the range is in use.
        unsafe { linux::reserve_again(start + bytes.start, bytes.len()) }
            .map_err(|errno| explain(errno, Error::OutOfMemory))
    }

    pub fn occupy(&mut self, stack: Stack) -> Result<(), Error> {
        let (_, chunk, index) = self.find(stack).ok_or(Error::OutOfMemory)?;
        // SAFETY: nothing is ever kept in a guard.
        unsafe { chunk.guard(index, stack.limit - guard_size())? };
        chunk.vacated.set(index, false);
        self.taken += 1;
        Ok(())
    }

    /// Gives the stack's memory back to the system, and with a chunk's last stack, its page tables.
    ///
    /// # Safety
    /// `stack` is from `take`, and is not used again.
    pub unsafe fn release(&mut self, stack: Stack) {
        let Some((start, chunk, index)) = self.find(stack) else { return };
        tools::remove_stack(stack);
        let stride = stride(stack.size);
        chunk.taken.set(index, false);
        let was_vacated = chunk.vacated.replace(index, false);
        // SAFETY: no stack of the chunk is taken.
        if chunk.taken.not_any() && unsafe { linux::unmap(start, chunk.stacks * stride) } {
            self.by_start.remove(&start);
            self.with_room.remove(&(stack.size, start));
        } else {
            // SAFETY: the caller gives up the stack.
            unsafe { linux::decommit(stack.limit, stride - guard_size()) };
            self.with_room.insert((stack.size, start));
        }
        self.taken -= usize::from(!was_vacated);
    }
}
