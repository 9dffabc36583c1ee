//! The driver accepts an honest store and catches dishonest ones.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use super::*;
use crate::contender::Role;
use crate::runner::tests::faults;
use crate::ycsb::{Distribution, Mix, Numbers, Workload, lineup};

const HONEST: u8 = 0;
const DROPS_UPDATES: u8 = 1;
const DROPS_INSERTS: u8 = 2;
const MIXES_UP_KEYS: u8 = 3;
const PANICS: u8 = 4;

const RECORDS: usize = 100;

struct Tree<const FAULT: u8>(Mutex<BTreeMap<u64, u64>>);

impl<const FAULT: u8> Store<Numbers> for Tree<FAULT> {
    type Session<'a> = ();

    fn with_capacity(_: usize) -> Self {
        Self(Mutex::default())
    }

    fn session(&self) {}

    fn read(&self, (): &(), key: &u64, copy: impl FnOnce(&u64) -> u64) -> Option<u64> {
        let key = if FAULT == MIXES_UP_KEYS {
            key / 2
        } else {
            *key
        };
        self.0
            .lock()
            .range(key..)
            .next()
            .map(|(_, value)| copy(value))
    }

    fn update(&self, (): &(), key: &u64, value: &u64) -> bool {
        assert_ne!(FAULT, PANICS);
        FAULT == DROPS_UPDATES || self.0.lock().insert(*key, *value).is_some()
    }

    fn insert(&self, (): &(), key: &u64, value: &u64) -> bool {
        let is_dropped = FAULT == DROPS_INSERTS && self.len() >= RECORDS;
        is_dropped || self.0.lock().insert(*key, *value).is_none()
    }

    fn scan(&self, (): &(), start: &u64, count: usize, copy: impl FnMut(&u64)) {
        let tree = self.0.lock();
        tree.range(start..)
            .take(count)
            .map(|(_, value)| value)
            .for_each(copy);
    }

    fn len(&self) -> usize {
        self.0.lock().len()
    }
}

fn fault<const FAULT: u8>(mix: Mix, distribution: Distribution) -> Option<String> {
    let case = lineup("test", Workload::new(RECORDS as u64, mix, distribution))
        .with::<Ycsb<Numbers, Tree<FAULT>>>("tree", Role::Baseline)
        .case();
    faults(&case).remove(0)
}

#[test]
fn an_honest_store_passes_every_operation_under_every_distribution() {
    let mix = Mix {
        read: 0.2,
        update: 0.2,
        insert: 0.2,
        scan: 0.2,
        read_modify_write: 0.2,
    };
    for distribution in [
        Distribution::Uniform,
        Distribution::Zipfian,
        Distribution::Latest,
    ] {
        assert_eq!(fault::<HONEST>(mix, distribution), None);
        assert_eq!(fault::<HONEST>(Mix::A, distribution), None);
    }
}

#[test]
fn dishonest_stores_are_caught() {
    let uniform = Distribution::Uniform;
    let updates = Mix {
        update: 1.0,
        ..Mix::NONE
    };
    for (fault, expected) in [
        (fault::<DROPS_UPDATES>(updates, uniform), "was lost"),
        (fault::<DROPS_INSERTS>(Mix::LOAD, uniform), "is missing"),
        (fault::<MIXES_UP_KEYS>(Mix::C, uniform), "wrong answers"),
        (fault::<PANICS>(updates, uniform), "panicked"),
    ] {
        assert!(
            fault.as_ref().is_some_and(|fault| fault.contains(expected)),
            "{fault:?}"
        );
    }
}
