//! The Rust interface. `docs/rust-guide.md` has the argument that it is sound.
//!
//! # Invariants
//! - **One thread.** Nothing here is `Send` or `Sync`, so a body stays on the thread that started it.
//! - **In scope.** An `Operation` or a `Yielder` is only ever lent to its body, so it is used only
//!   while that body is on the running chain.
//! - **Ended in time.** A body that borrows has ended before the borrow does. That is the duty of a
//!   frame, never of a value, which could be forgotten.

mod clause;
mod continuation;
mod fiber;
mod generator;
mod handler;
mod multi_shot;
mod scope;

pub use clause::{Abort, Clause, Clauses, OneShot, Operation, Storing, Tail, Within};
pub use clause::{abort, one_shot, tail};
pub use continuation::Continuation;
pub use fiber::end_bodies_without_drops;
pub use generator::{Generator, Yielder};
pub use handler::handle;
pub use multi_shot::{MultiShot, handle_multi_shot};
pub use scope::{Scope, ScopedGenerator, scope};

/// Keeps the lifetimes in `T` from being made longer or shorter.
type Invariant<T> = std::marker::PhantomData<fn(T) -> T>;
