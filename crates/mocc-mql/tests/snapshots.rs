//! Snapshots against copies of a `BTreeMap`, and what they keep alive.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread::{self, Scope};

use mocc_mql::{Database, HashTable, Snapshot, Table};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sync_core::assert_panics;

/// A snapshot on a thread of its own, so that several can close in any order.
struct Held<'scope> {
    close: mpsc::Sender<()>,
    thread: thread::ScopedJoinHandle<'scope, ()>,
}

impl<'scope> Held<'scope> {
    /// `check` runs as the snapshot opens, and again before it closes.
    fn open(
        scope: &'scope Scope<'scope, '_>,
        db: &'scope Database,
        check: impl Fn(&Snapshot) + Send + 'scope,
    ) -> Self {
        let ((close, may_close), (opened, is_open)) = (mpsc::channel(), mpsc::channel());
        let thread = scope.spawn(move || {
            db.read(|snapshot| {
                check(snapshot);
                opened.send(()).unwrap();
                _ = may_close.recv();
                check(snapshot);
            })
        });
        is_open.recv().unwrap();
        Self { close, thread }
    }

    fn close(self) {
        drop(self.close);
        self.thread.join().unwrap();
    }
}

#[derive(Clone, Debug)]
enum Step {
    /// `None` removes.
    Commit(Vec<(u8, Option<u8>)>),
    /// Its scans take from the back where this has a one.
    Open(u64),
    Close(prop::sample::Index),
    Reclaim,
}

fn step() -> impl Strategy<Value = Step> {
    let write = (prop_oneof![0..3u8, 0..60u8], any::<Option<u8>>());
    prop_oneof![
        6 => prop::collection::vec(write, 0..25).prop_map(Step::Commit),
        2 => any::<u64>().prop_map(Step::Open),
        2 => any::<prop::sample::Index>().prop_map(Step::Close),
        1 => Just(Step::Reclaim),
    ]
}

fn assert_shows<V: PartialEq + Debug>(
    snapshot: &Snapshot,
    (ordered, hashed): &(Table<u8, V>, HashTable<u8, V>),
    model: &BTreeMap<u8, V>,
    directions: u64,
) {
    fn cloned<'v, V>((key, value): (&u8, &'v V)) -> (u8, &'v V) {
        (*key, value)
    }
    for key in &Vec::from_iter(0..60) {
        let found = [snapshot.get(ordered, key), snapshot.get(hashed, key)];
        assert_eq!(found, [model.get(key); 2]);
    }
    let lens = [snapshot.len(ordered), snapshot.len(hashed)];
    assert_eq!(lens, [model.len(); 2]);
    let mut entries = Vec::from_iter(snapshot.entries(hashed));
    entries.sort_by_key(|&(key, _)| key);
    assert_eq!(entries, Vec::from_iter(model.iter().map(cloned)));
    assert_eq!(entries, Vec::from_iter(snapshot.iter(ordered)));
    let range = (directions % 20) as u8..(20 + directions / 20 % 45) as u8;
    let expected = || model.range(range.clone()).map(cloned);
    assert_eq!(snapshot.first(ordered, range.clone()), expected().next());
    assert_eq!(
        snapshot.last(ordered, range.clone()),
        expected().next_back()
    );
    let (mut found, mut expected) = (snapshot.range(ordered, range.clone()), expected());
    for bit in 0..u64::BITS {
        match directions >> bit & 1 {
            0 => assert_eq!(found.next(), expected.next()),
            _ => assert_eq!(found.next_back(), expected.next_back()),
        }
    }
}

fn play<V: Clone + PartialEq + Debug + Send + Sync + 'static>(
    steps: &[Step],
    value_of: impl Fn(u8) -> V,
) {
    let (db, mut model) = (&Database::new(), BTreeMap::new());
    let tables @ (ordered, hashed) = &(db.create_table(), db.create_hash_table());
    thread::scope(|scope| {
        let mut open = Vec::new();
        for step in steps {
            match *step {
                Step::Commit(ref writes) => db.transact(|tx| {
                    writes.iter().try_for_each(|&(key, value)| match value {
                        Some(value) => {
                            model.insert(key, value_of(value));
                            tx.put(ordered, key, value_of(value))?;
                            tx.put(hashed, key, value_of(value))
                        }
                        None => {
                            let old = [tx.remove(ordered, &key)?, tx.remove(hashed, &key)?];
                            assert_eq!(old, [model.remove(&key).as_ref(); 2]);
                            Ok(())
                        }
                    })
                }),
                Step::Open(directions) => {
                    let then = model.clone();
                    let check = move |it: &Snapshot| assert_shows(it, tables, &then, directions);
                    open.push(Held::open(scope, db, check));
                }
                Step::Close(_) if open.is_empty() => {}
                Step::Close(which) => open.remove(which.index(open.len())).close(),
                Step::Reclaim => _ = db.reclaim(),
            }
        }
        open.into_iter().for_each(Held::close);
    });
    db.read(|snapshot| assert_shows(snapshot, tables, &model, 0));
    assert_eq!(db.stats().conflicts(), 0);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    /// Small values live in their records, and others in boxes.
    #[test]
    fn each_snapshot_keeps_showing_the_moment_it_opened(steps in prop::collection::vec(step(), 0..60)) {
        play(&steps, |value| value);
        let token = Arc::new(());
        play(&steps, |value| (value, Arc::clone(&token)));
        prop_assert_eq!(Arc::strong_count(&token), 1);
    }
}

#[test]
fn sums_hold_beside_transfers_between_tables() {
    let (db, is_done) = (&Database::new(), &AtomicBool::new(false));
    let (ordered, hashed) = (&db.create_table(), &db.create_hash_table());
    db.transact(|tx| (0..100u32).try_for_each(|key| tx.put(ordered, key, 1u32)));
    let transfer = move |step: u32| {
        let (from, to) = (step * 7 % 100, step * 13 % 100);
        db.transact(|tx| match step % 2 {
            0 => {
                let moved = tx.remove(ordered, &from)?.copied().unwrap_or(0);
                tx.put(hashed, to, tx.get(hashed, &to)?.unwrap_or(&0) + moved)
            }
            _ => {
                let moved = tx.remove(hashed, &(from / 2 * 2))?.copied().unwrap_or(0);
                tx.put(ordered, to, tx.get(ordered, &to)?.unwrap_or(&0) + moved)
            }
        })
    };
    let sum = move |_| {
        db.read(|it| {
            let rows = it.iter(ordered).chain(it.entries(hashed));
            rows.map(|(_, balance)| balance).sum::<u32>()
        })
    };
    let sums = thread::scope(|scope| {
        for _ in 0..2 {
            let steps = (0..1_000).cycle().take_while(|_| !is_done.load(SeqCst));
            scope.spawn(move || steps.for_each(transfer));
        }
        let auditors = [(); 2].map(|()| scope.spawn(move || Vec::from_iter((0..1_000).map(sum))));
        let sums = auditors.map(|auditor| auditor.join());
        is_done.store(true, SeqCst);
        sums
    });
    assert!(sums.into_iter().all(|it| it.unwrap() == [100; 1_000]));
}

#[test]
fn only_the_versions_that_an_open_snapshot_sees_are_kept() {
    let (db, token) = (&Database::new(), Arc::new(()));
    let table = &db.create_table::<u8, (u32, Arc<()>)>();
    let write = |versions: std::ops::Range<u32>| {
        versions.for_each(|it| db.transact(|tx| tx.put(table, 0, (it, Arc::clone(&token)))))
    };
    // The other thread's sweep may be a moment behind.
    let assert_alive = |versions: usize| {
        (0..1_000).find(|_| db.reclaim() || Arc::strong_count(&token) == 1 + versions);
        assert_eq!(Arc::strong_count(&token), 1 + versions);
    };
    thread::scope(|scope| {
        let [oldest, middle, newest] = [0, 1_000, 2_000].map(|first| {
            write(first..first + 1_000);
            Held::open(scope, db, move |it| {
                assert_eq!(it.get(table, &0).unwrap().0, first + 999)
            })
        });
        assert_alive(3);
        write(3_000..4_000);
        assert_alive(4);
        middle.close();
        assert_alive(3);
        db.transact(|tx| tx.remove(table, &0).map(drop));
        assert_alive(2);
        assert!(!db.reclaim());
        newest.close();
        assert_alive(1);
        oldest.close();
        assert_alive(0);
    });
}

#[test]
fn references_outlive_writes_and_the_table() {
    let db = Database::new();
    let (numbers, names) = (db.create_table(), db.create_hash_table());
    db.transact(|tx| (tx.put(&numbers, 0, 0)).and(tx.put(&names, 0, 0.to_string())));
    db.read(|snapshot| {
        let (number, name) = (snapshot.get(&numbers, &0), snapshot.get(&names, &0));
        for n in 1..5_000 {
            db.transact(|tx| tx.put(&numbers, 0, n).and(tx.put(&names, 0, n.to_string())));
        }
        db.transact(|tx| tx.remove(&numbers, &0).and(tx.remove(&names, &0)).map(drop));
        assert!(db.drop_table(numbers).is_ok() && db.drop_table(names).is_ok());
        db.reclaim();
        assert_eq!((number, name), (Some(&0), Some(&"0".to_owned())));
    });
    assert!(db.reclaim());
}

#[test]
fn a_snapshot_neither_sees_nor_waits_for_an_open_transaction() {
    let db = Database::with_threshold(0);
    let table = db.create_table::<u8, u8>();
    db.transact(|tx| tx.put(&table, 0, 0));
    db.transact(|tx| {
        tx.put(&table, 0, 1).and(tx.put(&table, 1, 1))?;
        db.read(|snapshot| assert!(snapshot.iter(&table).eq([(0, &0)])));
        Ok(())
    });
    db.read(|snapshot| assert!(snapshot.iter(&table).eq([(0, &1), (1, &1)])));
}

#[test]
fn a_panic_closes_the_snapshot() {
    let (db, other) = (Database::new(), Database::new());
    let (table, foreign) = (db.create_table::<u8, u8>(), other.create_table::<u8, u8>());
    db.transact(|tx| tx.put(&table, 0, 0));
    assert_panics("another database", || {
        db.read(|snapshot| {
            db.transact(|tx| tx.put(&table, 0, 1));
            assert!(!db.reclaim());
            snapshot.get(&foreign, &0).copied()
        })
    });
    assert_panics("another database", || db.read(|it| drop(it.iter(&foreign))));
    assert!(db.reclaim());
}
