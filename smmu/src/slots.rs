//! A set of the places in a chunk of stacks, or in a block of headers.

use bitvec::BitArr;

pub const MOST_SLOTS: usize = 64;

pub type Slots = BitArr!(for MOST_SLOTS, in u64);
