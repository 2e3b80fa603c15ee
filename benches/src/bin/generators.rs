//! usage: generators stacktrek|corosensei tree|bare N
//!
//! The tree generator of `c/generator.c` at height `N`, or a loop that only yields `N` times.

use anyhow::bail;
use corosensei::Coroutine;
use stacktrek::Generator;

struct Tree {
    value: i64,
    left: Option<&'static Tree>,
    right: Option<&'static Tree>,
}

/// Both children are the same node, so the tree takes `height` nodes.
fn make_tree(height: i64) -> Option<&'static Tree> {
    (1..=height).fold(None, |child, value| {
        Some(&*Box::leak(Box::new(Tree { value, left: child, right: child })))
    })
}

trait Consumer {
    fn take(&self, item: i64);
}

impl Consumer for corosensei::Yielder<(), i64> {
    #[inline(always)]
    fn take(&self, item: i64) {
        self.suspend(item);
    }
}

impl Consumer for stacktrek::Yielder<i64> {
    #[inline(always)]
    fn take(&self, item: i64) {
        self.yield_(item);
    }
}

fn walk(tree: Option<&Tree>, consumer: &impl Consumer) {
    if let Some(tree) = tree {
        walk(tree.left, consumer);
        consumer.take(tree.value);
        walk(tree.right, consumer);
    }
}

fn produce(is_tree: bool, size: i64, consumer: &impl Consumer) {
    if is_tree { walk(make_tree(size), consumer) } else { (0..size).for_each(|_| consumer.take(1)) }
}

#[inline(never)]
fn on_stacktrek(is_tree: bool, size: i64) -> i64 {
    Generator::new(move |consumer| produce(is_tree, size, consumer)).sum()
}

#[inline(never)]
fn on_corosensei(is_tree: bool, size: i64) -> i64 {
    let mut generator = Coroutine::new(move |consumer, ()| produce(is_tree, size, consumer));
    std::iter::from_fn(|| generator.resume(()).as_yield()).sum()
}

fn main() -> anyhow::Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [library, shape, size] = &arguments[..] else {
        bail!("expected a library, a shape and a size")
    };
    let run = if library == "stacktrek" { on_stacktrek } else { on_corosensei };
    println!("{}", run(shape == "tree", size.parse()?));
    Ok(())
}
