//! Labels, and the table of them that each segment keeps.
//!
//! ```text
//!     63        41 40       15 14       1 0
//!     |   stamp   |   maker   |  index   |1|
//! ```
//!
//! The *maker* is a name of the segment that made the label, and the *stamp* counts the labels
//! made under that name. A segment that runs out of stamps takes a new name, so a label is never
//! confused with a later one. The *index* is the label's place in the table, modulo its range.

use std::alloc::{self, Layout};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};
use std::{ptr, slice};

use crate::{Error, Segment};

/// Set in every label, and in no frame's address.
pub const LABEL_TAG: u64 = 1;
pub const LABEL_INDEX_SHIFT: u32 = 1;
pub const LABEL_INDEX_MASK: u64 = (1 << 14) - 1;
pub const LABEL_STAMP_STEP: u64 = 1 << 41;

const MAKER_SHIFT: u32 = 15;
const NAMES: usize = 1 << 26;
const NAMES_PER_PAGE: usize = 1 << 13;
/// Keeps labels above every user address, even with five levels of page tables.
const FIRST_STAMP: u64 = 1 << 56;

pub(crate) const INDEX_RANGE: usize = LABEL_INDEX_MASK as usize + 1;
pub(crate) const INLINE_LABELS: usize = 2;

/// Names a place on a segment, and the same place on its copies.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Label(pub u64);

/// A row of a segment's label table.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Entry {
    pub label: Label,
    /// How far below the segment's top the place is.
    pub depth: usize,
    /// Left to the layer above.
    pub value: usize,
}

type NamePage = [AtomicPtr<Segment>; NAMES_PER_PAGE];

/// The segment that each name was given to. It starts as zeroes, so it takes no room in a file.
/// A page and an entry are each stored with release and loaded with acquire, and never change again.
static MAKERS: [AtomicPtr<NamePage>; NAMES / NAMES_PER_PAGE] =
    [const { AtomicPtr::new(ptr::null_mut()) }; NAMES / NAMES_PER_PAGE];
static NAMES_GIVEN: AtomicUsize = AtomicUsize::new(0);

/// Gives `segment` a name that no label has had, and returns its first label.
pub(crate) fn new_name(segment: *const Segment) -> Option<u64> {
    let name = NAMES_GIVEN.fetch_add(1, Relaxed);
    let page = name_page(MAKERS.get(name / NAMES_PER_PAGE)?)?;
    page[name % NAMES_PER_PAGE].store(segment.cast_mut(), Release);
    Some(FIRST_STAMP | (name as u64) << MAKER_SHIFT | LABEL_TAG)
}

/// The page in `slot`, which is made if need be.
fn name_page(slot: &AtomicPtr<NamePage>) -> Option<&'static NamePage> {
    const LAYOUT: Layout = Layout::new::<NamePage>();
    // SAFETY: zeroes are null pointers, and a page that is in a slot is never freed.
    unsafe {
        if slot.load(Acquire).is_null() {
            let page = ptr::NonNull::new(alloc::alloc_zeroed(LAYOUT))?.as_ptr();
            if slot.compare_exchange(ptr::null_mut(), page.cast(), Release, Relaxed).is_err() {
                alloc::dealloc(page, LAYOUT);
            }
        }
        slot.load(Acquire).as_ref()
    }
}

impl Label {
    /// Whether `word` is a label and not an address, of any alignment.
    #[inline]
    pub fn is_label(word: u64) -> bool {
        word >= FIRST_STAMP && word & LABEL_TAG != 0
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        (self.0 >> LABEL_INDEX_SHIFT & LABEL_INDEX_MASK) as usize
    }

    /// Orders the labels of one segment by their making, as its names and its stamps both grow.
    #[inline]
    fn serial(self) -> u64 {
        (self.0 & !(LABEL_INDEX_MASK << LABEL_INDEX_SHIFT)).rotate_right(LABEL_STAMP_STEP.ilog2())
    }

    /// Its maker, if no other segment has ever held it. That only ever stops being so, and stops
    /// before a copy runs, so it does not matter which thread has the maker by now.
    #[inline]
    pub(crate) fn sole_holder(self) -> Option<&'static Segment> {
        self.maker().filter(|maker| match maker.first_uncopied.load(Relaxed) {
            0 => false,
            first => self.serial() >= Label(first).serial(),
        })
    }

    /// The segment that made this label. It may have been freed and reused since.
    #[inline]
    pub(crate) fn maker(self) -> Option<&'static Segment> {
        let name = (self.0 >> MAKER_SHIFT) as usize % NAMES;
        let page = MAKERS[name / NAMES_PER_PAGE].load(Acquire);
        // SAFETY: pages and headers last.
        unsafe { page.as_ref()?[name % NAMES_PER_PAGE].load(Acquire).as_ref() }
    }
}

impl Segment {
    /// A label that has never been made before.
    #[inline]
    pub fn fresh_label(&self, index: usize) -> Label {
        let label = self.next_label.get();
        match label.checked_add(LABEL_STAMP_STEP) {
            Some(next) => self.next_label.set(next),
            None => self.renew_name(),
        }
        Label(label | (index as u64 & LABEL_INDEX_MASK) << LABEL_INDEX_SHIFT)
    }

    /// Half of the names are kept for new segments. Past that, which takes 2^48 labels, a segment
    /// starts its stamps again.
    #[cold]
    fn renew_name(&self) {
        let renewed = (NAMES_GIVEN.load(Relaxed) < NAMES / 2).then(|| new_name(self)).flatten();
        let restarted = FIRST_STAMP | (self.next_label.get() % LABEL_STAMP_STEP);
        self.next_label.set(renewed.unwrap_or(restarted));
    }

    /// Writes only once, so that threads which copy one segment do not fight for its cache line.
    #[inline]
    pub(crate) fn mark_labels_copied(&self) {
        if self.first_uncopied.load(Relaxed) != self.next_label.get() {
            self.first_uncopied.store(self.next_label.get(), Relaxed);
        }
    }

    /// All that it may hold and not have made.
    pub(crate) fn inherited_labels(&self) -> impl Iterator<Item = Label> {
        let is_copy = self.is_copy.get();
        let tables = if is_copy { [self.entries(), self.variables()] } else { [&[][..]; 2] };
        let base = is_copy.then(|| self.label.get());
        tables[0].iter().chain(tables[1]).map(|entry| entry.label).chain(base)
    }

    /// Labels `address`, until `label_count` is put back to what it was.
    #[inline]
    pub fn push_label(&self, address: usize, value: usize) -> Result<Label, Error> {
        let index = self.label_count.get() as usize;
        self.reserve_labels(index + 1)?;
        let label = self.fresh_label(index);
        let entry = Entry { label, depth: self.depth_of(address), value };
        // SAFETY: the table has room for `index + 1` entries.
        unsafe { self.labels.get().add(index).write(entry) };
        self.label_count.set(index as u32 + 1);
        Ok(label)
    }

    /// Pops the labels of frames below `address`.
    pub fn pop_labels_below(&self, address: usize) {
        let depth = self.depth_of(address);
        let live = self.entries().iter().rposition(|entry| entry.depth <= depth);
        self.label_count.set(live.map_or(0, |index| index as u32 + 1));
    }

    /// The place that `label` names on this segment, if it holds the label.
    #[inline]
    pub fn find_label(&self, label: Label) -> Option<usize> {
        if self.label.get() == label {
            return Some(self.base.get());
        }
        let entries = self.entries();
        let first = entries.get(label.index())?;
        let entry = if first.label == label { first } else { find_beyond_range(entries, label)? };
        Some(self.at_depth(entry.depth))
    }

    #[inline]
    fn entries(&self) -> &[Entry] {
        match self.label_count.get() as usize {
            // A released header has a null table.
            0 => &[],
            // SAFETY: the first `label_count` entries are written, and there is one owner.
            count => unsafe { slice::from_raw_parts(self.labels.get(), count) },
        }
    }

    #[inline]
    pub(crate) fn inherit_labels(&self, source: &Segment) -> Result<(), Error> {
        let entries = source.entries();
        self.reserve_labels(entries.len())?;
        // SAFETY: the table has room for them, and is not the source's.
        unsafe { self.labels.get().copy_from_nonoverlapping(entries.as_ptr(), entries.len()) };
        self.label_count.set(entries.len() as u32);
        Ok(())
    }

    /// The table stays with a cached stack, until a sweep finds that idle.
    #[inline]
    pub fn reserve_labels(&self, count: usize) -> Result<(), Error> {
        if count <= self.label_capacity.get() as usize { Ok(()) } else { self.grow_labels(count) }
    }

    #[cold]
    fn grow_labels(&self, count: usize) -> Result<(), Error> {
        let capacity = count.next_power_of_two().max(16);
        let stored_capacity = u32::try_from(capacity).map_err(|_| Error::OutOfMemory)?;
        // SAFETY: the size is not zero. A paged table has gaps, which must hold no label.
        let table = unsafe { alloc::alloc_zeroed(table_layout(capacity)) }.cast::<Entry>();
        if table.is_null() {
            return Err(Error::OutOfMemory);
        }
        let entries = self.entries();
        // SAFETY: the new table is larger than the old one.
        unsafe { table.copy_from_nonoverlapping(entries.as_ptr(), entries.len()) };
        self.shrink_labels();
        self.labels.set(table);
        self.label_capacity.set(stored_capacity);
        Ok(())
    }

    /// Goes back to the table in the header, forgetting the entries.
    pub(crate) fn shrink_labels(&self) {
        let inline = self.header().inline_labels.as_ptr().cast::<Entry>();
        let table = self.labels.replace(inline);
        let capacity = self.label_capacity.replace(INLINE_LABELS as u32) as usize;
        if !table.is_null() && !ptr::eq(table, inline) {
            // SAFETY: any other table is from `grow_labels`, with this capacity.
            unsafe { alloc::dealloc(table.cast(), table_layout(capacity)) };
        }
    }
}

/// From the inner end, as the labels in use are mostly the first or the latest.
fn find_beyond_range(entries: &[Entry], label: Label) -> Option<&Entry> {
    let beyond = entries.get(label.index() + INDEX_RANGE..)?;
    beyond.iter().step_by(INDEX_RANGE).rfind(|entry| entry.label == label)
}

fn table_layout(capacity: usize) -> Layout {
    // SAFETY: a capacity fits 32 bits, so the size cannot overflow.
    unsafe { Layout::from_size_align_unchecked(capacity * size_of::<Entry>(), align_of::<Entry>()) }
}
