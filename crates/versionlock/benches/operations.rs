//! The single-thread cost of each operation, with everything in cache.

use std::hint::black_box;

use criterion::Criterion;
use versionlock::{HashMap, InlineMap, VersionCell, VersionLock, read_all, write_all};

const KEYS: u64 = 1_000;

fn locks(c: &mut Criterion) {
    let lock = VersionLock::new();
    c.bench_function("lock/read", |b| b.iter(|| lock.validate(lock.read())));
    c.bench_function("lock/write", |b| b.iter(|| lock.write().unlock()));

    let [x, y] = &[[0u64; 4]; 2].map(VersionCell::new);
    c.bench_function("cell/read", |b| b.iter(|| x.read()));
    c.bench_function("cell/write", |b| b.iter(|| x.write()[0] += 1));
    c.bench_function("cell/read_all", |b| b.iter(|| read_all((x, y))));
    c.bench_function("cell/write_all", |b| b.iter(|| write_all((x, y)).0[0] += 1));
}

macro_rules! map_benches {
    ($c:ident, $name:literal, $map:ty) => {
        let map: $map = (0..KEYS).map(|key| (key, key)).collect();
        let mut keys = (0..KEYS).cycle().map(black_box);
        let mut key = || keys.next().unwrap_or_default();
        let mut group = $c.benchmark_group($name);
        group.bench_function("get", |b| b.iter(|| map.get(&key())));
        group.bench_function("get-absent", |b| b.iter(|| map.get(&(KEYS + key()))));
        group.bench_function("update", |b| b.iter(|| map.update(&key(), |old| old + 1)));
        group.bench_function("insert-remove", |b| {
            b.iter(|| {
                let key = KEYS + key();
                (map.insert(key, 0), map.remove(&key))
            })
        });
        group.bench_function("compute_many", |b| {
            b.iter(|| map.compute_many([key(), key()], |entries| entries[0].set(0)))
        });
        group.bench_function("iter", |b| b.iter(|| map.iter().count()));
        group.finish();
    };
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    locks(&mut criterion);
    map_benches!(criterion, "inline-map", InlineMap<u64, u64>);
    map_benches!(criterion, "hash-map", HashMap<u64, u64>);
    criterion.final_summary();
}
