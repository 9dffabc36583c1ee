//! The driver accepts an honest store and catches dishonest ones.

use std::cell::RefCell;
use std::collections::BTreeMap;

use parking_lot::Mutex;

use super::*;
use crate::experiment::Lineup;
use crate::testing::{Sometimes, assert_caught, assert_verifies};

const HONEST: u8 = 0;
const LOSES_UPDATES: u8 = 1;
const LOSES_INSERTS: u8 = 2;
const MIXES_UP_KEYS: u8 = 3;
const PANICS: u8 = 4;
const READS_OLD_VALUES: u8 = 5;
const MISSES_OTHERS_WRITES: u8 = 6;
const SKIPS_ROWS: u8 = 7;
const ENDS_SCANS_EARLY: u8 = 8;

const RECORDS: usize = 100;

/// Each key has its value, and the one before it.
#[derive(Default)]
struct Tree<const FAULT: u8>(Mutex<BTreeMap<u64, [u64; 2]>>, Sometimes);

type Run<const FAULT: u8> = Ycsb<Numbers, Tree<FAULT>>;
type Cache = RefCell<BTreeMap<u64, u64>>;

impl<const FAULT: u8> Tree<FAULT> {
    fn errs(&self, fault: u8) -> bool {
        FAULT == fault && self.1.now()
    }
}

impl<const FAULT: u8> Store<Numbers> for Tree<FAULT> {
    type Variant = ();
    type Session<'a> = Cache;

    fn new(_: usize, (): ()) -> Self {
        Self::default()
    }

    fn session(&self) -> Cache {
        Cache::default()
    }

    fn read(&self, cache: &Cache, key: &u64, copy: impl FnOnce(&u64) -> u64) -> Option<u64> {
        let from = if self.errs(MIXES_UP_KEYS) {
            key / 2
        } else {
            *key
        };
        let value = self.0.lock().range(from..).next()?.1[usize::from(self.errs(READS_OLD_VALUES))];
        Some(match FAULT {
            MISSES_OTHERS_WRITES => copy(cache.borrow_mut().entry(*key).or_insert(value)),
            _ => copy(&value),
        })
    }

    fn update(&self, cache: &Cache, key: &u64, value: &u64) -> bool {
        assert_ne!(FAULT, PANICS);
        cache.borrow_mut().insert(*key, *value);
        let mut tree = self.0.lock();
        self.errs(LOSES_UPDATES) || tree.get_mut(key).map(|it| *it = [*value, it[0]]).is_some()
    }

    fn insert(&self, _: &Cache, key: &u64, value: &u64) -> bool {
        let is_lost = FAULT == LOSES_INSERTS && self.len() >= RECORDS;
        is_lost || self.0.lock().insert(*key, [*value; 2]).is_none()
    }

    fn scan(&self, _: &Cache, start: &u64, count: usize, mut copy: impl FnMut(&u64)) {
        let tree = self.0.lock();
        let rows = tree
            .range(start..)
            .filter(|row| row.0 == start || !self.errs(SKIPS_ROWS));
        let rows = rows.take_while(|row| row.0 == start || !self.errs(ENDS_SCANS_EARLY));
        rows.take(count).for_each(|(_, [value, _])| copy(value));
    }

    fn len(&self) -> usize {
        self.0.lock().len()
    }
}

impl<const FAULT: u8> BatchStore for Tree<FAULT> {}

fn case(mix: Mix, distribution: Distribution) -> Lineup<Script<Numbers>> {
    let mut workload = Workload::new(RECORDS as u64, mix, distribution);
    workload.scan_lengths = lengths::Lengths::Uniform(0..=40);
    lineup("test", workload)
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
        Distribution::Sequential,
    ] {
        assert_verifies::<Run<HONEST>>(case(mix, distribution));
        assert_verifies::<Run<HONEST>>(case(Mix::A, distribution));
    }
}

#[test]
fn lost_writes_are_caught() {
    let updates = || case(Mix::updating(1.0), Distribution::Uniform);
    assert_caught::<Run<LOSES_UPDATES>>(updates(), &["was lost", "a read after"]);
    assert_caught::<Run<LOSES_INSERTS>>(case(Mix::LOAD, Distribution::Uniform), &["is missing"]);
    assert_caught::<Run<PANICS>>(updates(), &["panicked"]);
}

#[test]
fn stale_and_wrong_reads_are_caught() {
    let stale = &["stale", "a read after", "was lost"];
    assert_caught::<Run<READS_OLD_VALUES>>(case(Mix::A, Distribution::Uniform), stale);
    assert_caught::<Run<MISSES_OTHERS_WRITES>>(case(Mix::A, Distribution::Uniform), stale);
    assert_caught::<Run<MIXES_UP_KEYS>>(case(Mix::C, Distribution::Uniform), &["wrong answers"]);
}

#[test]
fn incomplete_scans_are_caught_with_or_without_inserts() {
    for insert in [0.0, 0.05] {
        let mix = Mix {
            scan: 1.0 - insert,
            insert,
            ..Mix::NONE
        };
        assert_caught::<Run<SKIPS_ROWS>>(case(mix, Distribution::Uniform), &["scan"]);
        assert_caught::<Run<ENDS_SCANS_EARLY>>(case(mix, Distribution::Uniform), &["scan"]);
    }
}

#[test]
fn batches_are_checked_like_single_keys() {
    let case = |mix| {
        batched_lineup(
            "test",
            Workload::new(RECORDS as u64, mix, Distribution::Uniform),
        )
    };
    assert_verifies::<Batched<Tree<HONEST>>>(case(Mix::A));
    let lost = &["was lost", "a read after"];
    assert_caught::<Batched<Tree<LOSES_UPDATES>>>(case(Mix::updating(1.0)), lost);
    assert_caught::<Batched<Tree<MIXES_UP_KEYS>>>(case(Mix::C), &["wrong answers"]);
}
