// E0521
fn main() {
    let kept = std::cell::Cell::new(None);
    stacktrek::handle(stacktrek::one_shot(|(), k| kept.set(Some(k))), |pause| pause.raise(()));
}
