//! Rayon's traits for the maps.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::iter::{FromParallelIterator, IntoParallelIterator, ParallelExtend, ParallelIterator};

use super::iter::Cursor;
use super::{Map, Storage};
use crate::table::Share;

/// Clones of a map's entries, from `par_iter`. [`Map::par_map`] spares the cloning.
#[must_use = "iterators are lazy"]
pub struct ParIter<'map, K, V, S, L: Storage<K> + Storage<V>>(&'map Map<K, V, S, L>);

impl<K, V, S, L: Storage<K> + Storage<V>> Map<K, V, S, L>
where
    Self: Sync,
{
    /// A parallel iterator of `view(key, value)` for each entry, as [`iter`](Self::iter) meets them.
    ///
    /// A [`Ref`](super::Ref) stays on its thread, so it cannot be the item of a parallel iterator.
    ///
    /// ```
    /// use rayon::prelude::*;
    ///
    /// let pages = versionlock::HashMap::from([(1, "one".to_owned()), (2, "three".to_owned())]);
    /// assert_eq!(pages.par_map(|_, text| text.len()).sum::<usize>(), 8);
    /// ```
    pub fn par_map<R: Send>(
        &self,
        view: impl Fn(&K, &V) -> R + Send + Sync,
    ) -> impl ParallelIterator<Item = R> {
        let view = Arc::new(view);
        rayon::iter::split(self.table.whole(), Share::halve).flat_map_iter(move |share| {
            let mut cursor = Cursor::<K, V, S, L>::new(self.table.walk_over(share));
            let view = Arc::clone(&view);
            std::iter::from_fn(move || {
                cursor
                    .read_next()
                    .map(|(key, it)| view(key.get(), it.get()))
            })
        })
    }
}

impl<K, V, S, L> ParallelIterator for ParIter<'_, K, V, S, L>
where
    K: Clone + Send + Sync,
    V: Clone + Send + Sync,
    S: Sync,
    L: Storage<K> + Storage<V>,
{
    type Item = (K, V);

    fn drive_unindexed<C: UnindexedConsumer<(K, V)>>(self, consumer: C) -> C::Result {
        let clones = self.0.par_map(|key, value| (key.clone(), value.clone()));
        clones.drive_unindexed(consumer)
    }
}

impl<'map, K, V, S, L> IntoParallelIterator for &'map Map<K, V, S, L>
where
    K: Clone + Send + Sync,
    V: Clone + Send + Sync,
    S: Sync,
    L: Storage<K> + Storage<V>,
{
    type Item = (K, V);
    type Iter = ParIter<'map, K, V, S, L>;

    fn into_par_iter(self) -> Self::Iter {
        ParIter(self)
    }
}

impl<K: Send, V: Send, S, L: Storage<K> + Storage<V>> IntoParallelIterator for Map<K, V, S, L> {
    type Item = (K, V);
    type Iter = rayon::vec::IntoIter<(K, V)>;

    fn into_par_iter(self) -> Self::Iter {
        Vec::from_iter(self).into_par_iter()
    }
}

/// Of two equal keys, either one's value can stay.
impl<K, V, S, L> ParallelExtend<(K, V)> for &Map<K, V, S, L>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Sync,
    L: Storage<K> + Storage<V>,
{
    fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, entries: I) {
        let map = *self;
        (entries.into_par_iter()).for_each(|(key, value)| drop(map.insert(key, value)));
    }
}

impl<K, V, S, L> ParallelExtend<(K, V)> for Map<K, V, S, L>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Sync,
    L: Storage<K> + Storage<V>,
{
    fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&*self).par_extend(entries);
    }
}

impl<K, V, S, L> FromParallelIterator<(K, V)> for Map<K, V, S, L>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Default + Sync,
    L: Storage<K> + Storage<V>,
{
    fn from_par_iter<I: IntoParallelIterator<Item = (K, V)>>(entries: I) -> Self {
        let entries = entries.into_par_iter();
        let map = Self::with_capacity_and_hasher(entries.opt_len().unwrap_or(0), S::default());
        (&map).par_extend(entries);
        map
    }
}

impl<K, V, S, L: Storage<K> + Storage<V>> fmt::Debug for ParIter<'_, K, V, S, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParIter").finish_non_exhaustive()
    }
}
