//! A hash map as a trie of hash digits. It grows one leaf at a time, so growing conflicts with nobody
//! who is elsewhere.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::iter::FusedIterator;
use std::sync::Arc;

use super::Value;
use crate::{Conflict, Obj, Section, WriteSection};

const DIGIT_BITS: u32 = 5;
const FAN_OUT: usize = 1 << DIGIT_BITS;
const FULLEST_LEAF: usize = 8;

/// An unordered map. A write copies a few pointers, and never another entry's key or value.
///
/// The trie keeps its shape when entries are removed, until [`clear`](Self::clear).
pub struct HashMap<K, V, S = RandomState> {
    root: Obj<Node<K, V>>,
    hasher: S,
}

#[derive(Clone)]
enum Node<K, V> {
    Leaf(Vec<Entry<K, V>>),
    Branch(Arc<[Obj<Node<K, V>>; FAN_OUT]>),
}

#[derive(Clone)]
struct Entry<K, V> {
    hash: u64,
    pair: Arc<(K, V)>,
}

/// The leaf for a hash.
struct Bucket<'s, K, V> {
    object: &'s Obj<Node<K, V>>,
    entries: &'s [Entry<K, V>],
    hash: u64,
    /// The bits of the hash that led here.
    bits_used: u32,
}

/// The entries of a [`HashMap`] in a snapshot, in no particular order.
pub struct Iter<'s, K, V> {
    section: &'s Section,
    unvisited: Vec<&'s Obj<Node<K, V>>>,
    entries: std::slice::Iter<'s, Entry<K, V>>,
}

fn digit(hash: u64, bits_used: u32) -> usize {
    (hash >> bits_used) as usize % FAN_OUT
}

impl<K: Value, V: Value> Node<K, V> {
    fn holding(entries: Vec<Entry<K, V>>, bits_used: u32) -> Self {
        // Splitting cannot part equal hashes.
        if entries.len() <= FULLEST_LEAF || entries.iter().all(|it| it.hash == entries[0].hash) {
            return Self::Leaf(entries);
        }
        let mut parts = [const { Vec::new() }; FAN_OUT];
        for entry in entries {
            parts[digit(entry.hash, bits_used)].push(entry);
        }
        let child = |part| Obj::new(Self::holding(part, bits_used + DIGIT_BITS));
        Self::Branch(Arc::new(parts.map(child)))
    }
}

impl<'s, K: Value, V: Value> Bucket<'s, K, V> {
    #[inline]
    fn find<Q: Eq + ?Sized>(&self, key: &Q) -> Option<(usize, &'s (K, V))>
    where
        K: Borrow<Q>,
    {
        let is_it = |entry: &Entry<K, V>| entry.hash == self.hash && entry.pair.0.borrow() == key;
        let index = self.entries.iter().position(is_it)?;
        Some((index, &self.entries[index].pair))
    }

    fn edit(
        &self,
        section: &WriteSection,
        edit: impl FnOnce(&mut Vec<Entry<K, V>>),
    ) -> Result<(), Conflict> {
        let mut node = section.lock(self.object)?;
        if let Node::Leaf(entries) = &mut *node {
            edit(entries);
            *node = Node::holding(std::mem::take(entries), self.bits_used);
        }
        Ok(())
    }
}

impl<K: Value, V: Value> HashMap<K, V> {
    /// An empty map with a randomly seeded hasher.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<K: Value, V: Value, S> HashMap<K, V, S> {
    /// An empty map that uses `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self {
            root: Obj::new(Node::Leaf(Vec::new())),
            hasher,
        }
    }

    /// The entries, in no particular order.
    pub fn iter<'s>(&'s self, section: &'s Section) -> Iter<'s, K, V> {
        Iter {
            section,
            unvisited: vec![&self.root],
            entries: [].iter(),
        }
    }

    /// The number of entries, by counting them.
    pub fn len(&self, section: &Section) -> usize {
        self.iter(section).count()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self, section: &Section) -> bool {
        self.iter(section).next().is_none()
    }

    /// Removes every entry.
    ///
    /// # Errors
    ///
    /// If another section is changing the map, or has since this one began.
    pub fn clear(&self, section: &WriteSection) -> Result<(), Conflict> {
        let mut unlocked = vec![&self.root];
        while let Some(object) = unlocked.pop() {
            if let Node::Branch(children) = section.lock_const(object)? {
                unlocked.extend(children.iter());
            }
        }
        *section.lock(&self.root)? = Node::Leaf(Vec::new());
        Ok(())
    }
}

impl<K: Value + Hash + Eq, V: Value, S: BuildHasher> HashMap<K, V, S> {
    /// The value for `key`.
    #[inline]
    pub fn get<'s, Q>(&'s self, section: &'s Section, key: &Q) -> Option<&'s V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let (_, (_, value)) = self.bucket(section, key).find(key)?;
        Some(value)
    }

    /// Whether there is an entry for `key`.
    #[inline]
    pub fn contains_key<Q>(&self, section: &Section, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.get(section, key).is_some()
    }

    /// Sets the entry for `key`, and returns the value that it had.
    ///
    /// # Errors
    ///
    /// If another section is changing this part of the map, or has since this one began.
    pub fn insert<'s>(
        &'s self,
        section: &'s WriteSection,
        key: K,
        value: V,
    ) -> Result<Option<&'s V>, Conflict> {
        let bucket = self.bucket(section, &key);
        let found = bucket.find(&key);
        let entry = Entry {
            hash: bucket.hash,
            pair: Arc::new((key, value)),
        };
        bucket.edit(section, |entries| match found {
            Some((index, _)) => entries[index] = entry,
            None => entries.push(entry),
        })?;
        Ok(found.map(|(_, (_, value))| value))
    }

    /// Lets `change` edit a copy of the value for `key`, which then takes its place. Returns `None` if
    /// there is no such entry.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    ///
    /// # Panics
    ///
    /// It may, if `change` uses this map.
    pub fn update<Q, R>(
        &self,
        section: &WriteSection,
        key: &Q,
        change: impl FnOnce(&mut V) -> R,
    ) -> Result<Option<R>, Conflict>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let bucket = self.bucket(section, key);
        let Some((index, pair)) = bucket.find(key) else {
            return Ok(None);
        };
        let mut result = None;
        bucket.edit(section, |entries| {
            let mut pair = pair.clone();
            result = Some(change(&mut pair.1));
            entries[index].pair = Arc::new(pair);
        })?;
        Ok(result)
    }

    /// Removes the entry for `key`, and returns the value that it had.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    pub fn remove<'s, Q>(
        &'s self,
        section: &'s WriteSection,
        key: &Q,
    ) -> Result<Option<&'s V>, Conflict>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let bucket = self.bucket(section, key);
        let Some((index, (_, value))) = bucket.find(key) else {
            return Ok(None);
        };
        bucket.edit(section, |entries| drop(entries.swap_remove(index)))?;
        Ok(Some(value))
    }

    #[inline]
    fn bucket<'s, Q: Hash + ?Sized>(&'s self, section: &'s Section, key: &Q) -> Bucket<'s, K, V> {
        let (hash, mut object, mut bits_used) = (self.hasher.hash_one(key), &self.root, 0);
        loop {
            match section.get(object) {
                Node::Leaf(entries) => {
                    return Bucket {
                        object,
                        entries,
                        hash,
                        bits_used,
                    };
                }
                Node::Branch(children) => object = &children[digit(hash, bits_used)],
            }
            bits_used += DIGIT_BITS;
        }
    }
}

impl<'s, K, V> Iterator for Iter<'s, K, V> {
    type Item = (&'s K, &'s V);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(Entry { pair, .. }) = self.entries.next() {
                return Some((&pair.0, &pair.1));
            }
            match self.section.get(self.unvisited.pop()?) {
                Node::Leaf(entries) => self.entries = entries.iter(),
                Node::Branch(children) => self.unvisited.extend(children.iter()),
            }
        }
    }
}

impl<K, V> FusedIterator for Iter<'_, K, V> {}

impl<K, V> fmt::Debug for Iter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

impl<K: Value, V: Value, S: Default> Default for HashMap<K, V, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

/// Commits each entry by itself.
impl<K: Value + Hash + Eq, V: Value, S: BuildHasher> Extend<(K, V)> for HashMap<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            crate::write(|section| self.insert(section, key.clone(), value.clone()).map(drop));
        }
    }
}

impl<K: Value + Hash + Eq, V: Value, S: BuildHasher + Default> FromIterator<(K, V)>
    for HashMap<K, V, S>
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::default();
        map.extend(entries);
        map
    }
}

/// Shows a snapshot of its own.
impl<K: Value + fmt::Debug, V: Value + fmt::Debug, S> fmt::Debug for HashMap<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        crate::read(|section| f.debug_map().entries(self.iter(section)).finish())
    }
}
