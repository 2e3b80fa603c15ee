//! Scopes, for generators and stored continuations that borrow.

use std::cell::{Cell, RefCell};
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::rc::{Rc, Weak};
use std::{fmt, mem};

use super::clause::{Clauses, Storing, Within};
use super::continuation::{Continuation, Installed};
use super::generator::{Generator, Yielder};
use super::handler::install;

/// Starts bodies that may borrow, and may stay suspended, until [`scope`] returns.
///
/// As for [`std::thread::Scope`], `'scope` is the scope's own lifetime, and `'env` that of whatever
/// is borrowed from outside it.
pub struct Scope<'scope, 'env: 'scope> {
    /// None if the scope never ends. It is weak, so that a body which nothing can reach goes at once.
    bodies: Option<RefCell<Vec<Weak<dyn Ends>>>>,
    lifetimes: PhantomData<(Cell<&'scope ()>, Cell<&'env ()>)>,
}

trait Ends {
    fn end(&self);
}

/// Runs `action` with a scope. Then it unwinds each body of the scope that is still suspended, even
/// one whose generator or continuation has been forgotten.
///
/// ```
/// let words = vec!["a", "bc"];
/// let letters: String = stacktrek::scope(|scope| {
///     scope.generator(|out| words.iter().for_each(|word| word.chars().for_each(|c| out.yield_(c)))).collect()
/// });
/// assert_eq!(letters, "abc");
/// ```
pub fn scope<'env, T>(action: impl for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> T) -> T {
    struct EndAll<'a>(&'a RefCell<Vec<Weak<dyn Ends>>>);
    impl Drop for EndAll<'_> {
        fn drop(&mut self) {
            // A drop may start another body, or panic.
            while let Some(body) = { self.0.borrow_mut().pop() } {
                let rest = EndAll(self.0);
                body.upgrade().inspect(|body| body.end());
                mem::forget(rest);
            }
        }
    }
    let scope = Scope { bodies: Some(RefCell::default()), lifetimes: PhantomData };
    let _ender = scope.bodies.as_ref().map(EndAll);
    action(&scope)
}

impl Scope<'static, 'static> {
    /// A scope that never ends, for bodies that borrow nothing. Its continuations can be kept anywhere.
    pub fn unbounded() -> Self {
        Scope { bodies: None, lifetimes: PhantomData }
    }
}

impl<'scope> Scope<'scope, '_> {
    fn register(&self, body: Weak<dyn Ends + 'scope>) {
        let Some(mut bodies) = self.bodies.as_ref().map(RefCell::borrow_mut) else { return };
        if bodies.len() == bodies.capacity() {
            bodies.retain(|body| body.strong_count() > 0);
            let live = bodies.len();
            bodies.reserve(live);
        }
        // SAFETY: the list is emptied before `'scope` ends.
        bodies.push(unsafe { mem::transmute::<Weak<dyn Ends + 'scope>, Weak<dyn Ends>>(body) });
    }

    /// A [`Generator`] that may borrow.
    pub fn generator<T: 'scope>(
        &self,
        body: impl FnOnce(&Yielder<T>) + 'scope,
    ) -> ScopedGenerator<'scope, T> {
        // SAFETY: the scope drops it, unless it never ends; then the body borrows nothing.
        let generator = unsafe { Generator::borrowing(body, self.bodies.is_some()) };
        let generator = Rc::new(RefCell::new(Some(generator)));
        self.register(Rc::<RefCell<_>>::downgrade(&generator));
        ScopedGenerator { generator, scope: PhantomData }
    }

    /// [`handle`](crate::handle), whose body may still be suspended when it returns.
    ///
    /// ```
    /// use std::{cell::RefCell, collections::VecDeque, rc::Rc};
    ///
    /// let turns = RefCell::new(String::new());
    /// stacktrek::scope(|scope| {
    ///     let ready = Rc::new(RefCell::new(VecDeque::new()));
    ///     for name in ['a', 'b'] {
    ///         let (ready, turns) = (ready.clone(), &turns);
    ///         let pause = scope.one_shot(move |(), k| ready.borrow_mut().push_back(k));
    ///         scope.handle(pause, move |pause| {
    ///             for _ in 0..3 {
    ///                 turns.borrow_mut().push(name);
    ///                 pause.raise(())
    ///             }
    ///         });
    ///     }
    ///     while let Some(task) = { ready.borrow_mut().pop_front() } {
    ///         task.resume(());
    ///     }
    /// });
    /// assert_eq!(turns.into_inner(), "ababab");
    /// ```
    pub fn handle<C, R: 'scope>(
        &self,
        clauses: C,
        body: impl FnOnce(&C::Operations) -> R + 'scope,
    ) -> R
    where
        C: Clauses<R> + Within<'scope> + 'scope,
    {
        // SAFETY: the scope ends the body, and its continuations have the scope's lifetime.
        unsafe {
            install(clauses, body, self.bodies.is_some(), |it| {
                self.register(Rc::<Installed<R, C>>::downgrade(it))
            })
        }
    }

    /// [`one_shot`](crate::one_shot) for [`Scope::handle`], whose continuation can be kept until the
    /// scope ends.
    pub fn one_shot<A, B, R, F>(&self, clause: F) -> Storing<'scope, F, A, B>
    where
        F: Fn(A, Continuation<'scope, B, R>) -> R,
    {
        Storing::new(clause)
    }
}

impl<R, C> Ends for Installed<R, C> {
    fn end(&self) {
        Installed::end(self);
    }
}

impl<T> Ends for RefCell<Option<Generator<T>>> {
    fn end(&self) {
        drop(self.take());
    }
}

/// The iterator that [`Scope::generator`] makes.
pub struct ScopedGenerator<'scope, T> {
    generator: Rc<RefCell<Option<Generator<T>>>>,
    scope: PhantomData<Cell<&'scope ()>>,
}

impl<T> Iterator for ScopedGenerator<'_, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        self.generator.borrow_mut().as_mut()?.next()
    }
}

impl<T> FusedIterator for ScopedGenerator<'_, T> {}

impl<T> fmt::Debug for ScopedGenerator<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopedGenerator").finish_non_exhaustive()
    }
}
