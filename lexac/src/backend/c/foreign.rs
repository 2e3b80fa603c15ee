//! Calls to C. Headers come last in the file, so that their macros cannot reach the program.
//!
//! A function that a header declares gets its arguments converted as by assignment. For any other,
//! the toolchain defines a macro, and it is taken to have words for its arguments and its result.

use super::writer::{Writer, put, quoted};
use super::{Context, word_parameters, word_types};
use crate::backend::flat::Op;
use crate::backend::flat::analyses::effects::Inside;
use crate::backend::{C_CALL_FILE, C_HEADER_FILE, undeclared_macro};

/// What a program may call without opening a header.
const STANDARD_HEADERS: &[&str] = &["ctype", "math", "stdio", "stdlib", "string", "time", "unistd"];

/// Operators that would compile as calls. C's other keywords do not parse, and count as undeclared.
const OPERATORS: &[&str] = &[
    "sizeof",
    "_Alignof",
    "__alignof",
    "__alignof__",
    "__extension__",
    "__imag",
    "__imag__",
    "__real",
    "__real__",
];

pub fn declare(context: &Context, out: &mut Writer) {
    // A header's inline function may align the stack, or take the address of a local. Neither can
    // be allowed in a frame that is copied.
    let mut is_apart = vec![false; context.program.c_calls.len()];
    context.program.visit(|unit, step| {
        if let Op::CCall(index) = step.op {
            is_apart[index] |= context.facts.effects.around(unit).contains(Inside::COPY)
                && !context.headers.is_empty();
        }
    });
    for (index, call) in context.program.c_calls.iter().enumerate() {
        let attribute = if is_apart[index] { "__attribute__((noinline)) " } else { "" };
        put!(out, "{attribute}static lexa_word lexa_c_call{index}({});", word_types(call.arity));
    }
}

pub fn define(context: &Context, out: &mut Writer) {
    let (calls, headers) = (&context.program.c_calls, context.headers);
    if calls.is_empty() && headers.is_empty() {
        return;
    }
    out.gap();
    STANDARD_HEADERS.iter().for_each(|header| put!(out, "#include <{header}.h>"));
    put!(out, "#line 1 {}", quoted(C_HEADER_FILE));
    for header in headers {
        // An `#include` has no escapes. The toolchain refuses a name that would need one.
        put!(out, "#include \"{}\"", header.name.replace(['"', '\n', '\r'], "_"));
    }
    for (index, call) in calls.iter().enumerate() {
        let args: Vec<_> = (0..call.arity).map(|it| format!("lexa_argument{it}")).collect();
        let params = word_parameters(&args);
        let (name, args) = (&call.name, args.join(", "));
        out.gap();
        out.open(format_args!("static lexa_word lexa_c_call{index}({params})"));
        // A header's inline function may index a block in any way.
        for arg in (0..call.arity).filter(|_| !headers.is_empty()) {
            put!(out, "lexa_argument{arg} = lexa_pinned(lexa_argument{arg});");
        }
        if OPERATORS.contains(&&**name) {
            put!(out, "#define {} 1", undeclared_macro(index));
        }
        put!(out, "#ifdef {}", undeclared_macro(index));
        put!(out, "extern lexa_word lexa_c{index}({params}) __asm__({});", quoted(name));
        put!(out, "return lexa_c{index}({args});");
        put!(out, "#else");
        put!(out, "#line {} {}", index + 1, quoted(C_CALL_FILE));
        put!(out, "return LEXA_C_RESULT({name}({args}));");
        put!(out, "#endif");
        out.close();
    }
}
