//! Hash tables against `BTreeMap`, and their phantoms.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};

use mocc_mql::{Conflict, Database, HashTable, Transaction};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Four keys share each hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key(u16);

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.0 / 4).hash(state);
    }
}

type Rows = HashTable<Key, u8>;

#[derive(Clone, Debug)]
enum Operation {
    GetMany(Vec<Key>),
    Put(Key, u8),
    TryInsert(Key, u8),
    Update(Key),
    Remove(Key),
    Entries,
}

fn operation() -> impl Strategy<Value = Operation> {
    let key = || (0..400u16).prop_map(Key);
    prop_oneof![
        5 => prop::collection::vec(key(), 0..40).prop_map(Operation::GetMany),
        30 => (key(), any::<u8>()).prop_map(|(key, value)| Operation::Put(key, value)),
        20 => (key(), any::<u8>()).prop_map(|(key, value)| Operation::TryInsert(key, value)),
        10 => key().prop_map(Operation::Update),
        40 => key().prop_map(Operation::Remove),
        1 => Just(Operation::Entries),
    ]
}

fn apply(
    tx: &Transaction,
    table: &Rows,
    model: &mut BTreeMap<Key, u8>,
    operation: Operation,
) -> Result<(), Conflict> {
    match operation {
        Operation::GetMany(keys) => {
            let expected = Vec::from_iter(keys.iter().map(|key| model.get(key)));
            assert_eq!(tx.get_many(table, &keys)?, expected);
        }
        Operation::Put(key, value) => {
            tx.put(table, key, value)?;
            model.insert(key, value);
        }
        Operation::TryInsert(key, value) => {
            assert_eq!(tx.try_insert(table, key, value)?, !model.contains_key(&key));
            model.entry(key).or_insert(value);
        }
        Operation::Update(key) => assert_eq!(
            tx.update(table, &key, std::mem::take)?,
            model.get_mut(&key).map(std::mem::take)
        ),
        Operation::Remove(key) => assert_eq!(tx.remove(table, &key)?, model.remove(&key).as_ref()),
        Operation::Entries => {
            let mut entries: Vec<_> = tx.entries(table).collect::<Result<_, _>>()?;
            entries.sort_unstable();
            assert_eq!(entries, Vec::from_iter(&*model));
            assert_eq!(tx.len(table)?, model.len());
        }
    }
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn transactions_agree_with_std(
        threshold in prop::sample::select(&[0, 10]),
        transactions in prop::collection::vec((prop::collection::vec(operation(), 0..60), prop::bool::weighted(0.8)), 0..30),
    ) {
        let (db, mut model) = (Database::with_threshold(threshold), BTreeMap::new());
        let table = db.create_hash_table();
        for (operations, commits) in transactions {
            let (tx, mut changed) = (db.begin(), model.clone());
            operations.into_iter().try_for_each(|operation| apply(&tx, &table, &mut changed, operation))?;
            if commits {
                tx.commit()?;
                model = changed;
            }
        }
        apply(&db.begin(), &table, &mut model, Operation::Entries)?;
    }
}

type Steps = fn(&Transaction, &Rows) -> Result<(), Conflict>;

/// How a transaction ends whose `reads` are followed by other commits. The table starts with key 1.
fn outcome(reads: Steps, commits: &[Steps]) -> Result<(), Conflict> {
    let db = Database::new();
    let table = db.create_hash_table();
    db.transact(|tx| tx.put(&table, Key(1), 0));
    let reader = db.begin();
    reads(&reader, &table)?;
    for steps in commits {
        let writer = db.begin();
        assert_eq!(steps(&writer, &table).and(writer.commit()), Ok(()));
    }
    reader.commit()
}

#[test]
fn a_key_that_was_absent_is_a_conflict_once_it_is_there() {
    let misses: [Steps; 6] = [
        |tx, table| tx.get(table, &Key(0)).map(drop),
        |tx, table| tx.get_many(table, &[Key(0)]).map(drop),
        |tx, table| tx.update(table, &Key(0), |_| ()).map(drop),
        |tx, table| tx.remove(table, &Key(0)).map(drop),
        |tx, table| tx.try_insert(table, Key(0), 0).map(drop),
        |tx, table| tx.len(table).map(drop),
    ];
    let insert: Steps = |tx, table| tx.put(table, Key(0), 0);
    // The number of keys with that hash stays the same.
    let swap: Steps = |tx, table| tx.remove(table, &Key(1)).and(tx.put(table, Key(0), 0));
    let grow: Steps = |tx, table| (4..2_000).try_for_each(|key| tx.put(table, Key(key), 0));
    for miss in misses {
        assert_eq!(outcome(miss, &[]), Ok(()));
        for commits in [&[insert][..], &[swap], &[grow, insert], &[insert, grow]] {
            assert!(outcome(miss, commits).is_err());
        }
    }
}

#[test]
fn keys_with_other_hashes_are_no_conflict() {
    let grow: Steps = |tx, table| (4..2_000).try_for_each(|key| tx.put(table, Key(key), 0));
    let shrink: Steps =
        |tx, table| (4..2_000).try_for_each(|key| tx.remove(table, &Key(key)).map(drop));
    let miss: Steps = |tx, table| tx.get(table, &Key(0)).map(drop);
    assert_eq!(outcome(miss, &[grow]), Ok(()));
    assert_eq!(outcome(miss, &[grow, shrink]), Ok(()));
}
