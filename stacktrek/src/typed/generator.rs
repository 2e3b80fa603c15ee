//! Generators.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::num::NonZero;
use std::ptr;

use super::fiber::{self, Suspended, Suspender};

/// An iterator over what a closure yields, from any depth of calls.
///
/// ```
/// let squares = stacktrek::Generator::new(|out| (1..=3).for_each(|i| out.yield_(i * i)));
/// assert_eq!(squares.collect::<Vec<_>>(), [1, 4, 9]);
/// ```
///
/// The body starts at the first `next`, on a stack of its own. A panic in it comes out of `next`.
/// Dropping a generator before its end unwinds the body, so that its drops run.
///
/// A generator is not `Send`, as its stack may hold anything. To borrow from the caller, use
/// [`Scope::generator`](crate::Scope::generator).
pub struct Generator<T> {
    suspended: Option<Suspended>,
    unstarted: Option<Box<Body<'static, T>>>,
    borrows: bool,
}

type Body<'a, T> = dyn FnOnce(&Yielder<T>) + 'a;

/// What the body of a [`Generator`] yields to.
#[repr(transparent)]
pub struct Yielder<T> {
    suspender: Suspender,
    items: PhantomData<fn(T)>,
}

impl<T> Yielder<T> {
    /// Makes `item` the generator's next, and returns when another is wanted.
    ///
    /// If the generator is dropped instead, this unwinds. What a drop yields on the way is dropped.
    #[inline]
    pub fn yield_(&self, item: T) {
        let item = ManuallyDrop::new(item);
        if self.suspender.suspend(&raw const item).is_none() {
            self.end(item);
        }
    }

    #[cold]
    fn end(&self, item: ManuallyDrop<T>) {
        // The yield at which the generator was dropped has had its item taken. A later one has not.
        if self.suspender.has_begun_to_end() {
            drop(ManuallyDrop::into_inner(item));
        }
        if !self.suspender.is_unwinding() {
            self.suspender.unwind();
        }
    }
}

impl<T> Generator<T> {
    /// A generator whose items are those that `body` yields.
    pub fn new(body: impl FnOnce(&Yielder<T>) + 'static) -> Self
    where
        T: 'static,
    {
        Generator { suspended: None, unstarted: Some(Box::new(body)), borrows: false }
    }

    /// # Safety
    /// The generator is dropped before `'a` ends, and `borrows` is set unless that is `'static`.
    pub(super) unsafe fn borrowing<'a>(body: impl FnOnce(&Yielder<T>) + 'a, borrows: bool) -> Self {
        // SAFETY: as the caller promises.
        let body =
            unsafe { mem::transmute::<Box<Body<'a, T>>, Box<Body<'static, T>>>(Box::new(body)) };
        Generator { suspended: None, unstarted: Some(body), borrows }
    }
}

/// It takes no `self`, so that a generator can live in registers.
#[cold]
fn start<T>(body: Box<Body<'static, T>>) -> Option<(Suspended, NonZero<usize>)> {
    // SAFETY: a yielder is transparent.
    fiber::start(|suspender| body(unsafe { &*ptr::from_ref(suspender).cast::<Yielder<T>>() }))
}

impl<T> Iterator for Generator<T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        let (suspended, item) = match self.suspended.take() {
            Some(suspended) => suspended.resume(NonZero::<usize>::MIN)?,
            None => start(self.unstarted.take()?)?,
        };
        self.suspended = Some(suspended);
        // SAFETY: the message is the address of an item, which the body has given up.
        Some(unsafe { ptr::with_exposed_provenance::<T>(item.get()).read() })
    }
}

impl<T> FusedIterator for Generator<T> {}

impl<T> Drop for Generator<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(suspended) = self.suspended.take() {
            suspended.end(self.borrows);
        }
    }
}

impl<T> fmt::Debug for Generator<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Generator").finish_non_exhaustive()
    }
}
