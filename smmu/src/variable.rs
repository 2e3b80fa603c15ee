//! Labels for variables that were not declared with one: C's locals.
//!
//! Nothing says when such a variable ends, so a label lasts while the stack is at least that deep,
//! and an address that has one keeps it.

use crate::label::{Entry, INDEX_RANGE};
use crate::segment::hook;
use crate::translation::translate;
use crate::{Error, Label, Search, Segment};

const WORD: usize = size_of::<usize>();

/// A label for `address`, if it is on a segment of the chain that is running at `sp` on `from`.
pub fn name_variable(
    from: &'static Segment,
    sp: usize,
    address: usize,
) -> Result<Option<Label>, Error> {
    for segment in from.outward() {
        if segment.contains(address) {
            let sp = if std::ptr::eq(segment, from) { sp } else { segment.sp.get() };
            return segment.name(segment.depth_of(address), segment.depth_of(sp)).map(Some);
        }
        if segment.has(hook::FORK) {
            break;
        }
    }
    Ok(None)
}

/// The variable's address in the innermost copy on the chain, which goes on through forks to the
/// segments that wait for them. One that was never copied is found in a suspended chain too.
pub fn translate_variable(from: &'static Segment, label: Label) -> Option<usize> {
    let find = |segment: &Segment| segment.find_variable(label);
    if let Some(place) = translate(from, label, Search::Trusting, find) {
        return Some(place.address);
    }
    let mut chain = std::iter::successors(Some(from), |segment| match segment.has(hook::FORK) {
        true => segment.leaf.get(),
        false => segment.parent.get(),
    });
    find(chain.find(|segment| find(segment).is_some()).filter(|holder| holder.is_resident())?)
}

impl Segment {
    fn name(&self, depth: usize, live_depth: usize) -> Result<Label, Error> {
        let mut variables = self.header().variables.borrow_mut();
        let live = variables.partition_point(|entry| entry.depth <= live_depth);
        variables.truncate(live);
        match variables.binary_search_by_key(&depth, |entry| entry.depth) {
            Ok(index) => Ok(variables[index].label),
            Err(index) => {
                variables.try_reserve(1)?;
                let label = self.fresh_label(depth / WORD);
                variables.insert(index, Entry { label, depth, value: 0 });
                self.mark(hook::ALLOCATED);
                Ok(label)
            }
        }
    }

    /// Threads may read a suspended segment's variables at once, so this writes no borrow flag.
    pub(crate) fn variables(&self) -> &[Entry] {
        if !self.has(hook::ALLOCATED) {
            return &[];
        }
        // SAFETY: there is one owner, and it changes them only in `name` and when freeing.
        unsafe { &*self.header().variables.as_ptr() }
    }

    /// The label's index is the variable's depth in words, modulo its range.
    fn find_variable(&self, label: Label) -> Option<usize> {
        let variables = self.variables();
        let deepest = variables.last()?.depth;
        (label.index() * WORD..=deepest).step_by(INDEX_RANGE * WORD).find_map(|depth| {
            let first = variables.partition_point(|entry| entry.depth < depth);
            let entry = variables[first..].iter().take(WORD).find(|entry| entry.label == label)?;
            Some(self.at_depth(entry.depth))
        })
    }

    pub(crate) fn inherit_variables(&self, source: &Segment) -> Result<(), Error> {
        let all = source.variables();
        let live = &all[..all.partition_point(|entry| entry.depth <= source.live_length())];
        if !live.is_empty() {
            let mut variables = self.header().variables.borrow_mut();
            variables.try_reserve_exact(live.len())?;
            variables.extend_from_slice(live);
            self.mark(hook::ALLOCATED);
        }
        Ok(())
    }
}
