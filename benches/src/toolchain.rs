//! Builds the sides of a benchmark, all with one compiler at `-O3`.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};

use crate::timing::Side;

pub struct Toolchain {
    cc: String,
    binaries: PathBuf,
    headers: PathBuf,
    built: PathBuf,
}

/// A file of this crate, named from its root.
pub fn source(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

/// A program that cargo built along with the runner.
pub fn beside_runner(name: &str) -> Result<PathBuf> {
    Ok(env::current_exe()?.with_file_name(name))
}

impl Toolchain {
    pub fn new(cc: String, binaries: Option<PathBuf>) -> Result<Self> {
        let built = beside_runner("bench")?;
        fs::create_dir_all(&built).with_context(|| format!("cannot make {}", built.display()))?;
        let binaries = binaries.map_or_else(|| beside_runner(""), Ok)?;
        Ok(Self { cc, binaries, headers: source("../include"), built })
    }

    /// The product as it was at `commit`, which is built the first time that it is asked for.
    pub fn at_commit(&self, commit: &str) -> Result<Self> {
        let git = || Side::new("git").arg("-C").arg(source(".."));
        let name = git().arg("rev-parse").arg("--verify").arg("--end-of-options");
        let name = name.arg(format!("{commit}^{{commit}}")).run();
        let name = name.with_context(|| format!("this clone has no commit `{commit}`"))?.output;
        let built = self.built.join(&name);
        let (tree, archive) = (built.join("tree"), built.join("tree.tar"));
        if !tree.join("Makefile").exists() {
            fs::create_dir_all(&tree)?;
            git().arg("archive").arg("--output").arg(&archive).arg(&name).run()?;
            Side::new("tar").arg("-xf").arg(&archive).arg("-C").arg(&tree).run()?;
        }
        Side::new("make").arg("-C").arg(&tree).arg("CARGO_TARGET_DIR=target").run()?;
        let (binaries, headers) = (tree.join("target/release"), tree.join("include"));
        Ok(Self { cc: self.cc.clone(), binaries, headers, built })
    }

    /// Where to put what is made from the file `name`. It stays there, for a profiler.
    pub fn product(&self, name: &str) -> PathBuf {
        self.built.join(name.replace(['/', '.'], "-"))
    }

    pub fn cc(&self) -> Side {
        Side::new(&self.cc).arg("-O3")
    }

    pub fn lexac(&self) -> Side {
        Side::new(self.binaries.join("lexac"))
    }

    pub fn cc_flag(&self) -> String {
        format!("--cc={}", self.cc)
    }

    fn build(&self, compiler: Side, name: &str, libraries: &[&str]) -> Result<Side> {
        let executable = self.product(name);
        let command = compiler.arg(source(name)).arg("-o").arg(&executable);
        libraries.iter().fold(command, Side::arg).run()?;
        Ok(Side::new(executable))
    }

    pub fn lexa(&self, name: &str) -> Result<Side> {
        self.build(self.lexac().arg("-O3").arg(self.cc_flag()), name, &[])
    }

    /// The same for a program that the runner has written.
    pub fn lexa_text(&self, name: &str, text: &str) -> Result<Side> {
        let executable = self.product(name);
        let file = executable.with_extension("lx");
        fs::write(&file, text)?;
        self.lexac().arg("-O3").arg(self.cc_flag()).arg(file).arg("-o").arg(&executable).run()?;
        Ok(Side::new(executable))
    }

    /// The same with `--copy-stacks`.
    pub fn lexa_copying(&self, name: &str) -> Result<Side> {
        let executable = self.product(&format!("{name}.copying"));
        let lexac = self.lexac().arg("-O3").arg(self.cc_flag()).arg("--copy-stacks");
        lexac.arg(source(name)).arg("-o").arg(&executable).run()?;
        Ok(Side::new(executable))
    }

    pub fn plain_c(&self, name: &str) -> Result<Side> {
        self.build(self.cc(), name, &["-lm"])
    }

    pub fn libuv_c(&self, name: &str) -> Result<Side> {
        self.build(self.cc(), name, &["-luv"])
    }

    pub fn stacktrek_c(&self, name: &str) -> Result<Side> {
        self.stacktrek_c_with(name, &[])
    }

    pub fn stacktrek_c_with(&self, name: &str, other_files: &[&str]) -> Result<Side> {
        let archive = self.binaries.join("libstacktrek.a");
        let archive = archive.to_str().context("the library's path is not UTF-8")?;
        let compiler = self.cc().arg("-I").arg(&self.headers);
        let compiler = other_files.iter().copied().map(source).fold(compiler, Side::arg);
        if name.ends_with(".cpp") {
            let libraries = [archive, "-lpthread", "-ldl", "-lm", "-lstdc++"];
            return self.build(compiler.arg("-std=c++17"), name, &libraries);
        }
        self.build(compiler, name, &[archive, "-lpthread", "-ldl", "-lm"])
    }

    pub fn boost_cpp(&self, name: &str) -> Result<Side> {
        // The static library spares Boost a jump through the PLT at each switch.
        let libraries = ["-l:libboost_context.a", "-lstdc++"];
        self.build(self.cc().arg("-std=c++17").arg("-DNDEBUG"), name, &libraries)
    }
}
