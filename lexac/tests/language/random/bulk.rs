//! Many small programs in each file, so that the C compiler starts once for them all.

use std::path::Path;

use crate::support::*;

const DEFAULT_PROGRAMS_PER_FILE: usize = 25;
/// Is printed after each program.
const END: &str = "end\n";

/// A program that shares no name with the others of its file, but those of the prelude.
pub struct Program {
    pub items: String,
    /// The integer expression to print.
    pub entry: String,
}

/// Programs that `lexac eval` runs to the end, with their outputs.
pub struct Batch {
    name: String,
    prelude: String,
    programs: Vec<(Program, String)>,
}

/// The compiler's analyses see a whole file, so they are sharper on a short one.
fn programs_per_file() -> usize {
    let Ok(text) = std::env::var("LEXA_PROGRAMS_PER_FILE") else {
        return DEFAULT_PROGRAMS_PER_FILE;
    };
    text.parse().expect("LEXA_PROGRAMS_PER_FILE is a number")
}

/// Runs `programs` in turn, from the one that its argument selects.
fn source(prelude: &str, programs: &[&Program]) -> String {
    let mut text = prelude.to_owned();
    text.extend(programs.iter().map(|program| &*program.items));
    text += "def main() {\n  val first = ~readInt();\n";
    for (index, Program { entry, .. }) in programs.iter().enumerate() {
        text += &format!(
            "  if first > {index} then 0 else (~printInt({entry}); ~strPrint({END:?}));\n"
        );
    }
    text + "  0\n}\n"
}

/// The file stays, for whoever reads the failure.
fn save(name: &str, text: &str) -> String {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name).with_extension("lx");
    std::fs::write(&path, text).unwrap();
    path.display().to_string()
}

impl Batch {
    /// Leaves out the programs that take too long, and those for whose error `is_misuse` holds.
    pub fn gather(
        name: String,
        prelude: String,
        mut generate: impl FnMut() -> Program,
        is_misuse: impl Fn(&Program, &str) -> bool,
    ) -> Batch {
        let (wanted, mut programs) = (programs_per_file(), Vec::new());
        for _ in 0..100 + 2 * wanted {
            let program = generate();
            let text = source(&prelude, &[&program]);
            let alone = Scratch::new("program.lx", &text);
            let outcome = eval_briefly(&alone.path);
            let cause = outcome.cause();
            match outcome.status {
                Some(0) => programs.push((program, outcome.stdout)),
                Some(124) => {}
                _ if is_misuse(&program, cause) => {}
                _ => panic!("{} does not run\n{}", save(&name, &text), outcome.stderr),
            }
            if programs.len() == wanted {
                return Batch { name, prelude, programs };
            }
        }
        panic!("{name}: the generator makes too few sound programs to test much")
    }

    /// Builds the file as `edit` leaves it, and reports each program that prints something else.
    pub fn check(&self, edit: fn(&str) -> String, flags: &[&str], report: &mut Report) {
        let programs: Vec<_> = self.programs.iter().map(|(program, _)| program).collect();
        let text = edit(&source(&self.prelude, &programs));
        let executable = match Executable::try_build(&Scratch::new("bulk.lx", &text).path, flags) {
            Ok(executable) => executable,
            Err(outcome) => {
                let path = save(&self.name, &text);
                return report.fail(format!("{path} {flags:?}\n{}", outcome.stderr));
            }
        };
        for switches in EVERY_SWITCH {
            let mut first = 0;
            while let Some((index, how)) = self.first_failure(&executable, first, switches) {
                let alone = edit(&source(&self.prelude, &[programs[index]]));
                let alone = save(&format!("{}_{index}", self.name), &alone);
                let file = save(&self.name, &text);
                report.fail(format!(
                    "{alone}, number {index} of {file} {flags:?} {switches:?}: {how}"
                ));
                first = index + 1;
            }
        }
    }

    fn first_failure(
        &self,
        executable: &Executable,
        first: usize,
        switches: Switches,
    ) -> Option<(usize, String)> {
        let outcome = executable.run(&[&first.to_string()], switches);
        let mut outputs = outcome.stdout.split_inclusive(END);
        self.programs.iter().enumerate().skip(first).find_map(|(index, (_, expected))| {
            let actual = outputs.next().unwrap_or_default();
            let is_last = index + 1 == self.programs.len();
            (actual != expected || is_last && outcome.status != Some(0)).then(|| {
                let Outcome { status, stderr, .. } = &outcome;
                (
                    index,
                    format!(
                        "{}; status {status:?}, {stderr:?}",
                        first_difference(expected, actual)
                    ),
                )
            })
        })
    }
}
