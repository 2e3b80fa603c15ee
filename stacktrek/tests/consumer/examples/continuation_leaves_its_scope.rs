// E0521
fn main() {
    let kept = std::cell::Cell::new(None);
    stacktrek::scope(|scope| {
        scope.handle(scope.one_shot(|(), k| kept.set(Some(k))), |pause| pause.raise(()))
    });
}
