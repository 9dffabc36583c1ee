//! The collections against std's, and under concurrent use.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::collections::BTreeMap;
use std::hash::{BuildHasherDefault, Hash, Hasher};
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;
use std::thread;

use mvrlu::collections::{HashMap, SortedList, TreeMap, Value};
use mvrlu::{Section, WriteSection, read, reclaim, write};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// Its few hashes differ only in their last digits.
#[derive(Default)]
struct Colliding(u64);

impl Hasher for Colliding {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = u64::from(bytes[0] % 5) << 61;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[derive(Clone, Copy, Debug)]
enum Operation {
    Insert(u8, u32),
    Update(u8),
    Remove(u8),
    Upsert(u8),
    /// It keeps the keys that this does not divide.
    Retain(u8),
    Pop,
    /// It takes from the back where the bits have a one.
    Range(Bound<u8>, Bound<u8>, u128),
    Clear,
}

#[derive(Default)]
struct All {
    list: SortedList<u8>,
    tree: TreeMap<u8, u32>,
    hash: HashMap<u8, u32>,
    colliding: HashMap<u8, u32, BuildHasherDefault<Colliding>>,
}

impl All {
    fn apply(&self, s: &WriteSection, model: &mut BTreeMap<u8, u32>, operation: Operation) {
        let Self {
            list,
            tree,
            hash,
            colliding,
        } = self;
        match operation {
            Operation::Insert(key, value) => {
                let old = model.insert(key, value);
                assert_eq!(list.insert(s, key), Ok(old.is_none()));
                let found = [
                    tree.insert(s, key, value),
                    hash.insert(s, key, value),
                    colliding.insert(s, key, value),
                ];
                assert_eq!(found, [Ok(old.as_ref()); 3]);
            }
            Operation::Update(key) => {
                let halve = |value: &mut u32| std::mem::replace(value, *value / 2);
                let found = [
                    tree.update(s, &key, halve),
                    hash.update(s, &key, halve),
                    colliding.update(s, &key, halve),
                ];
                assert_eq!(found, [Ok(model.get_mut(&key).map(halve)); 3]);
                assert_eq!([tree.get(s, &key), hash.get(s, &key)], [model.get(&key); 2]);
                assert_eq!(list.contains(s, &key), model.contains_key(&key));
            }
            Operation::Remove(key) => {
                let old = model.remove(&key);
                assert_eq!(list.remove(s, &key), Ok(old.is_some()));
                let found = [
                    tree.remove(s, &key),
                    hash.remove(s, &key),
                    colliding.remove(s, &key),
                ];
                assert_eq!(found, [Ok(old.as_ref()); 3]);
            }
            Operation::Upsert(key) => {
                let next = |old: Option<&u32>| old.map_or(7, |old| old / 3);
                let old = model.insert(key, next(model.get(&key)));
                let found = [
                    tree.upsert(s, key, next),
                    hash.upsert(s, key, next),
                    colliding.upsert(s, key, next),
                ];
                assert_eq!(found, [Ok(old.as_ref()); 3]);
                assert_eq!(list.insert(s, key), Ok(old.is_none()));
                let again = [tree.try_insert(s, key, 0), hash.try_insert(s, key, 0)];
                assert_eq!(again, [Ok(false); 2]);
            }
            Operation::Retain(divisor) => {
                let keep = |key: &u8, _: &u32| !key.is_multiple_of(divisor);
                model.retain(|key, value| keep(key, value));
                let outcomes = [
                    list.retain(s, |key| keep(key, &0)),
                    tree.retain(s, keep),
                    hash.retain(s, keep),
                    colliding.retain(s, keep),
                ];
                assert_eq!(outcomes, [Ok(()); 4]);
            }
            Operation::Pop => {
                let found = [tree.pop_first(s), tree.pop_last(s)];
                for (found, end) in found.into_iter().zip([model.pop_first(), model.pop_last()]) {
                    assert_eq!(found, Ok(end.as_ref().map(|(key, value)| (key, value))));
                    if let Some((key, _)) = &end {
                        assert!(hash.remove(s, key).and(colliding.remove(s, key)).is_ok());
                        assert_eq!(list.remove(s, key), Ok(true));
                    }
                }
            }
            Operation::Range(start, end, directions) => {
                fn zigzag<T>(mut all: impl DoubleEndedIterator<Item = T>, bits: u128) -> Vec<T> {
                    let step = |bit| match bits >> bit & 1 {
                        0 => all.next(),
                        _ => all.next_back(),
                    };
                    (0..u128::BITS).filter_map(step).collect()
                }
                let range = (start, end);
                let is_in_range = |(key, _): &(&u8, _)| RangeBounds::contains(&range, *key);
                let expected = zigzag(model.iter().filter(is_in_range), directions);
                assert_eq!(zigzag(tree.range(s, range), directions), expected);
                let keys = Vec::from_iter(expected.into_iter().map(|(key, _)| key));
                assert_eq!(zigzag(list.range(s, range), directions), keys);
            }
            Operation::Clear => {
                model.clear();
                assert_eq!(
                    [
                        list.clear(s),
                        tree.clear(s),
                        hash.clear(s),
                        colliding.clear(s)
                    ],
                    [Ok(()); 4]
                );
            }
        }
    }

    fn assert_equals(&self, s: &Section, model: &BTreeMap<u8, u32>) {
        assert!(self.list.iter(s).eq(model.keys()) && self.tree.iter(s).eq(model));
        assert!(BTreeMap::from_iter(self.hash.iter(s)).into_iter().eq(model));
        assert!(
            BTreeMap::from_iter(self.colliding.iter(s))
                .into_iter()
                .eq(model)
        );
        assert_eq!(
            [self.list.len(s), self.tree.len(s), self.hash.len(s)],
            [model.len(); 3]
        );
        assert_eq!(
            [
                self.list.is_empty(s),
                self.tree.is_empty(s),
                self.hash.is_empty(s)
            ],
            [model.is_empty(); 3]
        );
        assert_eq!(self.tree.first_key_value(s), model.first_key_value());
        assert_eq!(self.tree.last_key_value(s), model.last_key_value());
        assert_eq!(self.list.first(s), model.keys().next());
        assert_eq!(self.list.last(s), model.keys().next_back());
    }
}

fn operation() -> impl Strategy<Value = Operation> {
    let key = || 0..100u8;
    let bound = move || {
        prop_oneof![
            key().prop_map(Bound::Included),
            key().prop_map(Bound::Excluded),
            Just(Bound::Unbounded)
        ]
    };
    prop_oneof![
        100 => (key(), any::<u32>()).prop_map(|(key, value)| Operation::Insert(key, value)),
        20 => key().prop_map(Operation::Update),
        50 => key().prop_map(Operation::Remove),
        20 => key().prop_map(Operation::Upsert),
        2 => (2..20u8).prop_map(Operation::Retain),
        5 => Just(Operation::Pop),
        20 => (bound(), bound(), any::<u128>()).prop_map(|(start, end, bits)| Operation::Range(start, end, bits)),
        1 => Just(Operation::Clear),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn sections_of_operations_agree_with_std(
        sections in prop::collection::vec((prop::collection::vec(operation(), 0..12), prop::bool::weighted(0.8)), 0..60),
    ) {
        let (all, mut model) = (All::default(), BTreeMap::new());
        for (operations, commits) in sections {
            let (before, section, mut changed) = (Section::begin(), WriteSection::begin(), model.clone());
            operations.into_iter().for_each(|operation| all.apply(&section, &mut changed, operation));
            all.assert_equals(&section, &changed);
            if commits { section.commit() } else { section.abort() }
            all.assert_equals(&before, &model);
            if commits { model = changed }
        }
        read(|s| all.assert_equals(s, &model));
    }

    /// Whichever of the second section's operations get their locks, none undoes the first's.
    #[test]
    fn overlapping_sections_lose_nothing(
        keys in prop::collection::btree_set(0..40u8, 0..30),
        toggled in prop::collection::btree_set(0..40u8, 2..12).prop_map(Vec::from_iter).prop_shuffle(),
    ) {
        let list = SortedList::from_iter(keys.iter().copied());
        let tree = TreeMap::from_iter(keys.iter().map(|&key| (key, ())));
        let (mut in_list, mut in_tree) = (keys.clone(), keys);
        for (key, s) in Vec::from_iter(toggled.into_iter().map(|key| (key, WriteSection::begin()))) {
            let removes = list.contains(&s, &key);
            let outcomes = if removes {
                [list.remove(&s, &key).is_ok(), tree.remove(&s, &key).is_ok()]
            } else {
                [list.insert(&s, key).is_ok(), tree.insert(&s, key, ()).is_ok()]
            };
            s.commit();
            for (model, has_worked) in [&mut in_list, &mut in_tree].into_iter().zip(outcomes) {
                if has_worked && !model.remove(&key) {
                    model.insert(key);
                }
            }
        }
        read(|s| assert!(list.iter(s).eq(&in_list) && tree.iter(s).map(|(key, ())| key).eq(&in_tree)));
    }
}

#[test]
fn an_item_on_the_move_is_always_in_one_collection_and_is_dropped_once() {
    const ITEMS: u32 = 200;
    let token = Arc::new(());
    let list = SortedList::from_iter((0..ITEMS).map(|key| (key, Arc::clone(&token))));
    let (tree, hash) = (TreeMap::new(), HashMap::new());
    let move_on = |s: &WriteSection, key| {
        if list.remove(s, &(key, Arc::clone(&token)))? {
            tree.insert(s, key, Arc::clone(&token))?;
        } else if let Some(value) = tree.remove(s, &key)? {
            hash.insert(s, key, Arc::clone(value))?;
        } else {
            let value = hash.remove(s, &key)?.expect("the item is somewhere");
            list.insert(s, (key, Arc::clone(value)))?;
        }
        Ok(())
    };
    let audit = |s: &Section| {
        let keys = tree.iter(s).chain(hash.iter(s)).map(|(key, _)| *key);
        let mut keys = Vec::from_iter(keys.chain(list.iter(s).map(|(key, _)| *key)));
        keys.sort_unstable();
        assert!(keys.into_iter().eq(0..ITEMS));
    };
    thread::scope(|scope| {
        for stride in [1, 3, 7, 11, 13, 17] {
            scope.spawn(move || {
                for round in 0..10_000 {
                    write(|s| move_on(s, round * stride % ITEMS));
                    if round % 50 == 0 {
                        read(audit);
                    }
                }
            });
        }
    });
    drop((list, tree, hash));
    reclaim();
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn clearing_conflicts_with_a_change_anywhere() {
    let all = All::default();
    let mut model = BTreeMap::new();
    write(|s| {
        (0..99).for_each(|key| all.apply(s, &mut model, Operation::Insert(key, 0)));
        Ok(())
    });
    let late = WriteSection::begin();
    write(|s| {
        all.apply(s, &mut model, Operation::Insert(99, 0));
        Ok(())
    });
    assert!(
        all.list.clear(&late).is_err()
            && all.tree.clear(&late).is_err()
            && all.hash.clear(&late).is_err()
    );
}

#[test]
fn string_keys_are_looked_up_by_str() {
    let entries = || [("b", 2), ("a", 1)].map(|(key, value)| (key.to_owned(), value));
    let (tree, hash) = (
        TreeMap::from_iter(entries()),
        HashMap::<_, _>::from_iter(entries()),
    );
    read(|s| {
        assert!(
            tree.contains_key(s, "a") && hash.contains_key(s, "b") && !hash.contains_key(s, "c")
        )
    });
    assert_eq!(format!("{tree:?}"), r#"{"a": 1, "b": 2}"#);
}

#[test]
fn an_iterator_shows_its_own_beginning_whatever_the_section_does() {
    let (all, mut model) = (All::default(), BTreeMap::new());
    let s = &WriteSection::begin();
    (0..100).for_each(|n| all.apply(s, &mut model, Operation::Insert(2 * n, 0)));
    let before = model.clone();
    let mut walks = (all.list.iter(s), all.tree.iter(s), all.hash.iter(s));
    let mut hashed = BTreeMap::new();
    for (key, value) in &before {
        assert_eq!(
            (walks.0.next(), walks.1.next()),
            (Some(key), Some((key, value)))
        );
        hashed.extend(walks.2.next().map(|(key, value)| (*key, *value)));
        for operation in [
            Operation::Insert(key + 1, 1),
            Operation::Insert(key + 40, 1),
            Operation::Remove(key + 2),
            Operation::Remove(key.wrapping_mul(37)),
        ] {
            all.apply(s, &mut model, operation);
        }
    }
    assert_eq!(
        (walks.0.next(), walks.1.next(), walks.2.next()),
        (None, None, None)
    );
    assert_eq!(hashed, before);
}

#[test]
fn a_collection_that_is_collected_inside_a_section_is_whole_to_it() {
    let pairs = || {
        (0..20_000u32)
            .chain(0..10)
            .enumerate()
            .map(|(at, key)| (key, at))
    };
    let (model, s) = (BTreeMap::from_iter(pairs()), &WriteSection::begin());
    let (tree, hash) = (
        TreeMap::from_iter(pairs()),
        HashMap::<_, _>::from_iter(pairs()),
    );
    assert!(tree.iter(s).eq(&model) && hash.len(s) == model.len());
    assert!(
        model
            .iter()
            .all(|(key, value)| hash.get(s, key) == Some(value))
    );
    let old = [tree.insert(s, 0, 0), hash.insert(s, 0, 0)];
    assert_eq!(old, [Ok(Some(&20_000)); 2]);
}

/// Some lie in the nodes, at several widths, and the others are shared.
#[test]
fn entries_of_any_shape_are_kept_and_dropped_once() {
    fn fill_and_empty<K: Value + Ord + Hash, V: Value + PartialEq>(
        key: impl Fn(u32) -> K,
        value: impl Fn(u32) -> V,
    ) {
        let (tree, hash) = (TreeMap::new(), HashMap::new());
        let numbers = || (0..1_000).map(|n| n * 7 % 1_000);
        for n in numbers() {
            write(|s| {
                tree.try_insert(s, key(n), value(0))
                    .and(hash.try_insert(s, key(n), value(0)))
            });
            let set = |old: &mut V| *old = value(n);
            write(|s| {
                tree.update(s, &key(n), set)
                    .and(hash.update(s, &key(n), set))
            });
        }
        for n in numbers().skip(100) {
            write(|s| {
                assert!(
                    [tree.remove(s, &key(n))?, hash.remove(s, &key(n))?] == [Some(&value(n)); 2]
                );
                Ok(())
            });
        }
        assert_eq!(read(|s| [tree.len(s), hash.len(s)]), [100; 2]);
    }
    #[derive(Clone, PartialEq)]
    #[repr(align(64))]
    struct Aligned(u32);

    let token = Arc::new(());
    fill_and_empty(|n| n as u16, |_| ());
    fill_and_empty(|n| [u64::from(n); 3], |n| n as u8);
    fill_and_empty(|n| n, |n| [n; 5]);
    fill_and_empty(u128::from, Aligned);
    fill_and_empty(
        |n| (n, Arc::clone(&token)),
        |n| (Arc::clone(&token), [n; 1_000]),
    );
    reclaim();
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn writers_that_split_and_join_nodes_lose_nothing() {
    let (tree, hash) = (&TreeMap::new(), &HashMap::new());
    thread::scope(|scope| {
        for me in 0..4u32 {
            let keys = move || (0..5_000).map(move |n| n * 7 % 5_000 * 4 + me);
            scope.spawn(move || {
                for key in keys() {
                    assert!(write(|s| Ok(
                        tree.try_insert(s, key, ())? & hash.try_insert(s, key, ())?
                    )));
                }
                for key in keys().filter(|key| key % 100 != 0) {
                    assert!(write(|s| Ok(tree
                        .remove(s, &key)?
                        .and(hash.remove(s, &key)?)
                        .is_some())));
                }
            });
        }
    });
    read(|s| {
        assert!(
            tree.iter(s)
                .map(|(key, ())| *key)
                .eq((0..20_000).step_by(100))
        );
        assert!(hash.len(s) == 200 && hash.iter(s).all(|(key, ())| key % 100 == 0));
    });
}

#[test]
fn a_removed_key_stays_in_no_branch() {
    let keys = Vec::from_iter((0..2_000).map(Arc::new));
    let tree = TreeMap::from_iter(keys.iter().map(|key| (Arc::clone(key), ())));
    for stride in [2, 3, 5, 7] {
        write(|s| tree.retain(s, |key, ()| **key % stride != 0));
        reclaim();
        let is_kept = |key| read(|s| tree.contains_key(s, key));
        assert!(
            keys.iter()
                .all(|key| is_kept(key) == (Arc::strong_count(key) > 1))
        );
    }
}
