//! Multi-shot handlers, over the C API's in-place copies.

use std::cell::Cell;
use std::ffi::c_void;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ptr;

use super::clause::Operation;
use crate::cleanup::intercept_closure;
use crate::continuation::{Cont, trek_drop, trek_resume};
use crate::handler::{Clause, Handler, Word, trek_handle, trek_raise};
use crate::segment::KIND_MULTISHOT;

/// The rest of a body, which the clause of [`handle_multi_shot`] can run any number of times.
pub struct MultiShot<'clause, B, R> {
    k: Cont,
    result: &'clause Cell<Option<R>>,
    value: PhantomData<fn(B)>,
}

impl<B, R> MultiShot<'_, B, R> {
    /// Runs a copy of the body on, with `value` for its raise.
    pub fn resume(&self, value: B) -> R {
        let value = ManuallyDrop::new(value);
        // SAFETY: the clause keeps `k`, and the raise takes the value.
        unsafe { trek_resume(self.k, (&raw const value).expose_provenance() as Word) };
        self.result.take().expect("a body or a clause that returns leaves its result")
    }
}

struct Shared<C, F, R> {
    clause: C,
    body: Cell<Option<F>>,
    result: Cell<Option<R>>,
}

/// A continuation, and how many copies of its clause's frame there are.
struct Owners {
    k: Cont,
    count: Cell<usize>,
}

/// Runs `body` under a handler whose `clause` can resume it any number of times.
///
/// ```
/// // SAFETY: at each raise the body holds only integers and shared references.
/// let sums = unsafe {
///     stacktrek::handle_multi_shot(
///         |sides: u32, k| (1..=sides).flat_map(|face| k.resume(face)).collect::<Vec<u32>>(),
///         |roll| {
///             let sum = roll.raise(2) + roll.raise(3);
///             vec![sum]
///         },
///     )
/// };
/// assert_eq!(sums, [2, 3, 4, 3, 4, 5]);
/// ```
///
/// # Safety
/// Each shot runs a bitwise copy of the frames between this call and the raise, and the frames that
/// were captured are never unwound. So at each raise:
///
/// - Whatever those frames own, the closure `body` included, could be `Copy`, or is a `&mut` to one of
///   their own locals. That rules out a live `Box`, `Vec`, guard or generator, and any handler with a
///   clause that captures, but for this kind.
/// - Nothing outside those frames has a reference into them.
/// - No function among them relies on returning at most once, as [`std::thread::scope`] or a sort does.
pub unsafe fn handle_multi_shot<A, B, R, C, F>(clause: C, body: F) -> R
where
    C: Fn(A, &MultiShot<'_, B, R>) -> R,
    F: FnOnce(&Operation<A, B>) -> R,
{
    unsafe fn raise<A, B>(operation: &Operation<A, B>, argument: A) -> B {
        let argument = ManuallyDrop::new(argument);
        let argument = (&raw const argument).expose_provenance() as Word;
        // SAFETY: in scope; the clause takes the argument, and `resume` gives up its value.
        unsafe {
            let value = trek_raise(operation.body as Handler, 0, argument);
            ptr::with_exposed_provenance::<B>(value as usize).read()
        }
    }
    unsafe extern "C-unwind" fn run_body<A, B, R, C, F: FnOnce(&Operation<A, B>) -> R>(
        shared: &Shared<C, F, R>,
        handler: Handler,
    ) -> Word {
        // SAFETY: the operation ends with this call.
        let operation = unsafe { Operation::new(raise::<A, B>, &(), handler.cast()) };
        let result = shared.body.take().map(|body| body(&operation));
        shared.result.set(result);
        0
    }
    unsafe extern "C" fn copied(owners: *mut c_void) {
        // SAFETY: the source's frame still has it.
        unsafe { &*owners.cast::<Owners>() }.count.update(|count| count + 1);
    }
    unsafe extern "C-unwind" fn run_clause<A, B, R, C: Fn(A, &MultiShot<'_, B, R>) -> R, F>(
        shared: &Shared<C, F, R>,
        argument: *const A,
        k: Cont,
    ) -> Word {
        let owners = Box::into_raw(Box::new(Owners { k, count: Cell::new(1) }));
        // SAFETY: the raise has given up its argument, and each copy of this frame counts as an owner.
        unsafe {
            let ending = intercept_closure(Some(copied), owners.cast(), || {
                let k = MultiShot { k, result: &shared.result, value: PhantomData };
                shared.result.set(Some((shared.clause)(argument.read(), &k)));
                0
            });
            (*owners).count.update(|count| count - 1);
            if (*owners).count.get() == 0 {
                trek_drop(Box::from_raw(owners).k);
            }
            ending.go_on()
        }
    }
    let shared = Shared { clause, body: Cell::new(Some(body)), result: Cell::new(None) };
    let (body, clause) =
        (run_body::<A, B, R, C, F> as *const (), run_clause::<A, B, R, C, F> as *const ());
    // SAFETY: they have the signatures of a body and a capturing clause, and the caller promises
    // that the frames can be copied.
    unsafe {
        let clause = Clause {
            function: mem::transmute::<*const (), Option<unsafe extern "C" fn()>>(clause),
            kind: KIND_MULTISHOT.into(),
        };
        let body = mem::transmute::<*const (), crate::handler::Body>(body);
        trek_handle(body, ptr::from_ref(&shared).cast_mut().cast(), &clause, 1);
    }
    shared.result.take().expect("a body or a clause that returns leaves its result")
}
