//! The tables of inputs, outputs and targets that stand beside the programs.

use anyhow::{Context, Result, bail};

/// An input and the line that a program must print for it.
#[derive(Clone, Copy)]
pub struct Sample {
    pub input: &'static str,
    pub output: &'static str,
}

/// A row of `programs/cases.tsv`.
pub struct Case {
    pub name: &'static str,
    small: Sample,
    large: Sample,
    pub published: Option<f64>,
    pub target: f64,
}

impl Case {
    pub fn sample(&self, quick: bool) -> Sample {
        if quick { self.small } else { self.large }
    }
}

/// A row of `growth.tsv`: two inputs, and how many times more operations the second takes.
pub struct Growth {
    pub name: &'static str,
    pub inputs: [&'static str; 2],
    pub work: f64,
}

/// A row of `everyday/cases.tsv`: a quick sample and a full one.
pub struct Everyday {
    pub name: &'static str,
    pub samples: [Sample; 2],
}

/// A row of `costs/cases.tsv`.
pub struct Cost {
    pub file: &'static str,
    pub samples: [Sample; 2],
    /// How many times as long the second sample may take.
    pub growth: f64,
    pub most_mib: Option<f64>,
}

fn rows<const COLUMNS: usize>(text: &'static str) -> Result<Vec<[&'static str; COLUMNS]>> {
    let split = |line: &'static str| match line.split('\t').collect::<Vec<_>>().try_into() {
        Ok(fields) => Ok(fields),
        Err(_) => bail!("expected {COLUMNS} columns in `{line}`"),
    };
    text.lines().skip(1).map(split).collect()
}

fn number(text: &str) -> Result<f64> {
    text.parse().with_context(|| format!("`{text}` is not a number"))
}

fn optional_number(text: &str) -> Result<Option<f64>> {
    (text != "-").then(|| number(text)).transpose()
}

fn samples([first, printed, second, output]: [&'static str; 4]) -> [Sample; 2] {
    [Sample { input: first, output: printed }, Sample { input: second, output }]
}

pub fn everyday() -> Result<Vec<Everyday>> {
    let case = |[name, rest @ ..]: [_; 5]| Everyday { name, samples: samples(rest) };
    Ok(rows(include_str!("../everyday/cases.tsv"))?.into_iter().map(case).collect())
}

pub fn costs() -> Result<Vec<Cost>> {
    let cost = |[file, rest @ .., growth, most_mib]: [_; 7]| {
        let (growth, most_mib) = (number(growth)?, optional_number(most_mib)?);
        Ok(Cost { file, samples: samples(rest), growth, most_mib })
    };
    rows(include_str!("../costs/cases.tsv"))?.into_iter().map(cost).collect()
}

pub fn programs() -> Result<Vec<Case>> {
    let case = |[name, small, small_output, large, large_output, published, target]: [_; 7]| {
        Ok(Case {
            name,
            small: Sample { input: small, output: small_output },
            large: Sample { input: large, output: large_output },
            published: optional_number(published)?,
            target: number(target)?,
        })
    };
    rows(include_str!("../programs/cases.tsv"))?.into_iter().map(case).collect()
}

pub fn program(name: &str) -> Result<Case> {
    let case = programs()?.into_iter().find(|case| case.name == name);
    case.with_context(|| format!("cases.tsv has no row for `{name}`"))
}

pub fn growth() -> Result<Vec<Growth>> {
    let growth = |[name, smaller, larger, work]: [_; 4]| {
        Ok(Growth { name, inputs: [smaller, larger], work: number(work)? })
    };
    rows(include_str!("../growth.tsv"))?.into_iter().map(growth).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_program_has_a_growth_row() {
        let programs: Vec<_> = super::programs().unwrap().iter().map(|case| case.name).collect();
        let growth: Vec<_> = super::growth().unwrap().iter().map(|row| row.name).collect();
        assert_eq!(programs, growth);
    }
}
