//! Which of the process's limits it has met. The kernel says ENOMEM for most of them.
//!
//! Nothing here allocates, as there may be no memory left.

use std::fs::File;
use std::io::Read;

use nix::errno::Errno;
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};

use crate::Error;
use crate::arch::page_size;

/// Why a mapping was refused: `otherwise`, unless it was for want of mappings or locked memory.
pub fn explain(errno: Errno, otherwise: Error) -> Error {
    const SLACK: usize = 8;
    if errno == Errno::EAGAIN {
        return Error::OutOfLockedMemory;
    }
    match (count_mappings(), number_in("/proc/sys/vm/max_map_count", 0)) {
        (Some(count), Some(limit)) if count + SLACK >= limit => Error::OutOfMappings,
        _ => otherwise,
    }
}

/// The shell's name for the limit on memory that leaves the least room, if any is set.
pub fn tightest_limit() -> Option<&'static str> {
    // With the field of `statm` that counts the pages under each.
    let limits = [("ulimit -v", Resource::RLIMIT_AS, 0), ("ulimit -d", Resource::RLIMIT_DATA, 5)];
    let room = |(name, resource, field)| {
        let (limit, _) = getrlimit(resource).ok().filter(|&(soft, _)| soft != RLIM_INFINITY)?;
        let used = number_in("/proc/self/statm", field).unwrap_or(0) * page_size();
        Some((limit.saturating_sub(used as u64), name))
    };
    limits.into_iter().filter_map(room).min().map(|(_, name)| name)
}

fn count_mappings() -> Option<usize> {
    let mut maps = File::open("/proc/self/maps").ok()?;
    let mut buffer = [0; 1024];
    let mut lines = 0;
    loop {
        match maps.read(&mut buffer).ok()? {
            0 => return Some(lines),
            length => lines += buffer[..length].iter().filter(|&&byte| byte == b'\n').count(),
        }
    }
}

fn number_in(path: &str, field: usize) -> Option<usize> {
    let mut text = [0; 160];
    let length = File::open(path).ok()?.read(&mut text).ok()?;
    std::str::from_utf8(&text[..length]).ok()?.split_ascii_whitespace().nth(field)?.parse().ok()
}
