//! From the bytes of one file to its syntax tree.

pub mod ast;
mod decode;
mod lexer;
mod literal;
mod parser;

pub use decode::{Decoded, decode};
pub use parser::parse;
