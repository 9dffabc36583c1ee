//! The collections as YCSB stores, and the two forms of the cache database.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::ops::Bound::{Included, Unbounded};
use std::sync::Arc;

use harness_core::families::Hasher;
use harness_core::families::ycsb::{Store, Strings, Workload};
use mvrlu::collections::{HashMap, SortedList, TreeMap};
use mvrlu::{read, write};
use parking_lot::{Mutex, RwLock};
use sync_core::CachePadded;

use super::variants::Variant::Automatic;

/// The cache database's own number.
const SLOTS: usize = 16;
const RECORDS_PER_TREE: usize = 8;

type Key = Arc<str>;
type Value = Arc<[u8]>;

pub struct Tree(TreeMap<Key, Value>);

impl Store<Strings> for Tree {
    type Variant = ();
    type Session<'a> = ();

    fn new(_: usize, (): ()) -> Self {
        Automatic.install();
        Self(TreeMap::new())
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &str, mut copy: impl FnMut(&[u8]) -> u64) -> Option<u64> {
        read(|s| self.0.get(s, key).map(|value| copy(value)))
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &str, value: &[u8]) -> bool {
        write(|s| self.0.update(s, key, |old| *old = value.into())).is_some()
    }

    fn insert(&self, (): &(), key: &str, value: &[u8]) -> bool {
        write(|s| Ok(self.0.insert(s, key.into(), value.into())?.is_none()))
    }

    fn scan(&self, (): &(), start: &str, count: usize, mut copy: impl FnMut(&[u8])) {
        read(|s| {
            let entries = self.0.range::<str, _>(s, (Included(start), Unbounded));
            entries.take(count).for_each(|(_, value)| copy(value));
        });
    }

    fn len(&self) -> usize {
        read(|s| self.0.len(s))
    }
}

pub struct Hash(HashMap<Key, Value, Hasher>);

impl Store<Strings> for Hash {
    type Variant = ();
    type Session<'a> = ();

    fn refuses(workload: &Workload) -> Option<&'static str> {
        (workload.mix.scan > 0.0).then_some("a hash map has no key order, so it cannot scan")
    }

    fn new(_: usize, (): ()) -> Self {
        Self(HashMap::default())
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &str, mut copy: impl FnMut(&[u8]) -> u64) -> Option<u64> {
        read(|s| self.0.get(s, key).map(|value| copy(value)))
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &str, value: &[u8]) -> bool {
        write(|s| self.0.update(s, key, |old| *old = value.into())).is_some()
    }

    fn insert(&self, (): &(), key: &str, value: &[u8]) -> bool {
        write(|s| Ok(self.0.insert(s, key.into(), value.into())?.is_none()))
    }

    fn len(&self) -> usize {
        read(|s| self.0.len(s))
    }
}

pub struct List(SortedList<Keyed>);

/// Compares by its key alone.
#[derive(Clone)]
struct Keyed(Key, Value);

impl Borrow<str> for Keyed {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl Ord for Keyed {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Keyed {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Keyed {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Keyed {}

impl Store<Strings> for List {
    type Variant = ();
    type Session<'a> = ();

    fn refuses(workload: &Workload) -> Option<&'static str> {
        (workload.records > 10_000).then_some("a list is for at most 10,000 records")
    }

    fn new(_: usize, (): ()) -> Self {
        Self(SortedList::new())
    }

    fn session(&self) {}

    fn read(&self, (): &(), key: &str, mut copy: impl FnMut(&[u8]) -> u64) -> Option<u64> {
        read(|s| self.0.get(s, key).map(|Keyed(_, value)| copy(value)))
    }

    fn update(&self, (): &(), key: &str, value: &[u8]) -> bool {
        write(|s| Ok(self.0.remove(s, key)? && self.0.insert(s, Keyed(key.into(), value.into()))?))
    }

    fn insert(&self, (): &(), key: &str, value: &[u8]) -> bool {
        write(|s| self.0.insert(s, Keyed(key.into(), value.into())))
    }

    fn scan(&self, (): &(), start: &str, count: usize, mut copy: impl FnMut(&[u8])) {
        read(|s| {
            let items = self.0.range::<str, _>(s, (Included(start), Unbounded));
            items.take(count).for_each(|Keyed(_, value)| copy(value));
        });
    }

    fn len(&self) -> usize {
        read(|s| self.0.len(s))
    }
}

/// The slot for a key, and the tree within that slot.
#[inline(always)]
fn locate(key: &str, trees_per_slot: usize) -> (usize, usize) {
    let hash = Hasher::default().hash_one(key) as usize;
    (hash % SLOTS, (hash / SLOTS) & (trees_per_slot - 1))
}

fn trees_per_slot(records: usize) -> usize {
    (records / SLOTS / RECORDS_PER_TREE).next_power_of_two()
}

/// No lock at all: writers that meet retry.
pub struct Slots([Vec<Tree>; SLOTS]);

impl Slots {
    #[inline(always)]
    fn tree(&self, key: &str) -> &Tree {
        let (slot, tree) = locate(key, self.0[0].len());
        &self.0[slot][tree]
    }
}

impl Store<Strings> for Slots {
    type Variant = ();
    type Session<'a> = ();

    fn new(records: usize, (): ()) -> Self {
        Automatic.install();
        let slot = |_| {
            (0..trees_per_slot(records))
                .map(|_| Tree(TreeMap::new()))
                .collect()
        };
        Self(std::array::from_fn(slot))
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &str, copy: impl FnMut(&[u8]) -> u64) -> Option<u64> {
        self.tree(key).read(&(), key, copy)
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &str, value: &[u8]) -> bool {
        self.tree(key).update(&(), key, value)
    }

    fn insert(&self, (): &(), key: &str, value: &[u8]) -> bool {
        self.tree(key).insert(&(), key, value)
    }

    fn len(&self) -> usize {
        self.0.iter().flatten().map(Tree::len).sum()
    }
}

type PlainTree = BTreeMap<String, Vec<u8>>;

/// As in the stock database, every operation shares a global lock, and then locks its slot.
pub struct LockedSlots {
    slots: RwLock<[CachePadded<Mutex<Vec<PlainTree>>>; SLOTS]>,
    trees_per_slot: usize,
}

impl LockedSlots {
    #[inline(always)]
    fn with_tree<R>(&self, key: &str, work: impl FnOnce(&mut PlainTree) -> R) -> R {
        let (slot, tree) = locate(key, self.trees_per_slot);
        work(&mut self.slots.read()[slot].lock()[tree])
    }
}

impl Store<Strings> for LockedSlots {
    type Variant = ();
    type Session<'a> = ();

    fn new(records: usize, (): ()) -> Self {
        let trees_per_slot = trees_per_slot(records);
        let slot = |_| Mutex::new(vec![PlainTree::new(); trees_per_slot]).into();
        Self {
            slots: RwLock::new(std::array::from_fn(slot)),
            trees_per_slot,
        }
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &str, mut copy: impl FnMut(&[u8]) -> u64) -> Option<u64> {
        self.with_tree(key, |tree| tree.get(key).map(|value| copy(value)))
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &str, value: &[u8]) -> bool {
        self.with_tree(key, |tree| {
            tree.get_mut(key).map(|old| value.clone_into(old)).is_some()
        })
    }

    fn insert(&self, (): &(), key: &str, value: &[u8]) -> bool {
        self.with_tree(key, |tree| tree.insert(key.into(), value.into()).is_none())
    }

    fn len(&self) -> usize {
        let in_slot =
            |trees: &Mutex<Vec<PlainTree>>| trees.lock().iter().map(PlainTree::len).sum::<usize>();
        self.slots.read().iter().map(|slot| in_slot(slot)).sum()
    }
}
