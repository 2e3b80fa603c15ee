//! Zones: runs of a chain's segments that a translation crosses in one step.
//!
//! ```text
//!     root <- [ A <- B <- C <- D ] <- E <- [ F <- G ] <- H (running)
//!              head                         head
//! ```
//!
//! A zone lists its members from its *head* inward, and has a table of the labels that they got by
//! being copied. A member's other labels lead to it by their maker. So a zone answers for every
//! label, whenever that was made.
//!
//! A long walk gathers what it crossed into zones, which is paid for by the making of those
//! segments. A capture changes nothing, and nor does a resume at a head or under the same parent.
//! Any other resume takes its members out into a zone of their own.
//!
//! # Invariant
//! - **Running members are listed.** A segment of the running chain that is marked as a member has
//!   a zone that exists, and the zone's list up to it is the chain from the head to it. What is
//!   listed after the innermost of those may be anywhere, even on another thread, and is not read.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use crate::segment::hook;
use crate::translation::SHORT_WALK;
use crate::{Label, Place, Segment};

#[derive(Default)]
pub(crate) struct Zone {
    members: Vec<Member>,
    /// In the order of the members. The head has none: it is asked directly.
    holdings: Vec<Holding>,
    innermost: HashMap<Label, usize, BuildHasherDefault<LabelHasher>>,
    /// By long walks. It joins the zone outside it once they have cost as much as that would.
    crossings: usize,
}

struct Member {
    segment: &'static Segment,
    first_holding: usize,
}

struct Holding {
    label: Label,
    position: usize,
    /// That of the next member outward which has the label.
    shadowed: Option<usize>,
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

impl Segment {
    #[inline]
    fn position(&self) -> usize {
        self.position.load(Relaxed) as usize
    }

    /// For a segment of the running chain. No other reference to the zone is kept meanwhile.
    #[inline]
    fn zone<'z>(&self) -> Option<&'z mut Zone> {
        // SAFETY: running members are listed, and a chain has one owner.
        self.has(hook::HEADS_ZONE | hook::IN_ZONE)
            .then(|| unsafe { &mut *self.header().zone.get() })
    }

    fn zone_or_new<'z>(&'static self) -> &'z mut Zone {
        self.zone().unwrap_or_else(|| {
            let zone = Box::leak(Box::<Zone>::default());
            zone.members.push(Member { segment: self, first_holding: 0 });
            self.join(zone, 0, hook::HEADS_ZONE);
            zone
        })
    }

    fn join(&self, zone: *mut Zone, position: usize, role: u16) {
        self.header().zone.set(zone);
        self.position.store(position as u32, Relaxed);
        self.unmark(hook::HEADS_ZONE | hook::IN_ZONE);
        self.mark(role);
    }

    /// Takes the zone that it heads, if it does.
    pub(crate) fn take_zone(&self) -> Option<Box<Zone>> {
        // SAFETY: a head owns its zone, which is from `zone_or_new`.
        let zone =
            self.has(hook::HEADS_ZONE).then(|| unsafe { Box::from_raw(self.header().zone.get()) });
        self.unmark(hook::HEADS_ZONE);
        zone
    }

    /// What it costs to list it.
    fn weight(&self) -> usize {
        1 + self.inherited_labels().size_hint().0
    }
}

impl Zone {
    fn lists(&self, segment: &Segment, position: usize) -> bool {
        self.members.get(position).is_some_and(|member| ptr::eq(member.segment, segment))
    }

    /// The innermost place of `label` on a member from 1 to `last`.
    #[inline]
    fn find(
        &self,
        label: Label,
        last: usize,
        place_on: impl Fn(&'static Segment) -> Option<Place>,
    ) -> Option<Place> {
        let on_maker = label.maker().and_then(|maker| {
            let position = maker.position();
            ((1..=last).contains(&position) && self.lists(maker, position))
                .then(|| Some((position, place_on(maker)?)))?
        });
        let first = if self.holdings.is_empty() { None } else { self.innermost.get(&label) };
        let holdings =
            std::iter::successors(first.map(|&index| &self.holdings[index]), |holding| {
                holding.shadowed.map(|index| &self.holdings[index])
            });
        holdings
            .skip_while(|holding| holding.position > last)
            .take_while(|holding| on_maker.is_none_or(|(position, _)| holding.position > position))
            .find_map(|holding| place_on(self.members[holding.position].segment))
            .or(on_maker.map(|(_, place)| place))
    }

    /// Lists `segment` after its parent, which is at `parent`.
    fn push(&mut self, parent: usize, segment: &'static Segment) {
        self.truncate(parent + 1);
        let position = parent + 1;
        self.members.push(Member { segment, first_holding: self.holdings.len() });
        for label in segment.inherited_labels() {
            let shadowed = self.innermost.insert(label, self.holdings.len());
            self.holdings.push(Holding { label, position, shadowed });
        }
        segment.join(self, position, hook::IN_ZONE);
    }

    fn truncate(&mut self, length: usize) {
        let Some(first_gone) = self.members.get(length) else { return };
        for holding in self.holdings.drain(first_gone.first_holding..).rev() {
            match holding.shadowed {
                Some(index) => self.innermost.insert(holding.label, index),
                None => self.innermost.remove(&holding.label),
            };
        }
        self.members.truncate(length);
    }
}

/// Looks for `label` from `segment` out to the head of its zone, which it leaves out and returns.
#[inline]
pub(crate) fn search(
    segment: &'static Segment,
    label: Label,
    place_on: impl Fn(&'static Segment) -> Option<Place>,
) -> (Option<Place>, &'static Segment) {
    match segment.has(hook::IN_ZONE).then(|| segment.zone()).flatten() {
        Some(zone) => (zone.find(label, segment.position(), place_on), zone.members[0].segment),
        None => (None, segment),
    }
}

fn head_of(segment: &'static Segment) -> &'static Segment {
    segment.zone().map_or(segment, |zone| zone.members[0].segment)
}

fn append(parent: &'static Segment, segment: &'static Segment) {
    parent.zone_or_new().push(parent.position(), segment);
}

/// Joins up what a walk of `steps` steps from `from` has crossed.
#[cold]
pub(crate) fn gather(from: &'static Segment, steps: usize) {
    let path = std::iter::successors(Some(from), |&segment| head_of(segment).parent.get());
    let path: Vec<_> = path.take(steps + 1).collect();
    for (step, pair) in path.windows(2).enumerate().rev() {
        let (inner, mut outer) = (pair[0], pair[1]);
        let Some(zone) = inner.zone() else {
            append(outer, inner);
            continue;
        };
        let (head, count) = (zone.members[0].segment, inner.position() + 1);
        zone.crossings += 1;
        // A walk may start in the middle of the chain, and then later members may be running.
        let is_whole = step > 0 || count == zone.members.len();
        if is_whole
            && zone.crossings >= head.weight() + count + zone.holdings.len()
            && let Some(zone) = head.take_zone()
        {
            for member in &zone.members[..count] {
                append(outer, member.segment);
                outer = member.segment;
            }
        }
    }
}

/// Runs `action` while the rest of the chain that `root` ends is set aside, and `root` may get other
/// children.
pub fn with_chain_aside<T>(root: &'static Segment, action: impl FnOnce() -> T) -> T {
    let zone = root.take_zone();
    let result = action();
    root.take_zone();
    if let Some(zone) = zone {
        root.join(Box::into_raw(zone), 0, hook::HEADS_ZONE);
    }
    result
}

/// Puts the suspended chain that `outermost` ends under `parent`.
#[inline]
pub fn relink(outermost: &'static Segment, parent: &'static Segment) {
    let is_in_place = || {
        let position = outermost.position();
        parent.zone().is_some_and(|zone| {
            parent.position() + 1 == position && zone.lists(outermost, position)
        })
    };
    if outermost.has(hook::IN_ZONE) && !is_in_place() {
        secede(outermost);
    }
    outermost.parent.set(Some(parent));
}

/// Takes the members of a suspended chain out of the zone of its outer end, which may be gone.
#[cold]
fn secede(outermost: &'static Segment) {
    let old = outermost.header().zone.get();
    let is_member = |it: &Segment| it.has(hook::IN_ZONE) && ptr::eq(it.header().zone.get(), old);
    // Any other zone lies wholly within the chain.
    let mut innermost = outermost.leaf.get().unwrap_or(outermost);
    while !is_member(innermost) {
        innermost = head_of(innermost).parent.get().unwrap_or(outermost);
    }
    innermost.outward().for_each(|member| member.unmark(hook::IN_ZONE));
    // As a zone they resist the next long walk, which would otherwise gather them again at once.
    if innermost.outward().map(Segment::weight).sum::<usize>() > SHORT_WALK {
        let members: Vec<_> = innermost.outward().collect();
        outermost.zone_or_new();
        members.windows(2).rev().for_each(|pair| append(pair[1], pair[0]));
    }
}
