//! A thread's cache of free stacks: `get_stack` and `free_stack`.

use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

use crate::arch::page_size;
use crate::segment::hook;
use crate::stack::can_hold;
use crate::{Error, Link, Pointers, Schedule, Segment, in_place, pack, pool, tools};

const FIRST_CAPACITY: isize = 1024;
const MOST_CAPACITY: isize = 1 << 16;
/// How many stacks move to or from the pool at once.
const BATCH: usize = 64;
const MOST_SET_ASIDE: usize = 16;
const MOST_SPARE_HEADERS: usize = 1024;

/// All zeroes is a cache that has not started.
#[repr(C)]
#[derive(Default)]
pub struct Cache {
    /// Free stacks of `size` bytes, linked by `next_free`.
    pub free: Link,
    /// How many more stacks it takes. Only its thread writes this; another reads it only for a count.
    pub room: AtomicIsize,
    pub size: Cell<usize>,
    pub sweeps: Schedule,
    capacity: AtomicIsize,
    /// Stacks given up for want of room. Needing them again shows that the cache is too small.
    overflowed: Cell<usize>,
    /// Stacks of other sizes, and ones that should not be reused soon.
    set_aside: Link,
    set_aside_count: Cell<usize>,
    /// Headers that have no stack.
    spare_headers: Link,
    spare_count: Cell<usize>,
    /// What every segment from this cache starts with.
    hooks: Cell<u16>,
}

fn push(list: &Link, segment: &'static Segment) {
    segment.next_free.set(list.get());
    list.set(Some(segment));
}

fn pop(list: &Link) -> Option<&'static Segment> {
    let segment = list.get()?;
    list.set(segment.next_free.get());
    Some(segment)
}

#[cold]
fn new_header() -> Result<&'static Segment, Error> {
    pool::lock().headers.take()
}

#[cold]
fn release_header(header: &'static Segment) {
    // SAFETY: `free_header` gets one that holds no label, and that nothing leads to.
    unsafe { pool::lock().headers.release(header) };
}

impl Cache {
    /// Returns a segment that stands for the thread's own stack. Every segment gets `hooks`, and is
    /// traced too if a tool is watching.
    ///
    /// # Safety
    /// The cache stays at its address until [`stop`](Self::stop).
    pub unsafe fn start(&self, size: usize, hooks: u16) -> Result<&'static Segment, Error> {
        pool::prepare_for_forks();
        self.sweeps.start();
        self.size.set(size.next_multiple_of(page_size()));
        self.capacity.store(FIRST_CAPACITY, Relaxed);
        self.room.store(FIRST_CAPACITY, Relaxed);
        let mut pool = pool::lock();
        let root = pool.headers.take()?;
        pool.enrol(self);
        drop(pool);
        self.hooks.set(if tools::start_thread(root) { hooks | hook::TRACED } else { hooks });
        root.parent.set(None);
        root.hooks.set(self.hooks.get() | hook::ROOT);
        Ok(root)
    }

    /// Gives `hooks` to every segment that is taken from now on.
    pub fn add_hooks(&self, hooks: u16) {
        self.hooks.set(self.hooks.get() | hooks);
        self.free_stacks().for_each(|segment| segment.mark(hooks));
    }

    /// Makes sure that `get_stack` can give that many without the pool. If it fails, it keeps none
    /// of those that it has taken.
    pub fn reserve(&self, stacks: usize) -> Result<(), Error> {
        let missing = stacks.saturating_sub(self.len() - self.set_aside_count.get());
        if missing > 0 && !can_hold(missing, self.size.get()) {
            return Err(Error::OutOfMemory);
        }
        // A full cache gives a batch away.
        let capacity = (stacks + BATCH + MOST_SET_ASIDE) as isize;
        self.set_capacity(capacity.max(self.capacity.load(Relaxed)));
        for taken in 0..missing {
            let (mut pool, size) = (pool::lock(), self.size.get());
            match pool.take_warm(size).map_or_else(|| pool.take_new(size), Ok) {
                Ok(segment) => self.keep(segment),
                Err(error) => {
                    for segment in std::iter::from_fn(|| pop(&self.free)).take(taken) {
                        self.add_room(1);
                        // SAFETY: it was free in this cache.
                        unsafe { pool.release(segment) };
                    }
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    /// # Safety
    /// `root` is from [`start`](Self::start), and is not used again.
    pub unsafe fn stop(&self, root: &'static Segment) {
        self.release_all();
        root.clear();
        let mut pool = pool::lock();
        pool.withdraw(self);
        // SAFETY: as the caller promises.
        unsafe { pool.headers.release(root) };
    }

    pub(crate) fn len(&self) -> usize {
        (self.capacity.load(Relaxed) - self.room.load(Relaxed)).max(0) as usize
    }

    #[inline]
    fn add_room(&self, stacks: isize) {
        self.room.store(self.room.load(Relaxed) + stacks, Relaxed);
    }

    fn set_capacity(&self, capacity: isize) {
        self.add_room(capacity - self.capacity.swap(capacity, Relaxed));
    }

    /// Sets the size of the stacks that `get_stack` returns.
    pub fn set_size(&self, size: usize) {
        let size = size.next_multiple_of(page_size());
        if size != self.size.replace(size) {
            self.give_to_pool(usize::MAX);
        }
    }

    /// A segment with an empty stack, in no chain.
    #[inline]
    pub fn get_stack(&self) -> Result<&'static Segment, Error> {
        match pop(&self.free) {
            Some(segment) => {
                self.add_room(1);
                Ok(segment)
            }
            None => self.refill(),
        }
    }

    /// An empty segment for the frames of `source`. That may have grown past its size, into room
    /// that this one's top would not leave.
    #[inline]
    pub(crate) fn get_stack_for(
        &self,
        source: &Segment,
        pointers: Pointers,
    ) -> Result<&'static Segment, Error> {
        let segment = self.get_stack_holding(source.size.get(), source.live_length())?;
        if pointers == Pointers::Conservative {
            // Rebasing then changes no word's low 16 bits. So a `char` or `short` that shares its
            // word with the rest of a dead pointer keeps its value, and every local its alignment.
            segment.top.set(segment.stack().top_like(source.top.get()));
        }
        Ok(segment)
    }

    /// An empty segment of `size` bytes, or more if that would not hold `live` bytes.
    #[inline]
    pub fn get_stack_holding(&self, size: usize, live: usize) -> Result<&'static Segment, Error> {
        let size = if live <= size { size } else { live.next_power_of_two() };
        if size == self.size.get() { self.get_stack() } else { self.get_other_size(size) }
    }

    pub(crate) fn free_stacks(&self) -> impl Iterator<Item = &'static Segment> {
        let list = |first: &Link| std::iter::successors(first.get(), |it| it.next_free.get());
        list(&self.free).chain(list(&self.set_aside))
    }

    #[cold]
    fn refill(&self) -> Result<&'static Segment, Error> {
        let size = self.size.get();
        let mut pool = pool::lock();
        let segment = pool.take_warm(size).map_or_else(|| pool.take_new(size), Ok)?;
        let spare_room = self.room.load(Relaxed).max(0) as usize;
        let mut taken = 1;
        for warm in std::iter::from_fn(|| pool.take_warm(size)).take(spare_room.min(BATCH)) {
            warm.hooks.set(self.hooks.get());
            push(&self.free, warm);
            self.add_room(-1);
            taken += 1;
        }
        let regretted = self.overflowed.get().min(taken);
        self.overflowed.set(self.overflowed.get() - regretted);
        self.set_capacity((self.capacity.load(Relaxed) + regretted as isize).min(MOST_CAPACITY));
        segment.hooks.set(self.hooks.get());
        Ok(segment)
    }

    #[cold]
    fn get_other_size(&self, size: usize) -> Result<&'static Segment, Error> {
        let mut link = &self.set_aside;
        while let Some(segment) = link.get() {
            if segment.size.get() == size {
                pop(link);
                self.set_aside_count.set(self.set_aside_count.get() - 1);
                self.add_room(1);
                return Ok(segment);
            }
            link = &segment.next_free;
        }
        let mut pool = pool::lock();
        let segment = pool.take_warm(size).map_or_else(|| pool.take_new(size), Ok)?;
        segment.hooks.set(self.hooks.get());
        Ok(segment)
    }

    /// Frees a segment, from any thread. Its stack stays in use while in-place copies share it.
    ///
    /// # Safety
    /// The caller is the segment's one owner, and no chain will lead to it.
    #[inline]
    pub unsafe fn free_stack(&self, segment: &'static Segment) -> Result<(), Error> {
        if segment.has(hook::TRACED) && segment.is_resident() {
            tools::empty_stack(segment);
        }
        segment.clear();
        if segment.has(hook::PACKED) {
            pack::free(self, segment);
            return Ok(());
        }
        let unused = match segment.has(hook::SHARED) {
            true => in_place::leave(self, segment)?,
            false => Some(segment),
        };
        if let Some(segment) = unused {
            self.keep(segment);
        }
        Ok(())
    }

    /// Room is made first, for late reuse.
    #[inline]
    pub(crate) fn keep(&self, segment: &'static Segment) {
        if segment.size.get() != self.size.get() {
            return self.set_aside(segment);
        }
        if self.room.load(Relaxed) <= 0 {
            self.overflowed.set(self.overflowed.get() + BATCH);
            self.give_to_pool(BATCH);
        }
        segment.hooks.set(self.hooks.get());
        push(&self.free, segment);
        self.add_room(-1);
    }

    #[cold]
    pub(crate) fn set_aside(&self, segment: &'static Segment) {
        if self.set_aside_count.get() == MOST_SET_ASIDE {
            self.give_list(&self.set_aside, usize::MAX);
            self.set_aside_count.set(0);
        }
        segment.hooks.set(self.hooks.get());
        push(&self.set_aside, segment);
        self.set_aside_count.set(self.set_aside_count.get() + 1);
        self.add_room(-1);
    }

    #[cold]
    fn give_to_pool(&self, most: usize) {
        self.give_list(&self.free, most);
    }

    fn give_list(&self, list: &Link, most: usize) {
        let mut pool = pool::lock();
        for segment in std::iter::from_fn(|| pop(list)).take(most) {
            self.add_room(1);
            // SAFETY: it was free in this cache.
            unsafe { pool.give(segment) };
        }
    }

    #[inline(always)]
    pub(crate) fn get_header(&self) -> Result<&'static Segment, Error> {
        let header = match pop(&self.spare_headers) {
            Some(header) => {
                self.spare_count.set(self.spare_count.get() - 1);
                header
            }
            None => new_header()?,
        };
        header.hooks.set(self.hooks.get());
        Ok(header)
    }

    /// `header` is from `get_header`, and has been cleared.
    #[inline]
    pub(crate) fn free_header(&self, header: &'static Segment) {
        if self.spare_count.get() == MOST_SPARE_HEADERS {
            release_header(header);
        } else {
            push(&self.spare_headers, header);
            self.spare_count.set(self.spare_count.get() + 1);
        }
    }

    /// Gives the memory of every cached stack back to the system.
    pub fn trim(&self) {
        self.release_all();
        pool::lock().release_warm();
    }

    fn release_all(&self) {
        let mut pool = pool::lock();
        while let Some(segment) = pop(&self.free).or_else(|| pop(&self.set_aside)) {
            self.add_room(1);
            // SAFETY: it was free in this cache.
            unsafe { pool.release(segment) };
        }
        while let Some(header) = pop(&self.spare_headers) {
            // SAFETY: it was free in this cache.
            unsafe { pool.headers.release(header) };
        }
        self.set_aside_count.set(0);
        self.spare_count.set(0);
        self.overflowed.set(0);
        self.set_capacity(FIRST_CAPACITY);
    }
}
