// is not general enough
fn main() {
    let keep = stacktrek::Scope::unbounded().one_shot(|(), k| std::mem::forget(k));
    stacktrek::handle(keep, |pause| pause.raise(()));
}
