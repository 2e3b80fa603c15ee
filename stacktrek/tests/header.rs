//! The committed header is what cbindgen makes of the source.

use std::path::Path;
use std::{env, fs};

/// Rust's names, and C's.
const TYPES: &[(&str, &str)] = &[
    ("Action", "trek_action"),
    ("AtomicIsize", "intptr_t"),
    ("AtomicU32", "uint32_t"),
    ("AtomicU64", "uint64_t"),
    ("Body", "trek_body"),
    ("Cache", "trek_cache"),
    ("Clause", "trek_clause"),
    ("Cont", "trek_cont"),
    ("ContTag", "trek_cont_tag"),
    ("Cut", "trek_cut"),
    ("Entry", "trek_entry"),
    ("Exceptions", "trek_exceptions"),
    ("Exit", "trek_exit"),
    ("Footprint", "trek_footprint"),
    ("Frame", "trek_frame"),
    ("Handler", "trek_handler"),
    ("HandlerTag", "trek_handler_tag"),
    ("Hop", "trek_hop"),
    ("Hopper", "trek_hopper"),
    ("Label", "trek_label"),
    ("Landing", "trek_landing"),
    ("Link", "trek_link"),
    ("Outcome", "trek_outcome"),
    ("Pager", "trek_pager"),
    ("PagerWords", "trek_pager_words"),
    ("Protected", "trek_protected"),
    ("Ref", "trek_ref"),
    ("RefTag", "trek_ref_tag"),
    ("Row", "trek_row"),
    ("Saved", "trek_saved"),
    ("Schedule", "trek_schedule"),
    ("Segment", "trek_segment"),
    ("Thread", "trek_thread"),
    ("Translation", "trek_translation"),
    ("Walk", "trek_walk"),
    ("Word", "trek_word"),
];

const CONSTANT_PREFIXES: &[&str] = &[
    "CONTEXT_",
    "FENCE",
    "FORK",
    "HOP_",
    "REDIRECT_",
    "KIND_",
    "LABEL_",
    "OUTCOME_",
    "LINK_",
    "PACKED",
    "PAGED",
    "THAWED",
    "TICKET_",
];

fn generate(root: &Path) -> String {
    let mut config = cbindgen::Config::from_file(root.join("cbindgen.toml")).unwrap();
    config.export.rename.extend(TYPES.iter().map(|&(rust, c)| (rust.into(), c.into())));
    let builder = cbindgen::Builder::new()
        .with_config(config)
        .with_src(root.join("../smmu/src/lib.rs"))
        .with_src(root.join("src/lib.rs"));
    let mut header = Vec::new();
    builder.generate().unwrap().write(&mut header);
    let header = first_paragraphs(&String::from_utf8(header).unwrap());
    header.split("\n\n").filter_map(for_c).collect::<Vec<_>>().join("\n\n")
}

/// Cuts each comment at its first empty line: what follows is about the Rust side.
fn first_paragraphs(header: &str) -> String {
    let mut is_cut = false;
    let is_kept = |line: &&str| {
        is_cut = line.trim() == "//" || (is_cut && line.trim().starts_with("//"));
        !is_cut
    };
    header.split_inclusive('\n').filter(is_kept).collect()
}

/// Keeps only the constants that the inline paths need, with a prefix and a 64-bit type, and
/// leaves out what the assembly defines.
fn for_c(item: &str) -> Option<String> {
    match item.split_once("#define ") {
        Some((_, constant)) if CONSTANT_PREFIXES.iter().any(|it| constant.starts_with(it)) => Some(
            item.replace("#define ", "#define TREK_")
                .replace("(1 <<", "(UINT64_C(1) <<")
                .replace("(ADDRESS_BITS - ", "(TREK_ADDRESS_BITS - TREK_"),
        ),
        Some((_, constant)) if !constant.starts_with("TREK_") => None,
        _ if item.contains("extern ") && item.contains("trek_switch_") => None,
        _ => Some(item.to_owned()),
    }
}

#[test]
fn the_committed_header_has_not_drifted() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let path = root.join("include/stacktrek/generated.h");
    let header = generate(root);
    if env::var_os("UPDATE_HEADER").is_some() {
        fs::write(&path, &header).unwrap();
    }
    assert!(
        fs::read_to_string(&path).unwrap() == header,
        "{} is out of date; run `UPDATE_HEADER=1 cargo test -p stacktrek`",
        path.display()
    );
}
