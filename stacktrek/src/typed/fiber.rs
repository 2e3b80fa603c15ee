//! A body on a segment of its own, which trades one word with its resumer at each switch.

use std::any::Any;
use std::cell::{Cell, OnceCell};
use std::mem::ManuallyDrop;
use std::num::NonZero;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use smmu::Segment;

use crate::arch;
use crate::exception::OrRethrow;
use crate::fatal::fatal;
use crate::segment::{KIND_ONESHOT, enter, trek_segment_drop};
use crate::thread::Thread;

/// A body that has stopped. Whoever has this is the one owner of its chain.
pub struct Suspended {
    /// The suspender's, here so that a resume need not wait for a load.
    segment: &'static Segment,
    suspender: NonNull<Suspender>,
}

/// The body's side. It is a local of the body's outermost frame.
pub struct Suspender {
    segment: &'static Segment,
    /// Set once the body is being ended. Each panic that ends it has a clone.
    ending: OnceCell<Arc<()>>,
    has_unwound: Cell<bool>,
}

/// The payload of such a panic.
struct End(Arc<()>);

/// What a body gives its resumer: the address of something in its frames, or none as it returns.
pub type Message = Option<NonZero<usize>>;

static SKIPS_DROPS: AtomicBool = AtomicBool::new(false);

/// With `panic = "abort"`, lets a body that is ended early be freed without being unwound.
///
/// Such a program cannot unwind, so no drop runs in a generator that is dropped before its end, or in
/// a body whose continuation is dropped or that aborts. By default the stack of a `'static` body is
/// then leaked, and ending one that borrows stops the program. After this call both are freed.
///
/// With `panic = "unwind"` it does nothing.
///
/// # Safety
/// No body that is ended early, anywhere in the program, may rely on a drop for its safety. So it
/// must not be stopped inside [`std::thread::scope`], a sort or the like, or have pinned a local.
pub unsafe fn end_bodies_without_drops() {
    SKIPS_DROPS.store(true, Relaxed);
}

/// Runs `body` on a new segment, until it suspends or returns.
pub fn start<F: FnOnce(&Suspender)>(body: F) -> Option<(Suspended, NonZero<usize>)> {
    struct Start<F> {
        body: ManuallyDrop<F>,
        suspender: Cell<*mut Suspender>,
    }
    unsafe extern "C-unwind" fn run<F: FnOnce(&Suspender)>(start: *mut Start<F>) -> usize {
        let suspender = Suspender {
            segment: Thread::started().1,
            ending: OnceCell::new(),
            has_unwound: Cell::new(false),
        };
        // SAFETY: `start` is the local below, which waits until this has suspended or returned.
        let body = unsafe {
            (*start).suspender.set(ptr::from_ref(&suspender).cast_mut());
            ManuallyDrop::take(&mut (*start).body)
        };
        body(&suspender);
        0
    }
    let mut start = Start { body: ManuallyDrop::new(body), suspender: Cell::default() };
    let segment = Thread::started().0.get_stack();
    segment.base.set(segment.top.get());
    segment.kind.set(KIND_ONESHOT);
    let (run, start) = (run::<F> as *const () as usize, &raw mut start);
    // SAFETY: the segment is new, and the body has said where its suspender is if it has suspended.
    unsafe {
        let message = enter(segment, run, start.expose_provenance(), 0).or_rethrow();
        let message = NonZero::new(message as usize)?;
        let suspender = NonNull::new_unchecked((*start).suspender.get());
        Some((Suspended { segment, suspender }, message))
    }
}

impl Suspended {
    #[inline(always)]
    fn suspender(&self) -> &Suspender {
        // SAFETY: the body has not ended.
        unsafe { self.suspender.as_ref() }
    }

    #[inline(always)]
    fn switch(self, word: usize) -> Option<(Suspended, NonZero<usize>)> {
        let segment = ptr::from_ref(self.segment).addr();
        // SAFETY: the chain is ours. One thread, so this one has started.
        let message: Message = NonZero::new(
            unsafe { arch::resume_original(segment, word as isize) }.or_rethrow() as _,
        );
        Some((self, message?))
    }

    /// Runs the body until it suspends again or returns. Its `suspend` gives `word`.
    #[inline(always)]
    pub fn resume(self, word: NonZero<usize>) -> Option<(Suspended, NonZero<usize>)> {
        self.switch(word.get())
    }

    /// Ends the body, by a panic from where it stopped. If the body stops that and suspends again, it
    /// gets another.
    pub fn end(self, borrows: bool) {
        if cfg!(panic = "unwind") {
            let ending = self.suspender().ending.get_or_init(Arc::default).clone();
            let is_ours = |payload: &(dyn Any + Send)| {
                payload.downcast_ref::<End>().is_some_and(|end| Arc::ptr_eq(&end.0, &ending))
            };
            let mut body = Some(self);
            let result = panic::catch_unwind(AssertUnwindSafe(|| {
                while let Some(suspended) = body.take() {
                    body = suspended.switch(0).map(|(again, _)| again);
                }
            }));
            if let Some(payload) = result.err().filter(|payload| !is_ours(&**payload)) {
                panic::resume_unwind(payload);
            }
        } else if SKIPS_DROPS.load(Relaxed) {
            // SAFETY: the chain is ours, and the program has promised that its drops can be skipped.
            unsafe { trek_segment_drop(self.segment) };
        } else if borrows {
            fatal(
                "with panic = \"abort\", a body that borrows cannot be ended early; let it finish, \
                 or see stacktrek::end_bodies_without_drops",
            );
        }
    }
}

impl Suspender {
    /// Gives the resumer `message`, and gives back its word. It is none if the body must end.
    #[inline(always)]
    pub fn suspend<T>(&self, message: *const T) -> Option<NonZero<usize>> {
        let (segment, message) = (ptr::from_ref(self.segment).addr(), message.expose_provenance());
        // SAFETY: in scope, so the segment is on the running chain.
        NonZero::new(unsafe { arch::pass(segment, 0, message as isize) }.or_rethrow() as usize)
    }

    /// Whether a panic from [`unwind`](Self::unwind) is under way. The body and its ender have a clone too.
    pub fn is_unwinding(&self) -> bool {
        std::thread::panicking() && self.ending.get().is_some_and(|it| Arc::strong_count(it) > 2)
    }

    pub fn has_begun_to_end(&self) -> bool {
        self.has_unwound.get()
    }

    #[cold]
    pub fn unwind(&self) -> ! {
        self.has_unwound.set(true);
        panic::resume_unwind(Box::new(End(self.ending.get_or_init(Arc::default).clone())))
    }
}
