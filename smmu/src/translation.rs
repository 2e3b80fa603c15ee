//! Translation: from a label to its place in the innermost copy on a chain.
//!
//! A label that has never been copied is on the segment that made it. Any other is found by
//! walking the chain outward, a [zone](crate::zone) at a time.

use crate::segment::hook;
use crate::{Label, Segment, zone};

/// A walk this short costs less than the zone that would save it.
pub(crate) const SHORT_WALK: usize = 8;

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

/// Where a search has ended.
#[derive(Clone, Copy)]
pub enum Found {
    Place(Place),
    /// The label may be among those that this segment has not paged in. If not, it is outside.
    Paged(&'static Segment),
}

/// The place that `label` names, for code that runs on `from`.
#[inline(always)]
pub fn translate_address(from: &'static Segment, label: Label, search: Search) -> Option<Place> {
    translate(from, label, search, |segment| segment.find_label(label))
}

/// The same for a caller that can page labels in. The place may be on a segment that is packed.
#[inline(always)]
pub fn find_holder(from: &'static Segment, label: Label, search: Search) -> Option<Found> {
    search_from(from, label, search, hook::PAGED, |segment| segment.find_label(label))
}

#[inline(always)]
pub(crate) fn translate(
    from: &'static Segment,
    label: Label,
    search: Search,
    find: impl Fn(&Segment) -> Option<usize> + Copy,
) -> Option<Place> {
    match search_from(from, label, search, 0, find)? {
        Found::Place(place) if place.segment.is_resident() => Some(place),
        _ => None,
    }
}

/// `stops` are the hooks at which a search for a copied label ends.
#[inline(always)]
fn search_from(
    from: &'static Segment,
    label: Label,
    search: Search,
    stops: u16,
    find: impl Fn(&Segment) -> Option<usize> + Copy,
) -> Option<Found> {
    let place_on = move |segment| Some(Place { segment, address: find(segment)? });
    let parent = || from.parent.get().filter(|_| !from.has(hook::FORK | stops));
    let maker = || label.sole_holder().filter(|_| search == Search::Trusting);
    let place = place_on(from).or_else(|| place_on(parent()?)).or_else(|| place_on(maker()?));
    place.map(Found::Place).or_else(|| walk(from, label, stops, place_on))
}

#[inline(never)]
fn walk(
    mut from: &'static Segment,
    label: Label,
    stops: u16,
    place_on: impl Fn(&'static Segment) -> Option<Place> + Copy,
) -> Option<Found> {
    let (mut segment, mut steps) = (from, 0);
    loop {
        let (inside, head) = zone::search(segment, label, place_on);
        let place = inside.or_else(|| place_on(head));
        if place.is_none() && !head.has(hook::FORK | hook::PAGED) {
            segment = head.parent.get()?;
            steps += 1;
            continue;
        }
        if steps > SHORT_WALK {
            zone::gather(from, steps);
        }
        match place {
            Some(place) => return Some(Found::Place(place)),
            None if head.has(stops) && label.sole_holder().is_none() => {
                return Some(Found::Paged(head));
            }
            None if head.has(hook::FORK) => return None,
            // No zone spans this link, as the layer above may put segments into it.
            None => from = head.parent.get()?,
        }
        (segment, steps) = (from, 0);
    }
}
