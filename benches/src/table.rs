//! A Markdown table of measurements.

use anyhow::Result;

use crate::timing::Race;

const NAME_WIDTH: usize = 24;
const CELL_WIDTH: usize = 11;

pub struct Table<'a> {
    /// The rows to measure; all of them if it is empty.
    wanted: &'a [String],
    /// Every row on offer, measured or not.
    pub names: Vec<String>,
    pub failures: usize,
}

fn print_line(name: &str, cells: &[impl AsRef<str>]) {
    print!("| {name:NAME_WIDTH$} |");
    for cell in cells {
        print!(" {:>CELL_WIDTH$} |", cell.as_ref());
    }
    println!();
}

impl<'a> Table<'a> {
    pub fn new(title: &str, columns: &[&str], wanted: &'a [String]) -> Self {
        println!("\n{title}\n");
        print_line("", columns);
        print_line(&"-".repeat(NAME_WIDTH), &vec!["-".repeat(CELL_WIDTH - 1) + ":"; columns.len()]);
        Self { wanted, names: Vec::new(), failures: 0 }
    }

    fn wants(&mut self, name: &str) -> bool {
        self.names.push(name.to_owned());
        self.wanted.is_empty() || self.wanted.iter().any(|wanted| wanted == name)
    }

    pub fn row(&mut self, name: &str, measure: impl FnOnce() -> Result<Vec<String>>) {
        if self.wants(name) {
            self.print(name, measure());
        }
    }

    /// Each round goes through all the rows. So a row's runs are far apart, and a slow spell of the
    /// machine cannot cover them all.
    pub fn races<'r, Row>(
        &mut self,
        rounds: u32,
        rows: impl IntoIterator<Item = (impl AsRef<str>, Row)>,
        prepare: impl Fn(&str, Row) -> Result<Race<'r>>,
    ) {
        let mut races = Vec::new();
        for (name, row) in rows {
            if self.wants(name.as_ref()) {
                races.push((prepare(name.as_ref(), row), name));
            }
        }
        for _ in 0..rounds {
            for (race, _) in &mut races {
                if let Ok(Err(error)) = race.as_mut().map(Race::run_round) {
                    *race = Err(error);
                }
            }
        }
        for (race, name) in races {
            self.print(name.as_ref(), race.and_then(Race::cells));
        }
    }

    /// A row that fails is reported, and the others still run.
    fn print(&mut self, name: &str, cells: Result<Vec<String>>) {
        match cells {
            Ok(cells) => print_line(name, &cells),
            Err(error) => {
                self.failures += 1;
                print_line(name, &[format!("FAILED: {error:#}")]);
            }
        }
    }
}

pub fn time(seconds: f64) -> String {
    match seconds {
        1e-3.. => format!("{:.1} ms", seconds * 1e3),
        1e-6.. => format!("{:.2} µs", seconds * 1e6),
        _ => format!("{:.2} ns", seconds * 1e9),
    }
}

pub fn size(bytes: f64) -> String {
    match bytes / 1024.0 {
        kib @ ..1024.0 => format!("{kib:.2} KiB"),
        kib => format!("{:.1} MiB", kib / 1024.0),
    }
}

pub fn ratio(ratio: f64) -> String {
    format!("{ratio:.2}")
}

fn target(relation: char, limit: f64, met: bool) -> String {
    format!("{relation} {limit} {}", if met { "met" } else { "MISS" })
}

pub fn at_most(value: f64, limit: f64) -> String {
    target('≤', limit, value <= limit)
}

pub fn at_least(value: f64, limit: f64) -> String {
    target('≥', limit, value >= limit)
}

/// The cells of the usual row: two times, their ratio, and the most that it may be.
pub fn comparison([measured, baseline]: [f64; 2], limit: f64) -> Vec<String> {
    let quotient = measured / baseline;
    vec![time(measured), time(baseline), ratio(quotient), at_most(quotient, limit)]
}
