//! The ordered maps that people use today, as YCSB stores.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};

use crossbeam_skiplist::SkipMap;
use parking_lot::RwLock;

use crate::ycsb::{OwnedKey, OwnedValue, Records, Store};

pub struct LockedBTree<R: Records>(RwLock<BTreeMap<OwnedKey<R>, OwnedValue<R>>>);

impl<R: Records> Store<R> for LockedBTree<R> {
    type Session<'a> = ();

    fn with_capacity(_: usize) -> Self {
        Self(RwLock::default())
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &R::Key, copy: impl FnOnce(&R::Value) -> u64) -> Option<u64> {
        self.0.read().get(key).map(|value| copy(value.borrow()))
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        self.0
            .write()
            .get_mut(key)
            .map(|old| value.clone_into(old))
            .is_some()
    }

    fn insert(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        let (key, value) = (key.to_owned(), value.to_owned());
        self.0.write().insert(key, value).is_none()
    }

    fn scan(&self, (): &(), start: &R::Key, count: usize, mut copy: impl FnMut(&R::Value)) {
        let map = self.0.read();
        let entries = map.range::<R::Key, _>((Included(start), Unbounded));
        entries
            .take(count)
            .for_each(|(_, value)| copy(value.borrow()));
    }

    fn len(&self) -> usize {
        self.0.read().len()
    }
}

/// Its `insert` removes the old entry first, so that readers miss the key for a moment. Values
/// therefore change in place, each behind its own lock, as its docs advise.
pub struct SkipList<R: Records>(SkipMap<OwnedKey<R>, RwLock<OwnedValue<R>>>);

impl<R: Records> Store<R> for SkipList<R> {
    type Session<'a> = ();

    fn with_capacity(_: usize) -> Self {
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
