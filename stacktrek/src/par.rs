//! Fork-join on a work-stealing pool, which starts at first use.

use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};
use std::sync::{Once, OnceLock};
use std::time::{Duration, Instant};

use nix::libc;
use rayon_core::{ThreadPool, ThreadPoolBuilder, join_context};
use smmu::tools::tsan;
use smmu::{Segment, hook};

use crate::arch::FloatMode;
use crate::cleanup::Action;
use crate::exception::{Thrown, call};
use crate::fatal::fatal;
use crate::pool_signals;
use crate::segment::enter;
use crate::settings::thread_count;
use crate::thread::{Thread, trek_reserve};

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
            let start = move |_| {
                on_start();
                tsan::stop_observing();
            };
            builder.start_handler(start).build()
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
#[inline]
fn run_branch(waiting: Option<&'static Segment>, function: usize, env: usize) -> Option<Thrown> {
    unsafe extern "C-unwind" fn body(function: usize, env: usize) {
        // SAFETY: the caller invariant.
        unsafe { call(function, [env]) };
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
    let thrown = unsafe { enter(segment, body as *const () as usize, function, env) }.err();
    thread.forks.set(thread.forks.get() - 1);
    if thrown.as_ref().is_some_and(Thrown::is_exit_of_thread) {
        fatal("a thread's exit tried to leave a branch of trek_par");
    }
    thrown
}

/// Each branch is told whether it has moved to another thread.
#[inline]
fn join<T: Send>(
    first: impl FnOnce(bool) -> T + Send,
    second: impl FnOnce(bool) -> T + Send,
) -> (T, T) {
    match pool() {
        None => (first(false), second(false)),
        Some(pool) if pool.current_thread_index().is_some() => {
            join_context(move |_| first(false), move |context| second(context.migrated()))
        }
        Some(pool) => pool.join(move || first(true), move || second(true)),
    }
}

/// [`join`] under ThreadSanitizer, which sees none of the pool's atomics.
#[cold]
fn join_observed<T: Send>(
    first: impl FnOnce(bool) -> T + Send,
    second: impl FnOnce(bool) -> T + Send,
) -> (T, T) {
    const PATIENCE: Duration = Duration::from_millis(20);
    // Branches that run in turn are ordered, and their races would not show.
    let must_meet =
        tsan::unobserved(|| pool().is_some_and(|it| it.current_thread_index().is_none()));
    let (forked, joined) = (&AtomicUsize::new(0), &AtomicUsize::new(0));
    let start = move || {
        tsan::acquire(forked);
        // Taking a first stack would order them too.
        trek_reserve(1);
        forked.fetch_add(1, Relaxed);
        let since = Instant::now();
        while must_meet && forked.load(Relaxed) < 2 && since.elapsed() < PATIENCE {
            std::thread::yield_now();
        }
    };
    let finish = move |result| {
        tsan::release(joined);
        result
    };
    tsan::release(forked);
    let results = tsan::unobserved(|| {
        join(
            move |has_moved| finish((start(), first(has_moved)).1),
            move |has_moved| finish((start(), second(has_moved)).1),
        )
    });
    tsan::acquire(joined);
    results
}

/// Runs `first(first_env)` and `second(second_env)` in parallel, and waits for both.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_par(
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
            let thrown = run_branch(caller.waiting, function, env);
            // What a branch sets must not reach whichever one its thread runs next.
            threads_mode.install();
            thrown
        }
    };
    let first = branch(first as usize, first_env as usize);
    let second = branch(second as usize, second_env as usize);
    match if tsan::is_running() { join_observed(first, second) } else { join(first, second) } {
        (None, None) => {}
        (Some(thrown), None) | (None, Some(thrown)) => thrown.rethrow(),
        (Some(thrown), Some(later)) => {
            later.delete();
            thrown.rethrow()
        }
    }
}
