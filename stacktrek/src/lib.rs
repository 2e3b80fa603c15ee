//! A stack-switching runtime for lexical effect handlers.
//!
//! Its interface is the C one in `stacktrek.h`. The inline paths in that header and the functions
//! here meet in the switches of `arch`, which fall back on `transfer` for whatever is unusual.
//!
//! # Rules at the C boundary
//! - Nothing panics. Misuse and exhaustion go to `fatal`, which ends the process.
//! - A switch may come back on another thread, or in a copy. Code that spans one keeps no
//!   `Thread`, no `Segment` and nothing with a destructor across it.
//!
//! # Invariants
//! Beside those of `smmu`, `unsafe` blocks rely on these.
//!
//! - **Context.** Every segment but a thread's current one has a saved context at its `sp`.
//! - **Frame.** A handler of the C API is the label of a `Frame`, or the address of one on a
//!   thread's own stack.
//! - **Caller.** C code passes functions of the declared signatures, and handlers and
//!   continuations that it once got from this library.

#[cfg(not(all(target_arch = "x86_64", target_os = "linux")))]
compile_error!("stacktrek runs on x86-64 Linux only");

#[path = "arch/x86_64.rs"]
mod arch;
mod cleanup;
mod continuation;
mod debugger;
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
mod transfer;
mod walker;
