//! The Lexa compiler.

mod backend;
mod cli;
mod diagnostic;
mod eval;
mod frontend;
mod ir;
mod limits;
mod loader;
mod outliving;
mod par_check;
mod primitive;
mod provenance;
mod resolve;
mod source;
mod syntax;
mod toolchain;
mod trace;
mod tree;
mod types;

use std::process::ExitCode;
use std::thread;

/// The passes make and drop many small lists, which glibc's allocator scatters.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    // Under `ulimit -v` the large stack may be refused; all but the deepest programs do without.
    match thread::Builder::new().stack_size(limits::COMPILER_STACK).spawn(cli::main) {
        Ok(compiler) => compiler.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(_) => cli::main(),
    }
}
