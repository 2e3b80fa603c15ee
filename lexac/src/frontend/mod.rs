//! From source files to a checked `ir::Program`.

#[cfg(test)]
mod tests;

use std::io;
use std::path::{Path, PathBuf};

use crate::diagnostic::Diagnostics;
use crate::loader::{self, Files, Origin};
use crate::source::Sources;
use crate::{backend, ir, par_check, resolve, types};

pub struct Analysis {
    /// `None` exactly when there are errors.
    pub program: Option<ir::Program>,
    pub sources: Sources,
    pub diagnostics: Diagnostics,
    /// The user's files that were read.
    pub inputs: Vec<PathBuf>,
}

/// Needs `limits::COMPILER_STACK` for the deepest programs. Fails if `root` cannot be read.
pub fn analyze(root: &Path, files: &dyn Files) -> io::Result<Analysis> {
    let (mut sources, mut diagnostics) = (Sources::default(), Diagnostics::default());
    let modules = loader::load(root, files, &mut sources, &mut diagnostics)?;
    let program = check(&modules, &mut diagnostics).filter(|_| !diagnostics.has_errors());
    let inputs = modules
        .into_iter()
        .filter_map(|module| match module.origin {
            Origin::User(path) => Some(path),
            Origin::Library(_) => None,
        })
        .collect();
    Ok(Analysis { program, sources, diagnostics, inputs })
}

fn check(modules: &[loader::Module], diagnostics: &mut Diagnostics) -> Option<ir::Program> {
    // What a broken or missing file declares is unknown, so every use of it would be an error too.
    if diagnostics.has_errors() {
        return None;
    }
    let (mut program, annotations) = resolve::resolve(modules, diagnostics)?;
    if !diagnostics.has_errors() {
        types::check(&mut program, &annotations, diagnostics);
    }
    par_check::check(&program, &annotations.declarations, diagnostics);
    if !diagnostics.has_errors() {
        types::audit(&program, &annotations, diagnostics);
        backend::warnings(&program).into_iter().for_each(|warning| diagnostics.push(warning));
    }
    Some(program)
}
