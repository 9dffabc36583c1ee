//! A hash map with an object for each bucket of about ten entries.

mod bucket;
mod iter;
mod table;

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};

use super::Value;
use crate::block::Member;
use crate::packed::Item;
use crate::{Conflict, Obj, Section, WriteSection};
use bucket::Bucket;
pub use iter::Iter;
use table::{Code, Depth, Home, Node};

/// An unordered map.
///
/// A write copies one bucket of about ten entries. It clones other entries' keys and values only if they
/// are small and have no destructor; the rest are shared. The map grows and shrinks in parts of up to
/// 10,000 entries, and a section that rebuilds one conflicts with the other writers of that part.
pub struct HashMap<K, V, S = RandomState> {
    root: Obj<Node<K, V>>,
    hasher: S,
}

/// An entry's bucket, and its number there.
type Found<'s, K, V> = (Member<'s, Bucket<K, V>>, usize);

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
            root: Obj::new(Node::empty()),
            hasher,
        }
    }

    /// The entries, in no particular order.
    pub fn iter<'s>(&'s self, section: &'s Section) -> Iter<'s, K, V> {
        Iter::new(section.moment(), &self.root)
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
            match section.lock_const(object)? {
                Node::Branch(children) => unlocked.extend(children.iter()),
                Node::Table(buckets) => (buckets.handles().iter())
                    .try_for_each(|it| section.lock_const(it).map(drop))?,
            }
        }
        section.set(&self.root, Node::empty())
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
        let home = self.home(section, key);
        let bucket = home.bucket()?.value(section);
        Some(&bucket.get(bucket.position(home.code.tag(), key)?).1)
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
    #[inline]
    pub fn insert<'s>(
        &'s self,
        section: &'s WriteSection,
        key: K,
        value: V,
    ) -> Result<Option<&'s V>, Conflict> {
        let home = self.home(section, &key);
        let Some((bucket, index)) = Self::find(section, &home, &key) else {
            return self.add(section, home, (key, value)).map(|()| None);
        };
        let (_, old) = bucket.value(section).get(index);
        let _replaced = section
            .lock(&bucket)?
            .replace(index, Item::new((key, value)));
        Ok(Some(old))
    }

    /// Adds an entry unless there is one for `key`, and returns whether it did.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    pub fn try_insert(&self, section: &WriteSection, key: K, value: V) -> Result<bool, Conflict> {
        let home = self.home(section, &key);
        match Self::find(section, &home, &key) {
            Some(_) => Ok(false),
            None => self.add(section, home, (key, value)).map(|()| true),
        }
    }

    /// Sets the value for `key` to what `make` makes of the present one, if any, and returns that.
    ///
    /// ```
    /// let visits = mvrlu::collections::HashMap::new();
    /// for page in ["/", "/about", "/"] {
    ///     mvrlu::write(|s| visits.upsert(s, page, |count| count.unwrap_or(&0) + 1).map(drop));
    /// }
    /// mvrlu::read(|s| assert_eq!(visits.get(s, "/"), Some(&2)));
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    #[doc(alias = "entry")]
    pub fn upsert<'s>(
        &'s self,
        section: &'s WriteSection,
        key: K,
        make: impl FnOnce(Option<&V>) -> V,
    ) -> Result<Option<&'s V>, Conflict> {
        let value = make(self.get(section, &key));
        self.insert(section, key, value)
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
    #[inline]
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
        let Some((bucket, index)) = Self::find(section, &self.home(section, key), key) else {
            return Ok(None);
        };
        let mut bucket = section.lock(&bucket)?;
        let mut entry = bucket.item(index);
        let result = change(&mut entry.make_mut().1);
        bucket.replace(index, entry);
        Ok(Some(result))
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
        let home = self.home(section, key);
        let Some((bucket, index)) = Self::find(section, &home, key) else {
            return Ok(None);
        };
        let (_, old) = bucket.value(section).get(index);
        self.take_out(section, &home, (bucket, index))
            .map(|()| Some(old))
    }

    /// Removes the entries that `keep` rejects.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert). The section keeps the removals that it has made until then.
    pub fn retain(
        &self,
        section: &WriteSection,
        mut keep: impl FnMut(&K, &V) -> bool,
    ) -> Result<(), Conflict> {
        let rejected = self.iter(section).filter(|(key, value)| !keep(key, value));
        for (key, _) in rejected {
            let home = self.home(section, key);
            if let Some(found) = Self::find(section, &home, key) {
                self.take_out(section, &home, found)?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn code_of<Q: Hash + ?Sized>(&self, key: &Q) -> Code {
        Code::of(self.hasher.hash_one(key))
    }

    #[inline(always)]
    fn home<'s, Q: Hash + ?Sized>(&'s self, section: &'s Section, key: &Q) -> Home<'s, K, V> {
        Home::find(section, &self.root, self.code_of(key))
    }

    #[inline(always)]
    fn find<'s, Q: Eq + ?Sized>(
        section: &WriteSection,
        home: &Home<'s, K, V>,
        key: &Q,
    ) -> Option<Found<'s, K, V>>
    where
        K: Borrow<Q>,
    {
        let bucket = home.bucket()?;
        let index = section.inspect(&bucket, |it| it.position(home.code.tag(), key))?;
        Some((bucket, index))
    }

    fn add<'s>(
        &'s self,
        section: &'s WriteSection,
        mut home: Home<'s, K, V>,
        entry: (K, V),
    ) -> Result<(), Conflict> {
        let len = (home.bucket()).map_or(0, |bucket| section.inspect(&bucket, Bucket::len));
        if len > Bucket::<K, V>::ROOM && home.grow(section, len, |key| self.code_of(key))? {
            home = Home::find(section, &self.root, home.code);
        }
        match home.bucket() {
            Some(bucket) => section
                .lock(&bucket)?
                .push(home.code.tag(), Item::new(entry)),
            None => home.start(section, Item::new(entry))?,
        }
        Ok(())
    }

    fn take_out(
        &self,
        section: &WriteSection,
        home: &Home<'_, K, V>,
        (bucket, index): Found<'_, K, V>,
    ) -> Result<(), Conflict> {
        let _removed = section.lock(&bucket)?.remove(index);
        if section.inspect(&bucket, Bucket::len) == 0 {
            home.shrink(section, |key| self.code_of(key));
        }
        Ok(())
    }
}

impl<K: Value, V: Value, S: Default> Default for HashMap<K, V, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

/// Commits each entry by itself, so the sections that are open do not see it.
impl<K: Value + Hash + Eq, V: Value, S: BuildHasher> Extend<(K, V)> for HashMap<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            crate::write(|section| self.insert(section, key.clone(), value.clone()).map(drop));
        }
    }
}

/// Every snapshot sees the entries, as it sees the value of a new object.
impl<K: Value + Hash + Eq, V: Value, S: BuildHasher + Default> FromIterator<(K, V)>
    for HashMap<K, V, S>
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let hasher = S::default();
        let hashed = |entry: (K, V)| (Code::of(hasher.hash_one(&entry.0)), Item::new(entry));
        let mut entries = Vec::from_iter(entries.into_iter().map(hashed));
        // Repeats would make the tables too large. The sort is stable, so the last of each stays.
        entries.sort_by_key(|&(code, _)| code);
        let mut distinct = Vec::<(Code, Item<(K, V)>)>::with_capacity(entries.len());
        for (code, entry) in entries {
            let mut alike = distinct.iter_mut().rev().take_while(|it| it.0 == code);
            match alike.find(|(_, earlier)| earlier.0 == entry.0) {
                Some((_, earlier)) => *earlier = entry,
                None => distinct.push((code, entry)),
            }
        }
        let root = Obj::new(Node::holding(distinct, Depth::default()));
        Self { root, hasher }
    }
}

/// Shows a snapshot of its own.
impl<K: Value + fmt::Debug, V: Value + fmt::Debug, S> fmt::Debug for HashMap<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        crate::read(|section| f.debug_map().entries(self.iter(section)).finish())
    }
}

#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        /// Tables are small here, so they are rebuilt and turn into branches all the time.
        #[test]
        fn growing_and_shrinking_lose_nothing(
            first in prop::collection::vec(any::<(u8, u8)>(), 0..100),
            runs in prop::collection::vec(any::<(u8, u8, bool)>(), 0..20),
        ) {
            let (map, mut model) = (HashMap::<_, _>::from_iter(first.clone()), BTreeMap::from_iter(first));
            for (start, len, adds) in runs {
                let section = WriteSection::begin();
                let (before, model_before) = (map.iter(&section), model.clone());
                for key in (0..len).map(|step| start.wrapping_add(step)) {
                    match adds {
                        true => assert_eq!(map.insert(&section, key, len)?, model.insert(key, len).as_ref()),
                        false => assert_eq!(map.remove(&section, &key)?, model.remove(&key).as_ref()),
                    }
                }
                for (found, expected) in [(before, &model_before), (map.iter(&section), &model)] {
                    let mut found = Vec::from_iter(found);
                    found.sort_unstable();
                    assert_eq!(found, Vec::from_iter(expected));
                }
                section.commit();
            }
        }
    }
}
