//! Concurrent hash maps with a version lock in each bucket, and the types that they hand out.

mod boxed;
mod compute;
mod hasher;
mod iter;
mod overwrite;
mod storage;
mod traits;
mod write;

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

pub use boxed::{Boxed, EpochPin, Ref};
pub use compute::Entry;
pub use hasher::{DefaultHasher, RandomState};
pub use iter::{Drain, IntoIter, Iter};
use storage::Held;
pub use storage::{Inline, Item, Storage};
use sync_core::Garbage;
pub use write::OccupiedError;

use crate::lock::{order_snapshots, retry};
use crate::table::{HashCode, Hit, Lookup, Pair, Table};

/// A concurrent hash map for any keys and values. Look-ups return a [`Ref`].
///
/// ```
/// let users = versionlock::HashMap::new();
/// users.insert("ada".to_owned(), vec![1, 2]);
///
/// let before = users.get("ada").unwrap();
/// users.update("ada", |scores| [scores.as_slice(), &[3]].concat());
/// assert_eq!(*before, [1, 2]);
/// assert_eq!(*users.get("ada").unwrap(), [1, 2, 3]);
/// ```
pub type HashMap<K, V, S = RandomState> = Map<K, V, S, Boxed>;

/// A concurrent hash map for plain data ([`NoUninit`](crate::NoUninit)), which it keeps in the
/// buckets. Look-ups return a copy, and write nothing at all.
///
/// ```
/// let hits = versionlock::InlineMap::<u32, u64>::new();
/// hits.upsert(404, |count| count.map_or(1, |count| count + 1));
/// assert_eq!(hits.get(&404), Some(1));
/// ```
pub type InlineMap<K, V, S = RandomState> = Map<K, V, S, Inline>;

/// The map behind [`HashMap`] and [`InlineMap`]. Name it only to be generic over both.
///
/// # Consistency
///
/// Every operation on one key is atomic, and so are [`get_many`](Self::get_many) and
/// [`compute_many`](Self::compute_many). Operations on the whole map ([`iter`](Self::iter),
/// [`retain`](Self::retain), [`drain`](Self::drain), [`clear`](Self::clear)) are not: they meet
/// each key that is present throughout exactly once, and others at most once.
///
/// # Deadlock
///
/// There is none. No lock is held while your code runs or while you hold a result, so closures and
/// the holder of a [`Ref`] may use the map freely. In return a closure runs again if its key
/// changed meanwhile; one that writes its own key on every run never finishes, and nor may a
/// look-up whose `Eq` writes to the map on every call.
///
/// # Panics
///
/// A panic in a closure discards the change that it was deciding. A panic in another key's `Hash`
/// during growth, or in the `Drop` of an old value, surfaces in a write that has already taken
/// effect, or before an [`overwrite`](HashMap::overwrite) has. The map stays usable in every case.
///
/// # Threads
///
/// Entries are read and dropped by any thread, so sharing a map needs `Send + Sync` of both:
///
/// ```compile_fail,E0277
/// fn share(_: impl Sync) {}
/// share(versionlock::HashMap::<u8, std::cell::Cell<u8>>::new());
/// ```
/// ```compile_fail,E0277
/// fn share(_: impl Sync) {}
/// share(versionlock::HashMap::<u8, std::sync::MutexGuard<u8>>::new());
/// ```
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(versionlock::HashMap::<std::rc::Rc<u8>, u8>::new());
/// ```
pub struct Map<K, V, S, L: Storage<K> + Storage<V>> {
    /// Owns the keys and values whose bits it holds.
    table: Table<Stored<K, L>, Stored<V, L>>,
    /// `None` where entries own nothing.
    garbage: Option<Garbage<Retired<K, V, L>>>,
    hasher: S,
    invariant: PhantomData<*mut (K, V)>,
}

// SAFETY: the map owns its entries and its garbage, and a moved map has no borrowers.
unsafe impl<K: Send, V: Send, S: Send, L: Storage<K> + Storage<V>> Send for Map<K, V, S, L> {}
// SAFETY: through `&Map` threads share `&K`, `&V` and `&S`, and drop each other's entries.
unsafe impl<K, V, S, L> Sync for Map<K, V, S, L>
where
    K: Send + Sync,
    V: Send + Sync,
    S: Sync,
    L: Storage<K> + Storage<V>,
{
}

type Stored<T, L> = <L as Storage<T>>::Stored;
type StoredPair<K, V, L> = Pair<Stored<K, L>, Stored<V, L>>;
type Search<'m, K, V, L> = Lookup<'m, Stored<K, L>, Stored<V, L>>;
type Found<'m, K, V, L> = Hit<'m, Stored<K, L>, Stored<V, L>>;
/// A value that has left the table, with its key if that left too.
type Retired<K, V, L> = (Option<Held<K, L>>, Held<V, L>);

impl<K, V, L: Storage<K> + Storage<V>> Map<K, V, RandomState, L> {
    /// An empty map with a randomly seeded hasher.
    pub fn new() -> Self {
        Self::with_capacity(0)
    }

    /// An empty map that holds `capacity` entries before it grows.
    ///
    /// # Panics
    ///
    /// If that would take more than `isize::MAX` bytes.
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<K, V, S, L: Storage<K> + Storage<V>> Map<K, V, S, L> {
    /// An empty map that uses `hasher`. Both the low and the high bits of a hash are used.
    pub fn with_hasher(hasher: S) -> Self {
        Self::with_capacity_and_hasher(0, hasher)
    }

    /// An empty map that uses `hasher`, and holds `capacity` entries before it grows.
    ///
    /// # Panics
    ///
    /// If that would take more than `isize::MAX` bytes.
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self {
            table: Table::with_capacity(capacity),
            garbage: L::OWNS_MEMORY.then(Garbage::default),
            hasher,
            invariant: PhantomData,
        }
    }

    /// The number of entries. Writes in progress may or may not be counted.
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// Whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many entries fit before the map grows. Growth can start a little later than that.
    pub fn capacity(&self) -> usize {
        self.table.capacity()
    }

    /// The map's hasher.
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// Drops the removed and replaced entries now, and returns whether none is left.
    ///
    /// Without this call they are dropped by the same thread's later removals and replacements, or
    /// with the map. An entry has to stay while a thread that might see it holds a [`Ref`], an
    /// iterator or an [`EpochPin`] of any map, or another `crossbeam-epoch` guard; the call gives
    /// those a few milliseconds to end. A forgotten one never does.
    pub fn reclaim(&self) -> bool {
        self.garbage.as_ref().is_none_or(Garbage::reclaim)
    }

    /// Hands an entry's value, and its key if given, to the garbage.
    ///
    /// # Safety
    ///
    /// The caller has just taken them out of the table, under `pin`.
    #[inline]
    unsafe fn retire(&self, key: Option<Stored<K, L>>, value: Stored<V, L>, pin: &L::Pin) {
        if let (Some(guard), Some(garbage)) = (L::guard(pin), &self.garbage) {
            // A writer that never read the value would otherwise miss the cache when it drops it.
            <L as Storage<V>>::prefetch(&value);
            // SAFETY: the table's ownership passed to the caller, and the garbage outwaits readers.
            let retired = unsafe { (key.map(|key| Held::adopt(key)), Held::adopt(value)) };
            garbage.retire(retired, guard);
        }
    }

    /// As [`retire`](Self::retire) for each. A destructor that panics does not strand the rest.
    ///
    /// # Safety
    ///
    /// The caller has just taken them all out of the table, under `pin`.
    unsafe fn retire_all(
        &self,
        removed: impl Iterator<Item = (Option<Stored<K, L>>, Stored<V, L>)>,
        pin: &L::Pin,
    ) {
        if let (Some(guard), Some(garbage)) = (L::guard(pin), &self.garbage) {
            // SAFETY: the table's ownership passed to the caller, and the garbage outwaits readers.
            let adopt = |(key, value): (Option<_>, _)| unsafe {
                (key.map(|key| Held::adopt(key)), Held::adopt(value))
            };
            garbage.retire_all(removed.map(adopt), guard);
        }
    }

    /// Moves every entry out, through exclusive access.
    fn take_all(&mut self) -> impl Iterator<Item = (Held<K, L>, Held<V, L>)> {
        let mut walk = self.table.walk();
        let mut pairs = Vec::new();
        std::iter::from_fn(move || {
            while pairs.is_empty() && walk.take_next(&mut pairs) {}
            let Pair { key, value } = pairs.pop()?;
            // SAFETY: taken from the table, and `&mut self` rules out readers.
            Some(unsafe { (Held::adopt(key), Held::adopt(value)) })
        })
    }
}

impl<K: Hash + Eq, V, S: BuildHasher, L: Storage<K> + Storage<V>> Map<K, V, S, L> {
    /// The value of `key`. It takes no lock, and waits only while a writer commits to the same
    /// bucket or splits it.
    #[inline(always)]
    pub fn get<Q>(&self, key: &Q) -> Option<Item<'_, V, L>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.hash(key);
        let pin = L::pin();
        let value = self.find_value(hash, key, &pin)?;
        // SAFETY: found in this map under `pin`.
        Some(unsafe { self.lend_value(value, pin) })
    }

    /// The stored key that equals `key`, with its value.
    pub fn get_key_value<Q>(&self, key: &Q) -> Option<(Item<'_, K, L>, Item<'_, V, L>)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let mut pin = L::pin();
        let pair = self.find(self.hash(key), key, &pin).hit()?.pair;
        // SAFETY: found in this map under `pin`.
        Some(unsafe { self.lend_pair(pair, &mut pin) })
    }

    /// Whether `key` is present.
    #[inline]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.get(key).is_some()
    }

    /// The values of several keys as they all were at one moment, in the order given.
    ///
    /// It starts over whenever one of their buckets is written meanwhile, so many busy keys can
    /// keep it waiting.
    pub fn get_many<'q, Q>(
        &self,
        keys: impl IntoIterator<Item = &'q Q>,
    ) -> Vec<Option<Item<'_, V, L>>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized + 'q,
    {
        let keys: Vec<_> = keys.into_iter().map(|key| (self.hash(key), key)).collect();
        let mut pin = L::pin();
        let lookups = self.find_together(&keys, &pin);
        let lend = |lookup: Search<'_, K, V, L>| {
            let value = lookup.hit()?.pair.value;
            // SAFETY: found in this map under `pin`, which the result shares.
            Some(unsafe { self.lend_value(value, L::share(&mut pin)) })
        };
        lookups.into_iter().map(lend).collect()
    }

    /// Grows the map until `additional` more entries fit. Other threads go on meanwhile.
    ///
    /// # Panics
    ///
    /// If that would take more than `isize::MAX` bytes.
    pub fn reserve(&self, additional: usize) {
        let pin = L::pin();
        self.table.reserve(additional, self.rehasher(&pin));
    }

    /// Rebuilds the map in the least room that holds its entries, and drops its garbage. No other
    /// call makes the table smaller.
    pub fn shrink_to_fit(&mut self) {
        // The new table owns nothing until it is swapped in, so a panic in `Hash` loses nothing.
        let rebuilt = Table::with_capacity(self.len());
        let (mut walk, mut pairs) = (self.table.walk(), Vec::new());
        while walk.copy_next(&mut pairs) {
            for pair in pairs.drain(..) {
                // SAFETY: the table owns the key, and `&mut self` rules out its removal.
                let hash = self.hash(unsafe { <L as Storage<K>>::view(&pair.key) });
                rebuilt.insert_new(hash, &pair);
            }
        }
        self.table = rebuilt;
        self.garbage = L::OWNS_MEMORY.then(Garbage::default);
    }

    #[inline(always)]
    fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> HashCode {
        HashCode(self.hasher.hash_one(key))
    }

    /// Hashes the keys that the table shows while `_pin` is held.
    fn rehasher(&self, _pin: &L::Pin) -> impl Fn(&Stored<K, L>) -> HashCode {
        // SAFETY: the table shows only keys that it held during the call, which is under the pin.
        |key| self.hash(unsafe { <L as Storage<K>>::view(key) })
    }

    /// What is found stays alive for as long as `pin` does.
    #[inline(always)]
    fn find<Q>(&self, hash: HashCode, key: &Q, pin: &L::Pin) -> Search<'_, K, V, L>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.table.find(hash, Self::matcher(key, pin))
    }

    #[inline(always)]
    fn find_value<Q>(&self, hash: HashCode, key: &Q, pin: &L::Pin) -> Option<Stored<V, L>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        self.table.find_value(hash, Self::matcher(key, pin))
    }

    /// Compares `key` with the keys that the table shows while `_pin` is held.
    #[inline(always)]
    fn matcher<Q>(key: &Q, _pin: &L::Pin) -> impl Fn(&Stored<K, L>) -> bool
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        // SAFETY: a search shows only keys that were in the table after the pin was taken.
        move |stored| unsafe { <L as Storage<K>>::view(stored) }.borrow() == key
    }

    /// Look-ups that were all true at one moment.
    fn find_together<Q>(&self, keys: &[(HashCode, &Q)], pin: &L::Pin) -> Vec<Search<'_, K, V, L>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let attempt = || {
            let lookups = keys.iter().map(|&(hash, key)| self.find(hash, key, pin));
            let all: Vec<_> = lookups.collect();
            order_snapshots();
            all.iter().all(Lookup::is_current).then_some(all)
        };
        attempt().unwrap_or_else(|| retry(attempt))
    }
}

impl<K, V, S, L: Storage<K> + Storage<V>> Drop for Map<K, V, S, L> {
    fn drop(&mut self) {
        /// Goes on after a destructor that panics, as a `Vec` does.
        struct Rest<I: Iterator>(I);

        impl<I: Iterator> Drop for Rest<I> {
            fn drop(&mut self) {
                self.0.by_ref().for_each(drop);
            }
        }

        if L::OWNS_MEMORY {
            Rest(self.take_all()).0.by_ref().for_each(drop);
        }
    }
}
