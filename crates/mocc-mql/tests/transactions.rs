//! Transactions against `BTreeMap`, and what doom, panics and misuse lead to.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};
use std::panic::catch_unwind;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::thread;

use mocc_mql::{Abort, Conflict, Database, Table, Transaction};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sync_core::assert_panics;

#[derive(Clone, Debug)]
enum Operation {
    Get(u16),
    GetMany(Vec<u16>),
    Put(u16, u8),
    TryInsert(u16, u8),
    Update(u16),
    Remove(u16),
    /// Each step takes from the back if it is true.
    Scan((Bound<u16>, Bound<u16>), Vec<bool>),
    RemoveWhileScanning(u16, u16),
    RemoveRange(u16, u16),
}

fn apply(
    tx: &Transaction,
    table: &Table<u16, String>,
    model: &mut BTreeMap<u16, String>,
    operation: Operation,
) -> Result<(), Conflict> {
    match operation {
        Operation::Get(key) => assert_eq!(
            [tx.get(table, &key)?, tx.get_for_update(table, &key)?],
            [model.get(&key); 2]
        ),
        Operation::GetMany(keys) => {
            let expected = Vec::from_iter(keys.iter().map(|key| model.get(key)));
            assert_eq!(tx.get_many(table, &keys)?, expected);
        }
        Operation::Put(key, value) => {
            tx.put(table, key, value.to_string())?;
            model.insert(key, value.to_string());
        }
        Operation::TryInsert(key, value) => {
            assert_eq!(
                tx.try_insert(table, key, value.to_string())?,
                !model.contains_key(&key)
            );
            model.entry(key).or_insert(value.to_string());
        }
        Operation::Update(key) => assert_eq!(
            tx.update(table, &key, String::pop)?,
            model.get_mut(&key).map(String::pop)
        ),
        Operation::Remove(key) => assert_eq!(tx.remove(table, &key)?, model.remove(&key).as_ref()),
        Operation::Scan(range, steps) => {
            let (mut found, mut expected) = (
                tx.range(table, range),
                model.iter().filter(|(key, _)| range.contains(*key)),
            );
            assert_eq!(tx.first(table, range)?, expected.clone().next());
            assert_eq!(tx.last(table, range)?, expected.clone().next_back());
            for from_back in steps {
                let (found, expected) = if from_back {
                    (found.next_back(), expected.next_back())
                } else {
                    (found.next(), expected.next())
                };
                assert_eq!(found.transpose()?, expected);
            }
        }
        Operation::RemoveRange(start, len) => {
            let before = model.len();
            model.retain(|key, _| !(start..start + len).contains(key));
            let removed = tx.remove_range(table, start..start + len)?;
            assert_eq!(
                [removed, tx.len(table)?],
                [before - model.len(), model.len()]
            );
        }
        Operation::RemoveWhileScanning(start, len) => {
            tx.range(table, start..start + len)
                .try_for_each(|entry| tx.remove(table, entry?.0).map(drop))?;
            model.retain(|key, _| !(start..start + len).contains(key));
        }
    }
    Ok(())
}

fn operation() -> impl Strategy<Value = Operation> {
    let key = || 0..200u16;
    let bound = move || {
        prop_oneof![
            key().prop_map(Bound::Included),
            key().prop_map(Bound::Excluded),
            Just(Bound::Unbounded)
        ]
    };
    prop_oneof![
        10 => key().prop_map(Operation::Get),
        30 => (key(), any::<u8>()).prop_map(|(key, value)| Operation::Put(key, value)),
        20 => (key(), any::<u8>()).prop_map(|(key, value)| Operation::TryInsert(key, value)),
        10 => key().prop_map(Operation::Update),
        20 => key().prop_map(Operation::Remove),
        10 => ((bound(), bound()), prop::collection::vec(any::<bool>(), 0..80)).prop_map(|(range, steps)| Operation::Scan(range, steps)),
        1 => (key(), 0..60u16).prop_map(|(start, len)| Operation::RemoveWhileScanning(start, len)),
        1 => (key(), 0..60u16).prop_map(|(start, len)| Operation::RemoveRange(start, len)),
        2 => prop::collection::vec(key(), 0..40).prop_map(Operation::GetMany),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    /// Alone, a transaction never meets a conflict, whatever it does to the leaves that it has scanned.
    #[test]
    fn transactions_agree_with_std(
        threshold in prop::sample::select(&[0, 10]),
        transactions in prop::collection::vec((prop::collection::vec(operation(), 0..40), prop::bool::weighted(0.8)), 0..30),
    ) {
        let (db, mut model) = (Database::with_threshold(threshold), BTreeMap::new());
        let table = db.create_table();
        for (operations, commits) in transactions {
            let (tx, mut changed) = (db.begin(), model.clone());
            operations.into_iter().try_for_each(|operation| apply(&tx, &table, &mut changed, operation))?;
            if commits {
                tx.commit()?;
                model = changed;
            }
        }
        prop_assert!(db.begin().iter(&table).map(Result::unwrap).eq(&model));
    }
}

type Reaction = fn(&Transaction, &Table<u8, u8>) -> Result<(), Abort<&'static str>>;

/// Two values are always equal, but the first attempt reads them on either side of a change.
fn with_a_torn_first_attempt(if_torn: Reaction) {
    let (db, mut attempts) = (Database::new(), 0);
    let twins = db.create_table::<u8, u8>();
    let set_both = |value| {
        db.transact(|tx| {
            [0, 1]
                .into_iter()
                .try_for_each(|key| tx.put(&twins, key, value))
        })
    };
    set_both(0);
    let result = db.try_transact(|tx| {
        attempts += 1;
        let first = tx.get(&twins, &0)?;
        if attempts == 1 {
            thread::scope(|scope| drop(scope.spawn(|| set_both(1))));
        }
        if first == tx.get(&twins, &1)? {
            Ok(())
        } else {
            if_torn(tx, &twins)
        }
    });
    assert_eq!((result, attempts, db.stats().record_aborts), (Ok(()), 2, 1));
}

#[test]
fn a_doomed_attempt_is_retried_whatever_it_does() {
    with_a_torn_first_attempt(|_, _| Ok(()));
    with_a_torn_first_attempt(|_, _| Err(Abort::Error("torn")));
    with_a_torn_first_attempt(|_, _| panic!("torn"));
    with_a_torn_first_attempt(|tx, twins| {
        loop {
            tx.get(twins, &1)?;
        }
    });
    with_a_torn_first_attempt(|tx, _| tx.validate().map_or(Ok(()), |()| std::process::abort()));
}

#[test]
fn a_true_error_or_panic_reaches_the_caller_and_leaves_nothing() {
    let db = Database::with_threshold(0);
    let table = db.create_table::<u8, u8>();
    db.transact(|tx| tx.put(&table, 0, 0));
    let scribble = |tx: &Transaction| {
        tx.update(&table, &0, |value| *value = 9)
            .and(tx.put(&table, 1, 9))
    };
    assert_eq!(
        db.try_transact(|tx| Err::<(), _>(
            scribble(tx).map_or_else(Abort::from, |()| Abort::Error("no"))
        )),
        Err("no")
    );
    assert_panics("for real", || {
        db.transact(|tx| scribble(tx).map(|()| panic!("for real")))
    });
    db.transact(|tx| {
        assert_eq!(
            (tx.get_for_update(&table, &0)?, tx.get(&table, &1)?),
            (Some(&0), None)
        );
        Ok(())
    });
    assert_eq!(
        (
            db.stats().user_aborts,
            db.stats().commits,
            db.stats().conflicts()
        ),
        (2, 2, 0)
    );
}

#[test]
fn misuse_is_loud() {
    let (db, other) = (Database::with_threshold(0), Database::new());
    let table = db.create_table::<u8, u8>();
    assert_panics("another database", || {
        other.transact(|tx| tx.put(&table, 0, 0))
    });
    assert_panics("in a transaction already", || {
        db.transact(|_| Ok(other.transact(|_| Ok(1))))
    });

    db.transact(|tx| tx.put(&table, 0, 0));
    let outer = db.begin();
    outer.get(&table, &0).unwrap();
    let inner = db.begin();
    inner.put(&table, 0, 1).unwrap();
    assert_eq!(
        (inner.commit(), outer.commit()),
        (Err(Conflict::Lock), Ok(()))
    );
}

#[test]
fn references_outlive_later_writes_and_the_table_handle() {
    let db = Database::new();
    let (table, tx) = (db.create_table::<u8, String>(), db.begin());
    tx.put(&table, 0, "first".into()).unwrap();
    let first = tx.get(&table, &0).unwrap().unwrap();
    tx.put(&table, 0, "second".into()).unwrap();
    let second = tx.remove(&table, &0).unwrap().unwrap();
    drop(table);
    assert!(db.reclaim());
    assert_eq!([first, second], ["first", "second"]);
    assert_eq!(tx.commit(), Ok(()));
}

#[test]
fn a_key_that_panics_in_a_split_breaks_nothing() {
    static CLONES: AtomicU32 = AtomicU32::new(0);
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    struct Fussy(u32, Arc<()>);
    impl Clone for Fussy {
        fn clone(&self) -> Self {
            if CLONES.fetch_add(1, SeqCst) % 97 == 96 {
                std::panic::resume_unwind(Box::new(()));
            }
            Self(self.0, Arc::clone(&self.1))
        }
    }
    let (db, token) = (Database::new(), Arc::new(()));
    let table = db.create_table::<Fussy, ()>();
    let is_inserted = |&key: &u32| {
        catch_unwind(|| db.transact(|tx| tx.put(&table, Fussy(key, Arc::clone(&token)), ())))
            .is_ok()
    };
    let mut inserted = Vec::from_iter((0..3_000).map(|key| key * 7 % 3_000).filter(is_inserted));
    inserted.sort_unstable();
    assert!(
        inserted.len() < 3_000
            && db
                .begin()
                .iter(&table)
                .map(|entry| entry.unwrap().0.0)
                .eq(inserted)
    );
    drop((db, table));
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn destructors_can_transact_and_panic() {
    static DB: LazyLock<Database> = LazyLock::new(Database::new);
    static DROPS: LazyLock<Table<(), u32>> = LazyLock::new(|| DB.create_table());
    struct Counted;
    impl Drop for Counted {
        fn drop(&mut self) {
            DB.transact(|tx| tx.put(&DROPS, (), tx.get(&DROPS, &())?.unwrap_or(&0) + 1));
            std::panic::resume_unwind(Box::new(()));
        }
    }
    let table = DB.create_table::<u8, Counted>();
    (0..1_000).for_each(|_| DB.transact(|tx| tx.put(&table, 0, Counted)));
    while !DB.reclaim() {}
    assert_eq!(
        DB.transact(|tx| Ok(tx.get(&DROPS, &())?.copied())),
        Some(999)
    );
}

#[test]
fn a_transaction_keeps_no_value_of_another_database() {
    let (idle, busy, value) = (Database::new(), Database::new(), std::sync::Arc::new(()));
    let (table, _open) = (busy.create_table(), idle.begin());
    for _ in 0..5_000 {
        let tx = busy.begin();
        tx.put(&table, 0u8, value.clone()).unwrap();
        tx.commit().unwrap();
    }
    assert!(std::sync::Arc::strong_count(&value) < 500);
    assert!(busy.reclaim() && std::sync::Arc::strong_count(&value) == 2);
}

#[test]
fn nodes_of_large_keys_are_not_built_on_the_stack() {
    let db = Database::new();
    let table = db.create_table::<[u8; 1 << 16], ()>();
    (0..50).for_each(|byte| db.transact(|tx| tx.put(&table, [byte; 1 << 16], ())));
    assert_eq!(db.transact(|tx| tx.len(&table)), 50);
}
