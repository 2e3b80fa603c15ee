//! Variables that free their old continuation when they are assigned: which do, and which must not.

use crate::support::*;

const RELEASE: &str = "lexa_release(";

/// It saves twice, and goes back to each point once.
const PROGRAM: &str = "
effect Point { dcl save dcl retry }
def steps(tries, h) {
  val a = raise h.save();
  if (tries[0] := tries[0] + 1) == 1 then raise h.retry() else 0;
  val b = raise h.save();
  if (tries[0] := tries[0] + 1) == 3 then raise h.retry() else 10 * a + b
}
def main() {
  var saved = 0;
  var other = 0;
  val cell = newref {0};
  val forget = fun() { saved := 0 };
  ~printInt(handle { steps(newref {0}, h) } with h: Point { hdl_s save(k) { SAVE } exc retry() { RETRY } })
}
";

const SAVE: &str = "saved := k; resume k 1";
const RETRY: &str = "resume saved 2";

const ALONE: &[(&str, &str)] = &[
    (SAVE, RETRY),
    (SAVE, "resume_final saved 2"),
    (SAVE, "val last = saved; if last == 0 then 0 else resume last (1 + 1)"),
    (SAVE, "forget(); if saved then resume saved 2 else 7"),
    ("saved := k; 100 + resume k 1", RETRY),
    ("saved := k; forget(); 5", RETRY),
    ("saved := k; resume saved 1 + resume saved 3", RETRY),
];

const SHARED: &[(&str, &str)] = &[
    ("saved := k; resume k 1 + resume k 3", RETRY),
    ("saved := k; saved := k; resume k 1", RETRY),
    ("saved := k; forget(); resume k 1", "5"),
    ("saved := k; saved := 0; resume k 1", "5"),
    ("saved := k; saved := 0; 5", RETRY),
    ("saved := k; if cell[0] == 0 then (saved := 0; 5) else resume k 1", RETRY),
    ("saved := k; other := k; resume k 1", "forget(); resume other 2"),
    ("other := (saved := k); resume k 1", "forget(); resume other 2"),
    ("saved := k; cell[0] := k; resume k 1", "forget(); resume (cell[0]) 2"),
    ("saved := k; cell[0] := fun() { resume k 2 }; resume k 1", "forget(); cell[0]()"),
    (SAVE, "resume saved (forget(); 2)"),
    (SAVE, "val last = saved; if forget() then 0 else resume last 2"),
    (SAVE, "val last = saved; if cell[0] == 0 then forget() else 0; resume last 2"),
    (SAVE, "val last = if cell[0] then 0 else saved; forget(); resume last 2"),
    (SAVE, "val last = saved + 0; forget(); resume last 2"),
    (SAVE, "saved := saved; resume saved 2"),
    (SAVE, "other := saved; forget(); resume other 2"),
    (SAVE, "match saved with | last -> { forget(); resume last 2 }"),
];

fn check_samples(samples: &[(&str, &str)], releases: bool) {
    let mut report = Report::default();
    for (save, retry) in samples {
        let text = PROGRAM.replace("SAVE", save).replace("RETRY", retry);
        let source = Scratch::new("sample.lx", &text);
        let expected = eval(&source.path, &[]);
        report.require(expected.status == Some(0), &expected, &text);
        if generated_c(&source.path).contains(RELEASE) != releases {
            report.fail(format!("whether it frees is not {releases}: {save} with {retry}"));
        }
        if let Some(executable) = report.build(&source.path, UNOPTIMISED) {
            for switches in EVERY_SWITCH {
                report.prints(&executable.run(&[], switches), &expected.stdout);
            }
        }
    }
}

#[test]
fn a_variable_that_alone_holds_a_continuation_frees_it() {
    check_samples(ALONE, true);
}

#[test]
fn one_that_shares_it_does_not() {
    check_samples(SHARED, false);
}
