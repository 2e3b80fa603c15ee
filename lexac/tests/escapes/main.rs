//! A typed program with no warning never meets an inactive capability under `lexac eval`.
//!
//! A seed gives one program. Set `LEXA_SEEDS=0..20000` to try others, and `LEXA_COMPILER` to the
//! path of another `lexac` to try that. A program that fails is saved.

mod generator;
mod handlers;
mod scope;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::process::Command;

const DEFAULT_SEEDS: Range<u64> = 0..300;
/// Only a hang takes this long.
const PATIENCE_SECONDS: &str = "20";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    Refused,
    Accepted,
    WarnedAndRuns,
    WarnedAndEscapes,
    /// With no warning.
    Escapes,
    /// The generator or the compiler has some other fault.
    Invalid,
}

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("LEXA_SEEDS") else { return DEFAULT_SEEDS };
    let parse = || text.split_once("..").and_then(|(a, b)| Some(a.parse().ok()?..b.parse().ok()?));
    parse().expect("LEXA_SEEDS is a range, such as 100..200")
}

/// Also gives all that `lexac eval` said.
fn judge(source: &Path) -> (Verdict, String) {
    let lexac = std::env::var_os("LEXA_COMPILER").unwrap_or(env!("CARGO_BIN_EXE_lexac").into());
    let output = Command::new("timeout")
        .arg(PATIENCE_SECONDS)
        .arg(lexac)
        .arg("eval")
        .arg(source)
        .output()
        .unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| stderr.contains(phrase));
    let escapes = ["handler", "variable", "region"].iter().any(|what| {
        says(&[&format!("this {what} is not active"), &format!("this {what} is outside the `par`")])
    });
    // Types do not count resumes, nor tell one kind of clause from another.
    let ends = output.status.success() || says(&["is already used up", "under `discard`"]);
    let verdict = match says(&[": warning: "]) {
        false if escapes => Verdict::Escapes,
        true if escapes => Verdict::WarnedAndEscapes,
        false if ends => Verdict::Accepted,
        true if ends => Verdict::WarnedAndRuns,
        _ if says(&["` escapes ", "outside the code that raised", "`par` branch"]) => {
            Verdict::Refused
        }
        _ => Verdict::Invalid,
    };
    (verdict, stderr)
}

#[test]
fn no_capability_escapes_without_a_warning() {
    let scratch = tempfile::tempdir().unwrap();
    let source = scratch.path().join("main.lx");
    let (mut counts, mut failures) = (BTreeMap::<_, usize>::new(), Vec::new());
    for seed in seeds() {
        std::fs::write(&source, generator::program(seed)).unwrap();
        let (verdict, stderr) = judge(&source);
        *counts.entry(verdict).or_default() += 1;
        if matches!(verdict, Verdict::Escapes | Verdict::Invalid) {
            let saved = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("escape_{seed}.lx"));
            std::fs::copy(&source, &saved).unwrap();
            failures.push(format!("{}: {}", saved.display(), stderr.lines().next().unwrap_or("")));
        }
    }
    println!("{counts:?}");
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    if seeds() == DEFAULT_SEEDS {
        // Otherwise the property would hold for want of trying.
        let percent = |verdict| 100 * counts.get(&verdict).unwrap_or(&0) / seeds().count();
        assert!(percent(Verdict::Accepted) >= 40 && percent(Verdict::WarnedAndEscapes) >= 2);
    }
}
