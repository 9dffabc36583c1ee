//! The maps that people use today, as YCSB stores for several suites.

use std::borrow::Borrow;
use std::collections::{BTreeMap, HashMap};
use std::ops::Bound::{Included, Unbounded};
use std::sync::{self, Mutex};

use crossbeam_skiplist::SkipMap;
use parking_lot::RwLock;

use super::{Numbers, OwnedKey, OwnedValue, Records, Script, Store, Strings, Ycsb};
use crate::contender::Role::Peer;
use crate::experiment::Lineup;
use crate::families::Hasher;
use crate::families::locks::{Lock, Locked};

pub const LOOSE_SCANS: &str = "a scan is not atomic";

/// Not generic, so that they are compiled once, and here.
macro_rules! lineups {
    ($($records:ty),+) => {$(
        impl Lineup<Script<$records>> {
            pub fn with_locked_trees(self) -> Self {
                self.with::<Ycsb<_, Locked<sync::RwLock<Tree<$records>>>>>("rwlock-btreemap", Peer)
                    .with::<Ycsb<_, Locked<Mutex<Tree<$records>>>>>("mutex-btreemap", Peer)
            }

            pub fn with_locked_hash_maps(self) -> Self {
                self.with::<Ycsb<_, Locked<sync::RwLock<Hashed<$records>>>>>("rwlock-hashmap", Peer)
                    .with::<Ycsb<_, Locked<Mutex<Hashed<$records>>>>>("mutex-hashmap", Peer)
            }

            pub fn with_skip_list(self) -> Self {
                self.with::<Ycsb<_, SkipList<$records>>>("crossbeam-skiplist", Peer)
                    .caveat(LOOSE_SCANS)
            }
        }
    )+};
}

lineups!(Numbers, Strings);

pub trait PlainMap<R: Records> {
    fn with_capacity(records: usize) -> Self;
    fn get(&self, key: &R::Key) -> Option<&OwnedValue<R>>;
    fn get_mut(&mut self, key: &R::Key) -> Option<&mut OwnedValue<R>>;
    fn insert(&mut self, key: OwnedKey<R>, value: OwnedValue<R>) -> bool;
    fn values_from(&self, start: &R::Key) -> impl Iterator<Item = &OwnedValue<R>>;
    fn len(&self) -> usize;
}

/// The maps have the same methods, but no common trait.
macro_rules! plain_map {
    ($name:ident($map:ty), |$records:pat_param| $new:expr, |$this:pat_param, $start:pat_param| $values:expr) => {
        pub struct $name<R: Records>($map);

        impl<R: Records> PlainMap<R> for $name<R> {
            fn with_capacity($records: usize) -> Self {
                Self($new)
            }

            #[inline(always)]
            fn get(&self, key: &R::Key) -> Option<&OwnedValue<R>> {
                self.0.get(key)
            }

            #[inline(always)]
            fn get_mut(&mut self, key: &R::Key) -> Option<&mut OwnedValue<R>> {
                self.0.get_mut(key)
            }

            #[inline(always)]
            fn insert(&mut self, key: OwnedKey<R>, value: OwnedValue<R>) -> bool {
                self.0.insert(key, value).is_none()
            }

            #[inline(always)]
            fn values_from(&self, $start: &R::Key) -> impl Iterator<Item = &OwnedValue<R>> {
                let $this = &self.0;
                $values
            }

            fn len(&self) -> usize {
                self.0.len()
            }
        }
    };
}

plain_map!(
    Tree(BTreeMap<OwnedKey<R>, OwnedValue<R>>),
    |_| BTreeMap::new(),
    |map, start| map
        .range::<R::Key, _>((Included(start), Unbounded))
        .map(|entry| entry.1)
);
plain_map!(
    Hashed(HashMap<OwnedKey<R>, OwnedValue<R>, Hasher>),
    |records| HashMap::with_capacity_and_hasher(records, Hasher::default()),
    |_, _| std::iter::empty()
);

impl<R: Records, L: Lock<Data: PlainMap<R>>> Store<R> for Locked<L> {
    type Variant = ();
    type Session<'a> = ();

    fn new(records: usize, (): ()) -> Self {
        Self(L::around(PlainMap::with_capacity(records)))
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &R::Key, copy: impl FnOnce(&R::Value) -> u64) -> Option<u64> {
        self.0.shared().get(key).map(|value| copy(value.borrow()))
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        let mut map = self.0.exclusive();
        map.get_mut(key).map(|old| value.clone_into(old)).is_some()
    }

    #[inline(always)]
    fn insert(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        let (key, value) = (key.to_owned(), value.to_owned());
        self.0.exclusive().insert(key, value)
    }

    fn scan(&self, (): &(), start: &R::Key, count: usize, mut copy: impl FnMut(&R::Value)) {
        let map = self.0.shared();
        let values = map.values_from(start).take(count);
        for value in values {
            copy(value.borrow());
        }
    }

    fn len(&self) -> usize {
        self.0.shared().len()
    }
}

/// Its `insert` removes the old entry first, so that readers miss the key for a moment. Values
/// therefore change in place, each behind its own lock, as its docs advise.
struct SkipList<R: Records>(SkipMap<OwnedKey<R>, RwLock<OwnedValue<R>>>);

impl<R: Records> Store<R> for SkipList<R> {
    type Variant = ();
    type Session<'a> = ();

    fn new(_: usize, (): ()) -> Self {
        Self(SkipMap::new())
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &R::Key, copy: impl FnOnce(&R::Value) -> u64) -> Option<u64> {
        self.0
            .get(key)
            .map(|entry| copy((*entry.value().read()).borrow()))
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        self.0
            .get(key)
            .map(|entry| value.clone_into(&mut entry.value().write()))
            .is_some()
    }

    fn insert(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        let mut is_new = false;
        self.0.get_or_insert_with(key.to_owned(), || {
            is_new = true;
            RwLock::new(value.to_owned())
        });
        is_new
    }

    fn scan(&self, (): &(), start: &R::Key, count: usize, mut copy: impl FnMut(&R::Value)) {
        let entries = self.0.range::<R::Key, _>((Included(start), Unbounded));
        entries
            .take(count)
            .for_each(|entry| copy((*entry.value().read()).borrow()));
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}
