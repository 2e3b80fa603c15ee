// E0373
fn main() {
    let data = vec![1];
    let mut items = stacktrek::Generator::new(|out| out.yield_(data[0]));
    items.next();
    std::mem::forget(items);
}
