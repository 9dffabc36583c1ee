//! Writes to one key: search, decide without a lock, and commit if the entry is unchanged.
//!
//! Arguments are dropped before a result is lent. If one's destructor panicked later, the result
//! would be leaked, and its hazard with it.

use std::borrow::Borrow;
use std::error::Error;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::{Item, Map, Search, Seen, Storage, Stored};
use crate::stored::{Access, Owned, Removed};
use crate::table::{Gap, GrowthDue, HashCode, Lookup};

/// The key given to [`Map::try_insert`] was already present.
#[non_exhaustive]
pub struct OccupiedError<'map, V: 'map, L: Storage<V>> {
    /// The value in the map.
    pub current: Item<'map, V, L>,
    /// The value that was not inserted.
    pub rejected: V,
}

/// An insert that did not happen gives back what it was given.
type Unused<K, V, L> = (K, Owned<Stored<V, L>>);
type Vacancy<'m, K, V, L> = Gap<'m, Stored<K, L>, Stored<V, L>>;

impl<K: Hash + Eq, V, S: BuildHasher, L: Storage<K> + Storage<V>> Map<K, V, S, L> {
    /// Sets the value of `key`, and returns the value before. A key that is present is kept.
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<Item<'_, V, L>> {
        let old = self.insert_hashed(self.hash(&key), key, value)?;
        Some(Self::lend(old.keep()))
    }

    /// Inserts `value` only if `key` is absent, and returns it as it is now in the map.
    ///
    /// # Errors
    ///
    /// If the key is present. The error holds both values.
    #[doc(alias = "insert_if_absent")]
    pub fn try_insert(&self, key: K, value: V) -> Result<Item<'_, V, L>, OccupiedError<'_, V, L>> {
        let mut offered = Some(value);
        let (current, unused) = self.find_or_insert(key, || offered.take().expect("made once"));
        match unused.or(offered) {
            Some(rejected) => Err(OccupiedError { current, rejected }),
            None => Ok(current),
        }
    }

    /// The value of `key`, inserting `make()` if there is none.
    ///
    /// `make` runs at most once. If another thread inserts the key first, its value wins.
    pub fn get_or_insert_with(&self, key: K, make: impl FnOnce() -> V) -> Item<'_, V, L> {
        self.find_or_insert(key, make).0
    }

    /// Atomically replaces the value of `key` with `change(&value)`, and returns the new value.
    /// `None` if the key is absent.
    ///
    /// `change` runs again if another thread changed the entry meanwhile.
    #[inline(always)]
    pub fn update<Q>(&self, key: &Q, mut change: impl FnMut(&V) -> V) -> Option<Item<'_, V, L>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let new = self.update_hashed(self.hash(key), key, &mut change)?;
        drop(change);
        Some(Self::lend(new))
    }

    /// Atomically sets `key` to `change(current value, if any)`, and returns the new value.
    ///
    /// `change` runs again if another thread changed the entry meanwhile.
    #[inline]
    pub fn upsert(&self, key: K, mut change: impl FnMut(Option<&V>) -> V) -> Item<'_, V, L> {
        let hash = self.hash(&key);
        let new = self.until_done(
            hash,
            key,
            |key| key,
            #[inline(always)]
            |lookup: Search<K, V, L>, key| match lookup {
                Lookup::Hit(hit) => {
                    let value = Owned::new(change(Some(hit.value.get())));
                    let Ok((new, old)) = self.table.replace(hit, value) else {
                        return Err(key);
                    };
                    drop((key, old));
                    Ok(new)
                }
                Lookup::Miss(gap) => {
                    let entry = (key, Owned::new(change(None)));
                    (self.insert_while_absent(hash, gap, entry)).map_err(|((), (key, _))| key)
                }
            },
        );
        drop(change);
        Self::lend(new)
    }

    /// Removes `key`, and returns its value.
    #[inline]
    pub fn remove<Q>(&self, key: &Q) -> Option<Item<'_, V, L>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let old = self.remove_hashed(self.hash(key), key, |()| true)?;
        Some(Self::lend(old.keep()))
    }

    /// Atomically removes `key` if `condition` accepts its value, and returns that value.
    ///
    /// `condition` runs again if another thread changed the entry meanwhile.
    #[inline]
    pub fn remove_if<Q>(
        &self,
        key: &Q,
        mut condition: impl FnMut(&V) -> bool,
    ) -> Option<Item<'_, V, L>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let accepts = |value: &Seen<V, L>| condition(value.get());
        let old = self.remove_hashed(self.hash(key), key, accepts)?;
        drop(condition);
        Some(Self::lend(old.keep()))
    }

    /// Looks for the key in `input` and tries to act on what is found, until that succeeds. A failed
    /// attempt gives the input back.
    #[inline(always)]
    pub(super) fn until_done<'m, Q, A, T, R>(
        &'m self,
        hash: HashCode,
        mut input: T,
        key_of: impl Fn(&T) -> &Q,
        mut attempt: impl FnMut(Search<'m, K, V, L, A>, T) -> Result<R, T>,
    ) -> R
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
        A: Access<'m, Stored<V, L>>,
    {
        if let Some(hit) = (self.table).find_in_first_bucket(hash, Self::matcher(key_of(&input))) {
            match attempt(Lookup::Hit(hit), input) {
                Ok(result) => return result,
                Err(unused) => input = unused,
            }
        }
        self.keep_trying(hash, input, key_of, attempt)
    }

    /// Out of line, so that the first attempt stays in registers.
    #[inline(never)]
    fn keep_trying<'m, Q, A, T, R>(
        &'m self,
        hash: HashCode,
        mut input: T,
        key_of: impl Fn(&T) -> &Q,
        mut attempt: impl FnMut(Search<'m, K, V, L, A>, T) -> Result<R, T>,
    ) -> R
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
        A: Access<'m, Stored<V, L>>,
    {
        let mut contest = self.table.contest();
        loop {
            let lookup = self.find(hash, key_of(&input));
            let subject = lookup.subject();
            match attempt(lookup, input) {
                Ok(result) => return result,
                Err(unused) => input = unused,
            }
            contest.lost([subject]);
        }
    }

    #[inline]
    pub(super) fn insert_hashed(
        &self,
        hash: HashCode,
        key: K,
        value: V,
    ) -> Option<Removed<'_, Stored<V, L>>> {
        self.until_done(
            hash,
            (key, Owned::new(value)),
            |(key, _)| key,
            #[inline(always)]
            |lookup, (key, value)| match lookup {
                Lookup::Hit(hit) => match self.table.replace::<(), ()>(hit, value) {
                    Ok(((), old)) => {
                        drop(key);
                        Ok(Some(old))
                    }
                    Err(value) => Err((key, value)),
                },
                Lookup::Miss(gap) => self.commit_insert(&gap, (key, value)).map(|()| None),
            },
        )
    }

    #[inline(always)]
    pub(super) fn update_hashed<'m, Q, New>(
        &'m self,
        hash: HashCode,
        key: &Q,
        mut change: impl FnMut(&V) -> V,
    ) -> Option<New>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
        New: Access<'m, Stored<V, L>>,
    {
        self.until_done(
            hash,
            key,
            |key| *key,
            #[inline(always)]
            move |lookup: Search<K, V, L>, key| {
                let Lookup::Hit(hit) = lookup else {
                    return Ok(None);
                };
                let value = Owned::new(change(hit.value.get()));
                let Ok((new, old)) = self.table.replace(hit, value) else {
                    return Err(key);
                };
                drop(old);
                Ok(Some(new))
            },
        )
    }

    #[inline]
    pub(super) fn remove_hashed<'m, Q, Old>(
        &'m self,
        hash: HashCode,
        key: &Q,
        mut accepts: impl FnMut(&Old) -> bool,
    ) -> Option<Removed<'m, Stored<V, L>>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
        Old: Access<'m, Stored<V, L>>,
    {
        self.until_done(
            hash,
            key,
            |key| *key,
            |lookup, key| match lookup {
                Lookup::Hit(hit) if accepts(&hit.value) => {
                    self.table.remove(hit).map(Some).ok_or(key)
                }
                _ => Ok(None),
            },
        )
    }

    /// Whether the key was absent, and so was inserted.
    pub(crate) fn insert_if_new(&self, key: K, value: V) -> bool {
        self.until_done(
            self.hash(&key),
            (key, Owned::new(value)),
            |(key, _)| key,
            |lookup: Search<K, V, L, ()>, entry| match lookup {
                Lookup::Hit(_) => Ok(false),
                Lookup::Miss(gap) => self.commit_insert(&gap, entry).map(|()| true),
            },
        )
    }

    /// The value in the map, and the one from `make` if that was made and lost.
    fn find_or_insert(&self, key: K, make: impl FnOnce() -> V) -> (Item<'_, V, L>, Option<V>) {
        let hash = self.hash(&key);
        let (current, unused) = match self.find(hash, &key) {
            Lookup::Hit(hit) => {
                drop((key, make));
                (hit.into_value(), None)
            }
            Lookup::Miss(gap) => {
                match self.insert_while_absent(hash, gap, (key, Owned::new(make()))) {
                    Ok(new) => (new, None),
                    Err((winner, (_, unused))) => (winner, Some(unused.into_value())),
                }
            }
        };
        (Self::lend(current), unused)
    }

    /// Fails only if the key has appeared, and then gives that key's value too.
    pub(super) fn insert_while_absent<'m, New, Winner>(
        &'m self,
        hash: HashCode,
        gap: Vacancy<'m, K, V, L>,
        entry: Unused<K, V, L>,
    ) -> Result<New, (Winner, Unused<K, V, L>)>
    where
        New: Access<'m, Stored<V, L>>,
        Winner: Access<'m, Stored<V, L>>,
    {
        self.commit_insert(&gap, entry).or_else(|entry| {
            self.keep_trying(
                hash,
                entry,
                |(key, _)| key,
                |lookup, entry| match lookup {
                    Lookup::Hit(hit) => Ok(Err((hit.into_value(), entry))),
                    Lookup::Miss(gap) => self.commit_insert(&gap, entry).map(Ok),
                },
            )
        })
    }

    #[inline]
    fn commit_insert<'m, New: Access<'m, Stored<V, L>>>(
        &'m self,
        gap: &Vacancy<'m, K, V, L>,
        (key, value): Unused<K, V, L>,
    ) -> Result<New, Unused<K, V, L>> {
        let inserted = self.table.insert(gap, Owned::new(key), value);
        let (new, due) = inserted.map_err(|(key, value)| (key.into_value(), value))?;
        self.grow_if(due);
        Ok(new)
    }

    #[inline]
    pub(super) fn grow_if(&self, due: GrowthDue) {
        if due == GrowthDue::Maybe {
            self.table.grow(|key| self.hash(key));
        }
    }
}

impl<V: fmt::Debug, L: Storage<V>> fmt::Debug for OccupiedError<'_, V, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OccupiedError")
            .field("current", self.current.borrow())
            .field("rejected", &self.rejected)
            .finish()
    }
}

impl<V, L: Storage<V>> fmt::Display for OccupiedError<'_, V, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the key is already in the map")
    }
}

impl<V: fmt::Debug, L: Storage<V>> Error for OccupiedError<'_, V, L> {}
