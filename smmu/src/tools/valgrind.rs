//! Valgrind's client requests, as `valgrind.h` and `memcheck.h` number them.

use std::collections::BTreeMap;
use std::ops::Range;

use parking_lot::Mutex;

use crate::arch::valgrind_request as request;

const RUNNING_ON_VALGRIND: usize = 0x1001;
const STACK_REGISTER: usize = 0x1501;
const STACK_DEREGISTER: usize = 0x1502;
const MEMCHECK: usize = (b'M' as usize) << 24 | (b'C' as usize) << 16;
const MAKE_MEM_UNDEFINED: usize = MEMCHECK + 1;
const MAKE_MEM_DEFINED: usize = MEMCHECK + 2;

pub fn is_running() -> bool {
    request(RUNNING_ON_VALGRIND, 0, 0) != 0
}

/// Valgrind's number for each stack, by its lowest address. It is only taken under the pool's lock,
/// so no thread holds it or waits for it at a `fork`.
static STACK_IDS: Mutex<BTreeMap<usize, usize>> = Mutex::new(BTreeMap::new());

pub fn register_stack(bounds: Range<usize>) {
    if is_running() {
        STACK_IDS
            .lock()
            .insert(bounds.start, request(STACK_REGISTER, bounds.start, bounds.end - 1));
    }
}

pub fn deregister_stack(start: usize) {
    if is_running()
        && let Some(id) = STACK_IDS.lock().remove(&start)
    {
        request(STACK_DEREGISTER, id, 0);
    }
}

pub fn make_undefined(range: Range<usize>) {
    request(MAKE_MEM_UNDEFINED, range.start, range.len());
}

pub fn make_defined(range: Range<usize>) {
    request(MAKE_MEM_DEFINED, range.start, range.len());
}
