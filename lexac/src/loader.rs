//! Parses a program's first file and every file that it opens, each once.

use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use include_dir::{Dir, include_dir};

use crate::diagnostic::{Diagnostic, Diagnostics, did_you_mean, listed};
use crate::limits;
use crate::source::{FileId, LIBRARY_PREFIX, Sources};
use crate::syntax::{self, Decoded, ast};

static STANDARD_LIBRARY: Dir = include_dir!("$CARGO_MANIFEST_DIR/stdlib");

/// All the input that the front end does.
pub trait Files {
    /// A path that is the same for all the paths of one file.
    fn identify(&self, path: &Path) -> io::Result<PathBuf>;

    /// The file's bytes, but no more than `limit`.
    fn read(&self, path: &Path, limit: usize) -> io::Result<Vec<u8>>;
}

pub struct Module {
    pub file: FileId,
    pub origin: Origin,
    pub syntax: ast::File,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    User(PathBuf),
    Library(PathBuf),
}

impl Module {
    pub fn is_library(&self) -> bool {
        matches!(self.origin, Origin::Library(_))
    }
}

/// The first module is `root`'s. The error says why that could not be read.
pub fn load(
    root: &Path,
    files: &dyn Files,
    sources: &mut Sources,
    diagnostics: &mut Diagnostics,
) -> io::Result<Vec<Module>> {
    let mut loader = Loader { files, sources, diagnostics, seen: HashSet::new(), modules: vec![] };
    loader.user_file(root)?;
    let mut next = 0;
    while let Some(module) = loader.modules.get(next) {
        let (origin, signs) = (module.origin.clone(), module.syntax.signs);
        for name in module.syntax.opens.clone() {
            loader.open(&origin, signs, &name);
        }
        next += 1;
    }
    Ok(loader.modules)
}

struct Loader<'a> {
    files: &'a dyn Files,
    sources: &'a mut Sources,
    diagnostics: &'a mut Diagnostics,
    seen: HashSet<Origin>,
    modules: Vec<Module>,
}

impl Loader<'_> {
    fn open(&mut self, opener: &Origin, signs: ast::Signs, name: &ast::Name) {
        if let Origin::User(opener) = opener {
            let path = opener.parent().unwrap_or(opener).join(&name.text);
            match self.user_file(&path.components().collect::<PathBuf>()) {
                Ok(()) => return,
                Err(error)
                    if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {}
                Err(error) => {
                    let message = format!("cannot read `{}`: {}", name.text, describe(&error));
                    return self.diagnostics.push(Diagnostic::error(name.span, message));
                }
            }
        }
        match library_file(Path::new(&name.text), signs.published) {
            Some(file) => {
                let origin = Origin::Library(file.path().to_owned());
                if self.seen.insert(origin.clone()) {
                    let text = String::from_utf8_lossy(file.contents()).into_owned();
                    self.add(origin, Decoded { text, legacy_bytes: Vec::new() });
                }
            }
            None => self.diagnostics.push(not_found(name)),
        }
    }

    fn user_file(&mut self, path: &Path) -> io::Result<()> {
        if self.seen.insert(Origin::User(self.files.identify(path)?)) {
            let bytes = self.files.read(path, limits::FILE_SIZE + 1)?;
            if bytes.len() > limits::FILE_SIZE {
                let limit = limits::FILE_SIZE >> 20;
                return Err(io::Error::other(format!(
                    "it is over the limit of {limit} MiB a file"
                )));
            }
            let decoded = syntax::decode(&bytes).map_err(io::Error::other)?;
            self.add(Origin::User(path.to_owned()), decoded);
        }
        Ok(())
    }

    fn add(&mut self, origin: Origin, decoded: Decoded) {
        let name = match &origin {
            Origin::User(path) => path.display().to_string(),
            Origin::Library(path) => format!("{LIBRARY_PREFIX}{}", path.display()),
        };
        let file = self.sources.add(name, decoded.text);
        let text = &self.sources.file(file).text;
        let syntax = syntax::parse(file, text, &decoded.legacy_bytes, self.diagnostics);
        self.modules.push(Module { file, origin, syntax });
    }
}

/// Programs for the published compiler reach its library by paths such as `../stdlib/list.lx`.
/// In its spelling of types, any folder will do.
fn library_file(path: &Path, is_published: bool) -> Option<&'static include_dir::File<'static>> {
    let folder = path.parent()?;
    let names_library = is_published || folder.file_name().is_none_or(|name| name == "stdlib");
    STANDARD_LIBRARY.get_file(path.file_name()?).filter(|_| names_library)
}

/// The name and text of each file of the standard library.
pub fn library() -> impl Iterator<Item = (&'static str, &'static str)> {
    STANDARD_LIBRARY.files().filter_map(|file| Some((file.path().to_str()?, file.contents_utf8()?)))
}

fn not_found(name: &ast::Name) -> Diagnostic {
    let names = || library().map(|(name, _)| name);
    let with_extension = format!("{}.lx", name.text);
    let hint = if names().any(|name| name == with_extension) {
        format!("did you mean `{with_extension}`?")
    } else {
        did_you_mean(&name.text, names()).unwrap_or_else(|| {
            format!("it is not beside this file, and the standard library has {}", listed(names()))
        })
    };
    Diagnostic::error(name.span, format!("cannot find the file `{}`", name.text)).hint(hint)
}

/// An error's text without its "(os error 2)".
pub fn describe(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or_default().to_owned()
}
