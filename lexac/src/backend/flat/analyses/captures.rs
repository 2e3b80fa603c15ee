//! Free variables: the locals of other units that each unit uses, or must hand to the units that it
//! declares or calls.

use std::collections::HashSet;

use crate::backend::flat::{Op, Program, Role, SiteId, Step, UnitId};
use crate::ir::LocalId;

/// The lists of locals are sorted.
pub struct Captures {
    pub of_unit: Vec<Vec<LocalId>>,
    /// Those of all its units.
    pub of_site: Vec<Vec<LocalId>>,
    /// By site: the unit that enters it.
    pub installers: Vec<UnitId>,
    owners: Vec<UnitId>,
    captors: Vec<Vec<UnitId>>,
}

impl Captures {
    pub fn of(program: &Program) -> Captures {
        let mut found = Captures {
            of_unit: vec![Vec::new(); program.units.len()],
            of_site: Vec::new(),
            installers: vec![0; program.sites.len()],
            owners: vec![0; program.locals.len()],
            captors: vec![Vec::new(); program.locals.len()],
        };
        let mut suppliers = vec![Vec::new(); program.units.len()];
        let mut needs: Vec<(UnitId, LocalId)> = Vec::new();
        for (id, unit) in program.units.iter().enumerate() {
            let mut bound = program.bound_on_entry(id);
            unit.body.visit_atoms(&mut |atom| needs.extend(atom.local().map(|local| (id, local))));
            unit.body.visit(&mut |step| {
                bound.extend(program.bound_by(step).into_iter().chain([step.target]));
                let mut supplied = program.declared_by(step);
                match step.op {
                    Op::Call(unit, _) if program.units[unit].role == Role::Lifted => {
                        supplied.push(unit);
                    }
                    Op::Enter(site) => found.installers[site] = id,
                    _ => {}
                }
                for unit in supplied {
                    if suppliers[unit].last() != Some(&id) {
                        suppliers[unit].push(id);
                    }
                }
            });
            bound.into_iter().for_each(|local| found.owners[local.index()] = id);
        }

        let mut seen = HashSet::new();
        while let Some((unit, local)) = needs.pop() {
            if found.owner(local) == unit
                || program.constants.contains(&local)
                || !seen.insert((unit, local))
            {
                continue;
            }
            found.of_unit[unit].push(local);
            found.captors[local.index()].push(unit);
            let is_state = matches!(program.units[unit].role,
                Role::Clause((site, _)) if found.is_state_of(program, site, local));
            if !is_state {
                needs.extend(suppliers[unit].iter().map(|&supplier| (supplier, local)));
            }
        }

        found.of_unit.iter_mut().for_each(|locals| locals.sort_unstable());
        for site in &program.sites {
            let mut locals: Vec<_> =
                site.units().flat_map(|it| found.of_unit[it].clone()).collect();
            locals.sort_unstable();
            locals.dedup();
            found.of_site.push(locals);
        }
        found
    }

    pub fn owner(&self, local: LocalId) -> UnitId {
        self.owners[local.index()]
    }

    /// The other units that need it.
    pub fn captors(&self, local: LocalId) -> &[UnitId] {
        self.captors.get(local.index()).map_or(&[], Vec::as_slice)
    }

    /// Whether the step declares a variable that another unit needs.
    pub fn shares_variable(&self, step: &Step) -> bool {
        matches!(step.op, Op::Var { .. }) && !self.captors(step.target).is_empty()
    }

    /// For a capture of the site. Its state belongs to its body, which puts it in the frame.
    pub fn is_state_of(&self, program: &Program, site: SiteId, local: LocalId) -> bool {
        program.sites[site].body == Some(self.owner(local))
    }

    /// The locals that a step uses or hands to other units, without those of its blocks.
    pub fn reads(&self, program: &Program, step: &Step) -> Vec<LocalId> {
        let mut locals: Vec<_> = step.args.iter().filter_map(|atom| atom.local()).collect();
        match step.op {
            Op::Call(callee, _) => locals.extend(&self.of_unit[callee]),
            Op::Functions(ref group) => {
                locals.extend(group.iter().flat_map(|it| &self.of_unit[it.1]))
            }
            Op::Enter(site) => {
                let all = self.of_site[site].iter();
                locals.extend(all.filter(|&&local| !self.is_state_of(program, site, local)));
            }
            _ => {}
        }
        locals.retain(|local| !program.constants.contains(local));
        locals
    }
}
