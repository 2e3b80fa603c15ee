//! Exceptional effects: handlers that a raise finds by walking the stack.

mod fixed;
mod generator;
mod handlers;
mod main_path;
mod random;
mod reentry;
mod scope;
mod spelling;

fn without_exceptional(text: &str) -> String {
    text.replace("exceptional effect", "effect")
}
