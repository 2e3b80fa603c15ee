//! Objects, their addresses, and a conservative collector.
//!
//! An address is a slot's number in the high half of a word and a byte offset in the low half, so
//! a program may do arithmetic on addresses, and every access is still checked.

use std::collections::VecDeque;

use super::Word;
use super::fault::{Result, fail, out_of_range};
use super::stack::{Label, Segment};
use crate::ir::{Handler, Lambda, LocalId};

/// Keeps addresses far from the integers that programs usually compute.
const FIRST_SLOT: Word = 0x7000;
const WORD_BYTES: Word = 8;
/// The least that is allocated between two collections, in words.
const MIN_ALLOWANCE: usize = 1 << 18;

/// The locals in scope: the address of the latest binding.
#[derive(Clone, Copy)]
pub struct Env(pub Word);

impl Env {
    pub const EMPTY: Env = Env(0);
}

pub enum Object<'p> {
    Free,
    Block(Vec<Word>),
    /// It has no NUL, not even at its end.
    String(Vec<u8>),
    Builder(Vec<u8>),
    Array(Vec<Word>),
    Queue(VecDeque<Word>),
    Closure(&'p Lambda, Env),
    Handler(Label, &'p Handler, Env),
    Region(Label),
    Continuation {
        segments: Vec<Segment<'p>>,
        multi_shot: bool,
    },
    UsedContinuation,
    Binding {
        local: LocalId,
        value: Word,
        outer: Env,
    },
}

impl Object<'_> {
    /// Roughly, in words.
    fn size(&self) -> usize {
        4 + match self {
            Object::Block(words) | Object::Array(words) => words.len(),
            Object::String(bytes) | Object::Builder(bytes) => bytes.len() / 8,
            Object::Queue(words) => words.len(),
            Object::Continuation { segments, .. } => {
                segments.iter().map(|segment| 16 + 4 * segment.depth()).sum()
            }
            _ => 0,
        }
    }

    fn trace(&self, found: &mut Vec<Word>) {
        match self {
            Object::Block(words) | Object::Array(words) => found.extend(words),
            Object::Queue(words) => found.extend(words),
            Object::Closure(_, env) | Object::Handler(_, _, env) => found.push(env.0),
            Object::Continuation { segments, .. } => {
                segments.iter().for_each(|segment| segment.trace(found));
            }
            Object::Binding { value, outer, .. } => found.extend([*value, outer.0]),
            Object::Free
            | Object::String(_)
            | Object::Builder(_)
            | Object::Region(_)
            | Object::UsedContinuation => {}
        }
    }
}

#[derive(Default)]
pub struct Heap<'p> {
    slots: Vec<Object<'p>>,
    free_slots: Vec<usize>,
    /// Words allocated since the last collection.
    allocated: usize,
    /// Words that survived the last collection.
    survived: usize,
}

/// The slot that `address` would point into, and the byte offset there.
fn split(address: Word) -> (usize, usize) {
    (((address >> 32) - FIRST_SLOT) as usize, address as u32 as usize)
}

impl<'p> Heap<'p> {
    pub fn allocate(&mut self, object: Object<'p>) -> Word {
        self.allocated += object.size();
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.slots.push(Object::Free);
            self.slots.len() - 1
        });
        self.slots[slot] = object;
        (slot as Word + FIRST_SLOT) << 32
    }

    pub fn block(&mut self, words: &[Word]) -> Word {
        self.allocate(Object::Block(words.to_vec()))
    }

    /// It ends at the first NUL, as in C.
    pub fn new_string(&mut self, bytes: impl Into<Vec<u8>>) -> Word {
        let mut bytes = bytes.into();
        bytes.truncate(bytes.iter().position(|&byte| byte == 0).unwrap_or(bytes.len()));
        self.allocate(Object::String(bytes))
    }

    /// The object that starts at `address`.
    pub fn object(&mut self, address: Word) -> Option<&mut Object<'p>> {
        let (slot, offset) = split(address);
        self.slots.get_mut(slot).filter(|_| offset == 0)
    }

    /// Word `index` at `address`.
    pub fn word(&mut self, address: Word, index: Word) -> Result<&mut Word> {
        let (slot, offset) = split(address);
        match self.slots.get_mut(slot) {
            Some(Object::Block(words)) if address % WORD_BYTES == 0 => {
                let index = index.wrapping_add(offset as Word / WORD_BYTES);
                let length = words.len();
                words.get_mut(index as usize).map_or_else(|| out_of_range(index, length), Ok)
            }
            _ => fail("bad address: this value is not a block"),
        }
    }

    /// The C string at `address`.
    pub fn string(&self, address: Word) -> Result<&[u8]> {
        let (slot, offset) = split(address);
        match self.slots.get(slot) {
            Some(Object::String(bytes)) if offset <= bytes.len() => Ok(&bytes[offset..]),
            _ => fail("this value is not a string"),
        }
    }

    pub fn bind(&mut self, outer: Env, local: LocalId, value: Word) -> Env {
        Env(self.allocate(Object::Binding { local, value, outer }))
    }

    pub fn look_up(&self, mut env: Env, wanted: LocalId) -> Option<Word> {
        while let Some(Object::Binding { local, value, outer }) = self.slots.get(split(env.0).0) {
            if *local == wanted {
                return Some(*value);
            }
            env = *outer;
        }
        None
    }

    pub fn wants_collection(&self) -> bool {
        self.allocated > self.survived.max(MIN_ALLOWANCE)
    }

    /// Frees whatever no word of `roots` leads to.
    pub fn collect(&mut self, roots: Vec<Word>) {
        let mut reached = vec![false; self.slots.len()];
        self.allocated = 0;
        self.survived = roots.len();
        let mut pending = roots;
        while let Some(word) = pending.pop() {
            let (slot, _) = split(word);
            if reached.get(slot) == Some(&false) {
                reached[slot] = true;
                self.survived += self.slots[slot].size();
                self.slots[slot].trace(&mut pending);
            }
        }
        self.free_slots = (0..reached.len()).filter(|&slot| !reached[slot]).collect();
        for &slot in &self.free_slots {
            self.slots[slot] = Object::Free;
        }
    }
}
