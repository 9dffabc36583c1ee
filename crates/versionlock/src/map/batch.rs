//! Operations on many keys that overlap their cache misses, as in *DLHT: A Non-blocking Resizable
//! Hashtable with Fast Deletes and Memory-awareness* (Katsarakis, Gavrielatos and Ntarmos).

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use arrayvec::ArrayVec;

use super::{Item, Map, Storage};
use crate::table::HashCode;

/// About as many misses as a core has in flight.
const WINDOW: usize = 16;
/// A window of larger items would take much of the stack, to save little.
const LARGEST_IN_A_WINDOW: usize = 256;

/// # Batches
///
/// A map that is larger than the caches spends its time waiting for memory. These calls take sixteen
/// items at a time from their iterator, ask for all their buckets, and then work through them in
/// order. Each key's operation is atomic. The batch is not, so a panic leaves the earlier ones done.
impl<K: Hash + Eq, V, S: BuildHasher, L: Storage<K> + Storage<V>> Map<K, V, S, L> {
    /// As [`get`](Self::get) for each key. A key is looked up when the iterator reaches it.
    ///
    /// ```
    /// let squares = versionlock::InlineMap::<u32, u32>::from_iter((0..10).map(|n| (n, n * n)));
    /// let found = Vec::from_iter(squares.get_batch(&[3, 12, 5]));
    /// assert_eq!(found, [Some(9), None, Some(25)]);
    /// ```
    #[inline]
    pub fn get_batch<'q, Q>(
        &self,
        keys: impl IntoIterator<Item = &'q Q>,
    ) -> impl Iterator<Item = Option<Item<'_, V, L>>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized + 'q,
    {
        let mut keys = keys.into_iter().fuse();
        let (mut window, mut next) = (ArrayVec::<_, WINDOW>::new(), 0);
        std::iter::from_fn(
            #[inline(always)]
            move || {
                if next == window.len() {
                    window.clear();
                    next = 0;
                    self.fill(&mut window, &mut keys, |key| self.hash(*key));
                }
                let &(hash, key) = window.get(next)?;
                next += 1;
                Some(self.get_hashed(hash, key))
            },
        )
    }

    /// As [`insert`](Self::insert) for each entry. Returns how many of the keys were new.
    ///
    /// ```
    /// let names = versionlock::HashMap::from([(1, "one")]);
    /// assert_eq!(names.insert_batch([(1, "uno"), (2, "dos")]), 1);
    /// ```
    #[inline]
    pub fn insert_batch(&self, entries: impl IntoIterator<Item = (K, V)>) -> usize {
        self.count_batch(
            entries,
            |(key, _)| self.hash(key),
            |hash, (key, value)| self.insert_hashed(hash, key, value).is_none(),
        )
    }

    /// As [`overwrite`](Self::overwrite) for each entry. Returns how many of the keys were present.
    #[inline]
    pub fn overwrite_batch<'q, 'b, Q, B>(
        &self,
        entries: impl IntoIterator<Item = (&'q Q, &'b B)>,
    ) -> usize
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized + 'q,
        B: ToOwned<Owned = V> + ?Sized + 'b,
    {
        self.count_batch(
            entries,
            |(key, _)| self.hash(*key),
            #[inline(always)]
            |hash, (key, value)| self.overwrite_hashed(hash, key, value),
        )
    }

    /// As [`update`](Self::update) for each key. Returns how many of them were present.
    ///
    /// ```
    /// let visits = versionlock::InlineMap::from([(1u32, 0u64), (2, 0)]);
    /// assert_eq!(visits.update_batch(&[1, 3, 1], |_, count| count + 1), 2);
    /// assert_eq!(visits.get(&1), Some(2));
    /// ```
    #[inline]
    pub fn update_batch<'q, Q>(
        &self,
        keys: impl IntoIterator<Item = &'q Q>,
        mut change: impl FnMut(&Q, &V) -> V,
    ) -> usize
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized + 'q,
    {
        self.count_batch(
            keys,
            |key| self.hash(*key),
            |hash, key| (self.update_hashed::<_, ()>(hash, key, |it| change(key, it))).is_some(),
        )
    }

    /// As [`remove`](Self::remove) for each key. Returns how many of them were present.
    #[inline]
    pub fn remove_batch<'q, Q>(&self, keys: impl IntoIterator<Item = &'q Q>) -> usize
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized + 'q,
    {
        self.count_batch(
            keys,
            |key| self.hash(*key),
            |hash, key| self.remove_hashed(hash, key, |()| true).is_some(),
        )
    }

    /// Runs `operate` on each item, and counts those for which it is true.
    #[inline(always)]
    fn count_batch<T>(
        &self,
        items: impl IntoIterator<Item = T>,
        hash: impl Fn(&T) -> HashCode,
        operate: impl FnMut(HashCode, T) -> bool,
    ) -> usize {
        if const { size_of::<T>() <= LARGEST_IN_A_WINDOW } {
            self.count_in_windows::<T, WINDOW>(items.into_iter(), hash, operate)
        } else {
            self.count_in_windows::<T, 1>(items.into_iter(), hash, operate)
        }
    }

    fn count_in_windows<T, const N: usize>(
        &self,
        mut items: impl Iterator<Item = T>,
        hash: impl Fn(&T) -> HashCode,
        mut operate: impl FnMut(HashCode, T) -> bool,
    ) -> usize {
        let (mut window, mut count) = (ArrayVec::<_, N>::new(), 0);
        loop {
            self.fill(&mut window, &mut items, &hash);
            let is_last = !window.is_full();
            for (hash, item) in window.drain(..) {
                count += usize::from(operate(hash, item));
            }
            if is_last {
                return count;
            }
        }
    }

    #[inline(always)]
    fn fill<T, const N: usize>(
        &self,
        window: &mut ArrayVec<(HashCode, T), N>,
        items: &mut impl Iterator<Item = T>,
        hash: impl Fn(&T) -> HashCode,
    ) {
        window.extend(items.take(N).map(|item| {
            let hash = hash(&item);
            self.table.prefetch_head(hash);
            (hash, item)
        }));
        for &(hash, _) in &*window {
            self.table.prefetch_behind_head(hash);
        }
    }
}
