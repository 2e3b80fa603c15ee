//! Programs that reach the limits of the walk. Those that need only an output are in `cases`.

use crate::support::*;

const KEEPS_FRAME: &str = "warning: this recursive tail call keeps its frame";

/// The lines of `source` that have that warning.
fn warned_lines(source: &std::path::Path) -> Vec<usize> {
    let outcome = Outcome::of(command(LEXAC).arg("check").arg(source));
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    let places = outcome.stderr.lines().filter_map(|line| line.split_once(KEEPS_FRAME));
    places.map(|(place, _)| place.rsplit(':').nth(2).unwrap().parse().unwrap()).collect()
}

fn prints_in_every_build(text: &str, builds: &[&[&str]], expected: &str) {
    let (source, mut report) = (Scratch::new("program.lx", text), Report::default());
    report.prints(&eval(&source.path, &[]), expected);
    for flags in builds {
        report.prints(&Executable::build(&source.path, flags).run(&[], PLAIN), expected);
    }
}

#[test]
fn swapped_labels_are_followed_and_warned_of() {
    let (source, mut report) = (test_program("exceptional/swapped.lx"), Report::default());
    assert_eq!(warned_lines(&source), [5, 9, 13]);
    for flags in [UNOPTIMISED, OPTIMISED] {
        let executable = Executable::build(&source, flags);
        for (steps, expected) in
            [("0", "7\n8\n-9\n"), ("1", "-7\n-8\n-9\n"), ("9998", "7\n-8\n-9\n")]
        {
            report.prints(&executable.run(&[steps], PLAIN), expected);
        }
    }
}

#[test]
fn a_retry_loop_runs_in_constant_stack() {
    let (source, mut report) = (test_program("exceptional/retry.lx"), Report::default());
    assert_eq!(warned_lines(&source), []);
    for flags in [UNOPTIMISED, OPTIMISED] {
        let executable = Executable::build(&source, flags);
        let outcome = executable.run(&["200000"], &[("STACKTREK_STACK_SIZE", "64K")]);
        report.prints(&outcome, "200000\n5\n0\n");
    }
}

#[test]
fn a_remembered_walk_is_used_only_under_the_same_frames() {
    let source = test_program("exceptional/remembered.lx");
    let expected = eval(&source, &[]).stdout;
    assert_eq!(expected.lines().count(), 12);
    for flags in [UNOPTIMISED, OPTIMISED] {
        Report::default().prints(&Executable::build(&source, flags).run(&[], PLAIN), &expected);
    }
}

#[test]
fn there_is_no_limit_of_sixteen_effects_or_labels() {
    const COUNT: usize = 40;
    let each = |separator: &str, item: &dyn Fn(usize) -> String| {
        (0..COUNT).map(item).collect::<Vec<_>>().join(separator)
    };
    // Each step of the recursion moves the labels of E0 along by one.
    let text = format!(
        "{effects}
        def turn[{same}, {distinct}](n: int): int {{
          if n == 0 then ({raises}) else turn[{rotated}, {kept}](n - 1) + 1
        }}
        def main(): int {{ handle {{ turn[{unrotated}, {kept}](3) }} {handlers}; 0 }}",
        effects = each("\n", &|i| format!("exceptional effect E{i} {{ dcl ask: () -> int }}")),
        same = each(", ", &|i| format!("a{i}: E0")),
        distinct = each(", ", &|i| format!("b{i}: E{i}")),
        raises = each("; ", &|i| format!("~printInt(raise a{i}.ask() + raise b{i}.ask())")),
        rotated = each(", ", &|i| format!("a{}", (i + 1) % COUNT)),
        unrotated = each(", ", &|i| format!("a{i}")),
        kept = each(", ", &|i| format!("b{i}")),
        handlers = each("\n", &|i| format!(
            "with a{i}: E0 {{ def ask() {{ {i} }} }} with b{i}: E{i} {{ def ask() {{ {i}00 }} }}"
        )),
    );
    let expected = each("", &|i| format!("{}\n", (i + 3) % COUNT + 100 * i));
    prints_in_every_build(&text, &[UNOPTIMISED, OPTIMISED], &expected);
}

/// clang probes a frame this large in a loop, during which its CFI leaves the stack pointer.
#[test]
fn a_walk_crosses_a_frame_of_many_pages() {
    let locals: String = (0..6000).map(|i| format!("val x{i} = n + {i};\n")).collect();
    let text = format!(
        "exceptional effect Ask {{ dcl ask: (int) -> int }}
        def large[h: Ask](n: int): int {{ {locals} 1 + raise h.ask(x5) }}
        def main(): int {{ ~printInt(handle {{ large[h](1) }} with h: Ask {{ def ask(x) {{ x }} }}) }}"
    );
    prints_in_every_build(&text, &[UNOPTIMISED], "7\n");
}

#[test]
fn a_walk_crosses_frame_pointers_but_stops_at_a_frame_of_c() {
    let (source, mut report) = (test_program("exceptional/frames.lx"), Report::default());
    for cc in compilers() {
        let executable = Executable::build(&source, &["-O3", "-g", &cc]);
        report.prints(&executable.run(&["0"], PLAIN), "3\n3\n");
        let outcome = executable.run(&["1"], PLAIN);
        let stopped = outcome.status != Some(0) && outcome.stdout == "4\n";
        let explained = outcome.stderr.contains("met a frame that has no row in the hopper table");
        report.require(stopped && explained, &outcome, "expected 4, and then a refusal");
    }
}

#[test]
fn only_the_handlers_that_a_walk_could_miss_are_passed() {
    let c = generated_c(&in_repository("lexac/tests/cases/exceptional_passed.lx"));
    let throws = c.lines().filter(|line| line.contains("lexa_throw") && !line.ends_with('{'));
    let [throw] = throws.collect::<Vec<_>>()[..] else { panic!("expected one walk:\n{c}") };
    assert!(throw.contains("exceptional_passed.lx:35\""), "expected it in `checked_half`: {throw}");
}

#[test]
fn a_handler_has_ended_when_a_walk_runs_the_abort_clause_beside_it() {
    let text = "exceptional effect Stop { dcl stop: () -> int }
        effect Ask { dcl ask: () -> int }
        def main(): int {
          val cell: ref<any> = newref {0};
          handle { cell[0] := a; raise e.stop() }
          with e: Stop { exc stop() { raise (cell[0]).ask() } }
          with a: Ask { def ask() { 0 } }
        }";
    let source = Scratch::new("program.lx", text);
    let outcome = Executable::build(&source.path, OPTIMISED).run(&[], PLAIN);
    assert!(outcome.stderr.contains("this handler is not active"), "{outcome:?}");
}
