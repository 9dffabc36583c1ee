//! Published hash maps, each used in the way that is fastest for it.

use std::borrow::Borrow;

use papaya::Guard;

use crate::families::Hasher;
use crate::families::ycsb::{Numbers, OwnedKey, OwnedValue, Records, Store};

pub struct Leapfrog(leapfrog::LeapMap<u64, u64, Hasher>);

impl Store<Numbers> for Leapfrog {
    type Variant = ();
    type Session<'a> = ();

    fn new(records: usize, (): ()) -> Self {
        // Its capacity counts cells, and it migrates to a larger table well before they are full.
        let cells = (records + records / 2).next_power_of_two().max(8);
        Self(leapfrog::LeapMap::with_capacity_and_hasher(
            cells,
            Hasher::default(),
        ))
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &u64, copy: impl FnOnce(&u64) -> u64) -> Option<u64> {
        self.0.get(key)?.value().as_ref().map(copy)
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &u64, value: &u64) -> bool {
        self.0.update(key, *value).is_some()
    }

    #[inline(always)]
    fn insert(&self, (): &(), key: &u64, value: &u64) -> bool {
        self.0.insert(*key, *value).is_none()
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}

/// Updates in place, under its lock, with no allocation.
pub struct Dash<R: Records>(dashmap::DashMap<OwnedKey<R>, OwnedValue<R>, Hasher>);

impl<R: Records> Store<R> for Dash<R> {
    type Variant = ();
    type Session<'a> = ();

    fn new(records: usize, (): ()) -> Self {
        Self(dashmap::DashMap::with_capacity_and_hasher(
            records,
            Hasher::default(),
        ))
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &R::Key, copy: impl FnOnce(&R::Value) -> u64) -> Option<u64> {
        self.0.get(key).map(|entry| copy(entry.value().borrow()))
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        let entry = self.0.get_mut(key);
        entry
            .map(|mut entry| value.clone_into(&mut entry))
            .is_some()
    }

    #[inline(always)]
    fn insert(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        self.0.insert(key.to_owned(), value.to_owned()).is_none()
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}

/// Keeps one guard for a whole batch, as its docs advise.
pub struct Papaya<R: Records>(papaya::HashMap<OwnedKey<R>, OwnedValue<R>, Hasher>);

impl<R: Records> Store<R> for Papaya<R> {
    type Variant = ();
    type Session<'a> = papaya::LocalGuard<'a>;

    fn new(records: usize, (): ()) -> Self {
        Self(papaya::HashMap::with_capacity_and_hasher(
            records,
            Hasher::default(),
        ))
    }

    fn session(&self) -> Self::Session<'_> {
        self.0.guard()
    }

    fn refresh(guard: &mut Self::Session<'_>) {
        guard.refresh();
    }

    #[inline(always)]
    fn read(
        &self,
        guard: &Self::Session<'_>,
        key: &R::Key,
        copy: impl FnOnce(&R::Value) -> u64,
    ) -> Option<u64> {
        self.0.get(key, guard).map(|value| copy(value.borrow()))
    }

    #[inline(always)]
    fn update(&self, guard: &Self::Session<'_>, key: &R::Key, value: &R::Value) -> bool {
        self.0
            .insert(key.to_owned(), value.to_owned(), guard)
            .is_some()
    }

    #[inline(always)]
    fn insert(&self, guard: &Self::Session<'_>, key: &R::Key, value: &R::Value) -> bool {
        self.0
            .insert(key.to_owned(), value.to_owned(), guard)
            .is_none()
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}

/// Updates in place, under its lock, with no allocation.
pub struct Scc<R: Records>(scc::HashMap<OwnedKey<R>, OwnedValue<R>, Hasher>);

impl<R: Records> Store<R> for Scc<R> {
    type Variant = ();
    type Session<'a> = ();

    fn new(records: usize, (): ()) -> Self {
        Self(scc::HashMap::with_capacity_and_hasher(
            records,
            Hasher::default(),
        ))
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &R::Key, copy: impl FnOnce(&R::Value) -> u64) -> Option<u64> {
        self.0.read_sync(key, |_, value| copy(value.borrow()))
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        self.0
            .update_sync(key, |_, old| value.clone_into(old))
            .is_some()
    }

    #[inline(always)]
    fn insert(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        self.0.insert_sync(key.to_owned(), value.to_owned()).is_ok()
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}
