// E0133
fn main() {
    stacktrek::handle_multi_shot(|(), k| k.resume(()), |ask| ask.raise(()));
}
