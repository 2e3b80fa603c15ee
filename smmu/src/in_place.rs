//! In-place copies: segments that take turns on one stack, so that their frames never move.
//!
//! The stack belongs to its *home*, the segment that first ran on it. One user of the stack is
//! *resident*; each of the others keeps its frames in an *image* on the heap. Every copy has a
//! header of its own, so two that are suspended at the same address stay distinct.

use std::cell::{Cell, RefCell};
use std::ptr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use crate::segment::hook;
use crate::{Cache, Error, Link, Segment, tools};

/// An image up to this size keeps its buffer for the header's next use.
const KEPT_IMAGE: usize = 4096;

#[derive(Default)]
pub(crate) struct Sharing {
    pub home: Link,
    image: RefCell<Vec<u8>>,
    // The rest is used in a home only.
    pub resident: Link,
    users: Cell<u32>,
    /// Set while a walk along a chain has met the stack, or still looks for it.
    met: Cell<bool>,
    busy: AtomicBool,
}

impl Sharing {
    pub fn release_image(&self) {
        self.image.take();
    }
}

/// The right to change who is on a stack. A second thread gets an error; it does not wait.
/// Taking it acquires and giving it up releases, as a lock does, which orders the rest of `Sharing`.
struct Turn(&'static Sharing);

impl Turn {
    #[inline]
    fn take(home: &'static Sharing) -> Result<Turn, Error> {
        if home.busy.swap(true, Acquire) { Err(Error::StackInUse) } else { Ok(Turn(home)) }
    }
}

impl Drop for Turn {
    #[inline]
    fn drop(&mut self) {
        self.0.busy.store(false, Release);
    }
}

impl Segment {
    #[inline]
    fn sharing(&self) -> &'static Sharing {
        &self.header().sharing
    }

    #[inline]
    fn home(&self) -> Option<&'static Sharing> {
        self.has(hook::SHARED).then(|| self.sharing().home.get()).flatten().map(Segment::sharing)
    }

    #[inline]
    pub fn is_resident(&self) -> bool {
        !self.has(hook::SHARED | hook::PACKED)
            || self.home().is_some_and(|home| home.resident.is(self))
    }

    /// Where the live bytes are now.
    #[inline]
    pub fn live_bytes(&self) -> *const u8 {
        match self.is_resident() {
            true => ptr::with_exposed_provenance(self.sp.get()),
            // SAFETY: an image changes only when its one owner swaps it out.
            false => unsafe { (*self.sharing().image.as_ptr()).as_ptr() },
        }
    }

    /// # Safety
    /// `source` is this segment while it is resident, or the one that it copies.
    #[inline]
    pub(crate) unsafe fn save_image(&self, source: &Segment) -> Result<(), Error> {
        let mut image = self.sharing().image.borrow_mut();
        image.try_reserve(source.live_length())?;
        // SAFETY: the buffer has room for them, and malloc aligns it.
        unsafe { source.copy_frames(image.as_mut_ptr()) };
        Ok(())
    }
}

/// Puts `segment` on its stack, with the frames of `source`, which is itself or what it copies.
///
/// # Safety
/// `segment` is under the running chain, the stack's resident is stopped, and the caller runs on
/// another stack.
#[inline(always)]
unsafe fn occupy(turn: &Turn, segment: &'static Segment, source: &Segment) -> Result<(), Error> {
    let Turn(home) = turn;
    let is_loaded = home.resident.is(source);
    if let Some(evicted) = home.resident.get() {
        if ptr::eq(evicted, segment) {
            return Ok(());
        }
        note_eviction(evicted, segment)?;
        // SAFETY: it is resident, so its live bytes are on the stack.
        unsafe { evicted.save_image(evicted)? };
        if !is_loaded && evicted.has(hook::TRACED) {
            tools::empty_stack(evicted);
        }
    }
    if !is_loaded {
        // SAFETY: whatever was on the stack is saved, and the source's live bytes are its image.
        unsafe { segment.load_frames(source) };
    }
    home.resident.set(Some(segment));
    Ok(())
}

/// Leaves the marks that will bring `evicted` back before it runs. It is either suspended or
/// outside `by`; walking from both at once finds out which in the shorter time.
#[inline]
fn note_eviction(evicted: &'static Segment, by: &'static Segment) -> Result<(), Error> {
    let mut from_evicted = Some(evicted);
    let mut from_by = Some(by);
    while from_evicted.is_some() || from_by.is_some() {
        if let Some(outer) = from_evicted {
            from_evicted = outer.parent.get();
            if from_evicted.is_none() && !outer.has(hook::ROOT) {
                outer.mark(hook::SWAPPED);
                return Ok(());
            }
        }
        from_by = from_by.filter(|inner| !inner.has(hook::FORK)).and_then(|it| it.parent.get());
        if from_by.is_some_and(|outer| ptr::eq(outer, evicted)) {
            let between = by.outward().take_while(|&segment| !ptr::eq(segment, evicted));
            between.for_each(|segment| segment.mark(hook::DISPLACING));
            return Ok(());
        }
    }
    Err(Error::StackInUse)
}

/// The segments from `leaf` out to `outermost`, whether or not the chain goes on.
#[inline]
fn span(
    leaf: &'static Segment,
    outermost: &'static Segment,
) -> impl Iterator<Item = &'static Segment> {
    std::iter::successors(Some(leaf), move |&segment| {
        if ptr::eq(segment, outermost) { None } else { segment.parent.get() }
    })
}

fn forget_meetings(leaf: &'static Segment, outermost: &'static Segment) {
    span(leaf, outermost).filter_map(Segment::home).for_each(|home| home.met.set(false));
}

/// Makes a chain that has just been put under the running one ready to run.
///
/// # Safety
/// The running chain is stopped, and the caller runs on a stack that is not shared.
pub unsafe fn swap_in(outermost: &'static Segment) -> Result<(), Error> {
    let leaf = outermost.leaf.get().unwrap_or(outermost);
    outermost.unmark(hook::SWAPPED);
    for segment in span(leaf, outermost) {
        let Some(home) = segment.home() else { continue };
        let turn = Turn::take(home)?;
        if !home.met.replace(true) {
            // SAFETY: as the caller promises.
            unsafe { occupy(&turn, segment, segment)? };
        }
    }
    forget_meetings(leaf, outermost);
    Ok(())
}

/// Copies the suspended chain that `outermost` ends, at the same addresses, and puts the copy under
/// `parent`, ready to run. Returns the copy's outer end.
///
/// # Safety
/// As for [`swap_in`]; `parent` is the inner end of the running chain.
pub unsafe fn copy_in_place(
    cache: &Cache,
    outermost: &'static Segment,
    parent: &'static Segment,
) -> Result<&'static Segment, Error> {
    if outermost.leaf.is(outermost) {
        // SAFETY: as the caller promises.
        return unsafe { copy_one(cache, &turn_for(outermost)?, outermost, parent) };
    }
    let mut ends: Option<(&'static Segment, &'static Segment)> = None;
    for source in outermost.suspended() {
        let turn = turn_for(source)?;
        let copy = share(cache, &turn, source)?;
        // SAFETY: the copy's frames are the source's.
        unsafe { copy.save_image(source)? };
        copy.mark(source.hooks.get() & hook::DISPLACING);
        copy.parent.set(Some(parent));
        if let Some((_, inner)) = ends {
            inner.parent.set(Some(copy));
        }
        ends = Some((ends.map_or(copy, |(leaf, _)| leaf), copy));
    }
    let (leaf, copy) = ends.ok_or(Error::OutOfMemory)?;
    copy.leaf.set(Some(leaf));
    // SAFETY: as the caller promises.
    unsafe { swap_in(copy)? };
    Ok(copy)
}

/// [`copy_in_place`] for a caller that has not stopped. That takes a chain of one segment, with no
/// other's frames on its stack; for any other it returns `None`.
///
/// # Safety
/// `outermost` is suspended, `parent` is running, and the caller runs the copy next.
#[inline]
pub unsafe fn copy_onto_idle_stack(
    cache: &Cache,
    outermost: &'static Segment,
    parent: &'static Segment,
) -> Result<Option<&'static Segment>, Error> {
    if outermost.has(!(hook::SHARED | hook::SWAPPED | hook::WATCHED))
        || !outermost.leaf.is(outermost)
    {
        return Ok(None);
    }
    let turn = turn_for(outermost)?;
    if turn.0.resident.get().is_some_and(|resident| !ptr::eq(resident, outermost)) {
        return Ok(None);
    }
    // SAFETY: nothing runs on the stack, and the one segment that can be evicted is suspended.
    unsafe { copy_one(cache, &turn, outermost, parent).map(Some) }
}

/// # Safety
/// As for [`occupy`].
#[inline(always)]
unsafe fn copy_one(
    cache: &Cache,
    turn: &Turn,
    source: &'static Segment,
    parent: &'static Segment,
) -> Result<&'static Segment, Error> {
    let copy = share(cache, turn, source)?;
    copy.parent.set(Some(parent));
    copy.leaf.set(Some(copy));
    // SAFETY: as the caller promises.
    unsafe { occupy(turn, copy, source)? };
    Ok(copy)
}

/// The turn at the stack of `source`, which is shared from now on.
#[inline(always)]
fn turn_for(source: &'static Segment) -> Result<Turn, Error> {
    let turn = Turn::take(source.home().unwrap_or(source.sharing()))?;
    if !source.has(hook::SHARED) {
        source.sharing().home.set(Some(source));
        source.sharing().resident.set(Some(source));
        source.sharing().users.set(1);
        source.mark(hook::SHARED);
    }
    Ok(turn)
}

/// A new user of the stack of `source`, with its labels but as yet no frames.
#[inline(always)]
fn share(cache: &Cache, turn: &Turn, source: &'static Segment) -> Result<&'static Segment, Error> {
    let copy = cache.get_header()?;
    copy.set_stack(source.stack(), source.top.get());
    copy.inherit(source)?;
    copy.mark(hook::SHARED);
    copy.sharing().home.set(source.sharing().home.get());
    turn.0.users.set(turn.0.users.get() + 1);
    Ok(copy)
}

/// Brings back what the segments from `leaf` to `outermost` had displaced. They have just left the
/// running chain, and are now suspended; `parent` is its new inner end.
///
/// # Safety
/// As for [`swap_in`].
pub unsafe fn swap_back(
    leaf: &'static Segment,
    outermost: &'static Segment,
    parent: &'static Segment,
) -> Result<(), Error> {
    let homes = span(leaf, outermost).filter_map(Segment::home);
    let mut wanted = homes.filter(|home| !home.met.replace(true)).count();
    for segment in parent.outward() {
        if let Some(home) = segment.home().filter(|home| home.met.replace(false)) {
            // SAFETY: as the caller promises.
            unsafe { occupy(&Turn::take(home)?, segment, segment)? };
            wanted -= 1;
        }
        if wanted == 0 || !segment.has(hook::DISPLACING) {
            break;
        }
    }
    forget_meetings(leaf, outermost);
    outermost.unmark(hook::DISPLACING);
    Ok(())
}

/// Takes a cleared segment off its stack. Returns the stack's home, if that was its last user.
#[inline]
pub(crate) fn leave(
    cache: &Cache,
    segment: &'static Segment,
) -> Result<Option<&'static Segment>, Error> {
    let home = segment.sharing().home.get().unwrap_or(segment);
    let turn = Turn::take(home.sharing())?;
    let Turn(shared) = turn;
    if shared.resident.is(segment) {
        shared.resident.set(None);
    }
    // A leak checker would take the pointers in a kept image for live ones.
    if segment.has(hook::TRACED) || segment.sharing().image.borrow().capacity() > KEPT_IMAGE {
        segment.sharing().release_image();
    }
    if !ptr::eq(segment, home) {
        cache.free_header(segment);
    }
    shared.users.set(shared.users.get() - 1);
    Ok((shared.users.get() == 0).then_some(home))
}
