// E0277
fn main() {
    let items = stacktrek::Generator::new(|out| out.yield_(1));
    std::thread::spawn(move || drop(items));
}
