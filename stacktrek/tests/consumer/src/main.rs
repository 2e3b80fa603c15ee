//! A program that cannot unwind. With an argument, it does not say that drops may be skipped.

use stacktrek::{Generator, abort, handle, one_shot};

fn main() {
    let squares = || Generator::new(|out| (1..=3).for_each(|i| out.yield_(i * i)));
    assert_eq!(squares().collect::<Vec<_>>(), [1, 4, 9]);
    assert_eq!(squares().nth(1), Some(4));
    assert_eq!(handle(one_shot(|n: i32, k| k.resume(n) + 1), |ask| 2 * ask.raise(3)), 7);
    if std::env::args().len() == 1 {
        // SAFETY: no body here relies on a drop.
        unsafe { stacktrek::end_bodies_without_drops() };
    }
    assert_eq!(handle(abort(|n: i32| n), |fail| fail.raise(5)), 5);
}
