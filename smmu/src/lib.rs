//! A software MMU: stacks that can be copied, and references that follow the copy.
//!
//! A [`Segment`] is one stack. Segments link to their parents to form a *chain*. A thread runs the
//! innermost segment of the chain that ends at its root; any other chain is *suspended*. A
//! [`Label`] names a place on a segment. Copies keep labels, and [`translate_address`] finds the
//! innermost segment of a chain that holds one. This crate never switches stacks.
//!
//! This is the lower layer of `stacktrek`, and its interface is that crate's private business.
//!
//! # Invariants
//! Each `unsafe` block and function names the ones that it relies on.
//!
//! - **Headers last.** A `Segment` is never unmapped, so a stale `&'static Segment` is readable.
//!   A free one holds no label.
//! - **One owner.** Only the thread that runs a chain, or uses up a suspended one, writes to its
//!   segments. Any number of threads may copy a suspended chain at once.
//! - **Live bytes.** Unless a segment is running, its frames are the bytes `sp..top`, and both
//!   ends are 16-byte aligned. They are on its stack if it is resident, else in its image.
//! - **Innermost is resident.** Of the running segments that share a stack, the innermost is on it.
//! - **Handed over in order.** Whoever gives a chain to another thread, or lets it be copied there,
//!   synchronises with it: by the pool's lock, a fork and its join, or the program's own means. So a
//!   header needs no ordering of its own. The few fields that other threads read without that are
//!   atomics, and each says why any value that they see will do.
//! - **Late reuse.** A freed stack keeps its bytes until its thread next takes or frees one.

#![doc(hidden)]

/// cbindgen:ignore
#[cfg_attr(target_arch = "aarch64", path = "arch/aarch64.rs")]
#[cfg_attr(target_arch = "x86_64", path = "arch/x86_64.rs")]
mod arch;
mod cache;
mod copy;
mod debugger;
mod error;
mod fork_lock;
mod headers;
mod in_place;
mod label;
mod limits;
mod linux;
mod pack;
mod pool;
mod segment;
mod slots;
mod stack;
mod sweep;
pub mod tools;
mod translation;
mod variable;
mod weak;
mod zone;

pub use arch::ADDRESS_BITS;
pub use cache::Cache;
pub use copy::{dup_resumption, relocate};
pub use debugger::DebuggerIndex;
pub use error::Error;
pub use in_place::{copy_in_place, copy_onto_idle_stack, swap_back, swap_in};
pub use label::{Entry, Label};
pub use limits::tightest_limit;
pub use pack::{Pointers, pack, unpack};
pub use pool::live_stacks;
pub use segment::{Link, Segment, hook};
pub use stack::{align_tops, guard_size, map_lone_stack, unmap_lone_stack};
pub use sweep::{Schedule, sweep};
pub use translation::{Found, Place, Search, find_holder, translate_address};
pub use variable::{name_variable, translate_variable};
pub use zone::{relink, with_chain_aside};
