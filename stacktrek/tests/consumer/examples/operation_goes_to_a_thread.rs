// E0277
fn main() {
    stacktrek::handle(stacktrek::abort(|()| ()), |fail: &stacktrek::Operation<(), ()>| {
        std::thread::scope(|it| drop(it.spawn(|| fail.raise(()))))
    });
}
