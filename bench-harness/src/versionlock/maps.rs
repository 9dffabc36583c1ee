//! Our two maps as YCSB stores.

use std::borrow::Borrow;

use harness_core::families::Hasher;
use harness_core::families::ycsb::{Numbers, OwnedKey, OwnedValue, Records, Store};
use versionlock::map::EpochPin;

pub struct Inline(versionlock::InlineMap<u64, u64, Hasher>);

impl Store<Numbers> for Inline {
    type Variant = ();
    type Session<'a> = ();

    fn new(records: usize, (): ()) -> Self {
        Self(versionlock::InlineMap::with_capacity_and_hasher(
            records,
            Hasher::default(),
        ))
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &u64, copy: impl FnOnce(&u64) -> u64) -> Option<u64> {
        self.0.get(key).as_ref().map(copy)
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &u64, value: &u64) -> bool {
        self.0.update(key, |_| *value).is_some()
    }

    #[inline(always)]
    fn insert(&self, (): &(), key: &u64, value: &u64) -> bool {
        self.0.insert(*key, *value).is_none()
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}

/// Keeps one pin for a whole batch, as `papaya` does.
pub struct General<R: Records>(versionlock::HashMap<OwnedKey<R>, OwnedValue<R>, Hasher>);

impl<R: Records> Store<R> for General<R> {
    type Variant = ();
    type Session<'a> = EpochPin;

    fn new(records: usize, (): ()) -> Self {
        Self(versionlock::HashMap::with_capacity_and_hasher(
            records,
            Hasher::default(),
        ))
    }

    fn session(&self) -> EpochPin {
        EpochPin::new()
    }

    fn refresh(pin: &mut EpochPin) {
        pin.refresh();
    }

    #[inline(always)]
    fn read(&self, _: &EpochPin, key: &R::Key, copy: impl FnOnce(&R::Value) -> u64) -> Option<u64> {
        self.0.get(key).map(|value| copy((*value).borrow()))
    }

    #[inline(always)]
    fn update(&self, _: &EpochPin, key: &R::Key, value: &R::Value) -> bool {
        self.0.overwrite(key, value)
    }

    #[inline(always)]
    fn insert(&self, _: &EpochPin, key: &R::Key, value: &R::Value) -> bool {
        self.0.insert(key.to_owned(), value.to_owned()).is_none()
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}
