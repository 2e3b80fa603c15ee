//! Tests of `async.lx` and the example servers. Every socket is their own, on 127.0.0.1.

mod echo;
mod http;
mod library;
mod linking;
#[allow(dead_code, reason = "the language's tests use the rest")]
#[path = "../language/support.rs"]
mod support;
