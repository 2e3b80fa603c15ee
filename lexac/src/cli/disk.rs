//! The real file system, as the loader sees it.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::loader::Files;

pub struct Disk;

impl Files for Disk {
    fn identify(&self, path: &Path) -> io::Result<PathBuf> {
        // A pipe, such as /dev/stdin, exists but has no canonical path.
        fs::metadata(path)?;
        Ok(fs::canonicalize(path).unwrap_or_else(|_| path.to_owned()))
    }

    fn read(&self, path: &Path, limit: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        File::open(path)?.take(limit as u64).read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}
