//! Operations on the whole map. They work through it a few chains at a time, each under a new pin.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;

use super::storage::Protection;
use super::{Item, Map, Storage, Stored, StoredPair};
use crate::racy::Plain;
use crate::table::Walk;

/// Entries gathered under one pin.
const BATCH: usize = 32;

type PinnedPair<'pin, K, V, L> = (StoredPair<K, V, L>, &'pin mut <L as Protection>::Pin);
type Entries<'map, K, V, L> = (Item<'map, K, L>, Item<'map, V, L>);

/// The entries of a [`Map`], from [`Map::iter`].
#[must_use = "iterators are lazy"]
pub struct Iter<'map, K, V, S, L: Storage<K> + Storage<V>>(Batches<'map, K, V, S, L>);

/// The entries removed by [`Map::drain`]. Dropping it removes the rest.
pub struct Drain<'map, K, V, S, L: Storage<K> + Storage<V>>(Batches<'map, K, V, S, L>);

/// The entries of a [`Map`] that has been consumed.
#[derive(Debug)]
pub struct IntoIter<K, V>(std::vec::IntoIter<(K, V)>);

#[derive(Clone, Copy)]
enum Gather {
    Copy,
    Take,
}

struct Batches<'map, K, V, S, L: Storage<K> + Storage<V>> {
    map: &'map Map<K, V, S, L>,
    walk: Walk<'map, Stored<K, L>, Stored<V, L>>,
    /// All were in the map after `pin` was taken.
    pairs: Vec<StoredPair<K, V, L>>,
    pin: Option<L::Pin>,
}

impl<'map, K, V, S, L: Storage<K> + Storage<V>> Batches<'map, K, V, S, L> {
    fn new(map: &'map Map<K, V, S, L>) -> Self {
        Self {
            map,
            walk: map.table.walk(),
            pairs: Vec::new(),
            pin: None,
        }
    }

    /// The next entry, and the pin that keeps it alive.
    fn next_pair(&mut self, gather: Gather) -> Option<PinnedPair<'_, K, V, L>> {
        if self.pairs.is_empty() {
            self.refill(gather);
        }
        if self.pairs.is_empty() {
            self.pin = None;
        }
        self.pairs.pop().zip(self.pin.as_mut())
    }

    fn next_entry(&mut self, gather: Gather) -> Option<Entries<'map, K, V, L>> {
        let map = self.map;
        let (pair, pin) = self.next_pair(gather)?;
        // SAFETY: the pair was gathered from this map under that pin.
        Some(unsafe { map.lend_pair(pair, pin) })
    }

    fn refill(&mut self, gather: Gather) {
        // Unpin first, or the epoch could never advance.
        self.pin = None;
        let pin = self.pin.insert(L::pin());
        let pairs = &mut self.pairs;
        match gather {
            Gather::Copy => while pairs.len() < BATCH && self.walk.copy_next(pairs) {},
            Gather::Take => {
                while pairs.len() < BATCH && self.walk.take_next(pairs) {}
                let removed = pairs.iter().map(|pair| (Some(pair.key), pair.value));
                // SAFETY: the walk has just taken these out of the table.
                unsafe { self.map.retire_all(removed, pin) };
            }
        }
    }
}

impl<K, V, S, L: Storage<K> + Storage<V>> Map<K, V, S, L> {
    /// The entries, in no particular order. It locks nothing, and is no snapshot.
    pub fn iter(&self) -> Iter<'_, K, V, S, L> {
        Iter(Batches::new(self))
    }

    /// The keys, as [`iter`](Self::iter) meets them.
    pub fn keys(&self) -> impl Iterator<Item = Item<'_, K, L>> {
        self.iter().map(|(key, _)| key)
    }

    /// The values, as [`iter`](Self::iter) meets them.
    pub fn values(&self) -> impl Iterator<Item = Item<'_, V, L>> {
        self.iter().map(|(_, value)| value)
    }

    /// Removes the entries a few at a time, and yields them. Each goes to exactly one caller.
    pub fn drain(&self) -> Drain<'_, K, V, S, L> {
        Drain(Batches::new(self))
    }

    /// Removes every entry, and keeps the capacity. Entries inserted meanwhile may stay.
    pub fn clear(&self) {
        drop(self.drain());
    }

    /// # Safety
    ///
    /// The pair was in this map at some moment after `pin` was taken.
    pub(super) unsafe fn lend_pair(
        &self,
        pair: StoredPair<K, V, L>,
        pin: &mut L::Pin,
    ) -> Entries<'_, K, V, L> {
        // SAFETY: as the caller promises; each result shares the pin and borrows this map.
        unsafe {
            (
                <L as Storage<K>>::lend(pair.key, L::share(pin)),
                <L as Storage<V>>::lend(pair.value, L::share(pin)),
            )
        }
    }
}

impl<K: Hash + Eq, V, S: BuildHasher, L: Storage<K> + Storage<V>> Map<K, V, S, L> {
    /// Removes the entries that `keep` rejects.
    ///
    /// A value is removed only if `keep` rejected that very value: if another thread changes an
    /// entry meanwhile, `keep` is asked again.
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        let mut batches = Batches::new(self);
        while let Some((pair, pin)) = batches.next_pair(Gather::Copy) {
            // SAFETY: the pair was gathered under `pin`, which outlives both references.
            let (key, value) = unsafe {
                (
                    <L as Storage<K>>::view(&pair.key),
                    <L as Storage<V>>::view(&pair.value),
                )
            };
            if !keep(key, value) {
                self.remove_found(key, pin, |hit| {
                    hit.pair.value.is_identical(&pair.value) || !keep(key, Self::value_of(hit, pin))
                });
            }
        }
    }
}

impl<'map, K, V, S, L: Storage<K> + Storage<V>> Iterator for Iter<'map, K, V, S, L> {
    type Item = (Item<'map, K, L>, Item<'map, V, L>);

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next_entry(Gather::Copy)
    }
}

impl<'map, K, V, S, L: Storage<K> + Storage<V>> Iterator for Drain<'map, K, V, S, L> {
    type Item = (Item<'map, K, L>, Item<'map, V, L>);

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next_entry(Gather::Take)
    }
}

impl<K, V, S, L: Storage<K> + Storage<V>> Drop for Drain<'_, K, V, S, L> {
    fn drop(&mut self) {
        while self.0.next_pair(Gather::Take).is_some() {}
    }
}

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K, V, S, L: Storage<K> + Storage<V>> FusedIterator for Iter<'_, K, V, S, L> {}
impl<K, V, S, L: Storage<K> + Storage<V>> FusedIterator for Drain<'_, K, V, S, L> {}
impl<K, V> FusedIterator for IntoIter<K, V> {}
impl<K, V> ExactSizeIterator for IntoIter<K, V> {}

impl<'map, K, V, S, L: Storage<K> + Storage<V>> IntoIterator for &'map Map<K, V, S, L> {
    type Item = (Item<'map, K, L>, Item<'map, V, L>);
    type IntoIter = Iter<'map, K, V, S, L>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<K, V, S, L: Storage<K> + Storage<V>> IntoIterator for Map<K, V, S, L> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(mut self) -> IntoIter<K, V> {
        let mut entries = Vec::with_capacity(self.len());
        entries.extend(
            self.take_all()
                .map(|(key, value)| (key.into_inner(), value.into_inner())),
        );
        IntoIter(entries.into_iter())
    }
}

impl<K, V, S, L: Storage<K> + Storage<V>> fmt::Debug for Iter<'_, K, V, S, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

impl<K, V, S, L: Storage<K> + Storage<V>> fmt::Debug for Drain<'_, K, V, S, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Drain").finish_non_exhaustive()
    }
}
