//! A concurrent hash set, and its iterators.

#[cfg(feature = "rayon")]
mod parallel;
mod traits;

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

#[cfg(feature = "rayon")]
pub use parallel::ParIter;
pub use traits::{IntoIter, Iter};

use crate::HashMap;
use crate::map::{RandomState, Ref};

/// A concurrent hash set: a [`HashMap`] with no values, and with all of its
/// [guarantees](crate::map::Map).
///
/// ```
/// let seen = versionlock::HashSet::new();
/// assert!(seen.insert("ada".to_owned()));
/// assert!(!seen.insert("ada".to_owned()));
/// assert!(seen.contains("ada") && seen.remove("ada") && seen.is_empty());
/// ```
pub struct HashSet<T, S = RandomState>(HashMap<T, (), S>);

impl<T> HashSet<T> {
    /// An empty set with a randomly seeded hasher.
    pub fn new() -> Self {
        Self(HashMap::new())
    }

    /// An empty set that holds `capacity` values before it grows.
    ///
    /// # Panics
    ///
    /// If that would take more than `isize::MAX` bytes.
    pub fn with_capacity(capacity: usize) -> Self {
        Self(HashMap::with_capacity(capacity))
    }
}

impl<T, S> HashSet<T, S> {
    /// An empty set that uses `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self(HashMap::with_hasher(hasher))
    }

    /// An empty set that uses `hasher`, and holds `capacity` values before it grows.
    ///
    /// # Panics
    ///
    /// If that would take more than `isize::MAX` bytes.
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self(HashMap::with_capacity_and_hasher(capacity, hasher))
    }

    /// The number of values at some moment of the call.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether [`len`](Self::len) is zero.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many values fit before the set grows.
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// The set's hasher.
    pub fn hasher(&self) -> &S {
        self.0.hasher()
    }

    /// The values, in no particular order. It locks nothing, and is no snapshot.
    pub fn iter(&self) -> Iter<'_, T, S> {
        Iter(self.0.iter())
    }

    /// Removes the values a few at a time, and yields them. Dropping the iterator removes the rest.
    pub fn drain(&self) -> impl Iterator<Item = Ref<'_, T>> {
        self.0.drain().map(|(value, _)| value)
    }

    /// Removes every value, and keeps the capacity. Values inserted meanwhile may stay.
    pub fn clear(&self) {
        self.0.clear();
    }
}

impl<T: Hash + Eq, S: BuildHasher> HashSet<T, S> {
    /// Adds `value`, and returns whether it was new. An equal value that is present is kept.
    pub fn insert(&self, value: T) -> bool {
        self.0.insert_if_new(value, ())
    }

    /// Whether `value` is present.
    #[inline]
    pub fn contains<Q>(&self, value: &Q) -> bool
    where
        T: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.0.contains_key(value)
    }

    /// The stored value that equals `value`.
    pub fn get<Q>(&self, value: &Q) -> Option<Ref<'_, T>>
    where
        T: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.0.get_key_value(value).map(|(stored, _)| stored)
    }

    /// Removes `value`, and returns whether it was present.
    pub fn remove<Q>(&self, value: &Q) -> bool
    where
        T: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.0.remove(value).is_some()
    }

    /// Removes the values that `keep` rejects.
    pub fn retain(&self, mut keep: impl FnMut(&T) -> bool) {
        self.0.retain(|value, ()| keep(value));
    }

    /// Grows the set until `additional` more values fit. Other threads go on meanwhile.
    ///
    /// # Panics
    ///
    /// If that would take more than `isize::MAX` bytes.
    pub fn reserve(&self, additional: usize) {
        self.0.reserve(additional);
    }

    /// Rebuilds the set in the least room that holds its values.
    pub fn shrink_to_fit(&mut self) {
        self.0.shrink_to_fit();
    }
}
