//! Published ordered maps.

use std::borrow::Borrow;
use std::ops::Bound::{Included, Unbounded};

use crossbeam_skiplist::SkipMap;
use parking_lot::RwLock;

use crate::families::ycsb::{OwnedKey, OwnedValue, Records, Store};

/// Its `insert` removes the old entry first, so that readers miss the key for a moment. Values
/// therefore change in place, each behind its own lock, as its docs advise.
pub struct SkipList<R: Records>(SkipMap<OwnedKey<R>, RwLock<OwnedValue<R>>>);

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

pub struct TreeIndex<R: Records>(scc::TreeIndex<OwnedKey<R>, OwnedValue<R>>);

impl<R: Records> Store<R> for TreeIndex<R> {
    type Variant = ();
    type Session<'a> = ();

    fn new(_: usize, (): ()) -> Self {
        Self(scc::TreeIndex::new())
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &R::Key, copy: impl FnOnce(&R::Value) -> u64) -> Option<u64> {
        self.0.peek_with(key, |_, value| copy(value.borrow()))
    }

    /// It has no update that needs the key to be there. The check of the length shows that it was.
    #[inline(always)]
    fn update(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        self.0.upsert_sync(key.to_owned(), value.to_owned());
        true
    }

    fn insert(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        self.0.insert_sync(key.to_owned(), value.to_owned()).is_ok()
    }

    fn scan(&self, (): &(), start: &R::Key, count: usize, mut copy: impl FnMut(&R::Value)) {
        let guard = &scc::Guard::new();
        let entries = self
            .0
            .range::<R::Key, _>((Included(start), Unbounded), guard);
        entries
            .take(count)
            .for_each(|(_, value)| copy(value.borrow()));
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}
