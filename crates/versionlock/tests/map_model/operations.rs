//! The operations, for keys and values of type `Number`.

use std::borrow::Borrow;
use std::collections::HashMap as Model;
use std::hash::BuildHasher;

use proptest::collection::{hash_map, vec};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use versionlock::map::{Boxed, Inline, Map, RandomState, Storage};

use super::Number;
use crate::common::Identity;

#[derive(Clone, Debug)]
enum Op {
    Insert(Number, Number),
    TryInsert(Number, Number),
    GetOrInsert(Number, Number),
    Update(Number),
    Upsert(Number),
    Remove(Number),
    RemoveIfEven(Number),
    Compute(Number, Option<Number>),
    ComputeMany(Vec<(Number, Option<Number>)>),
    GetMany(Vec<Number>),
    Overwrite(Number, Number),
    GetBatch(Vec<Number>),
    InsertBatch(Vec<(Number, Number)>),
    OverwriteBatch(Vec<(Number, Number)>),
    UpdateBatch(Vec<Number>),
    RemoveBatch(Vec<Number>),
    RetainNotMultiplesOf(Number),
    DrainFirst(usize),
    Reserve(usize),
    Shrink,
}

/// Under `Identity` the keys crowd into a few long chains, with few tags.
fn key() -> impl Strategy<Value = Number> + Clone {
    (0..3 as Number, 0..20 as Number, 0..2 as Number)
        .prop_map(|(tag, high, low)| tag << 57 | high << 3 | low)
}

fn op() -> impl Strategy<Value = Op> {
    let value = || 0..100 as Number;
    let change = || proptest::option::of(value());
    prop_oneof![
        60 => (key(), value()).prop_map(|(key, value)| Op::Insert(key, value)),
        10 => (key(), value()).prop_map(|(key, value)| Op::TryInsert(key, value)),
        10 => (key(), value()).prop_map(|(key, value)| Op::GetOrInsert(key, value)),
        10 => key().prop_map(Op::Update),
        10 => key().prop_map(Op::Upsert),
        30 => key().prop_map(Op::Remove),
        10 => key().prop_map(Op::RemoveIfEven),
        10 => (key(), change()).prop_map(|(key, change)| Op::Compute(key, change)),
        20 => hash_map(key(), change(), 0..12).prop_map(|changes| {
            let mut changes = Vec::from_iter(changes);
            changes.sort_unstable();
            Op::ComputeMany(changes)
        }),
        10 => vec(key(), 0..5).prop_map(Op::GetMany),
        10 => (key(), value()).prop_map(|(key, value)| Op::Overwrite(key, value)),
        4 => vec(key(), 0..40).prop_map(Op::GetBatch),
        4 => vec((key(), value()), 0..40).prop_map(Op::InsertBatch),
        4 => vec((key(), value()), 0..40).prop_map(Op::OverwriteBatch),
        4 => vec(key(), 0..40).prop_map(Op::UpdateBatch),
        4 => vec(key(), 0..40).prop_map(Op::RemoveBatch),
        2 => (1..5 as Number).prop_map(Op::RetainNotMultiplesOf),
        1 => (0..3usize).prop_map(Op::DrainFirst),
        1 => (0..300usize).prop_map(Op::Reserve),
        2 => Just(Op::Shrink),
    ]
}

fn own(item: impl Borrow<Number>) -> Number {
    *item.borrow()
}

fn change(model: &mut Model<Number, Number>, key: Number, to: Option<Number>) -> Option<Number> {
    match to {
        Some(value) => model.insert(key, value),
        None => model.remove(&key),
    }
}

fn change_entry(
    entry: &mut versionlock::map::Entry<Number, Number>,
    to: Option<Number>,
) -> Option<Number> {
    let before = entry.get().copied();
    match to {
        Some(value) => entry.set(value),
        None => entry.remove(),
    }
    assert_eq!(entry.get().copied(), to);
    before
}

fn apply<S: BuildHasher, L: Storage<Number>>(
    map: &mut Map<Number, Number, S, L>,
    model: &mut Model<Number, Number>,
    op: Op,
) {
    match op {
        Op::Insert(key, value) => {
            assert_eq!(map.insert(key, value).map(own), model.insert(key, value));
        }
        Op::TryInsert(key, value) => {
            let outcome = map.try_insert(key, value).map(own);
            let outcome = outcome.map_err(|error| (own(error.current), error.rejected));
            assert_eq!(
                outcome,
                model.get(&key).map_or(Ok(value), |&old| Err((old, value)))
            );
            model.entry(key).or_insert(value);
        }
        Op::GetOrInsert(key, value) => {
            let found = own(map.get_or_insert_with(key, || value));
            assert_eq!(found, *model.entry(key).or_insert(value));
        }
        Op::Update(key) => {
            model.entry(key).and_modify(|value| *value += 1);
            assert_eq!(
                map.update(&key, |old| old + 1).map(own),
                model.get(&key).copied()
            );
        }
        Op::Upsert(key) => {
            let expected = *model
                .entry(key)
                .and_modify(|value| *value += 1)
                .or_insert(7);
            assert_eq!(
                own(map.upsert(key, |old| old.map_or(7, |old| old + 1))),
                expected
            );
        }
        Op::Remove(key) => assert_eq!(map.remove(&key).map(own), model.remove(&key)),
        Op::RemoveIfEven(key) => {
            let is_even = |value: &Number| value.is_multiple_of(2);
            let expected = model.get(&key).copied().filter(is_even);
            assert_eq!(map.remove_if(&key, is_even).map(own), expected);
            model.retain(|&other, _| other != key || expected.is_none());
        }
        Op::Compute(key, to) => {
            let before = map.compute(key, |entry| change_entry(entry, to));
            assert_eq!(before, change(model, key, to));
        }
        Op::ComputeMany(changes) => {
            let before = map.compute_many(changes.iter().map(|change| change.0), |entries| {
                let pairs = entries.iter_mut().zip(&changes);
                let before = Vec::from_iter(pairs.map(|(entry, to)| change_entry(entry, to.1)));
                entries.reverse();
                before
            });
            let expected = changes.iter().map(|&(key, to)| change(model, key, to));
            assert_eq!(before, Vec::from_iter(expected));
        }
        Op::GetMany(keys) => {
            let found = map.get_many(&keys).into_iter().map(|value| value.map(own));
            assert!(found.eq(keys.iter().map(|key| model.get(key).copied())));
        }
        Op::Overwrite(key, value) => {
            let expected = model.get_mut(&key).map(|old| *old = value).is_some();
            assert_eq!(map.overwrite(&key, &value), expected);
        }
        Op::GetBatch(keys) => {
            let found = map.get_batch(&keys).map(|value| value.map(own));
            assert!(found.eq(keys.iter().map(|key| model.get(key).copied())));
        }
        Op::InsertBatch(entries) => {
            let new = entries
                .iter()
                .filter(|it| model.insert(it.0, it.1).is_none());
            assert_eq!(new.count(), map.insert_batch(entries));
        }
        Op::OverwriteBatch(entries) => {
            let present =
                (entries.iter()).filter_map(|it| model.get_mut(&it.0).map(|old| *old = it.1));
            let borrowed = entries.iter().map(|(key, value)| (key, value));
            assert_eq!(map.overwrite_batch(borrowed), present.count());
        }
        Op::UpdateBatch(keys) => {
            let present = (keys.iter()).filter_map(|key| model.get_mut(key).map(|old| *old ^= key));
            assert_eq!(
                map.update_batch(&keys, |key, old| old ^ key),
                present.count()
            );
        }
        Op::RemoveBatch(keys) => {
            let present = keys.iter().filter_map(|key| model.remove(key));
            assert_eq!(map.remove_batch(&keys), present.count());
        }
        Op::RetainNotMultiplesOf(divisor) => {
            map.retain(|_, value| value % divisor != 0);
            model.retain(|_, value| *value % divisor != 0);
        }
        Op::DrainFirst(count) => {
            for (key, value) in map.drain().take(count) {
                assert_eq!(model.remove(&own(key)), Some(own(value)));
            }
            model.clear();
        }
        Op::Reserve(additional) => {
            map.reserve(additional);
            assert!(map.capacity() >= model.len() + additional);
        }
        Op::Shrink => {
            map.shrink_to_fit();
            assert!((model.len()..=5.max(2 * model.len())).contains(&map.capacity()));
        }
    }
}

fn agrees<S: BuildHasher + Clone + Default, L: Storage<Number>>(ops: &[Op]) {
    let (mut map, mut model) = (Map::<Number, Number, S, L>::default(), Model::new());
    for op in ops {
        apply(&mut map, &mut model, op.clone());
        assert_eq!(map.len(), model.len());
    }
    for (key, value) in &model {
        let found = map
            .get_key_value(key)
            .map(|(key, value)| (own(key), own(value)));
        assert_eq!(found, Some((*key, *value)));
    }
    assert_eq!(map.iter().count(), model.len());
    assert_eq!(Model::from_iter(map.clone()), model);
}

proptest! {
    #![proptest_config(Config {
        cases: 200,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn every_kind_of_map_agrees_with_std(ops in vec(op(), 0..300)) {
        agrees::<RandomState, Inline>(&ops);
        agrees::<RandomState, Boxed>(&ops);
        agrees::<Identity, Inline>(&ops);
        agrees::<Identity, Boxed>(&ops);
    }
}
