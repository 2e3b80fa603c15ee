//! The header of a stack. It lives apart from the stack, so that copies can share one.

use std::cell::{Cell, RefCell};
use std::ptr;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crate::arch::ADDRESS_BITS;
use crate::in_place::Sharing;
use crate::label::{Entry, INLINE_LABELS, Label};
use crate::stack::Stack;
use crate::tools;
use crate::zone::Zone;

/// Reasons for which a segment cannot take the inline paths. They are plain masks, not a `bitvec`,
/// because C and the switches test several at once.
pub mod hook {
    /// It is a thread's own stack.
    pub const ROOT: u16 = 1;
    /// Translation stops here: what lies outside may be running on another thread.
    pub const FORK: u16 = 1 << 1;
    /// It is in a zone with its parent.
    pub const IN_ZONE: u16 = 1 << 2;
    /// It owns memory that goes when it is freed.
    pub const ALLOCATED: u16 = 1 << 3;
    /// It shares its stack with in-place copies.
    pub const SHARED: u16 = 1 << 4;
    /// A segment of the suspended chain that it ends has been swapped out.
    pub const SWAPPED: u16 = 1 << 5;
    /// When it leaves the running chain, a segment outside it may need swapping back.
    pub const DISPLACING: u16 = 1 << 6;
    /// A tool is watching, or the layer above wants to see every transfer of control.
    pub const TRACED: u16 = 1 << 7;
    /// Left to the layer above.
    pub const FENCE: u16 = 1 << 8;
    /// It is the outermost segment of a zone, which it owns.
    pub const HEADS_ZONE: u16 = 1 << 9;
    /// Its frames are in an image, and it has no stack.
    pub const PACKED: u16 = 1 << 10;
    /// It is packed, but keeps the addresses of its stack.
    pub const VACATED: u16 = 1 << 11;
    /// The layer above has some of its labels, or the segments between it and its parent.
    pub const PAGED: u16 = 1 << 12;
    /// The layer above has its frames down to `floor`, and `pager` says where.
    pub const THAWED: u16 = 1 << 13;
    /// Another runtime has state for the thread, which the layer above looks at before a switch.
    pub const WATCHED: u16 = 1 << 14;
}

/// A header's address has this many low zero bits, which a ticket leaves out.
pub const TICKET_SHIFT: u32 = 6;
/// The count of a new header's ticket. A rebasing copy must not take a ticket for an address.
pub(crate) const FIRST_TICKET: u64 = 1 << 56;
/// The count starts above the address.
pub const TICKET_STEP: u64 = 1 << (ADDRESS_BITS - TICKET_SHIFT);

/// A nullable pointer to a segment.
#[repr(transparent)]
#[derive(Default)]
pub struct Link(Cell<*mut Segment>);

impl Link {
    #[inline]
    pub fn get(&self) -> Option<&'static Segment> {
        // SAFETY: headers last.
        unsafe { self.0.get().as_ref() }
    }

    #[inline]
    pub fn set(&self, segment: Option<&'static Segment>) {
        self.0.set(segment.map_or(ptr::null_mut(), |segment| ptr::from_ref(segment).cast_mut()));
    }

    #[inline]
    pub fn is(&self, segment: &Segment) -> bool {
        ptr::eq(self.0.get(), segment)
    }
}

/// One stack in a chain. What a switch touches is in the first cache line.
#[repr(C)]
pub struct Segment {
    /// The stack pointer, unless the segment is running.
    pub sp: Cell<usize>,
    /// Null at the outer end of a chain, and only there.
    pub parent: Link,
    /// At the outer end of a suspended chain, its inner end; at a fork, the segment that waits.
    pub leaf: Link,
    /// Names `base`.
    pub label: Cell<Label>,
    /// The outermost frame.
    pub base: Cell<usize>,
    /// With the next three fields, one word that freeing clears.
    pub label_count: Cell<u32>,
    pub hooks: Cell<u16>,
    /// Whether it began as a copy, and so may hold labels that it did not make.
    pub is_copy: Cell<bool>,
    /// Left to the layer above; copies keep it.
    pub kind: Cell<u8>,
    /// Names this header until it is voided: the address, under a count of the voidings.
    pub ticket: Cell<u64>,
    /// Left to the layer above; it survives while the stack is cached.
    pub owner: Cell<usize>,

    pub top: Cell<usize>,
    pub size: Cell<usize>,
    pub next_free: Link,
    pub next_label: Cell<u64>,
    /// A depth below `top`, or 0. It is left to the layer above, and copies keep it.
    pub cleanup: Cell<usize>,
    pub labels: Cell<*mut Entry>,
    pub label_capacity: Cell<u32>,
    /// In its zone, if it has one. Other threads may read it, and then check it against their own list.
    pub position: AtomicU32,
    pub limit: Cell<usize>,

    /// No other segment has held a label that it made from this one on. If 0, any may have.
    ///
    /// It only grows, and does so before a copy is handed over. So whoever runs the copy sees at least
    /// that value, and an older one is true of every chain that its reader can be on.
    pub first_uncopied: AtomicU64,
    /// A depth below `top`.
    pub floor: Cell<usize>,
    /// Left to the layer above.
    pub pager: Cell<PagerWords>,
}

pub type PagerWords = [usize; 4];

/// A segment with the parts that C does not see.
#[repr(C, align(64))]
pub(crate) struct Header {
    pub segment: Segment,
    pub inline_labels: Cell<[Entry; INLINE_LABELS]>,
    /// Set if it heads a zone or is in one.
    pub zone: Cell<*mut Zone>,
    /// Named variables, by depth.
    pub variables: RefCell<Vec<Entry>>,
    pub sharing: Sharing,
}

impl Segment {
    #[inline]
    pub(crate) fn header(&self) -> &'static Header {
        // SAFETY: every segment is the first field of a header, and headers last.
        unsafe { &*ptr::with_exposed_provenance(ptr::from_ref(self).addr()) }
    }

    /// The segment that `ticket` names, unless it has been voided.
    ///
    /// # Safety
    /// `ticket` is 0, or was once a segment's.
    #[inline]
    pub unsafe fn from_ticket(ticket: u64) -> Option<&'static Segment> {
        let address = ((ticket % TICKET_STEP) << TICKET_SHIFT) as usize;
        // SAFETY: headers last.
        let segment = unsafe { ptr::with_exposed_provenance::<Segment>(address).as_ref()? };
        (segment.ticket.get() == ticket).then_some(segment)
    }

    #[inline]
    pub fn void_ticket(&self) {
        self.ticket.set(self.ticket.get().wrapping_add(TICKET_STEP));
    }

    /// Writes a word of a frame, wherever the frames are now.
    ///
    /// # Safety
    /// `address` is aligned and among the live bytes, and the caller is the one owner.
    #[inline]
    pub unsafe fn write_word(&self, address: usize, word: usize) {
        let offset = address - self.sp.get();
        // SAFETY: as the caller promises.
        unsafe { self.live_bytes().cast_mut().add(offset).cast::<usize>().write_unaligned(word) };
    }

    #[inline]
    pub fn has(&self, hooks: u16) -> bool {
        self.hooks.get() & hooks != 0
    }

    #[inline]
    pub fn mark(&self, hooks: u16) {
        self.hooks.set(self.hooks.get() | hooks);
    }

    #[inline]
    pub fn unmark(&self, hooks: u16) {
        self.hooks.set(self.hooks.get() & !hooks);
    }

    /// This segment and those outside it. The one just returned may be freed.
    #[inline]
    pub fn outward(&'static self) -> impl Iterator<Item = &'static Segment> {
        std::iter::successors(Some(self), |segment| segment.parent.get())
    }

    /// The suspended chain that this segment ends, innermost first.
    #[inline]
    pub fn suspended(&'static self) -> impl Iterator<Item = &'static Segment> {
        self.leaf.get().unwrap_or(self).outward()
    }

    #[inline]
    pub fn depth_of(&self, address: usize) -> usize {
        self.top.get().wrapping_sub(address)
    }

    #[inline]
    pub fn at_depth(&self, depth: usize) -> usize {
        self.top.get().wrapping_sub(depth)
    }

    #[inline]
    pub fn contains(&self, address: usize) -> bool {
        (self.limit.get()..self.top.get()).contains(&address)
    }

    #[inline]
    pub(crate) fn live_length(&self) -> usize {
        self.depth_of(self.sp.get())
    }

    pub(crate) fn stack(&self) -> Stack {
        Stack { limit: self.limit.get(), size: self.size.get() }
    }

    #[inline]
    pub(crate) fn set_stack(&self, stack: Stack, top: usize) {
        self.limit.set(stack.limit);
        self.size.set(stack.size);
        self.top.set(top);
    }

    /// Copies this segment's live bytes to `to`.
    ///
    /// # Safety
    /// `to` is aligned, has room for them, and is elsewhere.
    #[inline]
    pub(crate) unsafe fn copy_frames(&self, to: *mut u8) {
        // SAFETY: live bytes, and as the caller promises.
        unsafe {
            match self.has(hook::TRACED) {
                true => tools::copy_frames(self.live_bytes(), to, self.live_length()),
                false => to.copy_from_nonoverlapping(self.live_bytes(), self.live_length()),
            }
        }
    }

    /// Puts the frames of `source` on this segment's stack.
    ///
    /// # Safety
    /// The two are equally deep, and nothing that is still needed is on the stack.
    #[inline]
    pub(crate) unsafe fn load_frames(&self, source: &Segment) {
        if self.has(hook::TRACED) {
            tools::expect_frames(self);
        }
        // SAFETY: as the caller promises.
        unsafe { source.copy_frames(ptr::with_exposed_provenance_mut(self.sp.get())) };
    }

    /// Gives this segment the labels and frames of `source`, at the same depths.
    #[inline]
    pub(crate) fn inherit(&self, source: &Segment) -> Result<(), crate::Error> {
        self.sp.set(self.at_depth(source.live_length()));
        self.base.set(self.at_depth(source.depth_of(source.base.get())));
        self.label.set(source.label.get());
        self.cleanup.set(source.cleanup.get());
        self.kind.set(source.kind.get());
        self.is_copy.set(true);
        source.mark_labels_copied();
        if source.label_count.get() != 0 {
            self.inherit_labels(source)?;
        }
        if source.has(hook::ALLOCATED) {
            self.inherit_variables(source)?;
        }
        Ok(())
    }

    /// Leaves the segment holding no label, and in no chain.
    #[inline]
    pub(crate) fn clear(&'static self) {
        if self.has(hook::HEADS_ZONE | hook::ALLOCATED) {
            self.clear_allocations();
        }
        self.label.set(Label::default());
        self.label_count.set(0);
        self.is_copy.set(false);
        self.kind.set(0);
        self.cleanup.set(0);
        self.parent.set(Some(self));
    }

    #[cold]
    pub(crate) fn clear_allocations(&self) {
        self.take_zone();
        self.header().variables.take();
    }
}
