//! The single-thread cost of each operation.

use std::hint::black_box;

use criterion::Criterion;
use epvs::{Epoch, Epvs, ResizableArray};

fn main() {
    let mut c = Criterion::default().configure_from_args();

    let (count, other) = (Epvs::new(0u64), Epvs::new(()));
    c.bench_function("epvs/enter", |b| b.iter(|| *count.enter()));
    c.bench_function("epvs/enter-inside-another", |b| {
        let _outer = other.enter();
        b.iter(|| *count.enter());
    });
    c.bench_function("epvs/refresh", |b| {
        let mut guard = count.enter();
        b.iter(|| guard.refresh());
    });
    c.bench_function("epvs/advance", |b| {
        b.iter(|| count.advance(|count| *count += 1))
    });
    c.bench_function("epvs/defer_advance", |b| {
        b.iter(|| count.defer_advance(|count| *count += 1))
    });

    let epoch = Epoch::new();
    c.bench_function("epoch/acquire", |b| b.iter(|| epoch.acquire().release()));
    c.bench_function("epoch/bump_with", |b| b.iter(|| epoch.bump_with(|| ())));

    let array = ResizableArray::from_iter(0..1_000u64);
    c.bench_function("array/get", |b| b.iter(|| array.get(black_box(500))));
    c.bench_function("array/set", |b| b.iter(|| array.set(black_box(500), 1)));
    c.bench_function("array/push-1000", |b| {
        b.iter(|| ResizableArray::from_iter((0..1_000u64).filter(|_| black_box(true))));
    });

    c.final_summary();
}
