//! What passes ask of the flat form. None of these changes it.

pub mod captures;
pub mod effects;
pub mod escape;
pub mod flow;
pub mod graph;
pub mod liveness;
pub mod tail_calls;

use super::Program;
use captures::Captures;
use effects::Effects;
use flow::Flow;

/// The analyses that most of the others start from.
pub struct Facts {
    pub captures: Captures,
    pub flow: Flow,
    pub effects: Effects,
}

impl Facts {
    pub fn of(program: &Program) -> Facts {
        let (captures, flow) = (Captures::of(program), Flow::of(program));
        Facts { effects: Effects::of(program, &captures, &flow), captures, flow }
    }
}
