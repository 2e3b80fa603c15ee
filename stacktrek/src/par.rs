//! Fork-join on a work-stealing pool, which starts at first use.

use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::{Once, OnceLock};

use nix::libc;
use rayon_core::{ThreadPool, ThreadPoolBuilder, join_context};
use smmu::{Segment, hook};

use crate::arch::FloatMode;
use crate::cleanup::Action;
use crate::fatal::fatal;
use crate::pool_signals;
use crate::segment::enter;
use crate::settings::thread_count;
use crate::thread::Thread;

/// With one thread there is no pool, and branches run in turn.
type Pool = OnceLock<Option<ThreadPool>>;

/// The child of a `fork` has none of the threads, so it forgets the pool and starts its own.
static POOL: AtomicPtr<Pool> = AtomicPtr::new(ptr::null_mut());

#[inline]
fn pool() -> Option<&'static ThreadPool> {
    // SAFETY: a pool is never freed.
    let pool = unsafe { POOL.load(Acquire).as_ref() }.unwrap_or_else(new_pool);
    pool.get_or_init(start_threads).as_ref()
}

#[cold]
fn new_pool() -> &'static Pool {
    unsafe extern "C" fn forget() {
        POOL.store(ptr::null_mut(), Release);
        pool_signals::unblock_in_child();
    }
    static REGISTERED: Once = Once::new();
    // SAFETY: `forget` is safe in the child of a fork.
    REGISTERED.call_once(|| unsafe {
        libc::pthread_atfork(None, None, Some(forget));
    });
    let new = Box::into_raw(Box::default());
    let winner = POOL.compare_exchange(ptr::null_mut(), new, AcqRel, Acquire).err().unwrap_or(new);
    // SAFETY: a pool is never freed.
    unsafe { &*winner }
}

#[cold]
fn start_threads() -> Option<ThreadPool> {
    let count = thread_count();
    let builder = ThreadPoolBuilder::new().num_threads(count);
    let builder = builder.thread_name(|index| format!("stacktrek-{index}"));
    (count > 1).then(|| {
        let pool = pool_signals::while_blocked(|on_start| {
            builder.start_handler(move |_| on_start()).build()
        });
        pool.unwrap_or_else(|cause| {
            fatal(format_args!("cannot start {count} threads ({cause}); lower STACKTREK_THREADS"))
        })
    })
}

/// What the branches take from the code that waits for them.
struct Caller {
    /// Its segment, if its thread has started.
    waiting: Option<&'static Segment>,
    mode: FloatMode,
}

// SAFETY: branches only read the labels of its chain, which do not change while it waits.
unsafe impl Sync for Caller {}

/// Runs `function(env)` on a segment of its own, which no raise can leave.
fn run_branch(waiting: Option<&'static Segment>, function: usize, env: usize) {
    unsafe extern "C-unwind" fn body(function: unsafe extern "C-unwind" fn(usize), env: usize) {
        // SAFETY: the caller invariant.
        unsafe { function(env) };
        // Without the hook, the segment is freed on the inline path.
        Thread::started().1.unmark(hook::FORK);
    }
    let (thread, _) = Thread::started();
    let segment = thread.get_stack();
    segment.base.set(segment.top.get());
    segment.mark(hook::FORK);
    segment.leaf.set(waiting);
    thread.forks.set(thread.forks.get() + 1);
    // SAFETY: the segment is new. Nothing can capture across it, so the thread stays the same.
    unsafe { enter(segment, body as *const () as usize, function, env) };
    thread.forks.set(thread.forks.get() - 1);
}

/// Runs `first(first_env)` and `second(second_env)` in parallel, and waits for both.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn trek_par(
    first: Action,
    first_env: *mut c_void,
    second: Action,
    second_env: *mut c_void,
) {
    let (Some(first), Some(second)) = (first, second) else {
        fatal("trek_par with a null function")
    };
    let caller = &Caller { waiting: Thread::get().current.get(), mode: FloatMode::current() };
    let branch = |function: usize, env: usize| {
        move |has_moved: bool| {
            let threads_mode = if has_moved { caller.mode.install() } else { caller.mode };
            run_branch(caller.waiting, function, env);
            // What a branch sets must not reach whichever one its thread runs next.
            threads_mode.install();
        }
    };
    let first = branch(first as usize, first_env as usize);
    let second = branch(second as usize, second_env as usize);
    match pool() {
        None => (first(false), second(false)),
        Some(pool) if pool.current_thread_index().is_some() => {
            join_context(move |_| first(false), move |context| second(context.migrated()))
        }
        Some(pool) => pool.join(move || first(true), move || second(true)),
    };
}
