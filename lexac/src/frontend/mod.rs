//! From source files to a checked `ir::Program`.

#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};

use crate::diagnostic::Diagnostics;
use crate::loader::{self, Files, Origin};
use crate::source::{FileId, Sources};
use crate::syntax::ast::Signs;
use crate::{backend, ir, outliving, par_check, resolve, types};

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

/// A few rules differ between the two spellings of types, and a file need not show which it has. It
/// gets those that it seems to have, or else the published ones if they accept it.
fn check(modules: &[loader::Module], diagnostics: &mut Diagnostics) -> Option<ir::Program> {
    // What a broken or missing file declares is unknown, so every use of it would be an error too.
    if diagnostics.has_errors() {
        return None;
    }
    let has_unit = modules.iter().flat_map(|it| &it.syntax.types).any(|it| it.name.text == "unit");
    let shows = |signs: Signs| signs.published || signs.names_unit && !has_unit;
    let files = |is_chosen: &dyn Fn(Signs) -> bool| -> HashSet<_> {
        let chosen = modules.iter().filter(|it| !it.is_library() && is_chosen(it.syntax.signs));
        chosen.map(|module| module.file).collect()
    };
    let likely = files(&|it| shows(it) && !it.own);
    let possible = files(&|it| shows(it) || !it.own && !it.is_extended);
    let mut second = diagnostics.clone();
    let program = check_as(modules, &likely, diagnostics);
    if !diagnostics.has_errors() || possible == likely {
        return program;
    }
    let accepted = check_as(modules, &possible, &mut second);
    if second.has_errors() {
        return program;
    }
    if files(&shows).is_empty() {
        diagnostics.allow_errors()
    } else {
        *diagnostics = second
    }
    accepted
}

fn check_as(
    modules: &[loader::Module],
    published: &HashSet<FileId>,
    diagnostics: &mut Diagnostics,
) -> Option<ir::Program> {
    let (mut program, annotations) = resolve::resolve(modules, published, diagnostics)?;
    if !diagnostics.has_errors() {
        types::check(&mut program, &annotations, diagnostics);
    }
    par_check::check(&program, &annotations.declarations, diagnostics);
    if !diagnostics.has_errors() {
        types::audit(&program, &annotations, diagnostics);
        outliving::check(&program, &annotations, diagnostics);
        backend::warnings(&program).into_iter().for_each(|warning| diagnostics.push(warning));
    }
    Some(program)
}
