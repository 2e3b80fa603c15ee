// E0521
fn main() {
    stacktrek::handle(stacktrek::abort(|()| ()), |fail| {
        stacktrek::Scope::unbounded().handle(stacktrek::tail(|()| ()), move |_| fail.raise(()))
    });
}
