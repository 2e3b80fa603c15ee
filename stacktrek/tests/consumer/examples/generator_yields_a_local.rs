// E0597
fn main() {
    stacktrek::Generator::new(|out| {
        let local = 1;
        out.yield_(&local)
    });
}
