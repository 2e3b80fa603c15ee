//! Exceptional effects: handlers that a raise finds by walking the stack.

mod fixed;
mod generator;
mod handlers;
mod main_path;
mod random;
mod scope;

use std::process::Command;

/// The flags that choose the default C compiler, and clang 19 if it is installed.
fn compilers() -> Vec<String> {
    let is_installed = |name: &&str| Command::new(name).arg("--version").output().is_ok();
    ["clang", "clang-19"].into_iter().filter(is_installed).map(|it| format!("--cc={it}")).collect()
}

fn without_exceptional(text: &str) -> String {
    text.replace("exceptional effect", "effect")
}
