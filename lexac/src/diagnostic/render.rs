//! Draws diagnostics beside the source lines that they are about.

use std::fmt::{Display, Write};
use std::ops::Range;

use ariadne::{Cache, Color, Config, IndexType, Label, Report, ReportKind, Source};

use super::{Diagnostic, Diagnostics, Severity, counted};
use crate::source::{FileId, Sources, Span};

/// A line with more bytes than this is not quoted.
const LONGEST_QUOTED_LINE: usize = 1_000;

/// Each diagnostic starts with `file:line:column: error: message`, as editors expect.
pub fn render(diagnostics: &Diagnostics, sources: &Sources, colour: bool) -> String {
    let mut files = QuotedFiles { sources, loaded: Default::default() };
    let mut text = String::new();
    for diagnostic in diagnostics.in_source_order() {
        let drawn = draw(diagnostic, &mut files, colour);
        let drawn = drawn.unwrap_or_else(|| without_quotes(diagnostic, sources));
        for line in drawn.lines() {
            let _ = writeln!(text, "{}", line.trim_end());
        }
    }
    if diagnostics.omitted() > 0 {
        let _ =
            writeln!(text, "lexac: {} not shown", counted(diagnostics.omitted(), "more message"));
    }
    text
}

fn position(span: Span, sources: &Sources) -> String {
    let at = sources.locate(span);
    format!("{}:{}:{}", at.file, at.line, at.column)
}

fn heading(diagnostic: &Diagnostic, sources: &Sources) -> String {
    let severity = match diagnostic.severity {
        Severity::Error => "error",
        Severity::Warning => "warning",
    };
    format!("{}: {severity}", position(diagnostic.span, sources))
}

fn draw(diagnostic: &Diagnostic, files: &mut QuotedFiles, colour: bool) -> Option<String> {
    let sources = files.sources;
    let tint = match diagnostic.severity {
        Severity::Error => Color::Red,
        Severity::Warning => Color::Yellow,
    };
    let heading = heading(diagnostic, sources);
    let marked = marked_part(diagnostic.span, sources)?;
    let mut report = Report::build(ReportKind::Custom(&heading, tint), marked.clone())
        .with_config(Config::new().with_color(colour).with_index_type(IndexType::Byte))
        .with_message(&diagnostic.message);
    let mut labels = vec![(marked, "here", tint)];
    for (span, note) in &diagnostic.notes {
        labels.push((marked_part(*span, sources)?, note, Color::Cyan));
    }
    labels.sort_by_key(|((file, range), ..)| (*file != diagnostic.span.file, *file, range.start));
    for (place, text, tint) in labels {
        report.add_label(Label::new(place).with_message(text).with_color(tint));
    }
    if let Some(hint) = &diagnostic.hint {
        report.set_help(hint);
    }
    let mut bytes = Vec::new();
    report.finish().write(files, &mut bytes).ok()?;
    let drawn = String::from_utf8(bytes).ok()?;
    // ariadne colours a custom heading whatever its configuration says.
    Some(if colour { drawn } else { anstream::adapter::strip_str(&drawn).to_string() })
}

/// The part of `span` on its first line, unless that line is unfit to show.
fn marked_part(span: Span, sources: &Sources) -> Option<(FileId, Range<usize>)> {
    let text = &sources.file(span.file).text;
    let start = span.start as usize;
    let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
    let line_end = text[start..].find('\n').map_or(text.len(), |at| start + at);
    let line = &text[line_start..line_end];
    let printable = !line.chars().any(|c| c.is_control() && c != '\t');
    (!line.is_empty() && line.len() <= LONGEST_QUOTED_LINE && printable)
        .then_some((span.file, start..line_end.min(span.end as usize)))
}

fn without_quotes(diagnostic: &Diagnostic, sources: &Sources) -> String {
    let mut text = format!("{}: {}\n", heading(diagnostic, sources), diagnostic.message);
    for (span, note) in &diagnostic.notes {
        let _ = writeln!(text, "{}: note: {note}", position(*span, sources));
    }
    if let Some(hint) = &diagnostic.hint {
        let _ = writeln!(text, "    Help: {hint}");
    }
    text
}

struct QuotedFiles<'a> {
    sources: &'a Sources,
    loaded: std::collections::HashMap<FileId, Source<&'a str>>,
}

impl<'a> Cache<FileId> for QuotedFiles<'a> {
    type Storage = &'a str;

    fn fetch(&mut self, id: &FileId) -> Result<&Source<&'a str>, impl std::fmt::Debug> {
        let text = self.sources.file(*id).text.as_str();
        Ok::<_, ()>(self.loaded.entry(*id).or_insert_with(|| Source::from(text)))
    }

    fn display<'b>(&self, id: &'b FileId) -> Option<impl Display + 'b> {
        Some(self.sources.file(*id).name.clone())
    }
}
