//! The examples in the docs: a `lexa` block, then an `output` block with all that it writes to
//! stdout and stderr. A whole program with no output shown must still pass `lexac check`.

use crate::support::*;

struct Example {
    place: String,
    program: String,
    output: Option<String>,
}

fn examples() -> Vec<Example> {
    let mut pages = files_in("docs", "md");
    pages.extend(Some(in_repository("README.md")).filter(|readme| readme.exists()));
    let mut examples: Vec<Example> = Vec::new();
    for page in pages {
        let text = read(&page);
        let mut lines = (1..).zip(text.lines());
        let mut after_program = false;
        while let Some((number, line)) = lines.next() {
            let Some(language) = line.strip_prefix("```") else { continue };
            let body = lines.by_ref().map(|(_, line)| line).take_while(|&line| line != "```");
            let body: String = body.flat_map(|line| [line, "\n"]).collect();
            let place = format!("{}:{number}", page.display());
            match language {
                "lexa" => examples.push(Example { place, program: body, output: None }),
                "output" if after_program => examples.last_mut().unwrap().output = Some(body),
                _ => {}
            }
            after_program = language == "lexa";
        }
    }
    assert!(examples.iter().any(|example| example.output.is_some()));
    examples
}

fn lexac(subcommand: &str, example: &Example) -> Outcome {
    let source = Scratch::new("example.lx", &example.program);
    let directory = source.path.parent().unwrap();
    Outcome::of(command(LEXAC).current_dir(directory).args([subcommand, "example.lx"]))
}

fn check_outputs(subcommand: &str) {
    let mut report = Report::default();
    for example in examples() {
        let Some(expected) = &example.output else { continue };
        let outcome = lexac(subcommand, &example);
        if outcome.stderr.contains("`lexac eval` cannot call the C function") {
            continue;
        }
        let actual = format!("{}{}", outcome.stdout, outcome.stderr);
        let difference = format!("{}: {}", example.place, first_difference(expected, &actual));
        report.require(actual == *expected, &outcome, &difference);
    }
}

#[test]
fn examples_evaluated() {
    check_outputs("eval");
}

#[test]
fn examples_compiled() {
    check_outputs("run");
}

#[test]
fn examples_without_output_are_valid() {
    let mut report = Report::default();
    for example in examples() {
        if example.output.is_none() && example.program.contains("def main(") {
            let outcome = lexac("check", &example);
            report.require(outcome.status == Some(0), &outcome, &example.place);
        }
    }
}
