//! Where segment headers come from. Their addresses last, but the pages of an unused block go back
//! to the system, and then read as segments that hold nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use crate::arch::page_size;
use crate::label::new_name;
use crate::limits::explain;
use crate::linux;
use crate::segment::{FIRST_TICKET, Header, TICKET_SHIFT};
use crate::slots::{MOST_SLOTS, Slots};
use crate::{Error, Segment, tools};

const PER_BLOCK: usize = MOST_SLOTS;
const BLOCK_SIZE: usize = PER_BLOCK * size_of::<Header>();

/// Blocks are reserved many at a time. Scattered among the stacks, each would keep a page table.
pub const ARENA_SIZE: usize = 64 * BLOCK_SIZE;

/// The list of arenas is for debuggers.
#[repr(C)]
pub struct Arena {
    start: usize,
    next: *mut Arena,
}

pub static ARENAS: AtomicPtr<Arena> = AtomicPtr::new(ptr::null_mut());

/// What must not start again when a header is reused.
#[derive(Clone, Copy)]
struct Counters {
    next_label: u64,
    ticket: u64,
}

struct Block {
    taken: Slots,
    counters: Box<[Counters; PER_BLOCK]>,
}

pub struct Headers {
    by_start: BTreeMap<usize, Block>,
    with_room: BTreeSet<usize>,
    /// The part of the latest arena that is in no block yet.
    unused: Range<usize>,
}

impl Headers {
    pub const fn new() -> Self {
        Headers { by_start: BTreeMap::new(), with_room: BTreeSet::new(), unused: 0..0 }
    }

    /// A segment with no stack, in no chain.
    pub fn take(&mut self) -> Result<&'static Segment, Error> {
        let start = match self.with_room.first() {
            Some(&start) => start,
            None => self.add_block()?,
        };
        let block = self.by_start.get_mut(&start).ok_or(Error::OutOfMemory)?;
        let index = block.taken.first_zero().ok_or(Error::OutOfMemory)?;
        let header: *mut Header =
            ptr::with_exposed_provenance_mut(start + index * size_of::<Header>());
        let counters = block.counters[index];
        let next_label = match counters.next_label {
            0 => new_name(header.cast()).ok_or(Error::OutOfMemory)?,
            next_label => next_label,
        };
        block.taken.set(index, true);
        if block.taken.all() {
            self.with_room.remove(&start);
        }
        // SAFETY: the header is in our block and was not taken. Zero is valid for every field but
        // the vectors, which are written before anything refers to them.
        let header = unsafe {
            header.write_bytes(0, 1);
            (&raw mut (*header).variables).write(Default::default());
            (&raw mut (*header).sharing).write(Default::default());
            &*header
        };
        let segment = &header.segment;
        segment.next_label.set(next_label);
        segment.mark_labels_copied();
        segment.ticket.set(counters.ticket | ptr::from_ref(segment).addr() as u64 >> TICKET_SHIFT);
        segment.parent.set(Some(segment));
        segment.shrink_labels();
        Ok(segment)
    }

    fn add_block(&mut self) -> Result<usize, Error> {
        if self.unused.is_empty() {
            let start =
                linux::reserve(ARENA_SIZE).map_err(|errno| explain(errno, Error::OutOfMemory))?;
            let arena = Box::new(Arena { start, next: ARENAS.load(Relaxed) });
            ARENAS.store(Box::into_raw(arena), Relaxed);
            self.unused = start..start + ARENA_SIZE;
            tools::add_headers(self.unused.clone());
        }
        let start = self.unused.start;
        self.unused.start += BLOCK_SIZE;
        let first = Counters { next_label: 0, ticket: FIRST_TICKET };
        let counters = Box::new([first; PER_BLOCK]);
        self.by_start.insert(start, Block { taken: Slots::ZERO, counters });
        self.with_room.insert(start);
        Ok(start)
    }

    /// # Safety
    /// `segment` is from `take`, holds no label, and is not written again.
    pub unsafe fn release(&mut self, segment: &'static Segment) {
        let address = ptr::from_ref(segment).addr();
        let Some((&start, block)) = self.by_start.range_mut(..=address).next_back() else {
            return;
        };
        tools::remove_header(segment);
        segment.clear_allocations();
        segment.shrink_labels();
        segment.header().sharing.release_image();
        segment.owner.set(0);
        let index = (address - start) / size_of::<Header>();
        block.counters[index] =
            Counters { next_label: segment.next_label.get(), ticket: segment.ticket.get() };
        block.taken.set(index, false);
        let is_unused = block.taken.not_any();
        self.with_room.insert(start);
        // The next header comes from the first block, so that one is worth keeping.
        let pages =
            start.next_multiple_of(page_size())..(start + BLOCK_SIZE) / page_size() * page_size();
        if is_unused && self.with_room.len() > 1 && !pages.is_empty() {
            // SAFETY: no header of the block is taken.
            unsafe { linux::decommit(pages.start, pages.len()) };
        }
    }
}
