//! Our two maps as YCSB stores.

use std::borrow::Borrow;

use harness_core::families::Hasher;
use harness_core::families::ycsb::{
    BATCH, BatchStore, Numbers, OwnedKey, OwnedValue, Records, Store,
};
use versionlock::map::{self, Boxed, Map, Storage};

pub type Inline = Ours<Numbers, map::Inline>;
pub type General<R> = Ours<R, Boxed>;

pub struct Ours<R: Records, L: Layout<R>>(Map<OwnedKey<R>, OwnedValue<R>, Hasher, L>);

pub trait Layout<R: Records>: Storage<OwnedKey<R>> + Storage<OwnedValue<R>> + 'static {}

impl Layout<Numbers> for map::Inline {}
impl<R: Records> Layout<R> for Boxed {}

impl<R: Records, L: Layout<R>> Store<R> for Ours<R, L> {
    type Variant = ();
    type Session<'a> = ();

    fn new(records: usize, (): ()) -> Self {
        Self(Map::with_capacity_and_hasher(records, Hasher::default()))
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &R::Key, copy: impl FnOnce(&R::Value) -> u64) -> Option<u64> {
        let found = self.0.get(key)?;
        let value: &OwnedValue<R> = found.borrow();
        Some(copy(value.borrow()))
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        self.0.overwrite(key, value)
    }

    #[inline(always)]
    fn insert(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        self.0.insert(key.to_owned(), value.to_owned()).is_none()
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}

impl<L: Layout<Numbers>> BatchStore for Ours<Numbers, L> {
    #[inline(always)]
    fn read_batch(&self, (): &(), keys: &[u64; BATCH], mut answer: impl FnMut(Option<u64>)) {
        for found in self.0.get_batch(keys) {
            answer(found.map(|value| *value.borrow()));
        }
    }

    #[inline(always)]
    fn update_batch(&self, (): &(), keys: &[u64; BATCH], values: &[u64; BATCH]) -> usize {
        self.0.overwrite_batch(keys.iter().zip(values))
    }
}
