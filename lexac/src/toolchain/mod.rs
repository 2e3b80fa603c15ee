//! Runs the C compiler on what the back end wrote, with the runtime that `lexac` carries.

mod blame;
mod event_loop;
mod trace_table;

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{fs, io};

use include_dir::{Dir, include_dir};

use crate::backend::assembly::machine;
use crate::backend::passes::Finisher;
use crate::backend::{self, Output};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::source::Sources;

static HEADERS: Dir = include_dir!("$OUT_DIR/include");
static RUNTIME: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/runtime.o"));

/// `-lgc`, unless the runtime has Boehm in it; then a program loads no library but libc's.
const LINK_FLAG: &str = env!("LEXAC_LINK_FLAG");

/// Tried in turn when there is no `--cc`.
const COMPILERS: &[&str] =
    &["clang", "clang-19", "clang-18", "clang-17", "clang-16", "clang-15", "clang-14"];

/// Those that the runtime is built with.
fn machine_flags() -> impl Iterator<Item = OsString> {
    env!("LEXAC_MACHINE_FLAGS").split(' ').map(OsString::from)
}

/// What the generated C relies on.
const FLAGS: &[&str] = &[
    "-std=gnu11",
    "-D_GNU_SOURCE",
    "-fwrapv",
    // Frames are copied as they are, so they may hold no stack address.
    "-fomit-frame-pointer",
    "-fno-stack-protector",
    "-falign-functions=64",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fbracket-depth=100000",
    "-Wno-everything",
    "-Werror=implicit-function-declaration",
    "-ferror-limit=0",
    "-fno-color-diagnostics",
    "-fno-caret-diagnostics",
    "-fno-spell-checking",
];

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub opt_level: u8,
    pub debug: bool,
    pub cc: Option<OsString>,
    pub libraries: Vec<OsString>,
    pub library_dirs: Vec<PathBuf>,
    pub include_dirs: Vec<PathBuf>,
    /// `.c`, `.o` and `.a` files.
    pub extra_inputs: Vec<PathBuf>,
}

pub enum Error {
    Diagnostics(Diagnostics),
    Message(String),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Error::Message(format!("cannot write temporary files: {error}"))
    }
}

/// Gives what the back end's options asked to be shown of the assembly.
pub fn build(
    program: &Output,
    sources: &Sources,
    options: &Options,
    output: &Path,
) -> Result<String, Error> {
    if let Some(header) = program.c_headers.iter().find(|it| it.name.contains(['"', '\n', '\r'])) {
        let message = "the name of a C header cannot have a quote or a line break";
        return Err(Error::Diagnostics(
            [Diagnostic::error(header.span, message)].into_iter().collect(),
        ));
    }
    let scratch = tempfile::Builder::new().prefix("lexac-").tempdir()?;
    let build = Build { program, sources, options, scratch: scratch.path() };
    fs::create_dir(build.scratch.join("include"))?;
    HEADERS.extract(build.scratch.join("include"))?;
    fs::write(build.scratch.join("runtime.o"), RUNTIME)?;
    fs::write(build.scratch.join("program.c"), &program.c)?;
    let mut objects = build.compile_extra_inputs()?;
    if event_loop::is_used(program) {
        objects.push(build.compile_event_loop()?);
    }

    let mut outcome = build.compile_and_link(&[], &objects, output);
    if let Err(Failure::Refused(log)) = &outcome {
        let undeclared = blame::undeclared_calls(log);
        if !undeclared.is_empty() {
            outcome = build.compile_and_link(&undeclared, &objects, output);
        }
    }
    outcome.map_err(|failure| match failure {
        Failure::NotRun(message) => Error::Message(message),
        Failure::Refused(log) => blame::explain(&log, program),
    })
}

enum Failure {
    NotRun(String),
    /// With what the compiler printed.
    Refused(String),
}

struct Build<'b> {
    program: &'b Output,
    sources: &'b Sources,
    options: &'b Options,
    scratch: &'b Path,
}

impl Build<'_> {
    fn common_arguments(&self) -> Vec<OsString> {
        let mut arguments = vec![format!("-O{}", self.options.opt_level).into()];
        arguments.extend(self.options.debug.then(|| "-gdwarf-4".into()));
        arguments.push(joined("-I", self.scratch.join("include")));
        arguments.extend(self.options.include_dirs.iter().map(|it| joined("-I", operand(it))));
        arguments
    }

    /// The user's C is built without our flags, and its errors are shown as they are.
    fn compile_extra_inputs(&self) -> Result<Vec<PathBuf>, Error> {
        let compile = |(index, input): (usize, &PathBuf)| {
            if input.extension() != Some(OsStr::new("c")) {
                return Ok(operand(input));
            }
            let object = self.scratch.join(format!("extra{index}.o"));
            let mut arguments = self.common_arguments();
            arguments.extend([
                "-c".into(),
                operand(input).into(),
                "-o".into(),
                object.clone().into(),
            ]);
            match self.run(&arguments) {
                Ok(()) => Ok(object),
                Err(Failure::NotRun(message)) => Err(Error::Message(message)),
                Err(Failure::Refused(log)) => Err(Error::Message(format!(
                    "cannot compile {}\n{}",
                    input.display(),
                    log.trim_end()
                ))),
            }
        };
        self.options.extra_inputs.iter().enumerate().map(compile).collect()
    }

    fn compile_event_loop(&self) -> Result<PathBuf, Error> {
        let (source, object) = (event_loop::extract(self.scratch)?, self.scratch.join("async.o"));
        let mut arguments = self.common_arguments();
        arguments.extend(event_loop::FLAGS.iter().map(OsString::from).chain(machine_flags()));
        arguments.extend(["-c".into(), source.into(), "-o".into(), object.clone().into()]);
        match self.run(&arguments) {
            Ok(()) => Ok(object),
            Err(Failure::NotRun(message)) => Err(Error::Message(message)),
            Err(Failure::Refused(log)) => Err(blame::explain(&log, self.program)),
        }
    }

    fn compile_and_link(
        &self,
        undeclared: &[usize],
        objects: &[PathBuf],
        output: &Path,
    ) -> Result<String, Failure> {
        let mut arguments = self.common_arguments();
        arguments.extend(
            FLAGS.iter().chain(machine::C_FLAGS).map(OsString::from).chain(machine_flags()),
        );
        if self.program.has_large_frames || self.options.opt_level == 0 {
            arguments.push("-fstack-clash-protection".into());
        }
        if !self.program.c_calls.is_empty() {
            // Lexa reads as words what C writes under any type.
            arguments.push("-fno-strict-aliasing".into());
        }
        for header in &self.program.c_headers {
            let beside = Path::new(&self.sources.file(header.span.file).name).parent();
            arguments.extend(["-iquote".into(), operand(beside.unwrap_or(Path::new(""))).into()]);
        }
        arguments.extend(undeclared.iter().map(|&it| joined("-D", backend::undeclared_macro(it))));
        arguments.extend(["-gdwarf-4", "-gz=none"].map(OsString::from));
        arguments.extend((!self.options.debug).then(|| "-gline-tables-only".into()));
        arguments.push(self.scratch.join("program.c").into());
        let mut shown = String::new();
        if let Some(finisher) = &self.program.finisher {
            let file = self.scratch.join("program.s");
            shown = self.finish_assembly(finisher, arguments, &file)?;
            arguments = vec![file.into()];
        }
        let object = self.scratch.join("program.o");
        arguments.extend(["-c".into(), "-o".into(), object.clone().into()]);
        self.run(&arguments)?;
        let table = self.write_trace_table(&object).map_err(|error| {
            Failure::NotRun(format!(
                "cannot make the table of calls from the C compiler's output: {error}"
            ))
        })?;
        let mut arguments: Vec<OsString> =
            vec![object.into(), table.into(), self.scratch.join("runtime.o").into()];
        // The lines of a temporary file are of no use to a debugger, but the user's own objects' may be.
        let strips = !self.options.debug && self.options.extra_inputs.is_empty();
        arguments.extend(strips.then(|| "-Wl,--strip-debug".into()));
        arguments.extend(objects.iter().map(OsString::from));
        arguments.extend(self.options.library_dirs.iter().map(|it| joined("-L", operand(it))));
        arguments.extend(self.options.libraries.iter().map(|library| joined("-l", library)));
        arguments.extend(event_loop::is_used(self.program).then(|| event_loop::LIBRARY.into()));
        arguments.extend(
            ["-Wl,--as-needed", LINK_FLAG, "-lm", "-lpthread", "-ldl", "-o"].map(OsString::from),
        );
        arguments.push(operand(output).into());
        self.run(&arguments).map(|()| shown)
    }

    fn write_trace_table(&self, object: &Path) -> Result<PathBuf, Box<dyn std::error::Error>> {
        let (file, folder) =
            (self.scratch.join("calls.s"), self.scratch.file_name().unwrap_or_default());
        let c_file = format!("{}/program.c", folder.display());
        fs::write(
            &file,
            trace_table::assembly(&fs::read(object)?, &c_file, &self.program.origins)?,
        )?;
        Ok(file)
    }

    /// Compiles to assembly in `file`, and lets the back end finish that.
    fn finish_assembly(
        &self,
        finisher: &Finisher,
        mut arguments: Vec<OsString>,
        file: &Path,
    ) -> Result<String, Failure> {
        let flags = ["-fasynchronous-unwind-tables", "-S", "-o"];
        arguments.extend(flags.map(OsString::from).into_iter().chain([file.into()]));
        self.run(&arguments)?;
        let finish = |text: Vec<u8>| {
            let (assembly, shown) = finisher.finish(String::from_utf8_lossy(&text).into_owned());
            fs::write(file, assembly).map(|()| shown)
        };
        fs::read(file)
            .and_then(finish)
            .map_err(|error| Failure::NotRun(format!("cannot write temporary files: {error}")))
    }

    fn run(&self, arguments: &[OsString]) -> Result<(), Failure> {
        let chosen = self.options.cc.as_deref();
        let compilers = chosen.map_or(COMPILERS.iter().map(OsStr::new).collect(), |it| vec![it]);
        for compiler in compilers {
            let mut command = Command::new(compiler);
            command
                .args(machine::TARGET_FLAGS)
                .args(arguments)
                .env("LC_ALL", "C")
                .env("TMPDIR", self.scratch)
                .stdin(Stdio::null());
            match command.output() {
                Ok(output) if output.status.success() => return Ok(()),
                Ok(output) => {
                    return Err(Failure::Refused(String::from_utf8_lossy(&output.stderr).into()));
                }
                Err(error) if error.kind() == io::ErrorKind::NotFound && chosen.is_none() => {}
                Err(error) => {
                    let compiler = compiler.display();
                    return Err(Failure::NotRun(format!(
                        "cannot run the C compiler `{compiler}`: {error}"
                    )));
                }
            }
        }
        Err(Failure::NotRun(
            "clang was not found; install it with `sudo apt install clang`, or name one with --cc"
                .into(),
        ))
    }
}

fn joined(flag: &str, value: impl AsRef<OsStr>) -> OsString {
    let mut argument = OsString::from(flag);
    argument.push(value);
    argument
}

/// A path that the compiler cannot take for an option or a response file.
fn operand(path: &Path) -> PathBuf {
    Path::new(".").join(path)
}
