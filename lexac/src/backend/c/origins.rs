//! Which place in the program each line of the C comes from, for the traces of run-time errors.

use std::collections::{BTreeMap, HashMap};

use crate::backend::flat::{Kind, Op, Program, Role, Step, UnitId};
use crate::source::Span;
use crate::trace::Places;

/// A place, and then the calls that were inlined to bring it where it is.
type Chain = Vec<Span>;

pub struct Recorder {
    /// By site: how many callers the step that enters it has. A trace gets those from that step's frame.
    entered_under: Vec<usize>,
    /// By the line of the C from which each holds.
    chains: BTreeMap<u32, Chain>,
}

/// Each chain as the lines of a trace.
#[derive(Default)]
pub struct Origins {
    pub texts: Vec<String>,
    by_line_of_c: BTreeMap<u32, Vec<usize>>,
    /// Under `-g`, where the debugging information has the program's own lines.
    by_source_line: HashMap<(String, u32), Vec<usize>>,
}

impl Recorder {
    pub fn new(program: &Program) -> Recorder {
        let mut entered_under = vec![0; program.sites.len()];
        program.visit(|_, step| {
            if let Op::Enter(site) = step.op {
                entered_under[site] = step.callers.spans().len();
            }
        });
        Recorder { entered_under, chains: BTreeMap::new() }
    }

    pub fn chain_of(&self, program: &Program, unit: UnitId, step: &Step) -> Chain {
        let shared = match program.units[unit].role {
            Role::Body(site) | Role::Cleanup(site) => self.entered_under[site],
            Role::Clause(id) if program.clause(id).kind == Kind::Abort => self.entered_under[id.0],
            _ => 0,
        };
        let mut callers = step.callers.spans();
        callers.truncate(callers.len().saturating_sub(shared));
        [vec![step.span], callers].concat()
    }

    pub fn record(&mut self, line: u32, chain: Chain) {
        self.chains.insert(line, chain);
    }

    pub fn finish(self, places: &Places, is_for_debugger: bool) -> Origins {
        let (mut origins, mut numbers) = (Origins::default(), HashMap::new());
        for (line, chain) in self.chains {
            let mut number = |span| {
                *numbers.entry(span).or_insert_with(|| {
                    origins.texts.push(places.describe(span));
                    origins.texts.len() - 1
                })
            };
            let texts: Vec<_> = chain.iter().map(|&span| number(span)).collect();
            match chain.first().filter(|_| is_for_debugger) {
                Some(&first) => {
                    // Of a line that was inlined in several places, only what they all share is known.
                    let (file, line) = places.file_and_line(first);
                    let known = origins
                        .by_source_line
                        .entry((file.to_owned(), line))
                        .or_insert_with(|| texts.clone());
                    let is_same =
                        |(a, b): &(&usize, &usize)| origins.texts[**a] == origins.texts[**b];
                    known.truncate(known.iter().zip(&texts).take_while(is_same).count());
                }
                None => drop(origins.by_line_of_c.insert(line, texts)),
            }
        }
        origins
    }
}

impl Origins {
    pub fn of_line_of_c(&self, line: u32) -> &[usize] {
        self.by_line_of_c.range(..=line).next_back().map_or(&[], |(_, texts)| texts)
    }

    /// `path` may have the working directory before the file's name.
    pub fn of_source_line(&self, path: &str, line: u32) -> &[usize] {
        let starts = std::iter::once(0).chain(path.match_indices('/').map(|(at, _)| at + 1));
        let mut found =
            starts.filter_map(|at| self.by_source_line.get(&(path[at..].to_owned(), line)));
        found.next().map_or(&[], |texts| texts)
    }
}
