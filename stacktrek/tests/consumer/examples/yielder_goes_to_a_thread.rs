// E0277
fn main() {
    stacktrek::Generator::new(|out| std::thread::scope(|it| drop(it.spawn(|| out.yield_(1)))));
}
