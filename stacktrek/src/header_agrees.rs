//! A test that clang, as `bindgen` reports it, lays out `stacktrek.h` as rustc lays out this crate.
//! It is in the crate because the types are private.

use std::any::type_name;
use std::collections::BTreeMap;
use std::mem::offset_of;

use syn::{FnArg, ForeignItem, Item, ReturnType, Type};

use crate::{arch, cleanup, continuation, frames, handler, hopper, pager, par, reference};
use crate::{cxx, exception, exception_state, segment, settings, thread, thread_stack};
use crate::{unwinding, walker};

/// What the ABI makes of a parameter or a result.
#[derive(Debug, PartialEq)]
enum Class {
    Nothing,
    NoReturn,
    Bool,
    Pointer,
    Signed(usize),
    Unsigned(usize),
    Struct(usize),
}

fn primitive(name: &str) -> Option<Class> {
    let bytes = |bits: &str| match bits {
        "size" => Some(size_of::<usize>()),
        _ => bits.parse::<usize>().ok().map(|bits| bits / 8),
    };
    match name.split_at(1) {
        ("i", bits) => bytes(bits).map(Class::Signed),
        ("u", bits) => bytes(bits).map(Class::Unsigned),
        _ => (name == "bool").then_some(Class::Bool),
    }
}

fn class_of<T>() -> Class {
    match type_name::<T>() {
        "()" => Class::Nothing,
        "!" => Class::NoReturn,
        name if name == type_name::<smmu::Label>() => Class::Unsigned(size_of::<T>()),
        name if name.starts_with(['*', '&']) || name.contains("fn(") => Class::Pointer,
        name => primitive(name).unwrap_or(Class::Struct(size_of::<T>())),
    }
}

/// The classes of each function's parameters, and then of its result. A `_` stands for a parameter.
macro_rules! signatures {
    ($($abi:literal $module:ident::$name:ident($($parameter:tt),*);)*) => {
        BTreeMap::from([$((
            stringify!($name).to_owned(),
            Signature::classes($module::$name as unsafe extern $abi fn($($parameter),*) -> _),
        )),*])
    };
}

trait Signature {
    fn classes(self) -> Vec<Class>;
}

macro_rules! implement_signature {
    ($abi:literal $(($($parameter:ident),*))*) => {$(
        impl<R, $($parameter),*> Signature for unsafe extern $abi fn($($parameter),*) -> R {
            fn classes(self) -> Vec<Class> {
                vec![$(class_of::<$parameter>(),)* class_of::<R>()]
            }
        }
    )*};
}
implement_signature!("C"()(A)(A, B)(A, B, C)(A, B, C, D));
implement_signature!("C-unwind"(A)(A, B)(A, B, C)(A, B, C, D));

/// Sizes, alignments and offsets, under the captions that `bindgen` gives them.
macro_rules! layouts {
    ($($c:ident = $rust:ty { $($field:ident),* })*) => {
        [$(
            (concat!("Size of ", stringify!($c)), size_of::<$rust>()),
            (concat!("Alignment of ", stringify!($c)), align_of::<$rust>()),
            $((
                concat!("Offset of field: ", stringify!($c), "::", stringify!($field)),
                offset_of!($rust, $field),
            ),)*
        )*]
    };
}

struct Header {
    layouts: BTreeMap<String, usize>,
    items: Vec<Item>,
}

impl Header {
    fn read() -> Header {
        let bindings = bindgen::builder()
            .header(concat!(env!("CARGO_MANIFEST_DIR"), "/include/stacktrek.h"))
            .allowlist_item("trek_.*|TREK_CONTEXT_SIZE|TREK_ADDRESS_BITS")
            .enable_function_attribute_detection()
            .formatter(bindgen::Formatter::None)
            .generate()
            .expect("clang reads stacktrek.h")
            .to_string();
        // Each is asserted as `["caption"][what Rust finds - 8usize];`.
        let assertion = |text: &str| {
            let (caption, rest) = text.split_once('"')?;
            let number = rest.split_once("usize]")?.0.rsplit_once('-')?.1;
            Some((caption.to_owned(), number.trim().parse().ok()?))
        };
        let layouts = bindings.split("[\"").skip(1).filter_map(assertion).collect();
        Header { layouts, items: syn::parse_file(&bindings).expect("bindgen writes Rust").items }
    }

    fn class_of(&self, c_type: &Type) -> Class {
        let name = match c_type {
            Type::Path(path) => path.path.segments.last().unwrap().ident.to_string(),
            Type::Never(_) => return Class::NoReturn,
            _ => return Class::Pointer,
        };
        let aliased = self.items.iter().find_map(|item| match item {
            Item::Type(alias) if alias.ident == name => Some(self.class_of(&alias.ty)),
            _ => None,
        });
        aliased.or_else(|| primitive(&name)).unwrap_or_else(|| match name.as_str() {
            "Option" => Class::Pointer,
            _ => Class::Struct(self.layouts[&format!("Size of {name}")]),
        })
    }

    fn classes(&self, signature: &syn::Signature) -> Vec<Class> {
        let parameters = signature.inputs.iter().filter_map(|input| match input {
            FnArg::Typed(parameter) => Some(self.class_of(&parameter.ty)),
            FnArg::Receiver(_) => None,
        });
        let result = match &signature.output {
            ReturnType::Default => Class::Nothing,
            ReturnType::Type(_, result) => self.class_of(result),
        };
        parameters.chain([result]).collect()
    }

    fn signatures(&self) -> BTreeMap<String, Vec<Class>> {
        let declarations = self.items.iter().flat_map(|item| match item {
            Item::ForeignMod(block) => &block.items[..],
            _ => &[],
        });
        let signature = |declaration: &ForeignItem| match declaration {
            ForeignItem::Fn(function) => {
                Some((function.sig.ident.to_string(), self.classes(&function.sig)))
            }
            _ => None,
        };
        declarations.filter_map(signature).collect()
    }
}

#[test]
fn c_and_rust_agree_on_every_layout() {
    let in_rust = layouts! {
        trek_cache = smmu::Cache { free, room, size, sweeps }
        trek_clause = handler::Clause { function, kind }
        trek_cut = frames::Cut { sp, slot }
        trek_entry = smmu::Entry { label, depth, value }
        trek_exceptions = cxx::Exceptions { caught, uncaught }
        trek_exit = thread::Exit { handler, operation, value }
        trek_frame = handler::Frame { clauses, env, count, landing }
        trek_hop = hopper::Hop { from, to, kind }
        trek_hopper = hopper::Hopper { hops, count, redirect, arguments, landing }
        trek_landing = arch::Landing { offset }
        trek_outcome = arch::Outcome { value, code }
        trek_pager = pager::Pager { underflow, land, leave, release }
        trek_row = hopper::Row { return_address, hopper, frame_size, saves }
        trek_schedule = smmu::Schedule { countdown }
        trek_segment = smmu::Segment {
            sp, parent, leaf, label, base, label_count, hooks, is_copy, kind, ticket, owner, top,
            size, next_free, next_label, cleanup, labels, label_capacity, position, limit,
            first_uncopied, floor, pager
        }
        trek_thread = thread::Thread {
            current, tail, fences, forks, root, plain_root, exceptions, cache, exit, signal_stack,
            absent_registers, has_sought_cxx_runtime
        }
        trek_translation = segment::Translation { segment, address }
        trek_footprint = walker::Footprint { offset, return_address }
        trek_walk = walker::Walk {
            clue, hop, segment, depth, arguments, return_address, saved, clause, value
        }
    };
    let mut in_c = Header::read().layouts;
    for (caption, number) in in_rust {
        assert_eq!(in_c.remove(caption), Some(number), "{caption}");
    }
    // The other fields of the first two are smmu's own, and a root frame is the header's.
    let others = ["trek_cache::", "trek_schedule::", "root_frame"];
    in_c.retain(|caption, _| !others.iter().any(|other| caption.contains(other)));
    assert!(in_c.is_empty(), "add these to the list above: {in_c:?}");
}

#[test]
fn c_and_rust_agree_on_the_machine() {
    let header = Header::read();
    let constant = |name: &str| {
        header.items.iter().find_map(|item| match item {
            Item::Const(constant) if constant.ident == name => match &*constant.expr {
                syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Int(it), .. }) => {
                    it.base10_parse().ok()
                }
                _ => None,
            },
            _ => None,
        })
    };
    assert_eq!(constant("TREK_CONTEXT_SIZE"), Some(arch::CONTEXT_SIZE));
    assert_eq!(constant("TREK_ADDRESS_BITS"), Some(smmu::ADDRESS_BITS as usize));
}

#[test]
fn c_and_rust_agree_on_every_signature() {
    let in_rust = signatures! {
        "C" cleanup::trek_cleanup_under_discard(_, _);
        "C-unwind" cleanup::trek_finally(_, _, _);
        "C-unwind" cleanup::trek_finally_owning(_, _, _, _);
        "C-unwind" cleanup::trek_holding(_, _, _, _);
        "C" continuation::trek_cont_prepare(_, _, _);
        "C-unwind" continuation::trek_discard(_);
        "C-unwind" continuation::trek_drop(_);
        "C" continuation::trek_pack(_);
        "C-unwind" continuation::trek_resume(_, _);
        "C-unwind" continuation::trek_resume_final(_, _);
        "C" continuation::trek_resume_final_tail(_, _);
        "C" continuation::trek_resume_tail(_, _);
        "C-unwind" continuation::trek_resume_target(_, _);
        "C-unwind" exception::trek_rethrow(_, _);
        "C" exception_state::trek_seek_cxx_runtime();
        "C" exception_state::trek_end_exceptions();
        "C" frames::trek_frames_cut(_, _, _, _);
        "C-unwind" handler::trek_handle(_, _, _, _);
        "C-unwind" handler::trek_raise(_, _, _);
        "C-unwind" handler::trek_raise_checked(_, _, _);
        "C" handler::trek_refuse_operation(_, _);
        "C" hopper::trek_configure_rows(_, _);
        "C" pager::trek_configure_pager(_, _);
        "C-unwind" par::trek_par(_, _, _, _);
        "C" reference::trek_deref(_);
        "C" reference::trek_ref_of(_);
        "C" segment::trek_label_make(_);
        "C" segment::trek_label_push(_, _, _);
        "C" segment::trek_label_reserve(_, _);
        "C" segment::trek_label_translate(_, _, _);
        "C" segment::trek_refuse_if_signing();
        "C" segment::trek_segment_bytes(_);
        "C" segment::trek_segment_can_move(_);
        "C" segment::trek_segment_drop(_);
        "C" segment::trek_segment_get();
        "C" segment::trek_segment_get_filled(_);
        "C" segment::trek_segment_pack(_, _);
        "C" settings::trek_configure(_, _, _);
        "C" settings::trek_is_stressed();
        "C" thread::trek_live_stacks();
        "C" thread::trek_reserve(_);
        "C" thread::trek_set_stack_size(_);
        "C" thread::trek_sweep();
        "C" thread::trek_trim();
        "C-unwind" thread_stack::trek_on_thread_stack(_, _);
        "C-unwind" unwinding::trek_cont_unwind(_);
        "C" unwinding::trek_refuse_yield();
        "C-unwind" unwinding::trek_unwind(_);
        "C" walker::trek_walk_abort(_);
        "C" walker::trek_walk_find(_);
        "C" walker::trek_walk_trace(_, _, _, _);
        // Assembly, which each side declares for itself.
        "C" arch::trek_switch_guard(_, _, _, _);
    };
    let mut in_c = Header::read().signatures();
    for (name, classes) in in_rust {
        assert_eq!(in_c.remove(&name), Some(classes), "{name}");
    }
    // Assembly that only C names.
    in_c.remove("trek_switch_resume_last");
    in_c.remove("trek_switch_underflow");
    assert!(in_c.is_empty(), "add these to the list above: {in_c:?}");
}
