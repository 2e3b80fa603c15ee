//! The Rust interface, as its users have it. `tests/consumer` has what must not compile.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, panic_any};
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{mem, thread};

use stacktrek::{Continuation, Generator, Scope, Yielder};
use stacktrek::{abort, handle, handle_multi_shot, one_shot, scope, tail};

#[derive(Clone, Default)]
struct Notes(Rc<RefCell<Vec<&'static str>>>);

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

impl Notes {
    fn add(&self, note: &'static str) {
        self.0.borrow_mut().push(note);
    }

    fn on_drop(&self, note: &'static str) -> impl Drop + use<> {
        let notes = self.clone();
        OnDrop(move || notes.add(note))
    }

    fn take(&self) -> String {
        self.0.take().join(" ")
    }
}

fn panic_of<T>(action: impl FnOnce() -> T) -> i32 {
    *catch_unwind(AssertUnwindSafe(action)).err().unwrap().downcast().unwrap()
}

#[test]
fn a_generator_is_lazy_and_fused() {
    let notes = Notes::default();
    let own = notes.clone();
    let mut words = Generator::new(move |out| {
        own.add("started");
        ["a", "b"].into_iter().for_each(|word| out.yield_(word.to_owned()));
    });
    assert_eq!(notes.take(), "");
    assert_eq!(words.by_ref().collect::<String>(), "ab");
    assert_eq!((words.next(), notes.take()), (None, "started".into()));
}

#[test]
fn dropping_a_generator_drops_everything_once() {
    let (notes, item) = (Notes::default(), Rc::new(()));
    for taken in 0..3 {
        let (own, captured, item) = (notes.clone(), notes.on_drop("captured"), item.clone());
        let mut items = Generator::new(move |out| {
            let (_captured, _local) = (captured, own.on_drop("local"));
            let _flush = OnDrop(|| out.yield_(item.clone()));
            loop {
                out.yield_(item.clone());
            }
        });
        assert_eq!(items.by_ref().take(taken).count(), taken);
        drop(items);
        assert_eq!(notes.take(), if taken == 0 { "captured" } else { "local captured" });
    }
    assert_eq!(Rc::strong_count(&item), 1);
    assert!(!thread::panicking());
}

#[test]
fn a_panic_comes_out_of_next_and_ends_the_generator() {
    let mut failing = Generator::new(|out| {
        out.yield_(1);
        panic_any(7)
    });
    assert_eq!(failing.next(), Some(1));
    assert_eq!(panic_of(|| failing.next()), 7);
    assert_eq!(failing.next(), None);
}

#[test]
fn a_generator_is_dropped_by_a_panic_of_its_consumer() {
    let notes = Notes::default();
    let own = notes.clone();
    let numbers = Generator::new(move |out| {
        let _local = own.on_drop("local");
        (1..10).for_each(|number| out.yield_(number));
    });
    assert_eq!(
        panic_of(|| _ = numbers.map(|number: i32| panic_any(number)).collect::<Vec<()>>()),
        1
    );
    assert_eq!(notes.take(), "local");
}

#[test]
fn a_body_that_stops_its_unwinding_is_unwound_again() {
    let (catches, item) = (Rc::new(Cell::new(0)), Rc::new(()));
    let (count, own) = (catches.clone(), item.clone());
    Generator::new(move |out| {
        for _ in 0..3 {
            let kept = catch_unwind(AssertUnwindSafe(|| out.yield_(own.clone())));
            count.set(count.get() + usize::from(kept.is_err()));
            mem::forget(kept);
        }
    })
    .next();
    assert_eq!((catches.get(), Rc::strong_count(&item)), (3, 1));
}

#[test]
fn an_inner_generator_yields_to_an_outer_one() {
    let notes = Notes::default();
    let own = notes.clone();
    let outer = Generator::new(move |out: &Yielder<i32>| {
        scope(|scope| {
            let inner = scope.generator(|inner| {
                let _local = own.on_drop("inner");
                for number in 1.. {
                    out.yield_(-number);
                    inner.yield_(number);
                }
            });
            inner.for_each(|number| out.yield_(10 * number));
        })
    });
    assert_eq!(outer.take(3).collect::<Vec<_>>(), [-1, 10, -2]);
    assert_eq!(notes.take(), "inner");
}

#[test]
fn a_scope_joins_the_threads_of_a_forgotten_generator() {
    let (may_finish, has_finished) = (AtomicBool::new(false), AtomicBool::new(false));
    scope(|scope| {
        let mut waiting = scope.generator(|out| {
            thread::scope(|threads| {
                threads.spawn(|| {
                    while !may_finish.load(SeqCst) {
                        thread::yield_now();
                    }
                    has_finished.store(true, SeqCst);
                });
                let _release = OnDrop(|| may_finish.store(true, SeqCst));
                out.yield_(());
            })
        });
        waiting.next();
        mem::forget(waiting);
        assert!(!has_finished.load(SeqCst));
    });
    assert!(has_finished.load(SeqCst));
}

#[test]
fn a_scope_ends_every_body_though_one_panics() {
    let notes = Notes::default();
    let run = || {
        scope(|scope| {
            let first = scope.one_shot(|(), k: Continuation<(), ()>| mem::forget(k));
            scope.handle(first, |pause| (notes.on_drop("first"), pause.raise(())).1);
            let mut second = scope.generator(|out| {
                let _ = catch_unwind(AssertUnwindSafe(|| out.yield_(())));
                panic_any(3)
            });
            second.next();
            mem::forget(second);
        })
    };
    assert_eq!((panic_of(run), notes.take()), (3, "first".into()));
}

#[test]
fn an_abort_runs_after_the_drops_of_the_handlers_inside() {
    let notes = Notes::default();
    let fail = abort(|reason: String| (notes.add("clause"), reason.len()).1);
    let length = handle(fail, |fail| {
        let _outer = notes.on_drop("outer");
        let wait = one_shot(|(), k| {
            let _clause = notes.on_drop("waiter");
            k.resume(())
        });
        handle((wait, abort(|()| 0)), |(wait, other): &(_, stacktrek::Operation<(), ()>)| {
            let _inner = notes.on_drop("inner");
            wait.raise(());
            let () = fail.raise("four".to_owned());
            other.raise(());
            1
        })
    });
    assert_eq!((length, notes.take()), (4, "inner waiter outer clause".into()));
}

#[test]
fn one_shot_clauses_trade_owned_values() {
    let mut count = 0;
    let clauses = (
        one_shot(|word: String, k: Continuation<Box<usize>, String>| {
            k.resume(Box::new(word.len())) + &word
        }),
        tail(|step| count += step),
    );
    let text = handle(clauses, |(measure, add)| {
        add.raise(*measure.raise("ab".into()));
        add.raise(*measure.raise("cde".into()));
        String::from(">")
    });
    assert_eq!((text.as_str(), count), (">cdeab", 5));
}

#[test]
fn a_panic_comes_out_of_the_resume() {
    let catch = one_shot(|(), k: Continuation<i32, i32>| panic_of(|| k.resume(4)) + 1);
    assert_eq!(handle(catch, |ask| panic_any(ask.raise(()))), 5);
}

#[test]
fn a_forgotten_continuation_ends_with_its_handle() {
    let notes = Notes::default();
    let forget = one_shot(|(), k: Continuation<(), ()>| mem::forget(k));
    handle(forget, |pause| (notes.on_drop("body"), pause.raise(())).1);
    assert_eq!(notes.take(), "body");
}

#[test]
fn an_unbounded_continuation_is_kept_anywhere() {
    thread_local! {
        static KEPT: Cell<Option<Continuation<'static, i32, i32>>> = const { Cell::new(None) };
    }
    let scope = Scope::unbounded();
    let keep = || scope.one_shot(|(), k| (KEPT.set(Some(k)), 0).1);
    assert_eq!(scope.handle(keep(), |ask| ask.raise(()) * 2), 0);
    assert_eq!(KEPT.take().unwrap().resume(21), 42);
    // The thread drops this one as it exits.
    scope.handle(keep(), |ask| ask.raise(()));
}

#[test]
fn many_short_generators_leave_a_scope_small() {
    let data = [1, 2, 3];
    let total: i32 = scope(|scope| {
        (0..100_000)
            .flat_map(|_| scope.generator(|out| data.iter().for_each(|it| out.yield_(*it))))
            .sum()
    });
    assert_eq!(total, 600_000);
}

#[test]
fn multi_shot_handlers_nest() {
    // SAFETY: every frame holds only integers and shared references.
    let total = unsafe {
        handle_multi_shot(
            |(), k| k.resume(1) + k.resume(2),
            |outer| {
                handle_multi_shot(
                    |(), k| k.resume(10) + k.resume(20),
                    |inner| {
                        handle(tail(|n: i32| n), |same| {
                            same.raise(inner.raise(()) + outer.raise(()))
                        })
                    },
                )
            },
        )
    };
    assert_eq!(total, (11 + 21) + (11 + 22) + (12 + 21) + (12 + 22));
}

#[test]
fn a_panic_leaves_a_multi_shot_body() {
    // SAFETY: the body holds nothing.
    let run = || unsafe {
        handle_multi_shot(|(), k| k.resume(6), |ask| -> () { panic_any::<i32>(ask.raise(())) })
    };
    assert_eq!(panic_of(run), 6);
}
