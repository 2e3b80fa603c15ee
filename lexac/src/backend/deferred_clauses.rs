//! Turns a clause that resumes once, and then works on the result, into a tail clause.
//!
//! ```text
//!     handle { body } with h: E { hdl_1 op(x, k) { before; after(x, resume k v) } }
//!
//!     val log = ~arrayMake(0);
//!     rec def finish(r) { if ~arrayLen(log) then finish(after(~arrayPop(log), r)) else r };
//!     finish(handle { body } with h: E { def op(x) { before; ~arrayPush(log, x); v } })
//! ```
//!
//! The waiting clauses would have run last to first once the body had ended, and they still do.
//! Each takes the few words that it needs, instead of a frame and two switches. What comes before
//! the `resume` must be silent, the `handle` must have no other clause that captures, and the
//! program no multi-shot clause, as copies would share the log.

use std::collections::HashMap;
use std::mem;

use super::silence::{Silence, declares_variable};
use crate::ir::{
    BinaryOp, Clause, ClauseKind, Expr, ExprKind, Lambda, Local, LocalId, Program, Resumption,
    Statement,
};
use crate::primitive::Primitive;
use crate::source::Span;
use crate::tree::{children, children_mut, visit};

pub fn convert(program: &mut Program) {
    let silence = Silence::of(program);
    // The functions that this makes would have no provenance.
    if silence.has_copies || !program.provenance.labels.is_empty() {
        return;
    }
    for function in &mut program.functions {
        let mut pass = Pass { locals: &mut program.locals, silence: &silence, span: function.span };
        pass.convert_in(&mut function.lambda.body);
    }
}

struct Pass<'p> {
    locals: &'p mut Vec<Local>,
    silence: &'p Silence,
    /// For the expressions that it makes.
    span: Span,
}

fn mentions(expr: &Expr, local: LocalId) -> usize {
    let mut count = 0;
    visit(expr, &mut |it| {
        count += usize::from(matches!(it.kind, ExprKind::Local(other) if other == local))
    });
    count
}

/// How many of the first children of `expr` are always evaluated, in order, in its own frame.
fn strict_children(expr: &Expr) -> usize {
    use ExprKind::*;
    match &expr.kind {
        Block(statements, _) if statements.iter().any(|it| matches!(it, Statement::Rec(_))) => 0,
        Block(..) if declares_variable(expr) => 0,
        Block(..)
        | Binary(..)
        | Call { .. }
        | Primitive(..)
        | CCall { .. }
        | NewRef(_)
        | Construct(..)
        | Load { .. }
        | Store { .. }
        | WriteVar(..) => usize::MAX,
        If { .. } | Match { .. } => 1,
        _ => 0,
    }
}

impl Pass<'_> {
    fn convert_in(&mut self, expr: &mut Expr) {
        children_mut(expr).into_iter().for_each(|child| self.convert_in(child));
        let ExprKind::Handle { handlers, .. } = &mut expr.kind else { return };
        let mut clauses = handlers.iter().flat_map(|handler| &handler.clauses);
        if clauses.any(|it| !matches!(it.kind, ClauseKind::Tail) && self.may_loop(&it.lambda.body))
        {
            return;
        }
        let clauses = handlers.iter_mut().flat_map(|handler| &mut handler.clauses);
        let capturing: Vec<_> =
            clauses.filter(|it| matches!(it.kind, ClauseKind::OneShot(_))).collect();
        let paths: Option<Vec<_>> = capturing.iter().map(|clause| self.path_of(clause)).collect();
        let Some(paths) = paths.filter(|paths| !paths.is_empty()) else { return };

        self.span = expr.span;
        let [log, finish, result, tag] =
            ["log", "finish", "result", "tag"].map(|it| self.fresh(it));
        let is_tagged = capturing.len() > 1;
        let mut arms = Vec::new();
        for (number, (clause, path)) in (0..).zip(capturing.into_iter().zip(paths)) {
            let after = self.defer(clause, &path, [log, result], is_tagged.then_some(number));
            let test =
                ExprKind::Binary(BinaryOp::Equal, self.local(tag).into(), self.word(number).into());
            arms.push((self.expr(test), after));
        }
        let Some((_, last)) = arms.pop() else { return };
        let next = match is_tagged {
            false => last,
            true => {
                let choice = self.expr(ExprKind::If { arms, otherwise: last.into() });
                self.block(
                    vec![Statement::Val(tag, self.on_log(Primitive::ArrayPop, log, None))],
                    choice,
                )
            }
        };
        let arms = vec![(self.on_log(Primitive::ArrayLen, log, None), self.call(finish, next))];
        let body = self.expr(ExprKind::If { arms, otherwise: self.local(result).into() }).into();
        let statements = vec![
            Statement::Val(
                log,
                self.expr(ExprKind::Primitive(Primitive::ArrayMake, vec![self.word(0)])),
            ),
            Statement::Rec(vec![(finish, Lambda { params: vec![result], body })]),
        ];
        let handle = mem::replace(expr, self.word(0));
        *expr = self.block(statements, self.call(finish, handle));
    }

    /// Whether `expr` can end in a call that leads back to a `handle` such as this one. It would no
    /// longer be a tail call.
    fn may_loop(&self, expr: &Expr) -> bool {
        match &expr.kind {
            ExprKind::Call { callee, .. } => {
                !matches!(callee.kind, ExprKind::Function(_)) || self.silence.is_broken_by(callee)
            }
            ExprKind::Block(_, last) | ExprKind::Par { body: last, .. } => self.may_loop(last),
            ExprKind::If { arms, otherwise } => {
                arms.iter().any(|(_, arm)| self.may_loop(arm)) || self.may_loop(otherwise)
            }
            ExprKind::Match { arms, .. } => arms.iter().any(|(_, arm)| self.may_loop(arm)),
            ExprKind::Handle { handlers, .. } => {
                let mut clauses = handlers.iter().flat_map(|handler| &handler.clauses);
                clauses.any(|clause| self.may_loop(&clause.lambda.body))
            }
            _ => false,
        }
    }

    /// The way down to the clause's one `resume`, as indices of children, if it can be deferred.
    fn path_of(&self, clause: &Clause) -> Option<Vec<usize>> {
        let ClauseKind::OneShot(k) = clause.kind else { return None };
        let (mut expr, mut path) = (&*clause.lambda.body, Vec::new());
        if mentions(expr, k) != 1 {
            return None;
        }
        loop {
            if let ExprKind::Resume { continuation, with: Resumption::Value(value), .. } =
                &expr.kind
            {
                let is_own = matches!(continuation.kind, ExprKind::Local(local) if local == k);
                return (is_own && self.silence.covers(value, k)).then_some(path);
            }
            let children = children(expr);
            let index = children.iter().position(|child| !self.silence.covers(child, k));
            path.push(index.filter(|&index| index < strict_children(expr))?);
            expr = children[index?];
        }
    }

    /// Makes the clause a tail clause that logs what it will need, and returns the rest of it.
    fn defer(
        &mut self,
        clause: &mut Clause,
        path: &[usize],
        [log, result]: [LocalId; 2],
        tag: Option<i64>,
    ) -> Expr {
        let mut after = mem::replace(&mut *clause.lambda.body, self.word(0));
        let mut before = Vec::new();
        let value = self.split(&mut after, path, result, &mut before);

        let bound = before
            .iter()
            .filter_map(|it| if let Statement::Val(local, _) = it { Some(local) } else { None });
        let known = clause.lambda.params.iter().chain(bound).map(|&local| (local, None)).collect();
        let mut logged = Vec::new();
        self.rename(&mut after, &mut { known }, &mut logged);
        // The log's length says whether a clause waits, so even one that needs nothing takes a word.
        if logged.is_empty() && tag.is_none() {
            let filler = self.fresh("filler");
            before.push(Statement::Val(filler, self.word(0)));
            logged.push((filler, self.fresh("filler")));
        }

        let saved =
            logged.iter().map(|&(old, _)| self.local(old)).chain(tag.map(|it| self.word(it)));
        before.extend(
            saved.map(|it| Statement::Expr(self.on_log(Primitive::ArrayPush, log, Some(it)))),
        );
        *clause.lambda.body = self.block(before, value);
        clause.kind = ClauseKind::Tail;
        let restore =
            |&(_, new): &(_, _)| Statement::Val(new, self.on_log(Primitive::ArrayPop, log, None));
        self.block(logged.iter().rev().map(restore).collect(), after)
    }

    /// Moves all that is evaluated before the `resume` to `before`, puts `result` in its place, and
    /// returns its operand.
    fn split(
        &mut self,
        expr: &mut Expr,
        path: &[usize],
        result: LocalId,
        before: &mut Vec<Statement>,
    ) -> Expr {
        let Some((&index, path)) = path.split_first() else {
            let mut resume = mem::replace(expr, self.local(result));
            return mem::replace(children_mut(&mut resume).swap_remove(1), self.word(0));
        };
        if let ExprKind::Block(statements, _) = &mut expr.kind {
            before.extend(statements.drain(..index));
            return self.split(children_mut(expr).swap_remove(0), path, result, before);
        }
        let mut children = children_mut(expr);
        for child in &mut children[..index] {
            if !matches!(child.kind, ExprKind::Word(_) | ExprKind::Local(_) | ExprKind::Function(_))
            {
                let earlier = self.fresh("earlier");
                before.push(Statement::Val(earlier, mem::replace(*child, self.local(earlier))));
            }
        }
        self.split(children.swap_remove(index), path, result, before)
    }

    /// Gives a new local to each of the `known` ones that `expr` uses, and lists the pairs.
    fn rename(
        &mut self,
        expr: &mut Expr,
        known: &mut HashMap<LocalId, Option<LocalId>>,
        pairs: &mut Vec<(LocalId, LocalId)>,
    ) {
        if let ExprKind::Local(local) = &mut expr.kind
            && let Some(new) = known.get_mut(local)
        {
            *local = *new.get_or_insert_with(|| {
                let new = self.fresh(&self.locals[local.index()].name.clone());
                pairs.push((*local, new));
                new
            });
        }
        children_mut(expr).into_iter().for_each(|child| self.rename(child, known, pairs));
    }

    fn fresh(&mut self, name: &str) -> LocalId {
        self.locals.push(Local { name: name.to_owned() });
        LocalId(self.locals.len() as u32 - 1)
    }

    fn expr(&self, kind: ExprKind) -> Expr {
        Expr { kind, span: self.span }
    }

    fn word(&self, word: i64) -> Expr {
        self.expr(ExprKind::Word(word))
    }

    fn local(&self, local: LocalId) -> Expr {
        self.expr(ExprKind::Local(local))
    }

    fn block(&self, statements: Vec<Statement>, last: Expr) -> Expr {
        self.expr(ExprKind::Block(statements, last.into()))
    }

    fn call(&self, function: LocalId, argument: Expr) -> Expr {
        self.expr(ExprKind::Call { callee: self.local(function).into(), args: vec![argument] })
    }

    fn on_log(&self, primitive: Primitive, log: LocalId, item: Option<Expr>) -> Expr {
        self.expr(ExprKind::Primitive(
            primitive,
            [self.local(log)].into_iter().chain(item).collect(),
        ))
    }
}
