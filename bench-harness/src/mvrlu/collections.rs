//! The maps on `u64` pairs, with one operation in each section.

use harness_core::contender::Role::Ours;
use harness_core::experiment::{Case, Sizing};
use harness_core::families::Hasher;
use harness_core::families::ycsb::{
    Distribution, Lengths, Mix, Numbers, Store, Workload, Ycsb, lineup,
};
use mvrlu::collections::{HashMap, TreeMap};
use mvrlu::{read, write};

use super::variants::Variant::Automatic;

const SCAN_LENGTH: u64 = 100;

struct Hash(HashMap<u64, u64, Hasher>);
struct Tree(TreeMap<u64, u64>);

pub fn cases(sizing: Sizing) -> Result<Vec<Case>, String> {
    let records = sizing.choose(1_000_000, 10_000_000);
    let uniform = |mix| Workload::new(records, mix, Distribution::Uniform);
    let scans = Workload {
        scan_lengths: Lengths::Constant(SCAN_LENGTH),
        ..uniform(Mix {
            scan: 1.0,
            ..Mix::NONE
        })
    };
    let unordered = [
        ("get", uniform(Mix::C)),
        ("put", uniform(Mix::updating(1.0))),
        ("fill", Workload::fill(records)),
    ];
    let hash = |(name, workload)| {
        lineup::<Numbers>(&format!("hash-{name}"), workload)
            .with::<Ycsb<_, Hash>>("mvrlu", Ours)
            .with_locked_hash_maps()
            .with_copying_hash_maps()
            .case()
    };
    let tree = |(name, workload)| {
        lineup::<Numbers>(&format!("tree-{name}"), workload)
            .with::<Ycsb<_, Tree>>("mvrlu", Ours)
            .with_locked_trees()
            .with_copying_trees()
            .case()
    };
    let ordered = unordered.clone().into_iter().chain([("scan", scans)]);
    let hashes = unordered.into_iter().map(hash);
    Ok(hashes.chain(ordered.map(tree)).collect())
}

/// The maps have the same methods, but no common trait.
macro_rules! store {
    ($map:ident $(, $range:ident)?) => {
        impl Store<Numbers> for $map {
            type Variant = ();
            type Session<'a> = ();

            fn new(_: usize, (): ()) -> Self {
                Automatic.install();
                Self(Default::default())
            }

            fn session(&self) {}

            #[inline(always)]
            fn read(&self, (): &(), key: &u64, copy: impl FnMut(&u64) -> u64) -> Option<u64> {
                read(|s| self.0.get(s, key).map(copy))
            }

            #[inline(always)]
            fn update(&self, (): &(), key: &u64, value: &u64) -> bool {
                write(|s| Ok(self.0.insert(s, *key, *value)?.is_some()))
            }

            fn insert(&self, (): &(), key: &u64, value: &u64) -> bool {
                write(|s| self.0.try_insert(s, *key, *value))
            }

            $(fn scan(&self, (): &(), start: &u64, count: usize, mut copy: impl FnMut(&u64)) {
                read(|s| self.0.$range(s, *start..).take(count).for_each(|(_, value)| copy(value)));
            })?

            fn len(&self) -> usize {
                read(|s| self.0.len(s))
            }
        }
    };
}

store!(Hash);
store!(Tree, range);
