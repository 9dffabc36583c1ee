//! The ordered map, and `scc`'s, as YCSB stores.

use std::borrow::Borrow;
use std::ops::Bound::{Included, Unbounded};
use std::ops::ControlFlow;

use harness_core::families::ycsb::{OwnedKey, OwnedValue, Records, Store};

pub struct Ours<R: Records>(sbs::TreeMap<OwnedKey<R>, OwnedValue<R>>);

impl<R: Records> Store<R> for Ours<R> {
    type Variant = ();
    type Session<'a> = ();

    fn new(_: usize, (): ()) -> Self {
        Self(sbs::TreeMap::new())
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &R::Key, copy: impl FnOnce(&R::Value) -> u64) -> Option<u64> {
        self.0.get_with(key, |value| copy(value.borrow()))
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        self.0.update(key, |old| value.clone_into(old)).is_some()
    }

    fn insert(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        self.0.insert(key.to_owned(), value.to_owned()).is_none()
    }

    fn scan(&self, (): &(), start: &R::Key, mut count: usize, mut copy: impl FnMut(&R::Value)) {
        let _ = self
            .0
            .visit_range::<R::Key, _>((Included(start), Unbounded), |_, value| {
                if count > 0 {
                    copy(value.borrow());
                    count -= 1;
                }
                if count == 0 {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            });
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}

pub struct Scc<R: Records>(scc::TreeIndex<OwnedKey<R>, OwnedValue<R>>);

impl<R: Records> Store<R> for Scc<R> {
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
