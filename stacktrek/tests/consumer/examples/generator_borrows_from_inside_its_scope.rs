// E0373
fn main() {
    stacktrek::scope(|scope| {
        let data = vec![1];
        std::mem::forget(scope.generator(|out| out.yield_(data[0])));
    });
}
