//! Installing handlers, and raising to them.

use std::ffi::c_void;
use std::ptr;

use smmu::{Label, Place, Segment};

use crate::arch::{self, Landing, Raised};
use crate::exception::{OrRethrow, Thrown, call};
use crate::fatal::{OrFatal, fatal};
use crate::segment::{KIND_ABORT, KIND_ONESHOT, KIND_TAIL, KIND_UNWIND, KIND_VIRTUAL};
use crate::segment::{enter, guard, search};
use crate::thread::{Exit, Thread};
use crate::transfer::check_path;
use crate::unwinding::{Unwinding, arrive};

pub const INACTIVE: &str = "raise to a handler that is not active: its HANDLE has ended, or it \
    is in a suspended continuation or on another thread";
pub const LEAVES_BRANCH: &str =
    "raise from a branch of trek_par to a handler that is outside it, or is not active";

/// A table this long leaves room for frames on the smallest stack.
const MOST_CLAUSES: usize = 256;

pub type Word = isize;

pub struct HandlerTag;

/// A label, or the address of a frame on a thread's own stack.
pub type Handler = *mut HandlerTag;

pub type Body = Option<unsafe extern "C" fn(env: *mut c_void, handler: Handler) -> Word>;

/// Made by `TREK_TAIL` and its like.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Clause {
    pub function: Option<unsafe extern "C" fn()>,
    pub kind: usize,
}

/// An installed handler. One that can capture has a segment of its own, and its frame and clauses
/// are at the top of it; any other is a local of the function that installed it.
#[repr(C)]
pub struct Frame {
    pub clauses: *const Clause,
    pub env: *mut c_void,
    pub count: usize,
    /// Its offset is 0 if the handler has a segment of its own.
    pub landing: Landing,
}

/// Runs `body(env, handler)` under a new handler with `count` clauses, which need not outlive the
/// call.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_handle(
    body: Body,
    env: *mut c_void,
    clauses: *const Clause,
    count: usize,
) -> Word {
    let Some(body) = body else { fatal("HANDLE with a null body") };
    if clauses.is_null() || !(1..=MOST_CLAUSES).contains(&count) {
        fatal(format_args!("HANDLE needs from 1 to {MOST_CLAUSES} clauses"));
    }
    // SAFETY: the caller invariant.
    let table = unsafe { std::slice::from_raw_parts(clauses, count) };
    let mut captures = false;
    for (operation, clause) in table.iter().enumerate() {
        if clause.function.is_none()
            || !(KIND_TAIL.into()..=KIND_UNWIND.into()).contains(&clause.kind)
        {
            fatal(format_args!("clause {operation} of a HANDLE has a null function or no kind"));
        }
        captures |= (KIND_ONESHOT.into()..=KIND_VIRTUAL.into()).contains(&clause.kind);
    }
    let body = body as usize;
    // SAFETY: the caller invariant.
    unsafe {
        if captures { on_new_segment(body, env, table) } else { on_this_segment(body, env, table) }
    }
}

#[inline]
unsafe fn on_new_segment(body: usize, env: *mut c_void, table: &[Clause]) -> Word {
    let segment = Thread::started().0.get_stack();
    let top: *mut Clause = ptr::with_exposed_provenance_mut(segment.top.get());
    let label = segment.fresh_label(0);
    // SAFETY: the stack is ours and has room for these; both sizes keep `base` aligned.
    unsafe {
        let clauses = top.sub(table.len());
        for (operation, &clause) in table.iter().enumerate() {
            // A call to memcpy would cost more than a table of the usual length.
            clauses.add(operation).write_volatile(clause);
        }
        let frame = clauses.cast::<Frame>().sub(1);
        frame.write(Frame { clauses, env, count: table.len(), landing: Landing::default() });
        segment.base.set(frame.addr());
        segment.label.set(label);
        enter(segment, body, env as usize, label.0 as usize).or_rethrow()
    }
}

#[inline]
unsafe fn on_this_segment(body: usize, env: *mut c_void, table: &[Clause]) -> Word {
    let mut frame =
        Frame { clauses: table.as_ptr(), env, count: table.len(), landing: Landing::default() };
    let frame = &raw mut frame;
    let (_, segment) = Thread::started();
    let label_count = segment.label_count.get();
    let label = segment.push_label(frame.expose_provenance(), 0).or_fatal();
    // SAFETY: the frame outlives the body, and the code of an abort is its clause.
    unsafe {
        let landing = &raw mut (*frame).landing;
        let outcome = guard(segment, landing, body, env as usize, label.0 as usize);
        Thread::started().1.label_count.set(label_count);
        if outcome.code == 0 {
            return outcome.value;
        }
        let (clause, value) = match Thrown::of(&outcome) {
            Some(thrown) => arrive(thrown, label.0, frame).or_rethrow(),
            None => (outcome.code, outcome.value),
        };
        let value = call(clause, [(*frame).env as usize, value as usize]);
        match Thread::get().tail.take() {
            0 => value,
            target => arch::resume(target, value).or_rethrow(),
        }
    }
}

/// Runs clause number `operation` of `handler`.
///
/// # Safety
/// The caller invariant, and the handler is active.
#[unsafe(no_mangle)]
#[unsafe(naked)]
pub unsafe extern "C-unwind" fn trek_raise(
    handler: Handler,
    operation: usize,
    value: Word,
) -> Word {
    arch::raise_then_call!(raise::<false>)
}

/// `trek_raise`, which also makes sure that the handler is active.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
#[unsafe(naked)]
pub unsafe extern "C-unwind" fn trek_raise_checked(
    handler: Handler,
    operation: usize,
    value: Word,
) -> Word {
    arch::raise_then_call!(raise::<true>, after_tail_clause)
}

extern "C" fn after_tail_clause(value: Word) -> Word {
    if Thread::get().tail.get() != 0 {
        fatal("RESUME_TAIL in a tail clause; use RESUME there");
    }
    value
}

unsafe extern "C-unwind" fn raise<const STRICT: bool>(
    handler: Handler,
    operation: usize,
    value: Word,
) -> Raised {
    let (thread, current) = Thread::started();
    let Place { segment, address } = locate(thread, current, handler, STRICT);
    let frame: *const Frame = ptr::with_exposed_provenance(address);
    let target = ptr::from_ref(segment).addr();
    // SAFETY: the frame invariant, and a clause has the signature of its kind.
    unsafe {
        let (count, env) = ((*frame).count, (*frame).env);
        if operation >= count {
            trek_refuse_operation(operation, count);
        }
        let clause = *(*frame).clauses.add(operation);
        let function = clause.function.map_or(0, |function| function as usize);
        let word = match clause.kind as u8 {
            KIND_TAIL => return Raised { word: env as Word, clause: function },
            KIND_ABORT => {
                thread.exit.set(Exit { handler: handler.addr(), operation, value });
                let landing = &raw const (*frame).landing;
                let landing = if (*landing).offset == 0 { 0 } else { landing.addr() };
                arch::unwind(target, function, env as usize, value, landing)
            }
            KIND_UNWIND => unwind_to(current, segment, handler, operation, value),
            kind => {
                segment.kind.set(kind);
                arch::capture(target, function, env as usize, value, segment.ticket.get())
            }
        };
        Raised { word: word.or_rethrow(), clause: 0 }
    }
}

#[cold]
fn unwind_to(
    current: &'static Segment,
    segment: &Segment,
    handler: Handler,
    operation: usize,
    value: Word,
) -> ! {
    check_path(current, segment);
    Unwinding::ToHandler { label: handler.addr() as u64, operation, value }
        .into_exception()
        .rethrow()
}

#[inline(always)]
fn locate(thread: &Thread, current: &'static Segment, handler: Handler, strict: bool) -> Place {
    let word = handler.addr();
    let place = if Label::is_label(word as u64) {
        smmu::translate_address(current, Label(word as u64), search(strict))
    } else if word == 0 {
        fatal("raise to a null handler")
    } else {
        // A branch has a segment of its own, so it cannot have installed this handler.
        let root = thread.root.get().filter(|_| thread.forks.get() == 0);
        root.map(|segment| Place { segment, address: word })
    };
    place.unwrap_or_else(|| fatal(if thread.forks.get() == 0 { INACTIVE } else { LEAVES_BRANCH }))
}

/// Reports a raise of an operation that the handler does not have.
#[cold]
#[unsafe(no_mangle)]
pub extern "C" fn trek_refuse_operation(operation: usize, count: usize) -> ! {
    fatal(format_args!(
        "operation number {} is out of range: the handler has {count} clause{}",
        operation as isize,
        if count == 1 { "" } else { "s" }
    ))
}
