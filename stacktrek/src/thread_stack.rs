//! Calls on the thread's own stack, for a runtime that checks the stack pointer.

use std::ffi::c_void;
use std::ptr;

use smmu::{hook, tools};

use crate::arch;
use crate::cleanup::{Ending, intercept_closure};
use crate::exception::call;
use crate::fatal::fatal;
use crate::thread::Thread;

struct Request {
    function: usize,
    argument: usize,
    ending: Ending,
}

/// Makes the thread's own stack the running chain for a while. The rest stays as it is, and cannot
/// be reached from here.
unsafe extern "C" fn run(request: &mut Request) {
    let (thread, current) = Thread::started();
    let Some(root) = thread.root.get() else { return };
    let (context, forks, is_traced) = (root.sp.get(), thread.forks.take(), root.has(hook::TRACED));
    thread.current.set(Some(root));
    // So that a capture checks its way.
    thread.fences.set(thread.fences.get() + 1);
    if is_traced {
        tools::switch(current, current.sp.get(), root);
    }
    // SAFETY: the caller invariant. No capture can cross a thread's own stack.
    request.ending = smmu::with_chain_aside(root, || unsafe {
        intercept_closure(None, ptr::null_mut(), || call(request.function, [request.argument]))
    });
    if is_traced {
        tools::switch(root, context, current);
    }
    root.sp.set(context);
    thread.forks.set(forks);
    thread.fences.set(thread.fences.get() - 1);
    thread.current.set(Some(current));
}

/// Has the value of `function(arg)`, which runs on the thread's own stack. No raise may leave it.
///
/// # Safety
/// The caller invariant.
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn trek_on_thread_stack(
    function: Option<unsafe extern "C" fn(arg: *mut c_void) -> *mut c_void>,
    arg: *mut c_void,
) -> *mut c_void {
    let Some(function) = function else { fatal("trek_on_thread_stack with a null function") };
    Thread::started();
    let mut request = Request {
        function: function as usize,
        argument: arg as usize,
        ending: Ending::Returned(0),
    };
    // SAFETY: the thread has started, and `run` leaves the chain as it was.
    unsafe {
        let _ = arch::aside(0, run as *const () as usize, (&raw mut request).expose_provenance());
        if let Ending::Exited(_) = request.ending {
            fatal("a raise tried to leave trek_on_thread_stack; return first, and then raise");
        }
        ptr::with_exposed_provenance_mut(request.ending.go_on() as usize)
    }
}
