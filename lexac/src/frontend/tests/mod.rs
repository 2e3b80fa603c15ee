//! Tests that run the front end in memory, or look at what it hands on.

mod fuzz;
mod provenance;

use std::io;
use std::path::{Path, PathBuf};

use super::{Analysis, analyze};
use crate::diagnostic::render;
use crate::loader::Files;

const ROOT: &str = "test.lx";

struct OneFile<'a>(&'a [u8]);

impl Files for OneFile<'_> {
    fn identify(&self, path: &Path) -> io::Result<PathBuf> {
        if path == Path::new(ROOT) { Ok(path.into()) } else { Err(io::ErrorKind::NotFound.into()) }
    }

    fn read(&self, _: &Path, _: usize) -> io::Result<Vec<u8>> {
        Ok(self.0.to_vec())
    }
}

fn analyze_bytes(bytes: &[u8]) -> io::Result<Analysis> {
    analyze(Path::new(ROOT), &OneFile(bytes))
}

fn messages(analysis: &Analysis) -> String {
    render(&analysis.diagnostics, &analysis.sources, false)
}

#[test]
fn each_library_file_stands_alone_without_a_warning() {
    for (name, _) in crate::loader::library() {
        let program = format!("open \"{name}\" def main() {{ 0 }}");
        assert_eq!(messages(&analyze_bytes(program.as_bytes()).unwrap()), "", "{name}");
    }
}
