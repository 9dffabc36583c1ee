//! The single-thread cost of each operation.

use std::hint::black_box;

use criterion::Criterion;
use mocc_mql::{Database, RwLock};

fn main() {
    let mut c = Criterion::default().configure_from_args();

    let lock = RwLock::new(0u64);
    c.bench_function("mql/read", |b| b.iter(|| *lock.read()));
    c.bench_function("mql/write", |b| b.iter(|| *lock.write() += 1));
    c.bench_function("mql/request-and-cancel", |b| {
        let _held = lock.write();
        b.iter(|| lock.request_read().cancel());
    });
    c.bench_function("mql/hand-over", |b| {
        b.iter(|| {
            let (held, next) = (lock.write(), lock.request_write());
            drop(held);
            *next.wait() += 1;
        });
    });

    let db = Database::new();
    let table = db.create_table::<u32, u64>();
    db.transact(|tx| (0..100_000).try_for_each(|key| tx.put(&table, key, 0)));
    let key = || black_box(500);
    c.bench_function("mocc/get", |b| {
        b.iter(|| db.transact(|tx| Ok(tx.get(&table, &key())?.copied())))
    });
    c.bench_function("mocc/scan-100", |b| {
        b.iter(|| db.transact(|tx| Ok(tx.range(&table, key()..).take(100).count())))
    });
    c.bench_function("mocc/insert-and-remove", |b| {
        b.iter(|| {
            db.transact(|tx| tx.put(&table, u32::MAX, 0));
            db.transact(|tx| tx.remove(&table, &u32::MAX).map(drop));
        });
    });
    for keys in [1, 1_000, 100_000] {
        let increment = || {
            db.transact(|tx| {
                (0..keys).try_for_each(|key| tx.update(&table, &key, |count| *count += 1).map(drop))
            })
        };
        c.bench_function(&format!("mocc/update-{keys}"), |b| b.iter(increment));
    }

    c.final_summary();
}
