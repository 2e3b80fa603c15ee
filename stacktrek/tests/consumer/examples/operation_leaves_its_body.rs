// E0521
fn main() {
    let mut kept = None;
    stacktrek::handle(stacktrek::tail(|()| ()), |ask| kept = Some(ask));
}
