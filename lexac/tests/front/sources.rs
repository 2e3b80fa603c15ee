//! Source files as people save them, and the ways in which they name things.

use crate::{Project, eval};

const PROGRAM: &str = "// café\ndef main() {\n  ~strPrint(\"é\nx\")\n}\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn encodings_and_line_ends_change_nothing() {
    let marked = format!("\u{FEFF}{PROGRAM}");
    let latin1_comment = [b"/* caf\xE9 \x93x\x94 */".as_slice(), PROGRAM.as_bytes()].concat();
    let variants = [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked.replace('\n', "\r\n"), u16::to_be_bytes),
        utf16(PROGRAM, u16::to_le_bytes),
        utf16(PROGRAM, u16::to_be_bytes),
        PROGRAM.replace('\n', "\r\n").into_bytes(),
        PROGRAM.replace('\n', "\r").into_bytes(),
        PROGRAM.replace(' ', "\u{A0}").into_bytes(),
        format!("{PROGRAM}// no last newline").into_bytes(),
        format!("{PROGRAM}\x1A").into_bytes(),
        latin1_comment,
    ];
    for variant in variants {
        eval(variant).prints("é\nx");
    }
}

#[test]
fn legacy_bytes_in_a_string_are_kept() {
    let outcome = eval(b"def main() { val s = \"\xE9\x93\"; ~printInt(~strlen(s)); ~printInt(~strEq(~stringMake(147, 1), ~stringSubStr(s, 1, 2))) }");
    assert_eq!(outcome.stdout, "2\n1\n");
    assert!(outcome.stderr.contains("warning: this text is not UTF-8"));
}

#[test]
fn what_is_not_text_is_named() {
    eval(b"\x7FELF\x02\x01\x01\0\0").fails_with("lexac: cannot read main.lx: it holds NUL bytes");
    eval(b"\xFF\xFEd\0e").fails_with("starts as UTF-16, but is cut short");
    eval(b"\xFF\xFE\0\0d\0\0\0").fails_with("it is in UTF-32");
    eval(b"def main() { \x93x\x94 }").fails_with("`“` is a curly quote");
    eval("").fails_with("main.lx:1:1: error: this program has no `main` function");
    eval("def main() { 0 } /* open").fails_with("this comment has no end");
}

#[test]
fn a_file_is_opened_once_by_any_path() {
    let project =
        Project::new(r#"open "a.lx" open "link.lx" open "tmp/../a.lx" def main() { a() }"#);
    project.write("a.lx", r#"open "main.lx" def a() { ~printInt(1) }"#);
    std::os::unix::fs::symlink("a.lx", project.path("link.lx")).unwrap();
    project.lexac(&["eval", "main.lx"]).prints("1\n");
}

#[test]
fn the_library_is_found_by_its_folder_too() {
    eval(r#"open "../../stdlib/list.lx" def main() { ~printInt(hd(list_range(4, 5))) }"#)
        .prints("4\n");
    eval(r#"open "mine/list.lx" def main() { 0 }"#).fails_with("cannot find the file");
}

#[test]
fn a_program_may_define_the_librarys_names() {
    let program = r#"open "list.lx"
        type maybe = None | Some of int | Pair
        def list_foldl() { 7 }
        def main() {
          ~printInt(list_foldl() + list_length(list_range(1, 3)));
          match hd_opt(list_range(5, 6)) with | Some(x) -> { ~printInt(x) } | _ -> { 0 }
        }"#;
    eval(program).prints("10\n5\n");
    eval(r#"open "queue.lx" def main() { Queue_(0, 0) }"#).fails_with("unknown constructor");
}

#[test]
fn the_words_of_extensions_are_names_elsewhere() {
    let program = "
        def discard(x) { x + 1 }
        def try(finally) { finally }
        def main() {
          val var = 1; val region = 2; val par = 3; val exceptional = newref {4};
          var in = 5;
          region in { ~printInt(var + region + par + exceptional[0] + discard (6) + try(7)) };
          par x = var, y = region in ~printInt(x + y + in)
        }";
    eval(program).prints("24\n8\n");
}

#[test]
fn a_rec_in_an_else_covers_one_expression() {
    let program = "def main() { if 1 then 0 else rec def f() { 1 }; ~printInt(f()); ~printInt(2) }";
    eval(program).prints("2\n");
}
