//! How each variable, handler, raise, call and constructor is implemented. The emitter prints this.

pub mod conventions;
pub mod layouts;
pub mod placement;
pub mod transfers;

use super::Program;
use super::analyses::Facts;
use conventions::Conventions;
use layouts::Layouts;
use placement::Placement;
use transfers::Transfers;

pub struct Plan {
    pub facts: Facts,
    pub placement: Placement,
    pub transfers: Transfers,
    pub conventions: Conventions,
    pub layouts: Layouts,
}

impl Plan {
    pub fn of(program: &Program, checked: bool) -> Plan {
        let facts = Facts::of(program);
        let placement = Placement::of(program, &facts, checked);
        Plan {
            transfers: Transfers::of(program, &facts, &placement, checked),
            conventions: Conventions::of(program, &facts, &placement),
            layouts: Layouts::of(program, checked),
            placement,
            facts,
        }
    }
}
