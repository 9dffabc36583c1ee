//! The ordered map as a YCSB store.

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
