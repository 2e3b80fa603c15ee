// E0277
fn main() {
    let scope = stacktrek::Scope::unbounded();
    let send = scope.one_shot(|(), k| drop(std::thread::spawn(move || k.resume(()))));
    scope.handle(send, |pause| pause.raise(()));
}
