//! Operators, `if` and `match` on what is known.

use std::mem;

use super::{Inliner, Known};
use crate::backend::flat::{Atom, Block, Op, Step};
use crate::ir::{BinaryOp, Pattern};

pub fn binary(op: BinaryOp, args: &[Atom]) -> Option<i64> {
    let &[Atom::Word(a), Atom::Word(b)] = args else { return None };
    Some(match op {
        BinaryOp::Add => a.wrapping_add(b),
        BinaryOp::Subtract => a.wrapping_sub(b),
        BinaryOp::Multiply => a.wrapping_mul(b),
        BinaryOp::Divide => a.checked_div(b)?,
        BinaryOp::Remainder => a.checked_rem(b)?,
        BinaryOp::Equal => (a == b).into(),
        BinaryOp::NotEqual => (a != b).into(),
        BinaryOp::Less => (a < b).into(),
        BinaryOp::LessOrEqual => (a <= b).into(),
        BinaryOp::Greater => (a > b).into(),
        BinaryOp::GreaterOrEqual => (a >= b).into(),
    })
}

/// The patterns that are left of an arm, and its block.
type Row<'b> = (Vec<Pattern>, &'b Block);

impl Inliner<'_> {
    pub fn branch(&mut self, old: &Step, mut new: Step) -> Atom {
        let (mut otherwise, arms) = (&old.blocks[old.blocks.len() - 1], old.blocks.chunks_exact(2));
        for pair in arms {
            let test = match new.blocks.is_empty() {
                true => Block::value(self.splice(&pair[0])),
                false => self.block(&pair[0]),
            };
            match test.result {
                Atom::Word(0) if test.steps.is_empty() => {}
                Atom::Word(_) if test.steps.is_empty() => {
                    otherwise = &pair[1];
                    break;
                }
                result => {
                    self.refer_to(result);
                    new.blocks.extend([test, self.block(&pair[1])]);
                }
            }
        }
        if new.blocks.is_empty() {
            return self.splice(otherwise);
        }
        new.blocks.push(self.block(otherwise));
        self.emit(new)
    }

    /// A subject that is known gives way to its fields.
    pub fn choose(&mut self, old: &Step, rows: Vec<Vec<Pattern>>, mut new: Step) -> Atom {
        let mut rows: Vec<Row> = rows.into_iter().zip(&old.blocks).collect();
        let mut at = 0;
        while let Some(&subject) = new.args.get(at) {
            for (row, _) in &mut rows {
                if let Pattern::Bind(local) = row[at] {
                    self.bind(local, subject);
                    row[at] = Pattern::Any;
                }
            }
            let is_tested = rows.iter().any(|(row, _)| !matches!(row[at], Pattern::Any));
            let (head, fields) = match (subject, self.known.get(&subject)) {
                _ if !is_tested => (Pattern::Any, Vec::new()),
                (Atom::Word(word), _) => (Pattern::Word(word), Vec::new()),
                (_, Some(Known::Constructed(id, fields))) => {
                    (Pattern::Construct(*id, Vec::new()), fields.clone())
                }
                _ => {
                    at += 1;
                    continue;
                }
            };
            rows.retain_mut(|(row, _)| {
                let parts = match (mem::replace(&mut row[at], Pattern::Any), &head) {
                    (Pattern::Any, _) => vec![Pattern::Any; fields.len()],
                    (Pattern::Word(word), Pattern::Word(it)) if word == *it => Vec::new(),
                    (Pattern::Construct(id, parts), Pattern::Construct(it, _)) if id == *it => {
                        parts
                    }
                    _ => return false,
                };
                row.splice(at..=at, parts);
                true
            });
            new.args.splice(at..=at, fields);
        }
        if let Some((_, block)) =
            rows.first().filter(|(row, _)| row.iter().all(|it| matches!(it, Pattern::Any)))
        {
            return self.splice(block);
        }
        for (row, block) in &mut rows {
            row.iter_mut().for_each(|pattern| self.rename_binders(pattern));
            new.blocks.push(self.block(block));
        }
        new.op = Op::Match(rows.into_iter().map(|(row, _)| row).collect());
        self.emit(new)
    }

    fn rename_binders(&mut self, pattern: &mut Pattern) {
        match pattern {
            Pattern::Bind(local) => *local = self.rename(*local),
            Pattern::Construct(_, fields) => {
                fields.iter_mut().for_each(|it| self.rename_binders(it))
            }
            Pattern::Any | Pattern::Word(_) => {}
        }
    }
}
