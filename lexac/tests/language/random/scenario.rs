//! A generated scenario as text, and its shrinking.

use std::ops::Range;

use super::bulk::Program;
use super::indexing::CHURN;

/// These enclose each expression whose value is an integer: what the shrinker may replace.
pub const OPEN: char = '«';
pub const CLOSE: char = '»';

/// What the scenarios share. A world `w` is {hash, fuel, whether it prints, slots…}.
const PRELUDE: &str = "\
type data = Zero | One of int | Two of data * data
def world(prints) { newref {0, 60, prints, 0, 0, 0, 0, 0} }
def note(w, x) { w[0] := 31 * w[0] + x; if w[2] then ~printInt(x) else 0; x }
def spend(w) { (w[1] := w[1] - 1) > 0 }
";

#[derive(Clone)]
pub struct Scenario {
    /// The function to call.
    pub entry: String,
    /// Its definition, and those of all that it uses.
    pub items: String,
}

pub fn prelude() -> String {
    [PRELUDE, CHURN].concat()
}

/// A program that runs the scenario that its argument selects.
pub fn program(scenarios: &[&Scenario]) -> String {
    let items: String = scenarios.iter().map(|scenario| lay_out(&scenario.items)).collect();
    let arm = |(index, scenario): (usize, &&Scenario)| {
        format!("  | {index} -> {{ ~printInt({}(world(true))) }}\n", scenario.entry)
    };
    let arms: String = scenarios.iter().enumerate().map(arm).collect();
    format!(
        "{}{items}def main() {{\n  ~strPrint(\"start\\n\");\n  \
         match ~readInt() with\n{arms}  | _ -> {{ 2 }}\n}}\n",
        prelude()
    )
}

/// Drops the marks, and indents by depth.
fn lay_out(text: &str) -> String {
    let mut laid_out = String::new();
    let mut depth = 0;
    for line in text.replace([OPEN, CLOSE], "").lines() {
        laid_out += &format!("{:depth$}{line}\n", "");
        depth = depth + line.matches(['{', '(']).count() - line.matches(['}', ')']).count();
    }
    laid_out
}

/// The marked expressions, marks included, each before those inside it.
fn expressions(text: &str) -> Vec<Range<usize>> {
    let mut ranges = Vec::new();
    let mut unclosed = Vec::new();
    for (at, mark) in text.match_indices([OPEN, CLOSE]) {
        if mark.starts_with(OPEN) {
            unclosed.push(ranges.len());
            ranges.push(at..at);
        } else {
            ranges[unclosed.pop().unwrap()].end = at + mark.len();
        }
    }
    ranges
}

impl Scenario {
    pub fn into_program(self) -> Program {
        Program { items: lay_out(&self.items), entry: format!("{}(world(true))", self.entry) }
    }

    /// A smaller scenario for which `fails` still says how, or `None` if this one does not fail.
    /// Each expression in turn is replaced by 1, or else by one of its own operands.
    pub fn shrink(
        &self,
        fails: &mut dyn FnMut(&Scenario) -> Option<String>,
    ) -> Option<(Scenario, String)> {
        let mut best = (self.clone(), fails(self)?);
        let mut position = 0;
        loop {
            let text = &best.0.items;
            let ranges = expressions(text);
            let Some(outer) = ranges.get(position) else { return Some(best) };
            let mut replacements = vec!["1"];
            let mut covered = outer.start;
            for inner in ranges[position + 1..].iter().take_while(|inner| inner.end < outer.end) {
                if inner.start >= covered {
                    replacements.push(&text[inner.clone()]);
                    covered = inner.end;
                }
            }
            // A leaf is not worth a compilation.
            replacements.retain(|_| outer.len() > 16);
            let smaller = replacements.into_iter().find_map(|replacement| {
                let items = [&text[..outer.start], replacement, &text[outer.end..]].concat();
                let candidate = Scenario { entry: self.entry.clone(), items };
                fails(&candidate).map(|how| (candidate, how))
            });
            match smaller {
                Some(smaller) => best = smaller,
                None => position += 1,
            }
        }
    }
}

#[test]
fn shrinking_keeps_only_what_fails() {
    let items = "«(«(«first» + «second»)» * «(«third» - «the(culprit, here)»)»)»".to_owned();
    let mut fails = |scenario: &Scenario| scenario.items.contains("culprit").then(String::new);
    let (small, _) = Scenario { entry: String::new(), items }.shrink(&mut fails).unwrap();
    assert_eq!(small.items, "«the(culprit, here)»");
}
