//! Random programs print the same under `lexac eval` and compiled.
//!
//! A seed gives one program of many scenarios, and the program's argument selects one. Set
//! `LEXA_SEEDS=100..200` to try other seeds. A scenario that fails is shrunk and saved.

pub mod bulk;
mod generator;
mod handlers;
pub mod indexing;
mod scenario;

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::Range;
use std::path::Path;

use crate::support::*;
use bulk::Batch;
use generator::{Features, Generator};
use scenario::{Scenario, prelude, program};

const DEFAULT_SEEDS: Range<u64> = 0..8;
const SEARCH_SEEDS: Range<u64> = 0..6;
/// Compiling is the costly part, so only the liveliest of a seed's short scenarios get there.
const CANDIDATES: usize = 32;
const MOST_CANDIDATES: usize = 256;
const MOST_BYTES: usize = 6000;
const SMALL_PROGRAM_BYTES: usize = 900;
const SOUND_SCENARIOS: usize = 6;
const MISUSED_SCENARIOS: usize = 2;
/// Each costs a compilation.
const SHRINK_ATTEMPTS: usize = 100;

/// What the interpreter makes of a scenario.
enum Verdict {
    Prints(String),
    /// After printing this.
    Misuse(String),
    /// It ends, but copies of copies made it too long.
    TooLong,
    Invalid(String),
}

fn is_misuse(error: &str) -> bool {
    let misuses = ["is not active", "already used up", "`par`", "under `discard`"];
    misuses.iter().any(|misuse| error.contains(misuse))
}

fn judge(scenario: &Scenario) -> Verdict {
    let source = Scratch::new("scenario.lx", &program(&[scenario]));
    let outcome = eval_briefly(&source.path);
    let cause = outcome.cause();
    match outcome.status {
        Some(0) => Verdict::Prints(outcome.stdout),
        Some(1) if !outcome.stdout.is_empty() && is_misuse(cause) => {
            Verdict::Misuse(outcome.stdout)
        }
        Some(124) => Verdict::TooLong,
        _ => Verdict::Invalid(outcome.stderr),
    }
}

/// How scenario `index` of `executable` differs from the interpreter's verdict, if it does.
fn disagreement(executable: &Executable, index: usize, verdict: &Verdict) -> Option<String> {
    let (expected, status) = match verdict {
        Verdict::Prints(output) => (output, 0),
        Verdict::Misuse(output) => (output, 1),
        Verdict::TooLong | Verdict::Invalid(_) => return None,
    };
    EVERY_SWITCH.into_iter().find_map(|switches| {
        let mut command = executable.limited(20);
        let outcome = Outcome::of(command.arg(index.to_string()).envs(switches.iter().copied()));
        (outcome.stdout != *expected || outcome.status != Some(status)).then(|| {
            format!(
                "{switches:?}: {}; expected status {status}, got {:?}; stderr {:?}",
                first_difference(expected, &outcome.stdout),
                outcome.status,
                outcome.stderr,
            )
        })
    })
}

/// Misuse is caught only under `--checked`, and when it happens in parallel copies is a race.
fn applies(verdict: &Verdict, flags: &[&str], features: Features) -> bool {
    match verdict {
        Verdict::Prints(_) => true,
        Verdict::Misuse(_) => flags == CHECKED && !features.parallel_copies,
        Verdict::TooLong | Verdict::Invalid(_) => false,
    }
}

/// A program that shows the disagreement on scenario `index`, as small as we can make it.
fn reduce(scenarios: &[&Scenario], index: usize, flags: &[&str], features: Features) -> String {
    let mut attempts = 0;
    let mut fails_alone = |scenario: &Scenario| {
        if attempts == SHRINK_ATTEMPTS {
            return None;
        }
        let verdict = Some(judge(scenario)).filter(|verdict| applies(verdict, flags, features))?;
        attempts += 1;
        let source = Scratch::new("shrunk.lx", &program(&[scenario]));
        disagreement(&Executable::try_build(&source.path, flags).ok()?, 0, &verdict)
    };
    match scenarios[index].shrink(&mut fails_alone) {
        Some((small, how)) => format!("// {flags:?}, argument 0, {how}\n{}", program(&[&small])),
        None => format!("// {flags:?}, argument {index}\n{}", program(scenarios)),
    }
}

fn save(seed: u64, text: &str) -> String {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("random_{seed}.lx"));
    std::fs::write(&path, text).unwrap();
    format!("seed {seed}, saved as {}", path.display())
}

fn generate(seed: u64, features: Features) -> Vec<(Scenario, Verdict)> {
    let mut generator = Generator::new(seed, features);
    let candidates = std::iter::repeat_with(|| generator.scenario());
    let (mut sound, mut misused) = (Vec::new(), Vec::new());
    let is_scoped = |scenario: &Scenario| {
        generated_c(&Scratch::new("search.lx", &program(&[scenario])).path).contains(REPLAY)
    };
    let short = candidates.filter(|it| it.items.len() <= MOST_BYTES).take(MOST_CANDIDATES);
    for (tried, scenario) in short.enumerate() {
        if tried >= CANDIDATES && sound.len() >= SOUND_SCENARIOS {
            break;
        }
        match judge(&scenario) {
            Verdict::Prints(_) if features.searches && !is_scoped(&scenario) => {}
            Verdict::Prints(output) => sound.push((scenario, output)),
            verdict @ Verdict::Misuse(_) => misused.push((scenario, verdict)),
            Verdict::TooLong => {}
            Verdict::Invalid(stderr) => panic!("{}\n{stderr}", save(seed, &program(&[&scenario]))),
        }
    }
    assert!(sound.len() >= SOUND_SCENARIOS, "seed {seed} gives too few sound scenarios");
    // A silent scenario shows only its value, where more digits mean more work.
    let variety = |output: &str| (output.lines().collect::<HashSet<_>>().len(), output.len());
    sound.sort_by_cached_key(|(_, output)| Reverse(variety(output)));
    let sound = sound.into_iter().map(|(scenario, output)| (scenario, Verdict::Prints(output)));
    sound.take(SOUND_SCENARIOS).chain(misused.into_iter().take(MISUSED_SCENARIOS)).collect()
}

fn compare(
    seed: u64,
    features: Features,
    builds: &[&[&str]],
    judged: &[(Scenario, Verdict)],
) -> Result<(), String> {
    for &flags in builds {
        let (scenarios, verdicts): (Vec<&Scenario>, Vec<&Verdict>) = judged
            .iter()
            .filter(|(_, verdict)| applies(verdict, flags, features))
            .map(|(scenario, verdict)| (scenario, verdict))
            .unzip();
        let text = program(&scenarios);
        let executable = Executable::try_build(&Scratch::new("random.lx", &text).path, flags)
            .map_err(|outcome| format!("{}: {flags:?}\n{}", save(seed, &text), outcome.stderr))?;
        for (index, verdict) in verdicts.into_iter().enumerate() {
            if let Some(how) = disagreement(&executable, index, verdict) {
                let reduced = reduce(&scenarios, index, flags, features);
                return Err(format!("{}: {flags:?} {how}", save(seed, &reduced)));
            }
        }
    }
    Ok(())
}

fn check(seed: u64, features: Features, builds: &[&[&str]], report: &mut Report) {
    if let Err(failure) = compare(seed, features, builds, &generate(seed, features)) {
        eprintln!("{failure}");
        report.fail(failure);
    }
}

#[test]
fn random_programs_compiled() {
    let mut report = Report::default();
    for seed in seeds(DEFAULT_SEEDS) {
        let skips = random_skips(seed);
        let skipping: Vec<_> = ["-O1"].into_iter().chain(skips.as_deref()).collect();
        check(seed, Features::of(seed), &[&skipping, OPTIMISED, CHECKED], &mut report);
    }
}

#[test]
fn random_searches_compiled() {
    let mut report = Report::default();
    for seed in seeds(SEARCH_SEEDS) {
        check(seed, Features::of_searches(seed), &[UNOPTIMISED, OPTIMISED], &mut report);
    }
}

#[test]
fn small_programs_in_bulk() {
    let mut report = Report::default();
    let compilers = compilers();
    for seed in seeds(0..2) {
        let mut generator = Generator::new(seed, Features::of(seed));
        let scenarios = std::iter::repeat_with(|| generator.small_scenario().into_program());
        let mut programs = scenarios.filter(|program| program.items.len() <= SMALL_PROGRAM_BYTES);
        let batch = Batch::gather(
            format!("small_untyped_{seed}"),
            prelude(),
            || programs.next().unwrap(),
            |_, error| is_misuse(error),
        );
        // Each compiler builds every program. They take turns, out of step with the features.
        let turn = (seed + seed / 8) as usize;
        let [one, other] = [turn, turn + 1].map(|it| &*compilers[it % compilers.len()]);
        batch.check(str::to_owned, &["-O3", one], &mut report);
        let skips = random_skips(seed);
        let mut flags =
            [&["-O1"], UNOPTIMISED, &["-O1"], CHECKED][(seed / 8 % 4) as usize].to_vec();
        flags.extend([other].into_iter().chain(skips.as_deref()));
        batch.check(str::to_owned, &flags, &mut report);
    }
}
