//! The single-thread cost of each operation.

use std::hint::black_box;

use criterion::Criterion;
use sbs::{Tree, TreeMap};

fn main() {
    let mut c = Criterion::default().configure_from_args();

    let list = Tree::<u32, 1>::new();
    (0..100).for_each(|number| list.enter().insert(number));
    c.bench_function("cursor/enter", |b| b.iter(|| list.enter().get().copied()));
    c.bench_function("cursor/descend-100", |b| {
        b.iter(|| {
            let mut at = list.enter();
            (0..100).for_each(|_| at.descend(0));
        });
    });

    let map = TreeMap::from_iter((0..10_000).map(|key| (2 * key, key)));
    c.bench_function("map/get", |b| b.iter(|| map.get(&black_box(5_000))));
    c.bench_function("map/insert-and-remove", |b| {
        b.iter(|| (map.insert(black_box(5_001), 0), map.remove(&5_001)))
    });

    let mut group = c.benchmark_group("map/fill-a-million");
    group.sample_size(10);
    for (order, stride) in [("sorted", 1u32), ("scattered", 2_654_435_761)] {
        let entries = || (0..1_000_000u32).map(|key| (key.wrapping_mul(stride), ()));
        group.bench_function(order, |b| b.iter(|| TreeMap::from_iter(entries())));
    }
    group.finish();

    c.final_summary();
}
