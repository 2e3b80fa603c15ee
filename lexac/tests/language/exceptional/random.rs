//! Random typed programs print the same under `lexac eval`, and compiled with and without the word
//! `exceptional`. Set `LEXA_SEEDS=100..200` to try other seeds.

use std::path::Path;

use super::generator::{Generator, SCENARIOS, prelude, program};
use super::without_exceptional;
use crate::random::bulk::Batch;
use crate::support::*;

/// Whether `error` is one that the types do not rule out in `text`. A probe goes behind them.
fn is_misuse(text: &str, error: &str) -> bool {
    ["already used up", "under `discard`"].iter().any(|misuse| error.contains(misuse))
        || error.contains("variable is not active") && text.contains("probe")
}

/// The arguments that select the scenarios that are free of misuse, with their outputs.
fn expectations(source: &Path, report: &mut Report) -> Vec<(String, String)> {
    let judge = |index: usize| {
        let outcome = eval(source, &[&index.to_string()]);
        let is_misuse = is_misuse(&read(source), &outcome.stderr);
        report.require(outcome.status == Some(0) || is_misuse, &outcome, "expected it to run");
        (outcome.status == Some(0)).then(|| (index.to_string(), outcome.stdout))
    };
    (0..SCENARIOS).filter_map(judge).collect()
}

fn compare(source: &Path, flags: &[&str], expected: &[(String, String)], report: &mut Report) {
    let Some(executable) = report.build(source, flags) else { return };
    for (argument, output) in expected {
        for switches in EVERY_SWITCH {
            report.prints(&executable.run(&[argument], switches), output);
        }
    }
}

#[test]
fn random_programs_print_the_same_with_and_without_exceptional() {
    let mut report = Report::default();
    let (mut total, mut sound) = (0, 0);
    let compilers = compilers();
    for seed in seeds(0..4) {
        // The files stay, for whoever reads a failure.
        let text = program(seed);
        let [walked, passed] = [("walked", text.clone()), ("passed", without_exceptional(&text))]
            .map(|(name, text)| {
                let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}_{seed}.lx"));
                std::fs::write(&path, text).unwrap();
                path
            });
        let expected = expectations(&walked, &mut report);
        (total, sound) = (total + SCENARIOS, sound + expected.len());
        // Seeds take turns at the compilers, and at the level for passed handlers.
        let turn = seed as usize;
        let cc = &compilers[turn % compilers.len()];
        compare(&walked, &["-O0", cc], &expected, &mut report);
        compare(&walked, &["-O3", cc], &expected, &mut report);
        compare(&passed, &[["-O0", "-O3"][turn / 2 % 2], cc], &expected, &mut report);
    }
    println!("{sound} of {total} scenarios were free of misuse");
    assert!(2 * sound > total, "the generator makes too few sound programs to test much");
}

#[test]
fn small_programs_in_bulk() {
    let mut report = Report::default();
    let compilers = compilers();
    for seed in seeds(0..4) {
        let mut generator = Generator::new(seed);
        let batch = Batch::gather(
            format!("small_typed_{seed}"),
            prelude(),
            || generator.small_program(),
            |program, error| is_misuse(&program.items, error),
        );
        // Each compiler builds every program. They take turns at optimising it.
        let turn = seed as usize;
        let [one, other] = [turn, turn + 1].map(|it| &*compilers[it % compilers.len()]);
        batch.check(str::to_owned, &["-O3", one], &mut report);
        let edit = [str::to_owned, without_exceptional][turn / 2 % 2];
        let skips = random_skips(seed);
        let flags: Vec<_> =
            [["-O0", "-O1"][turn / 4 % 2], other].into_iter().chain(skips.as_deref()).collect();
        batch.check(edit, &flags, &mut report);
    }
}
