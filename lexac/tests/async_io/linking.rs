//! Only programs that open `async.lx` need libuv.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::*;

const WITH: &str = "open \"async.lx\"\ndef main() { async_run(fun(_) { 0 }) }";
const WITHOUT: &str = "open \"effects.lx\"\ndef main() { 0 }";

/// Builds with a clang that answers as it does without libuv, if an argument fits `pattern`.
fn build_lacking(text: &str, pattern: &str, complaint: &str) -> Result<Executable, Outcome> {
    let script = format!(
        "#!/bin/sh\ncase \"$*\" in {pattern}) echo \"{complaint}\" >&2; exit 1;; esac\n\
         exec clang \"$@\"\n"
    );
    let (compiler, source) = (Scratch::new("cc", &script), Scratch::new("program.lx", text));
    fs::set_permissions(&compiler.path, fs::Permissions::from_mode(0o755)).unwrap();
    Executable::try_build(&source.path, &["-O0", "--cc", compiler.path.to_str().unwrap()])
}

#[test]
fn a_missing_libuv_gets_one_line_and_stops_no_other_program() {
    for (pattern, complaint) in [
        ("*/async/whole.c*", "glue.h:15:10: fatal error: 'uv.h' file not found"),
        ("*' -luv '*", "/usr/bin/ld: cannot find -luv: No such file or directory"),
    ] {
        let stderr = build_lacking(WITH, pattern, complaint).err().unwrap().stderr;
        assert!(stderr.contains("sudo apt install libuv1-dev"), "{stderr}");
        assert_eq!(stderr.lines().count(), 1, "{stderr}");
        assert!(build_lacking(WITHOUT, pattern, complaint).is_ok());
    }
}

#[test]
fn only_a_program_that_opens_the_file_links_libuv() {
    for (text, is_linked) in [(WITH, true), (WITHOUT, false)] {
        let executable = Executable::build(&Scratch::new("program.lx", text).path, UNOPTIMISED);
        let libraries = Outcome::of(command("readelf").arg("-d").arg(&executable.path)).stdout;
        assert_eq!(libraries.contains("libuv"), is_linked, "{libraries}");
    }
}
