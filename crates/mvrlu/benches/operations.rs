//! The single-thread cost of each operation.

use std::hint::black_box;

use criterion::Criterion;
use mvrlu::collections::{HashMap, SortedList, TreeMap};
use mvrlu::{Obj, Section, read, write};

fn main() {
    let mut c = Criterion::default().configure_from_args();

    let count = Obj::new(0u64);
    c.bench_function("read", |b| b.iter(|| read(|s| *s.get(&count))));
    c.bench_function("get", |b| {
        let section = Section::begin();
        b.iter(|| *section.get(black_box(&count)));
    });
    c.bench_function("lock", |b| {
        b.iter(|| write(|s| s.lock(&count).map(|mut count| *count += 1)))
    });
    c.bench_function("lock_const", |b| {
        b.iter(|| write(|s| s.lock_const(&count).copied()))
    });

    let list = SortedList::from_iter(0..100);
    let hash = HashMap::<_, _>::from_iter((0..10_000).map(|key| (key, key)));
    let tree = TreeMap::from_iter((0..10_000).map(|key| (key, key)));
    let key = || black_box(50);
    c.bench_function("list/contains", |b| {
        b.iter(|| read(|s| list.contains(s, &key())))
    });
    c.bench_function("hash/get", |b| {
        b.iter(|| read(|s| hash.get(s, &key()).copied()))
    });
    c.bench_function("tree/get", |b| {
        b.iter(|| read(|s| tree.get(s, &key()).copied()))
    });
    c.bench_function("hash/insert", |b| {
        b.iter(|| write(|s| hash.insert(s, key(), 0).map(drop)))
    });
    c.bench_function("tree/insert", |b| {
        b.iter(|| write(|s| tree.insert(s, key(), 0).map(drop)))
    });

    c.final_summary();
}
