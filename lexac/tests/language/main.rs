//! Tests of what Lexa programs do, under `lexac eval` and compiled.

mod cases;
mod collector;
mod continuations;
mod docs;
mod errors;
mod everyday;
mod exceptional;
mod limits;
mod random;
mod scoped;
mod support;
mod traces;
