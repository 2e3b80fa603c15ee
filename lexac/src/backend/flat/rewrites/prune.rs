//! Drops the units and sites that nothing leads to, numbers the rest in the order that they are met,
//! and gives the units of each site their roles. Each pass that adds or drops any ends with this.

use std::mem;

use crate::backend::flat::{Atom, Op, Program, Role, Site, UnitId};

pub fn prune(program: &mut Program) {
    let (mut units, mut sites) = (mem::take(&mut program.units), mem::take(&mut program.sites));
    let (mut numbers, mut order) = (vec![None; units.len()], Vec::new());
    let mut renumber = |unit: &mut UnitId, order: &mut Vec<UnitId>| {
        *unit = *numbers[*unit].get_or_insert_with(|| {
            order.push(*unit);
            order.len() - 1
        });
    };
    renumber(&mut program.main, &mut order);
    while let Some(&old) = order.get(program.units.len()) {
        let mut unit = mem::take(&mut units[old]);
        unit.body.edit(&mut |step| match &mut step.op {
            Op::Functions(group) => group.iter_mut().for_each(|it| renumber(&mut it.1, &mut order)),
            Op::Call(callee, _) => renumber(callee, &mut order),
            Op::Enter(id) => {
                let mut site = mem::take(&mut sites[*id]);
                let Site { body, cleanup, clauses, .. } = &mut site;
                let inner =
                    [body, cleanup].into_iter().chain(clauses.iter_mut().map(|it| &mut it.unit));
                inner.flatten().for_each(|unit| renumber(unit, &mut order));
                *id = program.add_site(site);
            }
            _ => {}
        });
        unit.body.edit_atoms(&mut |atom| {
            if let Atom::Function(closure) = atom {
                renumber(closure, &mut order);
            }
        });
        program.units.push(unit);
    }
    for (id, site) in program.sites.iter().enumerate() {
        let clauses =
            site.clauses.iter().enumerate().map(|(at, it)| (it.unit, Role::Clause((id, at))));
        for (unit, role) in
            clauses.chain([(site.body, Role::Body(id)), (site.cleanup, Role::Cleanup(id))])
        {
            unit.into_iter().for_each(|unit| program.units[unit].role = role);
        }
    }
}
