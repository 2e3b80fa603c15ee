// lifetime may not live long enough
fn main() {
    stacktrek::scope(|scope| scope.generator(|out| out.yield_(1)));
}
