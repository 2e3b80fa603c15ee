//! The Lexa compiler.

mod ir;
mod primitive;
mod source;

fn main() {}
