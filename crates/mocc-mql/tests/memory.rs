//! Memory comes back. This is one test, because it watches the whole process.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::alloc::System;
use std::hash::BuildHasher;
use std::sync::Arc;

use cap::Cap;
use mocc_mql::{Database, RwLock};

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, usize::MAX);

#[track_caller]
fn assert_flat(mut round: impl FnMut(u32)) {
    (0..20_000).for_each(&mut round);
    let before = HEAP.allocated();
    (20_000..200_000).for_each(round);
    assert!(
        HEAP.allocated() < before + (256 << 10),
        "{before} became {}",
        HEAP.allocated()
    );
}

fn waiting_for_a_lock_allocates_nothing() {
    let lock = RwLock::new(());
    let hand_over = |_| drop((lock.write(), lock.request_read(), lock.request_write()));
    hand_over(0);
    let before = HEAP.total_allocated();
    (0..100_000).for_each(hand_over);
    // The test runner's own thread may allocate a little.
    assert!(HEAP.total_allocated() - before < 10_000);
}

fn tables_under_churn_stay_small() {
    let (db, token) = (Database::new(), Arc::new(()));
    let table = db.create_table::<u32, Arc<()>>();
    let value = || Arc::clone(&token);
    // A queue.
    assert_flat(|round| {
        db.transact(|tx| tx.put(&table, round, value()));
        if round >= 1_000 {
            db.transact(|tx| {
                tx.remove(&table, tx.iter(&table).next().unwrap()?.0)
                    .map(drop)
            });
        }
    });
    // Insertions that abort.
    assert_flat(|round| db.begin().put(&table, 1_000_000 + round, value()).unwrap());
    // Many replaced values in each transaction.
    assert_flat(|_| db.transact(|tx| (0..8).try_for_each(|key| tx.put(&table, key, value()))));
    assert!(db.reclaim());
    assert_eq!(Arc::strong_count(&token), 1 + 1_008);
    drop((db, table));
    assert_eq!(Arc::strong_count(&token), 1);
}

fn a_large_transaction_leaves_nothing() {
    let before = HEAP.allocated();
    for db in [Database::new(), Database::with_threshold(0)] {
        let table = db.create_table::<u32, u32>();
        let keys = || (0..100_000).map(|key| key * 7_919 % 100_000);
        db.transact(|tx| keys().try_for_each(|key| tx.put(&table, key, key)));
        db.transact(|tx| {
            keys().try_for_each(|key| {
                tx.remove(&table, &key)
                    .map(|old| assert_eq!(old, Some(&key)))
            })
        });
        assert!(db.reclaim() && HEAP.allocated() < before + (256 << 10));
    }
}

fn rows_are_small_in_any_order() {
    const ROWS: u64 = 10_000;
    let bytes_per_row = |key: &dyn Fn(u64) -> u64| {
        let (db, before) = (Database::new(), HEAP.allocated());
        let table = db.create_table::<u64, u64>();
        (0..ROWS).for_each(|n| db.transact(|tx| tx.put(&table, key(n), n)));
        assert!(db.reclaim());
        (HEAP.allocated() - before) / ROWS as usize
    };
    let hasher = foldhash::quality::FixedState::default();
    assert!(bytes_per_row(&|n| hasher.hash_one(n)) <= 64);
    assert!(bytes_per_row(&|n| n) <= 64 && bytes_per_row(&|n| !n) <= 64);
    assert!(bytes_per_row(&|n| if n % 2 == 0 { n } else { !n }) <= 75);
    for low in 1..=32 {
        assert!(bytes_per_row(&|n| if n < low { n } else { !n }) <= 75);
    }
}

/// Rows come and go under one long snapshot, and under short ones.
fn snapshots_keep_nothing_for_each_commit() {
    let db = Database::new();
    let (ordered, hashed) = (db.create_table(), db.create_hash_table());
    let churn = |round: u32| {
        db.transact(|tx| {
            tx.remove(&ordered, &round)
                .and(tx.remove(&hashed, &round))?;
            tx.put(&ordered, round + 100, ())?;
            tx.put(&hashed, round + 100, ())?;
            tx.put(&ordered, u32::MAX, ())
        })
    };
    db.read(|_| assert_flat(churn));
    db.read(|_| assert_flat(|round| db.read(|_| churn(round))));
}

#[test]
fn memory_comes_back() {
    rows_are_small_in_any_order();
    snapshots_keep_nothing_for_each_commit();
    waiting_for_a_lock_allocates_nothing();
    tables_under_churn_stay_small();
    a_large_transaction_leaves_nothing();
}
