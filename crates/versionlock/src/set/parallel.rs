//! Rayon's traits for the set.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::iter::{FromParallelIterator, IntoParallelIterator, ParallelExtend, ParallelIterator};

use super::HashSet;

/// Clones of a set's values, from `par_iter`. [`HashSet::par_map`] spares the cloning.
#[must_use = "iterators are lazy"]
pub struct ParIter<'set, T, S>(&'set HashSet<T, S>);

impl<T: Send + Sync, S: Sync> HashSet<T, S> {
    /// A parallel iterator of `view(value)` for each value, as [`iter`](Self::iter) meets them.
    pub fn par_map<R: Send>(
        &self,
        view: impl Fn(&T) -> R + Send + Sync,
    ) -> impl ParallelIterator<Item = R> {
        self.0.par_map(move |value, ()| view(value))
    }
}

impl<T: Clone + Send + Sync, S: Sync> ParallelIterator for ParIter<'_, T, S> {
    type Item = T;

    fn drive_unindexed<C: UnindexedConsumer<T>>(self, consumer: C) -> C::Result {
        self.0.par_map(T::clone).drive_unindexed(consumer)
    }
}

impl<'set, T: Clone + Send + Sync, S: Sync> IntoParallelIterator for &'set HashSet<T, S> {
    type Item = T;
    type Iter = ParIter<'set, T, S>;

    fn into_par_iter(self) -> Self::Iter {
        ParIter(self)
    }
}

impl<T: Send, S> IntoParallelIterator for HashSet<T, S> {
    type Item = T;
    type Iter = rayon::vec::IntoIter<T>;

    fn into_par_iter(self) -> Self::Iter {
        Vec::from_iter(self).into_par_iter()
    }
}

impl<T: Hash + Eq + Send + Sync, S: BuildHasher + Sync> ParallelExtend<T> for &HashSet<T, S> {
    fn par_extend<I: IntoParallelIterator<Item = T>>(&mut self, values: I) {
        let set = *self;
        values
            .into_par_iter()
            .for_each(|value| _ = set.insert(value));
    }
}

impl<T: Hash + Eq + Send + Sync, S: BuildHasher + Sync> ParallelExtend<T> for HashSet<T, S> {
    fn par_extend<I: IntoParallelIterator<Item = T>>(&mut self, values: I) {
        (&*self).par_extend(values);
    }
}

impl<T, S> FromParallelIterator<T> for HashSet<T, S>
where
    T: Hash + Eq + Send + Sync,
    S: BuildHasher + Default + Sync,
{
    fn from_par_iter<I: IntoParallelIterator<Item = T>>(values: I) -> Self {
        Self(values.into_par_iter().map(|value| (value, ())).collect())
    }
}

impl<T, S> fmt::Debug for ParIter<'_, T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParIter").finish_non_exhaustive()
    }
}
