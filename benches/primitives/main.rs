//! Each primitive of the runtime, beside the peers that have it. Run it by `make bench-primitives`.

use std::ffi::c_long;
use std::hint::black_box;
use std::time::Duration;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};
use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, Throughput, criterion_group, criterion_main};

/// Repeats a primitive, at a size if it has one, and gives the seconds that this took.
type Loop = unsafe extern "C" fn(count: c_long, size: c_long) -> f64;

macro_rules! c_loop {
    ($name:ident) => {{
        unsafe extern "C" {
            fn $name(count: c_long, size: c_long) -> f64;
        }
        $name as Loop
    }};
}

fn add(group: &mut BenchmarkGroup<WallTime>, name: &str, size: c_long, run: Loop) {
    group.bench_function(name, |bencher| {
        // SAFETY: each loop takes any count and size that are positive.
        bencher.iter_custom(|count| Duration::from_secs_f64(unsafe { run(count as c_long, size) }));
    });
}

/// A body that returns at once. Every side reuses its stack.
fn install(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("install");
    add(&mut group, "tail", 1, c_loop!(time_install_tail));
    add(&mut group, "abort", 1, c_loop!(time_install_abort));
    add(&mut group, "segment", 1, c_loop!(time_install_segment));
    add(&mut group, "boost", 1, c_loop!(time_boost_install));
    add(&mut group, "swapcontext", 1, c_loop!(time_ucontext_install));
    let mut spare: Option<DefaultStack> = None;
    group.bench_function("corosensei", |bencher| {
        bencher.iter(|| {
            let stack = spare.take().unwrap_or_default();
            let mut body = Coroutine::with_stack(stack, |_: &Yielder<(), ()>, ()| ());
            body.resume(());
            spare = Some(body.into_stack());
        });
    });
}

/// An abort includes its `HANDLE`, and a capture its clause's last resume.
fn raise(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("raise");
    add(&mut group, "tail", 1, c_loop!(time_raise_tail));
    add(&mut group, "abort", 1, c_loop!(time_raise_abort));
    add(&mut group, "oneshot", 1, c_loop!(time_raise_oneshot));
    add(&mut group, "multishot", 1, c_loop!(time_raise_multishot));
    add(&mut group, "virtual", 1, c_loop!(time_raise_virtual));
}

/// There and back: a resume, and the raise that answers it.
fn resume(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("resume");
    add(&mut group, "stacktrek", 1, c_loop!(time_switch));
    add(&mut group, "boost", 1, c_loop!(time_boost_switch));
    add(&mut group, "swapcontext", 1, c_loop!(time_ucontext_switch));
    let mut other = Coroutine::<usize, usize, ()>::new(|parent, mut value| {
        loop {
            value = parent.suspend(value);
        }
    });
    group.bench_function("corosensei", |bencher| bencher.iter(|| other.resume(black_box(0))));
}

fn copy(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("copy");
    for bytes in [64, 1 << 10, 16 << 10, 256 << 10] {
        group.throughput(Throughput::Bytes(bytes as u64));
        add(&mut group, &format!("virtual/{bytes}"), bytes, c_loop!(time_copy));
        add(&mut group, &format!("multishot/{bytes}"), bytes, c_loop!(time_copy_in_place));
    }
}

/// A tail raise, across handlers inside one copy and across nested copies.
fn translate(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("translate");
    for depth in [1, 4, 8, 16, 1000] {
        add(&mut group, &format!("handlers/{depth}"), depth, c_loop!(time_raise_across_handlers));
        add(&mut group, &format!("copies/{depth}"), depth, c_loop!(time_raise_across_copies));
    }
}

criterion_group! {
    name = primitives;
    config = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1));
    targets = install, raise, resume, copy, translate
}
criterion_main!(primitives);
