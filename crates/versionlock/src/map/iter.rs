//! Operations on the whole map. They work through it a chain at a time, and keep only that chain's
//! entries alive.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;
use std::marker::PhantomData;

use super::{Item, Map, Seen, Storage, Stored};
use crate::stored::Access;
use crate::table::Walk;

/// The entries of a [`Map`], from [`Map::iter`].
#[must_use = "iterators are lazy"]
pub struct Iter<'map, K, V, S, L: Storage<K> + Storage<V>>(Cursor<'map, K, V, S, L>);

/// The entries removed by [`Map::drain`]. Dropping it removes the rest.
pub struct Drain<'map, K, V, S, L: Storage<K> + Storage<V>>(Cursor<'map, K, V, S, L>);

/// The entries of a [`Map`] that has been consumed.
#[derive(Debug)]
pub struct IntoIter<K, V>(std::vec::IntoIter<(K, V)>);

pub(super) struct Cursor<'map, K, V, S, L: Storage<K> + Storage<V>, A = Seen<'map, V, L>> {
    walk: Walk<'map, Stored<K, L>, Stored<V, L>>,
    /// What is left of the current chain.
    entries: Vec<(Seen<'map, K, L>, A)>,
    map: PhantomData<&'map Map<K, V, S, L>>,
}

impl<'map, K, V, S, L: Storage<K> + Storage<V>, A> Cursor<'map, K, V, S, L, A> {
    pub(super) fn new(walk: Walk<'map, Stored<K, L>, Stored<V, L>>) -> Self {
        Self {
            walk,
            entries: Vec::new(),
            map: PhantomData,
        }
    }

    pub(super) fn read_next(&mut self) -> Option<(Seen<'map, K, L>, A)>
    where
        A: Access<'map, Stored<V, L>>,
    {
        while self.entries.is_empty() && self.walk.read_next(&mut self.entries) {}
        self.entries.pop()
    }
}

impl<'map, K, V, S, L: Storage<K> + Storage<V>> Cursor<'map, K, V, S, L> {
    fn take_next(&mut self) -> Option<(Seen<'map, K, L>, Seen<'map, V, L>)> {
        while self.entries.is_empty() && self.walk.take_next(&mut self.entries) {}
        self.entries.pop()
    }
}

impl<K, V, S, L: Storage<K> + Storage<V>> Map<K, V, S, L> {
    /// The entries, in no particular order. It locks nothing, and is no snapshot.
    pub fn iter(&self) -> Iter<'_, K, V, S, L> {
        Iter(Cursor::new(self.table.walk()))
    }

    /// The keys, as [`iter`](Self::iter) meets them.
    pub fn keys(&self) -> impl Iterator<Item = Item<'_, K, L>> {
        let mut cursor = Cursor::<K, V, S, L, ()>::new(self.table.walk());
        std::iter::from_fn(move || Some(<L as Storage<K>>::lend(cursor.read_next()?.0)))
    }

    /// The values, as [`iter`](Self::iter) meets them.
    pub fn values(&self) -> impl Iterator<Item = Item<'_, V, L>> {
        self.iter().map(|(_, value)| value)
    }

    /// Removes the entries a few at a time, and yields them. Each goes to exactly one caller.
    pub fn drain(&self) -> Drain<'_, K, V, S, L> {
        Drain(Cursor::new(self.table.walk()))
    }

    /// Removes every entry, and keeps the capacity. Entries inserted meanwhile may stay.
    pub fn clear(&self) {
        drop(self.drain());
    }
}

impl<K: Hash + Eq, V, S: BuildHasher, L: Storage<K> + Storage<V>> Map<K, V, S, L> {
    /// Removes the entries that `keep` rejects.
    ///
    /// A value is removed only if `keep` rejected that very value: if another thread changes an
    /// entry meanwhile, `keep` is asked again.
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        let Iter(mut cursor) = self.iter();
        while let Some((key, rejected)) = cursor.read_next() {
            let key = key.get();
            if !keep(key, rejected.get()) {
                let accepts = |it: &Seen<V, L>| rejected.is_same_as(it) || !keep(key, it.get());
                self.remove_hashed(self.hash(key), key, accepts);
            }
        }
    }
}

impl<'map, K, V, S, L: Storage<K> + Storage<V>> Iterator for Iter<'map, K, V, S, L> {
    type Item = (Item<'map, K, L>, Item<'map, V, L>);

    fn next(&mut self) -> Option<Self::Item> {
        Some(Map::<K, V, S, L>::lend_entry(self.0.read_next()?))
    }
}

impl<'map, K, V, S, L: Storage<K> + Storage<V>> Iterator for Drain<'map, K, V, S, L> {
    type Item = (Item<'map, K, L>, Item<'map, V, L>);

    fn next(&mut self) -> Option<Self::Item> {
        Some(Map::<K, V, S, L>::lend_entry(self.0.take_next()?))
    }
}

impl<K, V, S, L: Storage<K> + Storage<V>> Drop for Drain<'_, K, V, S, L> {
    fn drop(&mut self) {
        while self.0.take_next().is_some() {}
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
            self.table
                .take_all()
                .map(|(key, value)| (key.into_value(), value.into_value())),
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
