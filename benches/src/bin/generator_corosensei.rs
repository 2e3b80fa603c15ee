//! The tree generator of `c/generator.c`, on corosensei.

use corosensei::{Coroutine, CoroutineResult, Yielder};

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

fn walk(tree: Option<&Tree>, consumer: &Yielder<(), i64>) {
    if let Some(tree) = tree {
        walk(tree.left, consumer);
        consumer.suspend(tree.value);
        walk(tree.right, consumer);
    }
}

fn main() -> anyhow::Result<()> {
    let tree = make_tree(std::env::args().nth(1).unwrap_or_default().parse()?);
    let mut generator = Coroutine::new(move |consumer, ()| walk(tree, consumer));
    let mut total = 0;
    while let CoroutineResult::Yield(value) = generator.resume(()) {
        total += value;
    }
    println!("{total}");
    Ok(())
}
