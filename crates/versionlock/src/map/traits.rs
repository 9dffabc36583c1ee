//! The standard traits of a map.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::{Map, RandomState, Storage};

impl<K, V, S: Default, L: Storage<K> + Storage<V>> Default for Map<K, V, S, L> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K: fmt::Debug, V: fmt::Debug, S, L: Storage<K> + Storage<V>> fmt::Debug for Map<K, V, S, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut entries = f.debug_map();
        for (key, value) in self {
            entries.entry(key.borrow(), value.borrow());
        }
        entries.finish()
    }
}

/// Copies the entries as [`Map::iter`] meets them.
impl<K, V, S, L> Clone for Map<K, V, S, L>
where
    K: Clone + Hash + Eq,
    V: Clone,
    S: Clone + BuildHasher,
    L: Storage<K> + Storage<V>,
{
    fn clone(&self) -> Self {
        let copy = Self::with_capacity_and_hasher(self.len(), self.hasher.clone());
        for (key, value) in self {
            copy.insert(K::clone(key.borrow()), V::clone(value.borrow()));
        }
        copy
    }
}

impl<K, V, S, L> Extend<(K, V)> for &Map<K, V, S, L>
where
    K: Hash + Eq,
    S: BuildHasher,
    L: Storage<K> + Storage<V>,
{
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}

impl<K, V, S, L> Extend<(K, V)> for Map<K, V, S, L>
where
    K: Hash + Eq,
    S: BuildHasher,
    L: Storage<K> + Storage<V>,
{
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&*self).extend(entries);
    }
}

impl<K, V, S, L> FromIterator<(K, V)> for Map<K, V, S, L>
where
    K: Hash + Eq,
    S: BuildHasher + Default,
    L: Storage<K> + Storage<V>,
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let entries = entries.into_iter();
        let mut map = Self::with_capacity_and_hasher(entries.size_hint().0, S::default());
        map.extend(entries);
        map
    }
}

impl<K, V, L, const N: usize> From<[(K, V); N]> for Map<K, V, RandomState, L>
where
    K: Hash + Eq,
    L: Storage<K> + Storage<V>,
{
    fn from(entries: [(K, V); N]) -> Self {
        Self::from_iter(entries)
    }
}
