//! One-shot continuations, and the bodies that they are of.

use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::num::NonZero;
use std::rc::Rc;
use std::{fmt, ptr};

use super::Invariant;
use super::fiber::Suspended;

/// Anything, kept only for its drop.
pub trait Kept {}

impl<T> Kept for T {}

/// A handler that can capture. Its continuation, and whoever runs it, keep it alive.
pub struct Installed<R, C: ?Sized = dyn Kept> {
    pub suspended: Cell<Option<Suspended>>,
    pub result: Cell<Option<R>>,
    pub borrows: bool,
    pub clauses: C,
}

/// A raise to a clause that runs outside the body. It is the start of the body's message.
#[repr(C)]
pub struct Request<R> {
    /// Takes what it needs from the message before it does anything else.
    pub run: unsafe fn(*const Request<R>, Rc<Installed<R>>) -> R,
}

impl<R, C: ?Sized> Installed<R, C> {
    /// Ends the body, if it is suspended.
    pub fn end(&self) {
        if let Some(suspended) = self.suspended.take() {
            suspended.end(self.borrows);
            // It may have stopped the unwinding, and returned.
            self.result.take();
        }
    }
}

impl<R> Installed<R> {
    /// The value of a body that has just stopped running: its own, or that of the clause it asks for.
    pub fn answer(self: Rc<Self>, stop: Option<(Suspended, NonZero<usize>)>) -> R {
        let Some((suspended, request)) = stop else {
            return self.result.take().expect("a body that returns leaves its result");
        };
        self.suspended.set(Some(suspended));
        let request: *const Request<R> = ptr::with_exposed_provenance(request.get());
        // SAFETY: only this handler's operations suspend its body, and they give a request.
        unsafe { ((*request).run)(request, self) }
    }
}

/// The rest of a body, from the raise that a one-shot clause is answering.
///
/// The raise takes a `B`, and the handler's value is an `R`. Dropping it unwinds the body.
#[must_use = "dropping a continuation ends its body"]
pub struct Continuation<'scope, B, R> {
    handler: Rc<Installed<R>>,
    scope: Invariant<&'scope ()>,
    value: PhantomData<fn(B)>,
}

impl<B, R> Continuation<'_, B, R> {
    /// # Safety
    /// The body is suspended at a raise that takes a `B`, and is ended before the lifetime is.
    pub(super) unsafe fn new(handler: Rc<Installed<R>>) -> Self {
        Continuation { handler, scope: PhantomData, value: PhantomData }
    }

    /// Runs the body on, with `value` for its raise. Gives the body's value, or that of the next
    /// clause of its handler that is not a tail clause.
    ///
    /// # Panics
    /// If the body does, or if the end of its scope has already ended it.
    pub fn resume(self, value: B) -> R {
        // SAFETY: `self` is not dropped, or used again.
        let handler = unsafe { ptr::read(&ManuallyDrop::new(self).handler) };
        let suspended = handler.suspended.take().expect("the end of its scope has ended this body");
        let value = ManuallyDrop::new(value);
        let address = NonZero::new((&raw const value).expose_provenance());
        let stop = suspended.resume(address.unwrap_or(NonZero::<usize>::MIN));
        handler.answer(stop)
    }
}

impl<B, R> Drop for Continuation<'_, B, R> {
    fn drop(&mut self) {
        self.handler.end();
    }
}

impl<B, R> fmt::Debug for Continuation<'_, B, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Continuation").finish_non_exhaustive()
    }
}
