//! Generators and lexical effect handlers, on a stack-switching runtime.
//!
//! A [`Generator`] turns code that calls back into an iterator:
//!
//! ```
//! fn walk(depth: u32, visit: &impl Fn(u32)) {
//!     if depth > 0 {
//!         walk(depth - 1, visit);
//!         visit(depth);
//!         walk(depth - 1, visit);
//!     }
//! }
//!
//! let ruler = stacktrek::Generator::new(|out| walk(64, &|depth| out.yield_(depth)));
//! assert_eq!(ruler.take(7).collect::<Vec<_>>(), [1, 2, 1, 3, 1, 2, 1]);
//! ```
//!
//! [`handle`] is the general form. It runs a *body* under some *clauses*, and lends the body an
//! [`Operation`] for each, by which it *raises* to that clause.
//!
//! | clause | runs | its value is that of |
//! |---|---|---|
//! | [`tail`] | at the raise, like a call | the raise |
//! | [`abort`] | once the body has been unwound | the `handle` |
//! | [`one_shot`] | outside the body, with its [`Continuation`] | the `handle` |
//!
//! A [`scope`] lets generators and stored continuations borrow. [`handle_multi_shot`] resumes a body
//! more than once, and is `unsafe`.
//!
//! A body that is ended early is unwound as by a panic, with no message. So its drops run, a
//! `catch_unwind` in it should pass on what it does not know, and a `Mutex` that it holds is
//! poisoned. For `panic = "abort"`, see [`end_bodies_without_drops`].
//!
//! The crate also exports the C functions of `stacktrek.h`.

// The inline paths of `stacktrek.h` and the functions here meet in the switches of `arch`, which fall
// back on `transfer` for whatever is unusual.
//
// Rules at the C boundary:
// - Nothing panics. Misuse and exhaustion go to `fatal`, which ends the process.
// - A switch may come back on another thread, or in a copy, or throw. Code that spans one keeps no
//   `Thread`, no `Segment` and nothing with a destructor across it.
//
// Beside those of `smmu`, `unsafe` blocks rely on these invariants:
// - Context. Every segment but a thread's current one has a saved context at its `sp`.
// - Frame. A handler of the C API is the label of a `Frame`, or the address of one on a thread's own
//   stack.
// - Caller. C code passes functions of the declared signatures, and handlers and continuations that
//   it once got from this library.

#[cfg(not(all(
    any(target_arch = "x86_64", target_arch = "aarch64"),
    target_os = "linux",
    target_endian = "little",
    target_pointer_width = "64"
)))]
compile_error!("stacktrek runs on x86-64 and ARM64 Linux only");

mod arch;
mod cleanup;
mod continuation;
mod cxx;
mod debugger;
mod exception;
mod exception_state;
mod fatal;
mod frames;
mod handler;
#[cfg(test)]
mod header_agrees;
mod hopper;
mod overflow;
mod pager;
mod par;
mod pool_signals;
mod reference;
mod segment;
mod settings;
mod signal_stack;
mod thread;
mod thread_stack;
mod transfer;
/// cbindgen:ignore
mod typed;
mod unwinding;
mod walker;

pub use typed::*;

#[cfg(doctest)]
#[doc = concat!(include_str!("../../README.md"), include_str!("../../docs/rust-guide.md"))]
struct Guides;
