//! A test that clang, as `bindgen` reports it, lays out `stacktrek.h` as rustc lays out this crate.
//! It is in the crate because the types are private.

use std::any::type_name;
use std::collections::BTreeMap;
use std::mem::offset_of;

use syn::{FnArg, ForeignItem, Item, ReturnType, Type};

use crate::{arch, cleanup, continuation, frames, handler, hopper, pager, par, reference};
use crate::{segment, settings, thread, walker};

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
    ($($module:ident::$name:ident($($parameter:tt),*);)*) => {
        BTreeMap::from([$((
            stringify!($name).to_owned(),
            Signature::classes($module::$name as unsafe extern "C" fn($($parameter),*) -> _),
        )),*])
    };
}

trait Signature {
    fn classes(self) -> Vec<Class>;
}

macro_rules! implement_signature {
    ($(($($parameter:ident),*))*) => {$(
        impl<R, $($parameter),*> Signature for unsafe extern "C" fn($($parameter),*) -> R {
            fn classes(self) -> Vec<Class> {
                vec![$(class_of::<$parameter>(),)* class_of::<R>()]
            }
        }
    )*};
}
implement_signature!(()(A)(A, B)(A, B, C)(A, B, C, D));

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
            .allowlist_item("trek_.*")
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
            current, tail, fences, forks, root, cache, exit, signal_stack, absent_registers
        }
        trek_translation = segment::Translation { segment, address }
        trek_footprint = walker::Footprint { offset, return_address }
        trek_walk = walker::Walk {
            clue, hop, segment, depth, arguments, saved, clause, value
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
fn c_and_rust_agree_on_every_signature() {
    let in_rust = signatures! {
        cleanup::trek_cleanup_under_discard(_, _);
        cleanup::trek_finally(_, _, _);
        continuation::trek_cont_prepare(_, _, _);
        continuation::trek_discard(_);
        continuation::trek_drop(_);
        continuation::trek_pack(_);
        continuation::trek_resume(_, _);
        continuation::trek_resume_final(_, _);
        continuation::trek_resume_final_tail(_, _);
        continuation::trek_resume_tail(_, _);
        continuation::trek_resume_target(_, _);
        frames::trek_frames_cut(_, _, _, _);
        handler::trek_handle(_, _, _, _);
        handler::trek_raise(_, _, _);
        handler::trek_raise_checked(_, _, _);
        handler::trek_refuse_operation(_, _);
        hopper::trek_configure_rows(_, _);
        pager::trek_configure_pager(_, _);
        par::trek_par(_, _, _, _);
        reference::trek_deref(_);
        reference::trek_ref_of(_);
        segment::trek_label_make(_);
        segment::trek_label_push(_, _, _);
        segment::trek_label_reserve(_, _);
        segment::trek_label_translate(_, _, _);
        segment::trek_segment_bytes(_);
        segment::trek_segment_can_move(_);
        segment::trek_segment_drop(_);
        segment::trek_segment_get();
        segment::trek_segment_get_filled(_);
        segment::trek_segment_pack(_, _);
        settings::trek_configure(_, _);
        settings::trek_is_stressed();
        thread::trek_live_stacks();
        thread::trek_set_stack_size(_);
        thread::trek_sweep();
        thread::trek_trim();
        walker::trek_walk_abort(_);
        walker::trek_walk_find(_);
        walker::trek_walk_trace(_, _, _, _);
        // Assembly, which each side declares for itself.
        arch::trek_switch_guard(_, _, _, _);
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
