//! The lines that say which calls led to a run-time error. `runtime/src/trace.c` prints the same.

use crate::ir::Program;
use crate::source::{LIBRARY_PREFIX, Sources, Span};

/// A longer trace loses its middle.
const FIRST_LINES: usize = 20;
const LAST_LINES: usize = 8;

/// Names places in the program.
pub struct Places<'p> {
    sources: &'p Sources,
    /// The top-level functions, in the order of the text.
    functions: Vec<(Span, &'p str)>,
}

impl<'p> Places<'p> {
    pub fn new(program: &'p Program, sources: &'p Sources) -> Self {
        let mut functions: Vec<_> =
            program.functions.iter().map(|it| (it.span, &*it.name)).collect();
        functions.sort();
        Places { sources, functions }
    }

    pub fn file_and_line(&self, span: Span) -> (&str, u32) {
        (&self.sources.file(span.file).name, self.sources.line(span))
    }

    /// `FILE:LINE`
    pub fn line(&self, span: Span) -> String {
        let (file, line) = self.file_and_line(span);
        format!("{file}:{line}")
    }

    /// `FILE:LINE, in FUNCTION`
    pub fn describe(&self, span: Span) -> String {
        let after = self
            .functions
            .partition_point(|(it, _)| (it.file, it.start) <= (span.file, span.start));
        format!("{}, in {}", self.line(span), self.functions[after.saturating_sub(1)].1)
    }

    /// `spans` start with the innermost. That is left out if the error has `named` it.
    pub fn trace(&self, spans: impl Iterator<Item = Span>, named: Option<Span>) -> String {
        let (mut runs, mut last): (Vec<(String, usize)>, _) = (Vec::new(), None);
        for span in spans {
            let text =
                if last.replace(span) == Some(span) { None } else { Some(self.describe(span)) };
            match (runs.last_mut(), text) {
                // Of the library's own calls, only the first is of interest.
                (Some(run), text)
                    if run.0.starts_with(LIBRARY_PREFIX) && self.sources.is_in_library(span) =>
                {
                    run.0 = text.unwrap_or_else(|| run.0.clone());
                }
                (Some(run), text) if text.as_ref().is_none_or(|it| *it == run.0) => run.1 += 1,
                (_, text) => runs.extend(text.map(|it| (it, 1))),
            }
        }
        if runs.first().zip(named).is_some_and(|(run, it)| *run == (self.describe(it), 1)) {
            runs.remove(0);
        }
        let mut lines: Vec<_> = (runs.into_iter())
            .map(|(text, count)| match count {
                1 => format!("  at {text}\n"),
                _ => format!("  at {text} ({count} times)\n"),
            })
            .collect();
        if lines.len() > FIRST_LINES + LAST_LINES {
            lines.splice(FIRST_LINES..lines.len() - LAST_LINES, ["  ...\n".to_owned()]);
        }
        lines.concat()
    }
}
