//! The passes that edit the C compiler's assembly. Here is which functions they apply to; the
//! machine's own file has how.

#[cfg(any(test, target_arch = "aarch64"))]
#[cfg_attr(not(target_arch = "aarch64"), allow(dead_code, reason = "only its tests run here"))]
pub mod aarch64;
mod rows;
#[cfg(target_arch = "x86_64")]
pub mod x86_64;

use std::collections::HashSet;

use super::flat::analyses::effects::Inside;
use super::flat::plan::Plan;
use super::flat::{Kind, Op, Program, UnitId};
#[cfg(target_arch = "aarch64")]
pub use aarch64 as machine;
pub use machine::REGISTER_ARGUMENTS;
#[cfg(target_arch = "x86_64")]
pub use x86_64 as machine;

/// The undefined function that stands for the call of `callee` that has the hopper of that name,
/// in which there is no underscore.
pub fn site_name(hopper: &str, callee: &str) -> String {
    format!("lexa_site{hopper}_{callee}")
}

fn parse_site(symbol: &str) -> Option<(&str, &str)> {
    symbol.strip_prefix("lexa_site")?.split_once('_')
}

/// By their names in C.
pub struct Functions {
    called_by_switches: HashSet<String>,
    unbalanced: HashSet<String>,
}

impl Functions {
    pub fn of(program: &Program, plan: &Plan, name: impl Fn(UnitId) -> String) -> Functions {
        let (flow, effects) = (&plan.facts.flow, &plan.facts.effects);
        let mut shooters = Vec::new();
        program.visit(|unit, step| {
            let clauses = match step.op {
                Op::Resume { is_final: false, .. } => flow.continuations(step.args[0]),
                _ => flow
                    .clauses(program, step)
                    .filter(|_| effects.around(unit).contains(Inside::COPY)),
            };
            let copies = |it: &_| {
                program.clause(*it).kind == Kind::MultiShot && program.sites[it.0].copies()
            };
            shooters.extend(clauses.iter().flatten().any(copies).then_some(unit));
        });
        let is_around_shots = effects.leading_to(shooters);
        // An early clause is called, and has returned by the time that anything is resumed.
        let units =
            || (0..program.units.len()).filter(|&unit| !plan.transfers.is_early(program, unit));
        Functions {
            called_by_switches: units()
                .filter(|&it| program.is_segment_body(it) || program.is_switched_to(it))
                .map(&name)
                .collect(),
            unbalanced: units()
                .filter(|&it| program.is_segment_body(it) || is_around_shots[it])
                .map(&name)
                .collect(),
        }
    }
}

/// Removes the saving of registers from the functions that only a switch calls.
///
/// A switch takes all the registers that it needs from a context, so a segment's body and its
/// clauses owe their caller none. clang 14 has no calling convention that says so.
pub fn drop_saves(assembly: &str, functions: &Functions) -> String {
    machine::drop_saves(assembly, &functions.called_by_switches)
}

/// Makes the bodies of segments, and the functions that multi-shot control flows through, return by
/// an indirect jump.
///
/// The processor predicts a return from the matching call. A copied frame returns more often than
/// it was called, so its return is mispredicted, and so is every one outside it. An indirect jump
/// is predicted from history instead, which suits a search.
pub fn return_by_jump(assembly: &str, functions: &Functions) -> String {
    machine::return_by_jump(assembly, &functions.unbalanced)
}

/// Gives each place that switches one of the switch's twins, so that the jump which ends it is
/// predicted from that place.
pub fn spread_switches(assembly: &str, _: &Functions) -> String {
    machine::spread_switches(assembly)
}

/// Writes a row for every call and switch, from the CFI around it, and sends each call that has a
/// hopper to its real callee.
pub fn add_rows(assembly: &str, _: &Functions) -> String {
    machine::add_rows(assembly)
}
