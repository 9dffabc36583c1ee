//! Concurrent hash maps with a version lock in each bucket, and the types that they hand out.

mod batch;
mod boxed;
mod compute;
mod hasher;
mod iter;
mod overwrite;
#[cfg(feature = "rayon")]
mod parallel;
mod storage;
mod traits;
mod write;

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

#[expect(deprecated, reason = "it was released")]
pub use boxed::EpochPin;
pub use boxed::{Boxed, Ref};
pub use compute::Entry;
pub use hasher::{DefaultHasher, RandomState};
pub use iter::{Drain, IntoIter, Iter};
#[cfg(feature = "rayon")]
pub use parallel::ParIter;
pub use storage::{Inline, Item, Storage};
pub use write::OccupiedError;

use crate::lock::order_snapshots;
use crate::stored::{Access, Kept};
use crate::table::{HashCode, Lookup, Table};
use crate::turn::Contest;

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
/// # Progress
///
/// No lock is held while your code runs or while you hold a result, so closures and the holder of a
/// [`Ref`] may use the map freely, and nothing deadlocks. In return a closure runs again if its key
/// changed meanwhile.
///
/// An operation that has lost a few times, and for half a millisecond, gets a turn: writers to its
/// buckets sleep until it is done, and readers go on. They wait for about 10 ms and twice the time of
/// its last attempt at most, in case its closure is waiting for them. If that was too short, its next
/// turn is longer. So every call finishes, except a closure that writes its own key on every run, and
/// a look-up whose `Eq` writes to the map on every call.
///
/// # Drops
///
/// A key or value that leaves the map is dropped as soon as nobody can see it: by the write that
/// removed it, or else by the last [`Ref`], iterator or call that was looking at it. A destructor may
/// use the map. What it removes is dropped after it returns, so a long chain of them is safe. Since a
/// read can run a destructor too, do not use the map under a lock that a destructor takes.
///
/// # Panics
///
/// A panic in a closure discards the change that it was deciding. A panic in another key's `Hash`
/// during growth surfaces in a write that has already taken effect. One in the `Drop` of an old key
/// or value surfaces where that is dropped. The map stays usable in every case.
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
    table: Table<Stored<K, L>, Stored<V, L>>,
    hasher: S,
    invariant: PhantomData<*mut (K, V)>,
}

// SAFETY: the map owns its entries, and a moved map has no borrowers.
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
type Seen<'m, T, L> = Kept<'m, Stored<T, L>>;
type Search<'m, K, V, L, A = Seen<'m, V, L>> = Lookup<'m, Stored<K, L>, Stored<V, L>, A>;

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
            hasher,
            invariant: PhantomData,
        }
    }

    /// The number of entries at some moment of the call.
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

    /// Whether every key and value that has left the map has been dropped. They go without this call.
    ///
    /// It is false while a [`Ref`] or an iterator keeps one, and gives those a few milliseconds to
    /// end. What a forgotten one keeps is dropped with the map. It can miss a value that other threads
    /// are passing between them at that moment.
    ///
    /// It also frees the buffers that [`overwrite`](Self::overwrite) keeps for this thread. Those of
    /// other threads stay, and are not counted.
    pub fn reclaim(&self) -> bool {
        self.table.is_settled()
    }

    #[inline(always)]
    fn lend(value: Seen<'_, V, L>) -> Item<'_, V, L> {
        <L as Storage<V>>::lend(value)
    }

    #[inline(always)]
    fn lend_entry<'m>(
        (key, value): (Seen<'m, K, L>, Seen<'m, V, L>),
    ) -> (Item<'m, K, L>, Item<'m, V, L>) {
        (<L as Storage<K>>::lend(key), Self::lend(value))
    }
}

impl<K: Hash + Eq, V, S: BuildHasher, L: Storage<K> + Storage<V>> Map<K, V, S, L> {
    /// The value of `key`. It takes no lock, and waits only while a writer adds to its bucket,
    /// removes from it, or stores an inline value of more than a word there.
    #[inline(always)]
    pub fn get<Q>(&self, key: &Q) -> Option<Item<'_, V, L>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.get_hashed(self.hash(key), key)
    }

    /// The stored key that equals `key`, with its value.
    pub fn get_key_value<Q>(&self, key: &Q) -> Option<(Item<'_, K, L>, Item<'_, V, L>)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hit = self.find(self.hash(key), key).hit()?;
        Some(Self::lend_entry((hit.key, hit.value)))
    }

    /// Whether `key` is present.
    #[inline]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        (self
            .table
            .find_value::<()>(self.hash(key), Self::matcher(key)))
        .is_some()
    }

    /// The values of several keys as they all were at one moment, in the order given.
    ///
    /// It starts over whenever one of their buckets is written meanwhile. Where no snapshot is needed,
    /// [`get_batch`](Self::get_batch) is faster.
    pub fn get_many<'q, Q>(
        &self,
        keys: impl IntoIterator<Item = &'q Q>,
    ) -> Vec<Option<Item<'_, V, L>>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized + 'q,
    {
        let keys: Vec<_> = keys.into_iter().map(|key| (self.hash(key), key)).collect();
        let lookups = self.find_together(keys.iter().copied(), &mut self.table.contest());
        let hits = lookups.into_iter().map(Lookup::hit);
        hits.map(|hit| Some(Self::lend(hit?.into_value())))
            .collect()
    }

    /// Grows the map until `additional` more entries fit. Other threads go on meanwhile.
    ///
    /// # Panics
    ///
    /// If that would take more than `isize::MAX` bytes.
    pub fn reserve(&self, additional: usize) {
        self.table.reserve(additional, |key| self.hash(key));
    }

    /// Rebuilds the map in the least room that holds its entries. No other call makes the table
    /// smaller.
    pub fn shrink_to_fit(&mut self) {
        (self.table).shrink_to_fit(|key| HashCode(self.hasher.hash_one(key)));
    }

    #[inline(always)]
    fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> HashCode {
        HashCode(self.hasher.hash_one(key))
    }

    #[inline(always)]
    fn get_hashed<Q>(&self, hash: HashCode, key: &Q) -> Option<Item<'_, V, L>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        Some(Self::lend(self.table.find_value(hash, Self::matcher(key))?))
    }

    #[inline(always)]
    fn find<'m, Q, A>(&'m self, hash: HashCode, key: &Q) -> Search<'m, K, V, L, A>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
        A: Access<'m, Stored<V, L>>,
    {
        self.table.find(hash, Self::matcher(key))
    }

    #[inline(always)]
    fn matcher<Q>(key: &Q) -> impl Fn(&K) -> bool + Copy
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        move |stored| stored.borrow() == key
    }

    /// Look-ups that were all true at one moment.
    fn find_together<'q, Q>(
        &self,
        keys: impl Iterator<Item = (HashCode, &'q Q)> + Clone,
        contest: &mut Contest<'_>,
    ) -> Vec<Search<'_, K, V, L>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized + 'q,
    {
        loop {
            let lookups = Vec::from_iter(keys.clone().map(|(hash, key)| self.find(hash, key)));
            order_snapshots();
            if lookups.iter().all(Lookup::is_current) {
                return lookups;
            }
            contest.lost(lookups.iter().map(Lookup::subject));
            lookups.iter().for_each(|lookup| self.table.quieten(lookup));
        }
    }
}
