//! The system calls behind stacks and headers.

use std::ffi::{c_int, c_void};
use std::num::NonZero;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use nix::errno::Errno;
use nix::libc;
use nix::sys::mman::{self, MapFlags, MmapAdvise, ProtFlags};

use crate::arch::page_size;
use crate::{Error, limits};

/// Linux 6.13: a guard that does not split the mapping.
const MADV_GUARD_INSTALL: c_int = 102;

fn pointer(address: usize) -> NonNull<c_void> {
    NonNull::new(ptr::with_exposed_provenance_mut(address)).unwrap_or(NonNull::dangling())
}

/// For the advice that `nix` has no name for.
///
/// # Safety
/// As for [`guard`].
unsafe fn advise(start: usize, length: usize, advice: c_int) -> nix::Result<()> {
    // SAFETY: the caller gives up the contents.
    Errno::result(unsafe { libc::madvise(pointer(start).as_ptr(), length, advice) }).map(drop)
}

/// Reserves zeroed memory that is committed as it is touched.
pub fn reserve(length: usize) -> nix::Result<usize> {
    // SAFETY: the kernel chooses a range that overlaps nothing.
    unsafe { map(None, length) }
}

/// Makes the range as it was when it was reserved, with no pages, page tables or guards.
///
/// # Safety
/// As for [`guard`].
pub unsafe fn reserve_again(start: usize, length: usize) -> nix::Result<()> {
    // SAFETY: the caller gives up the contents.
    unsafe { map(NonZero::new(start), length) }.map(drop)
}

/// # Safety
/// As for [`guard`], if there is an address.
unsafe fn map(address: Option<NonZero<usize>>, length: usize) -> nix::Result<usize> {
    let mut flags = MapFlags::MAP_PRIVATE | MapFlags::MAP_NORESERVE | MapFlags::MAP_STACK;
    flags.set(MapFlags::MAP_FIXED, address.is_some());
    let size = NonZero::new(length).ok_or(Errno::EINVAL)?;
    // SAFETY: the mapping replaces nothing that is needed, and the other calls are about it alone.
    unsafe {
        // Under `mlockall`, a mapping is committed whole as soon as it is accessible.
        let mapping = mman::mmap_anonymous(address, size, ProtFlags::PROT_NONE, flags)?;
        let start = mapping.as_ptr().expose_provenance();
        if is_locked(start) {
            // `nix` has no `mlock2`.
            libc::mlock2(mapping.as_ptr(), length, libc::MLOCK_ONFAULT);
        }
        // Before Linux 6.7, MAP_STACK does not imply this, and a first touch could commit 2 MiB.
        let _ = mman::madvise(mapping, length, MmapAdvise::MADV_NOHUGEPAGE);
        mman::mprotect(mapping, length, ProtFlags::PROT_READ | ProtFlags::PROT_WRITE)
            .inspect_err(|_| _ = address.is_none() && unmap(start, length))?;
        Ok(start)
    }
}

/// The kernel refuses to drop a locked page.
///
/// # Safety
/// As for [`guard`], of the page at `start`.
unsafe fn is_locked(start: usize) -> bool {
    // SAFETY: the caller gives up the contents.
    unsafe { mman::madvise(pointer(start), page_size(), MmapAdvise::MADV_DONTNEED).is_err() }
}

/// Makes every access to the range fault.
///
/// # Safety
/// The range is from [`reserve`], and nothing is kept in it.
pub unsafe fn guard(start: usize, length: usize) -> Result<(), Error> {
    // SAFETY: the caller gives up the range.
    unsafe {
        if guard_by_advice(start, length) {
            return Ok(());
        }
        mman::mprotect(pointer(start), length, ProtFlags::PROT_NONE)
    }
    .map_err(|errno| limits::explain(errno, Error::OutOfMemory))
}

/// Returns whether it made a guard. It cannot in locked memory.
///
/// # Safety
/// As for [`guard`].
unsafe fn guard_by_advice(start: usize, length: usize) -> bool {
    const UNTRIED: u8 = 0;
    const WORKS: u8 = 1;
    const ABSENT: u8 = 2;
    static ADVICE: AtomicU8 = AtomicU8::new(UNTRIED);

    let known = ADVICE.load(Relaxed);
    // SAFETY: the caller gives up the range.
    unsafe {
        let is_accepted = known != ABSENT && advise(start, length, MADV_GUARD_INSTALL).is_ok();
        if known != UNTRIED || (!is_accepted && is_locked(start)) {
            return is_accepted;
        }
        // QEMU accepts advice that it ignores. A real guard cannot be faulted in.
        let works = is_accepted
            && advise(start, page_size(), libc::MADV_POPULATE_READ) == Err(Errno::EFAULT);
        ADVICE.store(if works { WORKS } else { ABSENT }, Relaxed);
        works
    }
}

/// Gives the pages back. Guards stay, and before Linux 5.18 so do locked pages.
///
/// # Safety
/// As for [`guard`].
pub unsafe fn decommit(start: usize, length: usize) {
    // SAFETY: the caller gives up the contents.
    unsafe {
        if mman::madvise(pointer(start), length, MmapAdvise::MADV_DONTNEED).is_err() {
            let _ = advise(start, length, libc::MADV_DONTNEED_LOCKED);
        }
    }
}

/// A stack has been deep if it has a page in this much. No frame steps over more.
pub const PROBED_BYTES: usize = 128 << 10;

/// For a range of whole pages, of at most `PROBED_BYTES`.
pub fn is_any_resident(range: Range<usize>) -> bool {
    // Enough for the smallest pages, which an emulator may have under larger ones.
    let mut states = [0; PROBED_BYTES / 4096];
    let length = range.len().min(PROBED_BYTES);
    // SAFETY: it writes a byte for each page. `nix` has no `mincore`.
    unsafe { libc::mincore(pointer(range.start).as_ptr(), length, states.as_mut_ptr()) };
    states.iter().any(|state| state & 1 != 0)
}

/// Fails when it would split a mapping, and the process may have no more of them.
///
/// # Safety
/// As for [`guard`].
pub unsafe fn unmap(start: usize, length: usize) -> bool {
    // SAFETY: the caller gives up the range.
    unsafe { mman::munmap(pointer(start), length).is_ok() }
}

pub fn total_memory() -> usize {
    // SAFETY: it only reads a setting.
    usize::try_from(unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) })
        .map_or(usize::MAX, |pages| pages.saturating_mul(page_size()))
}

/// Puts `errno` back when dropped, so that taking a stack does not disturb it.
pub struct KeepErrno(c_int);

impl KeepErrno {
    pub fn now() -> Self {
        KeepErrno(Errno::last_raw())
    }
}

impl Drop for KeepErrno {
    fn drop(&mut self) {
        Errno::set_raw(self.0);
    }
}
