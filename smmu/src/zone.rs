//! Translation: from a label to its place in the innermost copy on a chain.
//!
//! While there is one thread, a label whose maker was never copied translates to itself. Any other
//! is found by walking the chain outward.
//!
//! A *zone* is a segment's table of the segments that long walks from it, or through
//! it, have found. Capturing and resuming do not touch zones, so they take constant time. Instead
//! a walk marks the links that it crossed, and moving one of those empties every zone.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicU64, AtomicUsize, fence};

use crate::segment::hook;
use crate::{Label, Segment};

/// A walk this short costs less than the zone that would save it.
const SHORT_WALK: usize = 8;
/// Labels that have ended stay in a zone, so it starts again at this size.
const MOST_ENTRIES: usize = 1 << 16;

/// Zones from an earlier epoch are empty.
static EPOCH: AtomicU64 = AtomicU64::new(0);

/// How many threads have ever had stacks.
static THREADS: AtomicUsize = AtomicUsize::new(0);

/// Whether no other thread had started a cache by the time of any read before this one.
#[inline]
fn is_only_thread() -> bool {
    fence(Acquire);
    THREADS.load(Relaxed) == 1
}

pub(crate) fn count_thread() {
    THREADS.fetch_add(1, Relaxed);
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Place {
    pub segment: &'static Segment,
    pub address: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Search {
    /// The caller knows that the label is on the chain, if it is anywhere.
    Trusting,
    /// The result is on the chain, and not beyond a fork.
    Strict,
}

#[derive(Default)]
pub(crate) struct Zone {
    epoch: u64,
    latest: Option<(Label, &'static Segment)>,
    holders: HashMap<Label, &'static Segment, BuildHasherDefault<LabelHasher>>,
}

/// Labels are not chosen by an adversary, so one multiplication is enough.
#[derive(Default)]
struct LabelHasher(u64);

impl Hasher for LabelHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    fn write_u64(&mut self, word: u64) {
        let product = u128::from(self.0 ^ word) * 0x9e37_79b9_7f4a_7c15;
        self.0 = product as u64 ^ (product >> 64) as u64;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// The place that `label` names, for code that runs on `from`.
#[inline(always)]
pub fn translate_address(from: &'static Segment, label: Label, search: Search) -> Option<Place> {
    translate(from, label, search, |segment| segment.find_label(label))
}

#[inline(always)]
pub(crate) fn translate(
    from: &'static Segment,
    label: Label,
    search: Search,
    find: impl Fn(&Segment) -> Option<usize> + Copy,
) -> Option<Place> {
    let place_on = move |segment| Some(Place { segment, address: find(segment)? });
    let nearby = place_on(from).or_else(|| place_on(likely_holder(from, label)?));
    match nearby {
        Some(place) if !place.segment.has(hook::SHARED) => Some(place),
        _ => translate_afar(from, label, search, place_on),
    }
}

/// What the segment's zone found last, if that was `label`; else its parent.
#[inline]
fn likely_holder(segment: &Segment, label: Label) -> Option<&'static Segment> {
    if segment.has(hook::ALLOCATED)
        && let Some(zone) = &*segment.header().zone.borrow()
        && let Some((latest, holder)) = zone.latest
        && latest == label
        && zone.epoch == EPOCH.load(Relaxed)
    {
        return Some(holder);
    }
    segment.parent.get().filter(|_| !segment.has(hook::FORK))
}

#[inline(never)]
fn translate_afar(
    from: &'static Segment,
    label: Label,
    search: Search,
    place_on: impl Fn(&'static Segment) -> Option<Place> + Copy,
) -> Option<Place> {
    let on_uncopied_maker = || {
        let maker = (search == Search::Trusting).then(|| label.maker())??;
        (maker.copied.load(Relaxed) == 0).then(|| place_on(maker))?
    };
    // A copy can outlive the maker. If another thread has that header by now, it may be turning it
    // into a copy with this very label, so the maker is asked only when the chain has no answer.
    if is_only_thread()
        && let Some(place) = on_uncopied_maker()
        // One may have started meanwhile.
        && is_only_thread()
    {
        return Some(place);
    }
    walk(from, label, place_on).or_else(on_uncopied_maker)
}

#[inline]
fn walk(
    from: &'static Segment,
    label: Label,
    place_on: impl Fn(&'static Segment) -> Option<Place>,
) -> Option<Place> {
    let (mut segment, mut distance) = (from, 0);
    let place = loop {
        let place = place_on(segment).or_else(|| place_on(recall(segment, label)?));
        if let Some(place) = place {
            break place;
        }
        if segment.has(hook::FORK) {
            return None;
        }
        segment = segment.parent.get()?;
        distance += 1;
    };
    if distance > SHORT_WALK {
        remember(from, distance, label, place.segment);
    }
    place.segment.is_resident().then_some(place)
}

#[inline]
fn recall(segment: &Segment, label: Label) -> Option<&'static Segment> {
    if !segment.has(hook::ALLOCATED) {
        return None;
    }
    let mut zone = segment.header().zone.borrow_mut();
    let zone = zone.as_mut().filter(|zone| zone.epoch == EPOCH.load(Relaxed))?;
    if zone.latest.is_none_or(|(latest, _)| latest != label) {
        zone.latest = Some((label, zone.holders.get(&label)?));
    }
    zone.latest.map(|(_, holder)| holder)
}

/// Watches the links of a walk, and records its result at doubling distances along it, for the
/// segments that will take the place of `from`.
#[cold]
fn remember(from: &'static Segment, length: usize, label: Label, holder: &'static Segment) {
    let epoch = EPOCH.load(Relaxed);
    for (distance, segment) in from.outward().take(length).enumerate() {
        let header = segment.header();
        header.watched_parent.set(segment.parent.get());
        header.watched_life.set(segment.parent.get().map_or(0, life));
        segment.mark(hook::WATCHED);
        if distance == 0 || distance.is_power_of_two() {
            segment.mark(hook::ALLOCATED);
            let mut zone = header.zone.borrow_mut();
            let zone = zone.get_or_insert_default();
            if zone.epoch != epoch || zone.holders.len() == MOST_ENTRIES {
                zone.epoch = epoch;
                zone.holders.clear();
            }
            zone.latest = Some((label, holder));
            zone.holders.insert(label, holder);
        }
    }
}

fn life(segment: &Segment) -> u32 {
    segment.header().life.get()
}

/// Puts the suspended chain that `outermost` ends under `parent`.
#[inline]
pub fn relink(outermost: &Segment, parent: &'static Segment) {
    outermost.parent.set(Some(parent));
    let header = outermost.header();
    if outermost.has(hook::WATCHED)
        && !(header.watched_parent.is(parent) && header.watched_life.get() == life(parent))
    {
        outermost.unmark(hook::WATCHED);
        header.life.set(header.life.get().wrapping_add(1));
        EPOCH.fetch_add(1, Relaxed);
    }
}
