//! Installing a handler.

use std::cell::Cell;
use std::rc::Rc;
use std::{mem, ptr};

use super::clause::{Body, Clauses, Within};
use super::continuation::{Installed, Kept};
use super::fiber;

/// Runs `body` under a handler that has `clauses`, and gives the body's value or a clause's.
///
/// ```
/// use stacktrek::{Operation, abort, handle, tail};
///
/// fn total(text: &str, fail: &Operation<String, i32>) -> i32 {
///     text.split(' ').map(|word| word.parse().unwrap_or_else(|_| fail.raise(word.into()))).sum()
/// }
///
/// let mut log = Vec::new();
/// let result = handle((tail(|line| log.push(line)), abort(Err)), |(note, fail)| {
///     note.raise(total("1 2 3", fail));
///     Ok(total("4 five", fail))
/// });
/// assert_eq!((result, log), (Err("five".to_owned()), vec![6]));
/// ```
///
/// With only tail clauses this is a plain call. Otherwise the body has a stack of its own, and has
/// ended by the time that this returns.
#[inline]
pub fn handle<C, R>(clauses: C, body: impl FnOnce(&C::Operations) -> R) -> R
where
    C: Clauses<R> + for<'any> Within<'any>,
{
    /// Ends a body whose continuation has been forgotten.
    struct EndOnLeaving<R, C>(Option<Rc<Installed<R, C>>>);
    impl<R, C> Drop for EndOnLeaving<R, C> {
        fn drop(&mut self) {
            self.0.iter().for_each(|handler| handler.end());
        }
    }
    let mut ender = EndOnLeaving(None);
    // SAFETY: this frame ends the body, and `Within` keeps every continuation inside its clause.
    unsafe { install(clauses, body, true, |handler| ender.0 = Some(handler.clone())) }
}

/// `register` gets the handler before its body starts, if it can capture.
///
/// # Safety
/// If the clauses or the body borrow anything, the body is ended and every continuation is out of
/// reach before that borrow ends, and `borrows` is set.
#[inline]
pub unsafe fn install<C: Clauses<R>, R>(
    clauses: C,
    body: impl FnOnce(&C::Operations) -> R,
    borrows: bool,
    register: impl FnOnce(&Rc<Installed<R, C>>),
) -> R {
    if !C::CAPTURES {
        // SAFETY: the operations end with this call.
        return body(&unsafe { clauses.operations(Body(ptr::null())) });
    }
    let installed = Rc::new(Installed {
        suspended: Cell::new(None),
        result: Cell::new(None),
        borrows,
        clauses,
    });
    register(&installed);
    let own = Rc::as_ptr(&installed);
    // SAFETY: as the caller promises.
    let handler =
        unsafe { mem::transmute::<Rc<Installed<R, dyn Kept + '_>>, Rc<Installed<R>>>(installed) };
    // SAFETY: whoever runs the body, or ends it, has the handler meanwhile.
    let stop = fiber::start(move |suspender| unsafe {
        let result = body(&(*own).clauses.operations(Body(ptr::from_ref(suspender).cast())));
        (*own).result.set(Some(result));
    });
    handler.answer(stop)
}
