//! Writes to one key: search, decide without a lock, and commit if the entry is unchanged.
//!
//! Arguments are dropped before a result is lent. If one's destructor panicked later, the result
//! would be leaked, and its pin with it.

use std::borrow::Borrow;
use std::error::Error;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use sync_core::wait::Retry;

use super::storage::Held;
use super::{Found, Item, Map, Storage, Stored};
use crate::table::{Gap, GrowthDue, HashCode, Lookup, Pair};

/// The key given to [`Map::try_insert`] was already present.
#[non_exhaustive]
pub struct OccupiedError<'map, V: 'map, L: Storage<V>> {
    /// The value in the map.
    pub current: Item<'map, V, L>,
    /// The value that was not inserted.
    pub rejected: V,
}

/// An insert lost to another write to its chain, and gives back what it was given.
type Lost<K, V, L> = (K, Held<V, L>);

impl<K: Hash + Eq, V, S: BuildHasher, L: Storage<K> + Storage<V>> Map<K, V, S, L> {
    /// Sets the value of `key`, and returns the value before. A key that is present is kept.
    #[inline]
    pub fn insert(&self, mut key: K, value: V) -> Option<Item<'_, V, L>> {
        let (hash, mut value) = (self.hash(&key), Held::new(value));
        let pin = L::pin();
        let mut retry = Retry::new();
        loop {
            match self.find(hash, &key, &pin) {
                Lookup::Hit(hit) => match self.commit_replace(&hit, value, &pin) {
                    Ok(_) => {
                        drop(key);
                        // SAFETY: found in this map under `pin`.
                        return Some(unsafe { self.lend_value(hit.pair.value, pin) });
                    }
                    Err(unused) => value = unused,
                },
                Lookup::Miss(gap) => match self.commit_insert(&gap, key, value, &pin) {
                    Ok(_) => return None,
                    Err(unused) => (key, value) = unused,
                },
            }
            retry.pause();
        }
    }

    /// Inserts `value` only if `key` is absent, and returns it as it is now in the map.
    ///
    /// # Errors
    ///
    /// If the key is present. The error holds both values.
    #[doc(alias = "insert_if_absent")]
    pub fn try_insert(&self, key: K, value: V) -> Result<Item<'_, V, L>, OccupiedError<'_, V, L>> {
        let mut offered = Some(value);
        let (current, unused) = self.find_or_insert(key, || offered.take().expect("made once"));
        match unused.or(offered) {
            Some(rejected) => Err(OccupiedError { current, rejected }),
            None => Ok(current),
        }
    }

    /// The value of `key`, inserting `make()` if there is none.
    ///
    /// `make` runs at most once. If another thread inserts the key first, its value wins.
    pub fn get_or_insert_with(&self, key: K, make: impl FnOnce() -> V) -> Item<'_, V, L> {
        self.find_or_insert(key, make).0
    }

    /// Atomically replaces the value of `key` with `change(&value)`, and returns the new value.
    /// `None` if the key is absent.
    ///
    /// `change` runs again if another thread changed the entry meanwhile.
    #[inline(always)]
    pub fn update<Q>(&self, key: &Q, mut change: impl FnMut(&V) -> V) -> Option<Item<'_, V, L>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.hash(key);
        let pin = L::pin();
        let mut retry = Retry::new();
        loop {
            let hit = self.find(hash, key, &pin).hit()?;
            let value = Held::new(change(Self::value_of(&hit, &pin)));
            if let Ok(stored) = self.commit_replace(&hit, value, &pin) {
                drop(change);
                // SAFETY: put in this map under `pin`.
                return Some(unsafe { self.lend_value(stored, pin) });
            }
            retry.pause();
        }
    }

    /// Atomically sets `key` to `change(current value, if any)`, and returns the new value.
    ///
    /// `change` runs again if another thread changed the entry meanwhile.
    #[inline]
    pub fn upsert(&self, mut key: K, mut change: impl FnMut(Option<&V>) -> V) -> Item<'_, V, L> {
        let hash = self.hash(&key);
        let pin = L::pin();
        let mut retry = Retry::new();
        let stored = loop {
            match self.find(hash, &key, &pin) {
                Lookup::Hit(hit) => {
                    let value = Held::new(change(Some(Self::value_of(&hit, &pin))));
                    if let Ok(stored) = self.commit_replace(&hit, value, &pin) {
                        drop(key);
                        break stored;
                    }
                }
                Lookup::Miss(gap) => {
                    let value = Held::new(change(None));
                    match self.insert_while_absent(hash, gap, key, value, &pin) {
                        Ok(stored) => break stored,
                        Err((_, (unused, _))) => key = unused,
                    }
                }
            }
            retry.pause();
        };
        drop(change);
        // SAFETY: put in this map under `pin`.
        unsafe { self.lend_value(stored, pin) }
    }

    /// Removes `key`, and returns its value.
    #[inline]
    pub fn remove<Q>(&self, key: &Q) -> Option<Item<'_, V, L>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.remove_if(key, |_| true)
    }

    /// Atomically removes `key` if `condition` accepts its value, and returns that value.
    ///
    /// `condition` runs again if another thread changed the entry meanwhile.
    #[inline]
    pub fn remove_if<Q>(
        &self,
        key: &Q,
        mut condition: impl FnMut(&V) -> bool,
    ) -> Option<Item<'_, V, L>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let pin = L::pin();
        let value = self.remove_found(key, &pin, |hit| condition(Self::value_of(hit, &pin)))?;
        drop(condition);
        // SAFETY: found in this map under `pin`.
        Some(unsafe { self.lend_value(value, pin) })
    }

    #[inline]
    pub(super) fn remove_found<Q>(
        &self,
        key: &Q,
        pin: &L::Pin,
        mut condition: impl FnMut(&Found<'_, K, V, L>) -> bool,
    ) -> Option<Stored<V, L>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.hash(key);
        let mut retry = Retry::new();
        loop {
            let hit = self.find(hash, key, pin).hit().filter(&mut condition)?;
            if self.commit_remove(&hit, pin) {
                return Some(hit.pair.value);
            }
            retry.pause();
        }
    }

    /// The value in the map, and the one from `make` if that was made and lost.
    fn find_or_insert(&self, key: K, make: impl FnOnce() -> V) -> (Item<'_, V, L>, Option<V>) {
        let hash = self.hash(&key);
        let pin = L::pin();
        let (stored, unused) = match self.find(hash, &key, &pin) {
            Lookup::Hit(hit) => {
                drop((key, make));
                (hit.pair.value, None)
            }
            Lookup::Miss(gap) => {
                match self.insert_while_absent(hash, gap, key, Held::new(make()), &pin) {
                    Ok(stored) => (stored, None),
                    Err((winner, (_, unused))) => (winner, Some(unused.into_inner())),
                }
            }
        };
        // SAFETY: found or put in this map under `pin`.
        (unsafe { self.lend_value(stored, pin) }, unused)
    }

    /// Fails only if the key has appeared, and then gives that key's value too.
    #[expect(clippy::type_complexity, reason = "a name would be used only here")]
    pub(super) fn insert_while_absent<'m>(
        &'m self,
        hash: HashCode,
        mut gap: Gap<'m, Stored<K, L>, Stored<V, L>>,
        mut key: K,
        mut value: Held<V, L>,
        pin: &L::Pin,
    ) -> Result<Stored<V, L>, (Stored<V, L>, Lost<K, V, L>)> {
        loop {
            match self.commit_insert(&gap, key, value, pin) {
                Ok(stored) => return Ok(stored),
                Err(unused) => (key, value) = unused,
            }
            match self.find(hash, &key, pin) {
                Lookup::Hit(hit) => return Err((hit.pair.value, (key, value))),
                Lookup::Miss(fresh) => gap = fresh,
            }
        }
    }

    #[inline]
    fn commit_insert(
        &self,
        gap: &Gap<'_, Stored<K, L>, Stored<V, L>>,
        key: K,
        value: Held<V, L>,
        pin: &L::Pin,
    ) -> Result<Stored<V, L>, Lost<K, V, L>> {
        let key = Held::<K, L>::new(key);
        let pair = Pair {
            key: key.stored(),
            value: value.stored(),
        };
        let Some(due) = self.table.insert(gap, &pair) else {
            return Err((key.into_inner(), value));
        };
        key.release();
        let stored = value.release();
        self.grow_if(due, pin);
        Ok(stored)
    }

    #[inline(always)]
    pub(super) fn commit_replace(
        &self,
        hit: &Found<'_, K, V, L>,
        value: Held<V, L>,
        pin: &L::Pin,
    ) -> Result<Stored<V, L>, Held<V, L>> {
        if !self.table.replace(hit, &value.stored()) {
            return Err(value);
        }
        let stored = value.release();
        // SAFETY: the replacement succeeded, so it took out exactly this value.
        unsafe { self.retire(None, hit.pair.value, pin) };
        Ok(stored)
    }

    #[inline]
    pub(super) fn commit_remove(&self, hit: &Found<'_, K, V, L>, pin: &L::Pin) -> bool {
        let removed = self.table.remove(hit);
        if removed {
            // SAFETY: the removal succeeded, so it took out exactly this key and value.
            unsafe { self.retire(Some(hit.pair.key), hit.pair.value, pin) };
        }
        removed
    }

    #[inline]
    pub(super) fn grow_if(&self, due: GrowthDue, pin: &L::Pin) {
        if due == GrowthDue::Maybe {
            self.table.grow(self.rehasher(pin));
        }
    }

    /// The value of an entry that was found under `_pin`.
    #[inline(always)]
    pub(super) fn value_of<'a>(hit: &'a Found<'_, K, V, L>, _pin: &'a L::Pin) -> &'a V {
        // SAFETY: the pin outlives the reference, and keeps what was found under it alive.
        unsafe { <L as Storage<V>>::view(&hit.pair.value) }
    }

    /// # Safety
    ///
    /// The value was in this map at some moment after `pin` was taken.
    #[inline(always)]
    pub(super) unsafe fn lend_value(&self, value: Stored<V, L>, pin: L::Pin) -> Item<'_, V, L> {
        // SAFETY: as the caller promises; the result borrows this map.
        unsafe { <L as Storage<V>>::lend(value, pin) }
    }
}

impl<V: fmt::Debug, L: Storage<V>> fmt::Debug for OccupiedError<'_, V, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OccupiedError")
            .field("current", self.current.borrow())
            .field("rejected", &self.rejected)
            .finish()
    }
}

impl<V, L: Storage<V>> fmt::Display for OccupiedError<'_, V, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the key is already in the map")
    }
}

impl<V: fmt::Debug, L: Storage<V>> Error for OccupiedError<'_, V, L> {}
