//! The map against std's, alone and in recorded concurrent histories.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

mod common;

use std::collections::{BTreeMap, HashSet};
use std::ops::{Bound, ControlFlow, RangeBounds};
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use common::{CONFIGURATIONS, configuration};
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::{RngSeed, TestRunner};
use sbs::TreeMap;

type Model = BTreeMap<u8, u32>;
type Answer = Vec<(u8, u32)>;

#[derive(Clone, Copy, Debug)]
enum Operation {
    Get(u8),
    Insert(u8, u32),
    Update(u8),
    Remove(u8),
    First,
    Last,
    /// With the most entries to visit.
    Range((Bound<u8>, Bound<u8>), usize),
    Clear,
}

fn halve(value: &mut u32) -> u32 {
    std::mem::replace(value, *value / 2)
}

impl Operation {
    fn on_map(self, map: &TreeMap<u8, u32>) -> Answer {
        let of = |key, value: Option<u32>| Vec::from_iter(value.map(|value| (key, value)));
        let mut answer = Answer::new();
        match self {
            Self::Get(key) => return of(key, map.get(&key)),
            Self::Insert(key, value) => return of(key, map.insert(key, value)),
            Self::Update(key) => return of(key, map.update(&key, halve)),
            Self::Remove(key) => return of(key, map.remove(&key)),
            Self::First => answer.extend(map.first_key_value()),
            Self::Last => answer.extend(map.last_key_value()),
            Self::Range(range, most) => {
                let flow = map.visit_range(range, |&key, &value| {
                    answer.push((key, value));
                    if answer.len() < most {
                        ControlFlow::Continue(())
                    } else {
                        ControlFlow::Break(())
                    }
                });
                assert_eq!(flow.is_break(), answer.len() == most);
            }
            Self::Clear => map.clear(),
        }
        answer
    }

    fn on_model(self, model: &mut Model) -> Answer {
        let of = |key, value: Option<u32>| Vec::from_iter(value.map(|value| (key, value)));
        let entries = model.clone().into_iter();
        match self {
            Self::Get(key) => of(key, model.get(&key).copied()),
            Self::Insert(key, value) => of(key, model.insert(key, value)),
            Self::Update(key) => of(key, model.get_mut(&key).map(halve)),
            Self::Remove(key) => of(key, model.remove(&key)),
            Self::First => entries.take(1).collect(),
            Self::Last => entries.rev().take(1).collect(),
            Self::Range(range, most) => entries
                .filter(|(key, _)| range.contains(key))
                .take(most)
                .collect(),
            Self::Clear => {
                model.clear();
                Answer::new()
            }
        }
    }
}

fn operation(keys: u8) -> impl Strategy<Value = Operation> {
    let key = move || 0..keys;
    let bound = move || {
        prop_oneof![
            key().prop_map(Bound::Included),
            key().prop_map(Bound::Excluded),
            Just(Bound::Unbounded)
        ]
    };
    prop_oneof![
        20 => key().prop_map(Operation::Get),
        80 => (key(), any::<u32>()).prop_map(|(key, value)| Operation::Insert(key, value)),
        20 => key().prop_map(Operation::Update),
        50 => key().prop_map(Operation::Remove),
        5 => Just(Operation::First),
        5 => Just(Operation::Last),
        20 => ((bound(), bound()), 1..30usize).prop_map(|(range, most)| Operation::Range(range, most)),
        1 => Just(Operation::Clear),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn operations_agree_with_std(operations in prop::collection::vec(operation(60), 0..300)) {
        let (map, mut model) = (TreeMap::new(), Model::new());
        for operation in operations {
            prop_assert_eq!(operation.on_map(&map), operation.on_model(&mut model));
        }
        prop_assert_eq!((map.len(), map.is_empty(), format!("{map:?}")), (model.len(), model.is_empty(), format!("{model:?}")));
    }
}

struct Event {
    operation: Operation,
    answer: Answer,
    began: u64,
    ended: u64,
}

/// Searches for an order of the threads' events that agrees with real time and with the model.
fn is_linearizable(threads: &[Vec<Event>]) -> bool {
    let (mut open, mut seen) = (vec![(vec![0; threads.len()], Model::new())], HashSet::new());
    while let Some((done, model)) = open.pop() {
        let next = || {
            threads
                .iter()
                .zip(&done)
                .enumerate()
                .filter_map(|(thread, (events, &done))| Some((thread, events.get(done)?)))
        };
        let Some(deadline) = next().map(|(_, event)| event.ended).min() else {
            return true;
        };
        for (thread, event) in next().filter(|(_, event)| event.began < deadline) {
            let mut state = (done.clone(), model.clone());
            state.0[thread] += 1;
            if event.operation.on_model(&mut state.1) == event.answer && seen.insert(state.clone())
            {
                open.push(state);
            }
        }
    }
    false
}

#[test]
fn concurrent_histories_are_linearizable() {
    let runner = &mut TestRunner::deterministic();
    for number in 0..CONFIGURATIONS {
        let (map, clock, start) = (
            TreeMap::with_options(configuration(number)),
            AtomicU64::new(0),
            Barrier::new(4),
        );
        let scripts = [(); 4].map(|()| {
            prop::collection::vec(operation(12), 1_500)
                .new_tree(runner)
                .unwrap()
                .current()
        });
        let record = |operation: Operation| {
            let began = clock.fetch_add(1, SeqCst);
            Event {
                operation,
                answer: operation.on_map(&map),
                began,
                ended: clock.fetch_add(1, SeqCst),
            }
        };
        let run = |script: Vec<Operation>| {
            (start.wait(), Vec::from_iter(script.into_iter().map(record))).1
        };
        let mut history = thread::scope(|scope| {
            scripts
                .map(|script| scope.spawn(move || run(script)))
                .map(|it| it.join().unwrap())
        });
        assert!(is_linearizable(&history));

        let found = history[0]
            .iter_mut()
            .find(|event| !event.answer.is_empty())
            .unwrap();
        found.answer[0].1 = !found.answer[0].1;
        assert!(!is_linearizable(&history));
    }
}

#[test]
fn a_panicking_comparison_loses_nothing() {
    static COMPARISONS: AtomicU64 = AtomicU64::new(0);
    #[derive(Clone, Copy, PartialEq, Eq)]
    struct Fussy(u32);
    impl Ord for Fussy {
        fn cmp(&self, other: &Self) -> std::cmp::Ordering {
            if COMPARISONS.fetch_add(1, SeqCst) % 53 == 52 {
                std::panic::resume_unwind(Box::new(()));
            }
            self.0.cmp(&other.0)
        }
    }
    impl PartialOrd for Fussy {
        fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
            Some(self.cmp(other))
        }
    }
    let map = TreeMap::new();
    let is_inserted =
        |&key: &u32| std::panic::catch_unwind(|| map.insert(Fussy(key), key.to_string())).is_ok();
    let mut inserted = Vec::from_iter((0..2_000).map(|key| key * 7 % 2_000).filter(is_inserted));
    inserted.sort_unstable();
    let mut found = Vec::new();
    map.for_each(|key, _| found.push(key.0));
    assert!(inserted.len() < 2_000 && found == inserted);
}

#[test]
fn a_crowd_that_splits_and_merges_nodes_loses_nothing() {
    let (map, token) = (&TreeMap::new(), &std::sync::Arc::new(()));
    thread::scope(|scope| {
        for me in 0..32u32 {
            let keys = move || (0..1_000).map(move |n| n * 7 % 1_000 * 32 + me);
            scope.spawn(move || {
                assert!(keys().all(|key| map.insert(key, token.clone()).is_none()));
                assert!(keys().all(|key| map.contains_key(&key)));
                assert!(keys().all(|key| key % 100 == 0 || map.remove(&key).is_some()));
            });
        }
    });
    let mut left = Vec::new();
    map.for_each(|key, _| left.push(*key));
    assert!(left.into_iter().eq((0..32_000).step_by(100)));
    assert_eq!(std::sync::Arc::strong_count(token), 1 + 320);
    map.clear();
    assert_eq!(std::sync::Arc::strong_count(token), 1);
}

#[test]
fn entries_of_any_size_fit() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    #[repr(align(128))]
    struct Large([u8; 1 << 15]);

    let (large, empty) = (TreeMap::new(), TreeMap::new());
    for key in 0..100u8 {
        assert!(
            large.insert(key, Large([key; 1 << 15])).is_none() && empty.insert(key, ()).is_none()
        );
    }
    for key in 0..100 {
        assert_eq!(
            large.get_with(&key, |it| std::ptr::from_ref(it).is_aligned()),
            Some(true)
        );
        assert!(large.remove(&key) == Some(Large([key; 1 << 15])) && empty.remove(&key).is_some());
    }
    assert!(large.is_empty() && empty.is_empty());
}
