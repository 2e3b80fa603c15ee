//! Gives each `handle` that cannot capture the cheapest shape that its clauses allow, and moves its
//! body or its abort clauses into the unit that enters it.
//!
//! Its exceptional handlers become a walked site inside the others. A walked abort clause runs in the
//! place of the installer's call, so all that the installer has is still there. That would deepen the
//! stack in a retry loop, and would let the clause find the labels of its own `handle`, which have
//! ended. In those cases an ordinary handler takes the clause over:
//!
//! ```text
//!     with e: E { exc op(x) { c } }   =>   with e: E { def op(y) { raise g.op(y) } }
//!                                          with g: G { exc op(x) { c } }
//! ```

use std::mem;

use super::prune;
use crate::backend::flat::analyses::Facts;
use crate::backend::flat::analyses::effects::Inside;
use crate::backend::flat::analyses::escape::Escapes;
use crate::backend::flat::analyses::tail_calls::TailCalls;
use crate::backend::flat::{
    Atom, Block, Clause, Handler, Kind, Op, Program, Shape, Site, SiteId, Step, Unit,
};

pub const NAME: &str = "nest-sites";

pub fn run(program: &mut Program) {
    let is_mixed = |site: &Site| {
        site.shape == Shape::Guarded && site.handlers.iter().any(|it| it.is_exceptional)
    };
    if program.sites.iter().any(is_mixed) {
        let facts = Facts::of(program);
        let (escapes, tail_calls) =
            (Escapes::of(program, &facts), TailCalls::at_most(program, &facts.flow));
        let mut found = Vec::new();
        program.visit(|_, step| {
            if let Op::Enter(site) = step.op
                && is_mixed(&program.sites[site])
            {
                let in_loop = tail_calls
                    .is_looping(step)
                    .then_some("its `exc` clause can enter it again by tail calls");
                found.push((site, in_loop.or(has_labels(program, &facts, &escapes, site))));
            }
        });
        found.into_iter().for_each(|(site, obstacle)| split(program, site, obstacle));
        prune(program);
    }
    // The units of a site have higher numbers than the one that enters it.
    let uses = program.use_counts();
    for id in (0..program.units.len()).rev() {
        let mut body = mem::take(&mut program.units[id].body);
        body.edit(&mut |step| nest(program, &uses, step));
        program.units[id].body = body;
    }
    prune(program);
}

/// Whether the site's ordinary handlers or its variables may need labels.
fn has_labels(
    program: &Program,
    facts: &Facts,
    escapes: &Escapes,
    id: SiteId,
) -> Option<&'static str> {
    use crate::backend::flat::analyses::flow::Value;
    let site = &program.sites[id];
    let body = site.body?;
    let is_ordinary = |&(_, it): &(usize, &Handler)| !it.is_exceptional;
    let mut ordinary = site.handlers.iter().enumerate().filter(is_ordinary).peekable();
    let state: Vec<_> = program.units[body].body.steps.iter().filter(|it| it.is_state()).collect();
    let captors = state.iter().flat_map(|var| facts.captures.captors(var.target));
    let raises = (0..site.clauses.len()).map(|index| facts.effects.around_raise((id, index)));
    let around: Inside = captors.map(|&unit| facts.effects.around(unit)).chain(raises).collect();
    let is_exposed =
        around.contains(Inside::BRANCH) || facts.effects.around(body).contains(Inside::COPY);
    let has_any = (ordinary.peek().is_some() || !state.is_empty()) && is_exposed
        || ordinary.any(|(index, _)| escapes.values.contains(&Value::Handler(id, index)));
    has_any
        .then_some("its other handlers or its variables have to end before its `exc` clause runs")
}

fn split(program: &mut Program, id: SiteId, obstacle: Option<&'static str>) {
    let whole = mem::take(&mut program.sites[id]);
    let empty = Site { handlers: Vec::new(), clauses: Vec::new(), ..whole.clone() };
    let (mut outer, mut walked) = (empty.clone(), Site { shape: Shape::Walked, ..empty });
    for (index, &handler) in whole.handlers.iter().enumerate() {
        let mut clauses: Vec<_> =
            whole.clauses.iter().filter(|it| it.handler == index).cloned().collect();
        let has_aborts = clauses.iter().any(|clause| clause.kind == Kind::Abort);
        if let Some(obstacle) = obstacle.filter(|_| handler.is_exceptional && has_aborts) {
            let guard = Handler { label: program.another(handler.label), is_exceptional: false };
            let aborts = clauses.iter_mut().filter(|clause| clause.kind == Kind::Abort);
            let taken = aborts.map(|clause| forward(program, clause, guard, &whole)).collect();
            add_handler(&mut outer, guard, taken);
            outer.obstacles.insert(NAME, obstacle);
        }
        add_handler(
            if handler.is_exceptional { &mut walked } else { &mut outer },
            handler,
            clauses,
        );
    }
    let (body, span) = (whole.body.unwrap_or_default(), whole.span);
    let mut inner = mem::take(&mut program.units[body].body);
    let mut steps = take_state(&mut inner);
    walked.body = Some(program.add_unit(Unit { span, body: inner, ..Unit::default() }));
    let enter = Op::Enter(program.add_site(walked));
    steps.push(program.step(enter, Vec::new(), span));
    program.units[body].body = Block::of(steps);
    program.sites[id] = outer;
}

fn add_handler(site: &mut Site, handler: Handler, clauses: Vec<Clause>) {
    let index = site.handlers.len();
    site.handlers.push(handler);
    site.clauses.extend(clauses.into_iter().map(|clause| Clause { handler: index, ..clause }));
}

/// Makes the clause raise to `guard`, and returns what it was.
fn forward(program: &mut Program, clause: &mut Clause, guard: Handler, site: &Site) -> Clause {
    let params: Vec<_> = clause.params.iter().map(|&param| program.another(param)).collect();
    let args = [guard.label].iter().chain(&params).copied().map(Atom::Local).collect();
    let body = Block::of(vec![program.step(Op::Raise(clause.operation), args, site.span)]);
    let unit = program.add_unit(Unit {
        name: "forward".to_owned(),
        span: site.span,
        body,
        ..Unit::default()
    });
    let forwarding =
        Clause { kind: Kind::Tail, params, unit: Some(unit), walks: false, ..clause.clone() };
    mem::replace(clause, forwarding)
}

fn take_state(body: &mut Block) -> Vec<Step> {
    body.steps.drain(..body.steps.iter().take_while(|step| step.is_state()).count()).collect()
}

/// Whether all that names the site's handlers is its body's own raises to their abort clauses.
fn only_jumps(program: &Program, uses: &[usize], site: &Site) -> bool {
    let mut jumps = 0;
    for body in site.body.iter() {
        program.units[*body].body.visit(&mut |step| {
            let is_target = |it: &Clause| {
                matches!(step.op, Op::Raise(operation) if operation == it.operation)
                    && step.args[0] == Atom::Local(site.handlers[it.handler].label)
            };
            jumps +=
                site.clauses.iter().filter(|it| it.kind == Kind::Abort && is_target(it)).count();
        });
    }
    jumps == site.handlers.iter().map(|handler| uses[handler.label.index()]).sum()
}

fn nest(program: &mut Program, uses: &[usize], step: &mut Step) {
    let Op::Enter(id) = step.op else { return };
    let site = &program.sites[id];
    if site.shape == Shape::Segment || site.cleanup.is_some() {
        return;
    }
    let jumps =
        site.shape == Shape::Guarded && site.has(Kind::Abort) && only_jumps(program, uses, site);
    let site = &mut program.sites[id];
    if jumps {
        site.shape = Shape::Jumps;
        site.clauses.retain(|clause| clause.kind == Kind::Abort);
        let units = site
            .body
            .take()
            .into_iter()
            .chain(site.clauses.iter_mut().filter_map(|it| it.unit.take()));
        step.blocks = units.map(|unit| mem::take(&mut program.units[unit].body)).collect();
        step.blocks[0]
            .steps
            .iter_mut()
            .filter(|it| it.is_state())
            .for_each(|it| it.op = Op::Var { is_state: false });
        return;
    }
    // A walk from a tail clause goes on from the guard.
    let walks = site.clauses.iter().any(|clause| clause.walks && clause.kind == Kind::Tail);
    if site.shape == Shape::Guarded && (site.has(Kind::Abort) || walks) {
        let aborts = site.clauses.iter_mut().filter(|clause| clause.kind == Kind::Abort);
        let units = aborts.filter_map(|clause| clause.unit.take());
        step.blocks = units.map(|unit| mem::take(&mut program.units[unit].body)).collect();
        return;
    }
    site.shape = if site.shape == Shape::Walked { Shape::Walked } else { Shape::Inline };
    let is_empty = site.handlers.is_empty();
    let mut body =
        site.body.take().map(|unit| mem::take(&mut program.units[unit].body)).unwrap_or_default();
    let mut steps = take_state(&mut body);
    steps.iter_mut().for_each(|var| var.op = Op::Var { is_state: false });
    if !steps.is_empty() || is_empty {
        let inner = if is_empty { Op::Scope } else { Op::Enter(id) };
        steps.push(program.step(inner, Vec::new(), step.span).with(vec![body]));
        (step.op, body) = (Op::Scope, Block::of(steps));
    }
    step.blocks = vec![body];
}
