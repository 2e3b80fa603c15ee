//! Clauses, and the operations by which a body raises to them.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::ptr;
use std::rc::Rc;

use super::Invariant;
use super::continuation::{Continuation, Installed, Request};
use super::fiber::Suspender;

/// One operation of an active handler. It takes an `A`, and gives a `B`.
///
/// A body gets a reference to one for each clause, and lends it to whatever needs to raise.
pub struct Operation<A, B> {
    raise: unsafe fn(&Operation<A, B>, A) -> B,
    pub(super) clause: *const (),
    /// Whatever else `raise` needs.
    pub(super) body: *const (),
}

impl<A, B> Operation<A, B> {
    /// # Safety
    /// `raise` can be called with the operation for as long as that exists.
    pub(super) unsafe fn new<C>(
        raise: unsafe fn(&Self, A) -> B,
        clause: &C,
        body: *const (),
    ) -> Self {
        Operation { raise, clause: ptr::from_ref(clause).cast(), body }
    }

    /// Runs the operation's clause.
    #[inline]
    pub fn raise(&self, argument: A) -> B {
        // SAFETY: as `new` requires.
        unsafe { (self.raise)(self, argument) }
    }
}

/// No other crate can name these, so none can implement the traits, or make an operation.
mod private {
    pub trait Sealed {}

    /// The suspender of the handler's body; null if no clause captures.
    #[derive(Clone, Copy)]
    pub struct Body(pub(in crate::typed) *const ());
}

pub(super) use private::Body;
use private::Sealed;

/// A clause of a handler whose value is an `R`: from [`tail`], [`abort`], [`one_shot`] or
/// [`Scope::one_shot`](crate::Scope::one_shot).
pub trait Clause<R>: Sealed {
    /// What a raise gives it.
    type Argument;
    /// The value of a raise.
    type Answer;
    #[doc(hidden)]
    const CAPTURES: bool;

    /// # Safety
    /// The operation is lent only to that body, which ends before the clause does.
    #[doc(hidden)]
    unsafe fn operation(&self, body: Body) -> Operation<Self::Argument, Self::Answer>;
}

/// A handler's clauses: one, or a tuple of up to 12.
pub trait Clauses<R>: Sealed {
    /// What the body gets a reference to: an [`Operation`], or a tuple of them.
    type Operations;
    #[doc(hidden)]
    const CAPTURES: bool;

    /// # Safety
    /// As for [`Clause::operation`].
    #[doc(hidden)]
    unsafe fn operations(&self, body: Body) -> Self::Operations;
}

/// Clauses that keep no continuation beyond `'scope`.
pub trait Within<'scope>: Sealed {}

/// The clause that [`tail`] makes.
pub struct Tail<F, A>(RefCell<F>, Invariant<A>);

/// A clause that runs at the raise, like a call. Its value is the raise's.
pub fn tail<A, B, F: FnMut(A) -> B>(clause: F) -> Tail<F, A> {
    Tail(RefCell::new(clause), PhantomData)
}

impl<R, A, B, F: FnMut(A) -> B> Clause<R> for Tail<F, A> {
    type Argument = A;
    type Answer = B;
    const CAPTURES: bool = false;

    #[inline]
    unsafe fn operation(&self, body: Body) -> Operation<A, B> {
        unsafe fn raise<A, B, F: FnMut(A) -> B>(operation: &Operation<A, B>, argument: A) -> B {
            // SAFETY: it is the clause below.
            unsafe { &*operation.clause.cast::<RefCell<F>>() }.borrow_mut()(argument)
        }
        // SAFETY: as the caller promises.
        unsafe { Operation::new(raise::<A, B, F>, &self.0, body.0) }
    }
}

/// A clause that runs outside the body.
trait Capturing<A, B, R> {
    /// # Safety
    /// The body is suspended at a raise of this clause.
    unsafe fn run(&self, argument: A, handler: Rc<Installed<R>>) -> R;
}

/// # Safety
/// As for [`Clause::operation`].
unsafe fn capturing<A, B, R, C: Capturing<A, B, R>>(clause: &C, body: Body) -> Operation<A, B> {
    #[repr(C)]
    struct Raise<A, R, C> {
        request: Request<R>,
        clause: *const C,
        argument: Cell<Option<A>>,
    }
    unsafe fn run<A, B, R, C: Capturing<A, B, R>>(
        request: *const Request<R>,
        handler: Rc<Installed<R>>,
    ) -> R {
        // The clause may use the continuation up, and must outlast it.
        let _kept = handler.clone();
        let raise = request.cast::<Raise<A, R, C>>();
        // SAFETY: it is the local below, in the suspended body.
        unsafe {
            let argument = (*raise).argument.take().expect("a raise is answered once");
            (*(*raise).clause).run(argument, handler)
        }
    }
    unsafe fn raise<A, B, R, C: Capturing<A, B, R>>(operation: &Operation<A, B>, argument: A) -> B {
        let raise: Raise<A, R, C> = Raise {
            request: Request { run: run::<A, B, R, C> },
            clause: operation.clause.cast(),
            argument: Cell::new(Some(argument)),
        };
        // SAFETY: in scope. The word is from `Continuation::resume`, which has given up its value.
        unsafe {
            let suspender = &*operation.body.cast::<Suspender>();
            let value = suspender.suspend(&raise).unwrap_or_else(|| suspender.unwind());
            ptr::with_exposed_provenance::<B>(value.get()).read()
        }
    }
    // SAFETY: as the caller promises.
    unsafe { Operation::new(raise::<A, B, R, C>, clause, body.0) }
}

/// The clause that [`abort`] makes.
pub struct Abort<F, A, B>(Cell<Option<F>>, Invariant<(A, B)>);

/// A clause that runs once the body has been unwound. Its value is the handler's.
///
/// The raise never returns, so its type is whatever the body wants.
pub fn abort<A, B, R, F: FnOnce(A) -> R>(clause: F) -> Abort<F, A, B> {
    Abort(Cell::new(Some(clause)), PhantomData)
}

impl<A, B, R, F: FnOnce(A) -> R> Capturing<A, B, R> for Abort<F, A, B> {
    unsafe fn run(&self, argument: A, handler: Rc<Installed<R>>) -> R {
        handler.end();
        self.0.take().expect("a body aborts once")(argument)
    }
}

/// The clause that [`one_shot`] makes.
pub struct OneShot<F, A, B>(F, Invariant<(A, B)>);

/// A clause that runs outside the body, and gets its continuation. Its value is the handler's.
///
/// The continuation cannot leave the clause. [`Scope::one_shot`](crate::Scope::one_shot) gives one
/// that can be stored.
pub fn one_shot<A, B, R, F>(clause: F) -> OneShot<F, A, B>
where
    F: Fn(A, Continuation<'_, B, R>) -> R,
{
    OneShot(clause, PhantomData)
}

impl<A, B, R, F: Fn(A, Continuation<'_, B, R>) -> R> Capturing<A, B, R> for OneShot<F, A, B> {
    unsafe fn run(&self, argument: A, handler: Rc<Installed<R>>) -> R {
        // SAFETY: as the caller promises, and the continuation cannot outlive this call.
        self.0(argument, unsafe { Continuation::new(handler) })
    }
}

/// The clause that [`Scope::one_shot`](crate::Scope::one_shot) makes.
pub struct Storing<'scope, F, A, B>(F, Invariant<(&'scope (), A, B)>);

impl<F, A, B> Storing<'_, F, A, B> {
    pub(super) fn new(clause: F) -> Self {
        Storing(clause, PhantomData)
    }
}

impl<'scope, A, B, R, F> Capturing<A, B, R> for Storing<'scope, F, A, B>
where
    F: Fn(A, Continuation<'scope, B, R>) -> R,
{
    unsafe fn run(&self, argument: A, handler: Rc<Installed<R>>) -> R {
        // SAFETY: as the caller promises; `Within` lets only that scope install this clause.
        self.0(argument, unsafe { Continuation::new(handler) })
    }
}

macro_rules! capturing_clauses {
    ($(impl[$($scope:lifetime)?] $clause:ty where F: $function:path;)*) => {$(
        impl<$($scope,)? A, B, R, F: $function> Clause<R> for $clause {
            type Argument = A;
            type Answer = B;
            const CAPTURES: bool = true;

            unsafe fn operation(&self, body: Body) -> Operation<A, B> {
                // SAFETY: as the caller promises.
                unsafe { capturing::<A, B, R, Self>(self, body) }
            }
        }
    )*};
}

capturing_clauses! {
    impl[] Abort<F, A, B> where F: FnOnce(A) -> R;
    impl[] OneShot<F, A, B> where F: Fn(A, Continuation<'_, B, R>) -> R;
    impl['scope] Storing<'scope, F, A, B> where F: Fn(A, Continuation<'scope, B, R>) -> R;
}

impl<F, A> Sealed for Tail<F, A> {}
impl<F, A, B> Sealed for Abort<F, A, B> {}
impl<F, A, B> Sealed for OneShot<F, A, B> {}
impl<F, A, B> Sealed for Storing<'_, F, A, B> {}

impl<F, A> Within<'_> for Tail<F, A> {}
impl<F, A, B> Within<'_> for Abort<F, A, B> {}
impl<F, A, B> Within<'_> for OneShot<F, A, B> {}
impl<'scope, F, A, B> Within<'scope> for Storing<'scope, F, A, B> {}

macro_rules! alone {
    ($([$($parameter:tt)*] $clause:ty;)*) => {$(
        impl<$($parameter)*, R> Clauses<R> for $clause where Self: Clause<R> {
            type Operations = Operation<<Self as Clause<R>>::Argument, <Self as Clause<R>>::Answer>;
            const CAPTURES: bool = <Self as Clause<R>>::CAPTURES;

            #[inline]
            unsafe fn operations(&self, body: Body) -> Self::Operations {
                // SAFETY: as the caller promises.
                unsafe { self.operation(body) }
            }
        }
    )*};
}

alone! {
    [F, A] Tail<F, A>;
    [F, A, B] Abort<F, A, B>;
    [F, A, B] OneShot<F, A, B>;
    ['scope, F, A, B] Storing<'scope, F, A, B>;
}

macro_rules! tuples {
    ([$($clause:ident $index:tt)*]) => {};
    ([$($clause:ident $index:tt)*] $next:ident $next_index:tt $($rest:tt)*) => {
        tuples!(@one $($clause $index)* $next $next_index);
        tuples!([$($clause $index)* $next $next_index] $($rest)*);
    };
    (@one $($clause:ident $index:tt)*) => {
        impl<$($clause: Sealed),*> Sealed for ($($clause,)*) {}

        impl<'scope, $($clause: Within<'scope>),*> Within<'scope> for ($($clause,)*) {}

        impl<R, $($clause: Clause<R>),*> Clauses<R> for ($($clause,)*) {
            type Operations = ($(Operation<$clause::Argument, $clause::Answer>,)*);
            const CAPTURES: bool = $($clause::CAPTURES)||*;

            #[inline]
            unsafe fn operations(&self, body: Body) -> Self::Operations {
                // SAFETY: as the caller promises.
                unsafe { ($(self.$index.operation(body),)*) }
            }
        }
    };
}

tuples!([] C0 0 C1 1 C2 2 C3 3 C4 4 C5 5 C6 6 C7 7 C8 8 C9 9 C10 10 C11 11);
