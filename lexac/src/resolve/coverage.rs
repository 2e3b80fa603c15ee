//! Finds a value that no arm of a `match` takes, by Maranget's method in "Warnings for pattern
//! matching".

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use super::Resolver;
use crate::diagnostic::Diagnostic;
use crate::source::Span;
use crate::syntax::ast::{self, Literal, Pattern, PatternKind};

/// The search can take exponential time, so it gives up after this many steps for each pattern.
const STEPS_PER_PATTERN: usize = 200;

/// The patterns that are left of an arm, as a list that rows can share. `None` matches anything.
type Row<'a> = Option<Rc<Cell<'a>>>;

struct Cell<'a> {
    first: Option<&'a Pattern>,
    rest: Row<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Head<'a> {
    Constructor(&'a str),
    Boolean(bool),
    Word(i64),
}

struct GaveUp;

struct Search<'r, 'a> {
    /// The type that declares each constructor in the patterns.
    types: &'r HashMap<&'a str, &'a ast::TypeDefinition>,
    steps: usize,
}

impl<'a> Resolver<'a, '_> {
    pub(super) fn check_coverage(&mut self, arms: &'a [(Pattern, ast::Expr)], span: Span) {
        let (mut types, mut size) = (HashMap::new(), 0);
        let mut pending: Vec<_> = arms.iter().map(|(pattern, _)| pattern).collect();
        while let Some(pattern) = pending.pop() {
            size += 1;
            if let PatternKind::Construct(name, fields) = &pattern.kind {
                let Some(&(_, data)) = self.globals.constructors.get(&name.text, self.in_library)
                else {
                    return;
                };
                types.insert(name.text.as_str(), data);
                pending.extend(fields);
            }
        }
        let rows = arms.iter().map(|(pattern, _)| push(Some(pattern), None)).collect();
        let mut search = Search { types: &types, steps: size * STEPS_PER_PATTERN };
        if let Ok(Some(example)) = search.uncovered(rows, 1, 0) {
            let message = format!("this `match` is not exhaustive: no arm takes `{}`", example[0]);
            let hint = "such a value stops the program; add an arm for it, or `| _ -> { … }`";
            self.diagnostics.push(Diagnostic::warning(span, message).hint(hint));
        }
    }
}

fn push<'a>(first: Option<&'a Pattern>, rest: Row<'a>) -> Row<'a> {
    Some(Rc::new(Cell { first, rest }))
}

fn head(pattern: Option<&Pattern>) -> Option<(Head<'_>, &[Pattern])> {
    match &pattern?.kind {
        PatternKind::Any | PatternKind::Bind(_) => None,
        PatternKind::Literal(Literal::Boolean(truth)) => Some((Head::Boolean(*truth), &[])),
        PatternKind::Literal(literal) => Some((Head::Word(literal.word()), &[])),
        PatternKind::Construct(name, fields) => Some((Head::Constructor(&name.text), fields)),
    }
}

fn show(head: Head, fields: Vec<String>) -> String {
    match head {
        Head::Constructor(name) if fields.is_empty() => name.to_owned(),
        Head::Constructor(name) => format!("{name}({})", fields.join(", ")),
        Head::Boolean(truth) => truth.to_string(),
        Head::Word(word) => word.to_string(),
    }
}

impl<'a> Search<'_, 'a> {
    fn spend(&mut self, steps: usize) -> Result<(), GaveUp> {
        self.steps = self.steps.checked_sub(steps).ok_or(GaveUp)?;
        Ok(())
    }

    /// `width` values that no row matches, the last first.
    fn uncovered(
        &mut self,
        rows: Vec<Row<'a>>,
        width: usize,
        depth: usize,
    ) -> Result<Option<Vec<String>>, GaveUp> {
        if rows.is_empty() || width == 0 {
            return Ok(rows.is_empty().then(|| vec!["_".to_owned(); width]));
        }
        if depth + width > crate::limits::NESTING {
            return Err(GaveUp);
        }
        self.spend(rows.len())?;
        let mut by_head: BTreeMap<Head, Vec<(&[Pattern], Row)>> = BTreeMap::new();
        let mut defaults = Vec::new();
        for cell in rows.iter().flatten() {
            match head(cell.first) {
                Some((head, fields)) => {
                    by_head.entry(head).or_default().push((fields, cell.rest.clone()))
                }
                None => defaults.push(cell.rest.clone()),
            }
        }
        let alternatives = self.alternatives(&by_head);
        let absent = alternatives.iter().find(|(head, _)| !by_head.contains_key(head));
        if absent.is_some() || alternatives.is_empty() {
            let Some(mut example) = self.uncovered(defaults, width - 1, depth + 1)? else {
                return Ok(None);
            };
            let shown = absent.map(|&(head, arity)| show(head, vec!["_".to_owned(); arity]));
            example.push(shown.unwrap_or_else(|| "_".to_owned()));
            return Ok(Some(example));
        }
        for (head, arity) in alternatives {
            let own = by_head[&head].iter().cloned();
            let rows: Vec<_> =
                own.chain(defaults.iter().map(|rest| (&[][..], rest.clone()))).collect();
            self.spend(rows.len() * (arity + 1))?;
            let spread = |(fields, rest): (&'a [Pattern], Row<'a>)| {
                (0..arity).rev().fold(rest, |rest, index| push(fields.get(index), rest))
            };
            if let Some(mut example) = self.uncovered(
                rows.into_iter().map(spread).collect(),
                width - 1 + arity,
                depth + 1,
            )? {
                let fields = example.split_off(width - 1).into_iter().rev().collect();
                example.push(show(head, fields));
                return Ok(Some(example));
            }
        }
        Ok(None)
    }

    /// The heads to try for a column, with their arities, up to the first that it lacks.
    fn alternatives<T>(&self, present: &BTreeMap<Head<'a>, T>) -> Vec<(Head<'a>, usize)> {
        let all: Box<dyn Iterator<Item = (Head, usize)>> = match present.keys().next() {
            None => return Vec::new(),
            Some(Head::Constructor(name)) => Box::new(
                self.types[name]
                    .constructors
                    .iter()
                    .map(|c| (Head::Constructor(&c.name.text), c.fields.len())),
            ),
            Some(Head::Boolean(_)) => {
                Box::new([false, true].map(|b| (Head::Boolean(b), 0)).into_iter())
            }
            Some(Head::Word(_)) => Box::new((0..).map(|word| (Head::Word(word), 0))),
        };
        all.take(present.len() + 1).collect()
    }
}
