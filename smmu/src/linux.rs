//! The system calls behind stacks and headers.

use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::Error;

pub const PAGE_SIZE: usize = 4096;

/// Linux 6.13: a guard that does not split the mapping.
const MADV_GUARD_INSTALL: libc::c_int = 102;

/// Reserves zeroed memory that is committed as it is touched.
pub fn reserve(length: usize) -> Option<usize> {
    let protection = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_STACK;
    // SAFETY: a new anonymous mapping overlaps nothing, and the advice is about it alone.
    unsafe {
        let start = libc::mmap(std::ptr::null_mut(), length, protection, flags, -1, 0);
        if start == libc::MAP_FAILED {
            return None;
        }
        // Before Linux 6.7, MAP_STACK does not imply this, and a first touch could commit 2 MiB.
        libc::madvise(start, length, libc::MADV_NOHUGEPAGE);
        Some(start as usize)
    }
}

/// # Safety
/// The range is from [`reserve`], and nothing is kept in it.
pub unsafe fn guard(start: usize, length: usize) -> Result<(), Error> {
    static HAS_GUARD_INSTALL: AtomicBool = AtomicBool::new(true);
    let start = start as *mut libc::c_void;
    if HAS_GUARD_INSTALL.load(Relaxed) {
        // SAFETY: the caller gives up the range.
        if unsafe { libc::madvise(start, length, MADV_GUARD_INSTALL) } == 0 {
            return Ok(());
        }
        if io::Error::last_os_error().raw_os_error() == Some(libc::ENOMEM) {
            return Err(Error::OutOfMemory);
        }
        HAS_GUARD_INSTALL.store(false, Relaxed);
    }
    // SAFETY: the caller gives up the range.
    match unsafe { libc::mprotect(start, length, libc::PROT_NONE) } {
        0 => Ok(()),
        _ => Err(mapping_error(Error::OutOfMemory)),
    }
}

/// Gives the pages back; they read as zero afterwards. Guards stay.
///
/// # Safety
/// As for [`guard`].
pub unsafe fn decommit(start: usize, length: usize) {
    // SAFETY: the caller gives up the contents.
    unsafe { libc::madvise(start as *mut libc::c_void, length, libc::MADV_DONTNEED) };
}

/// Fails when it would split a mapping, and the process may have no more of them.
///
/// # Safety
/// As for [`guard`].
pub unsafe fn unmap(start: usize, length: usize) -> bool {
    // SAFETY: the caller gives up the range.
    unsafe { libc::munmap(start as *mut libc::c_void, length) == 0 }
}

/// The kernel says ENOMEM for too many mappings too, so count them to name the cause.
pub fn mapping_error(otherwise: Error) -> Error {
    const SLACK: usize = 8;
    match (count_mappings(), max_map_count()) {
        (Some(count), Some(limit)) if count + SLACK >= limit => Error::OutOfMappings,
        _ => otherwise,
    }
}

fn count_mappings() -> Option<usize> {
    let mut maps = std::fs::File::open("/proc/self/maps").ok()?;
    let mut buffer = [0; 1024];
    let mut lines = 0;
    loop {
        match maps.read(&mut buffer).ok()? {
            0 => return Some(lines),
            length => lines += buffer[..length].iter().filter(|&&byte| byte == b'\n').count(),
        }
    }
}

fn max_map_count() -> Option<usize> {
    let mut text = [0; 32];
    let length = std::fs::File::open("/proc/sys/vm/max_map_count").ok()?.read(&mut text).ok()?;
    std::str::from_utf8(&text[..length]).ok()?.trim().parse().ok()
}

/// Puts `errno` back when dropped, so that taking a stack does not disturb it.
pub struct KeepErrno(libc::c_int);

impl KeepErrno {
    pub fn new() -> Self {
        KeepErrno(io::Error::last_os_error().raw_os_error().unwrap_or(0))
    }
}

impl Drop for KeepErrno {
    fn drop(&mut self) {
        // SAFETY: libc gives every thread an `errno`.
        unsafe { *libc::__errno_location() = self.0 };
    }
}
