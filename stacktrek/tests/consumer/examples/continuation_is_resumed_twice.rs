// E0382
fn main() {
    let twice = stacktrek::one_shot(|(), k| k.resume(1) + k.resume(2));
    stacktrek::handle(twice, |ask| -> i32 { ask.raise(()) });
}
