//! Arbitrary atomic changes to one key or to several.

use std::hash::{BuildHasher, Hash};

use super::{Map, Search, Storage, Stored};
use crate::stored::Owned;
use crate::table::{Change, Edit, HashCode, Lookup};

/// One key inside [`Map::compute`] or [`Map::compute_many`]. Its changes stay private until the
/// closure has returned.
#[derive(Debug)]
pub struct Entry<'a, K, V> {
    /// Among the keys given; the closure may reorder the entries.
    position: usize,
    key: &'a K,
    found: Option<&'a V>,
    change: Change<V>,
}

impl<K, V> Entry<'_, K, V> {
    /// The key.
    pub fn key(&self) -> &K {
        self.key
    }

    /// The value, with this run's change.
    pub fn get(&self) -> Option<&V> {
        match &self.change {
            Change::Keep => self.found,
            Change::Set(value) => Some(value),
            Change::Remove => None,
        }
    }

    /// Inserts or replaces the value.
    pub fn set(&mut self, value: V) {
        self.change = Change::Set(value);
    }

    /// Removes the key, if it is present.
    pub fn remove(&mut self) {
        self.change = Change::Remove;
    }
}

impl<K: Hash + Eq, V, S: BuildHasher, L: Storage<K> + Storage<V>> Map<K, V, S, L> {
    /// Atomically reads `key` and then keeps, sets or removes it.
    ///
    /// `decide` runs again if another thread changed the entry meanwhile. The result is that of the
    /// run that took effect.
    ///
    /// ```
    /// let holders = versionlock::InlineMap::from([(7u32, 1u32)]);
    /// let was_last = holders.compute(7, |entry| {
    ///     match entry.get() {
    ///         Some(&count) if count > 1 => entry.set(count - 1),
    ///         _ => entry.remove(),
    ///     }
    ///     entry.get().is_none()
    /// });
    /// assert!(was_last && holders.is_empty());
    /// ```
    #[doc(alias = "entry")]
    pub fn compute<R>(&self, key: K, mut decide: impl FnMut(&mut Entry<'_, K, V>) -> R) -> R {
        let hash = self.hash(&key);
        self.until_done(
            hash,
            key,
            |key| key,
            |lookup, key| {
                let mut entry = Self::entry(0, &key, &lookup);
                let result = decide(&mut entry);
                let is_committed = match (entry.change, lookup) {
                    (Change::Keep, _) | (Change::Remove, Lookup::Miss(_)) => true,
                    (Change::Remove, Lookup::Hit(hit)) => self.table.remove(hit).is_some(),
                    (Change::Set(value), Lookup::Hit(hit)) => {
                        self.table.replace::<_, ()>(hit, Owned::new(value)).is_ok()
                    }
                    (Change::Set(value), Lookup::Miss(gap)) => {
                        return match self.insert_while_absent(hash, gap, (key, Owned::new(value))) {
                            Ok(()) => Ok(result),
                            Err(((), (key, _))) => Err(key),
                        };
                    }
                };
                is_committed.then_some(result).ok_or(key)
            },
        )
    }

    /// Atomically reads several keys and then keeps, sets or removes each of them.
    ///
    /// `decide` gets the entries in the order of `keys`, as they all were at one moment. It runs
    /// again if another thread changed one of them meanwhile. No thread sees part of the change.
    ///
    /// ```
    /// let balances = versionlock::HashMap::from([("ada", 100)]);
    /// let paid = balances.compute_many(["ada", "bob"], |accounts| {
    ///     let [from, to] = accounts else { unreachable!() };
    ///     let Some(&funds @ 30..) = from.get() else { return false };
    ///     from.set(funds - 30);
    ///     to.set(to.get().unwrap_or(&0) + 30);
    ///     true
    /// });
    /// assert!(paid);
    /// assert_eq!(balances.get("bob").as_deref(), Some(&30));
    /// ```
    ///
    /// # Panics
    ///
    /// If a key is given twice.
    #[doc(alias = "transaction")]
    pub fn compute_many<R>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut decide: impl FnMut(&mut [Entry<'_, K, V>]) -> R,
    ) -> R {
        let unedited = |key| Edit {
            key: Owned::new(key),
            change: Change::Keep,
        };
        let mut edits: Vec<KeyEdit<K, V, L>> = keys.into_iter().map(unedited).collect();
        let hashes = Vec::from_iter(edits.iter().map(|edit| self.hash(edit.key.get())));
        assert_no_duplicate(Self::hashed_keys(&hashes, &edits).collect());
        let mut contest = self.table.contest();
        let mut lookups = self.find_together(Self::hashed_keys(&hashes, &edits), &mut contest);
        loop {
            let result = Self::run(&mut edits, &lookups, &mut decide);
            if (edits.iter().zip(&lookups)).all(|(edit, lookup)| edit.change.is_idle(lookup)) {
                return result;
            }
            // A write to a neighbour in one of the chains does not spoil the decision.
            loop {
                match self.table.edit_all(&lookups, edits) {
                    Ok(leftovers) => {
                        let due = leftovers.due;
                        drop((contest, lookups, leftovers));
                        self.grow_if(due);
                        return result;
                    }
                    Err(unused) => edits = unused,
                }
                contest.lost(lookups.iter().map(Lookup::subject));
                let fresh = self.find_together(Self::hashed_keys(&hashes, &edits), &mut contest);
                let stale = std::mem::replace(&mut lookups, fresh);
                if !stale.iter().zip(&lookups).all(Self::is_same_entry) {
                    break;
                }
            }
        }
    }

    fn hashed_keys<'a>(
        hashes: &'a [HashCode],
        edits: &'a [KeyEdit<K, V, L>],
    ) -> impl Iterator<Item = (HashCode, &'a K)> + Clone
    where
        K: 'a,
    {
        (hashes.iter().copied()).zip(edits.iter().map(|edit| edit.key.get()))
    }

    fn entry<'a>(position: usize, key: &'a K, lookup: &'a Search<'_, K, V, L>) -> Entry<'a, K, V> {
        Entry {
            position,
            key,
            found: lookup.as_hit().map(|hit| hit.value.get()),
            change: Change::Keep,
        }
    }

    /// Runs the closure, and puts its changes in `edits`.
    fn run<R>(
        edits: &mut [KeyEdit<K, V, L>],
        lookups: &[Search<'_, K, V, L>],
        decide: impl FnOnce(&mut [Entry<'_, K, V>]) -> R,
    ) -> R {
        let entry = |at: usize| Self::entry(at, edits[at].key.get(), &lookups[at]);
        let mut entries = Vec::from_iter((0..edits.len()).map(entry));
        let result = decide(&mut entries);
        entries.sort_by_key(|entry| entry.position);
        let changes = Vec::from_iter(entries.into_iter().map(|entry| entry.change));
        for (edit, change) in edits.iter_mut().zip(changes) {
            edit.change = match change {
                Change::Keep => Change::Keep,
                Change::Set(value) => Change::Set(Owned::new(value)),
                Change::Remove => Change::Remove,
            };
        }
        result
    }

    fn is_same_entry<'m>((old, new): (&Search<'m, K, V, L>, &Search<'m, K, V, L>)) -> bool {
        match (old.as_hit(), new.as_hit()) {
            (Some(old), Some(new)) => {
                old.key.is_same_as(&new.key) && old.value.is_same_as(&new.value)
            }
            (old, new) => old.is_none() && new.is_none(),
        }
    }
}

type KeyEdit<K, V, L> = Edit<Stored<K, L>, Stored<V, L>>;

fn assert_no_duplicate<K: Eq>(mut keys: Vec<(HashCode, &K)>) {
    keys.sort_unstable_by_key(|(hash, _)| hash.0);
    for alike in keys.chunk_by(|a, b| a.0.0 == b.0.0) {
        for (index, (_, key)) in alike.iter().enumerate() {
            let is_repeated = alike[..index].iter().any(|(_, earlier)| earlier == key);
            assert!(!is_repeated, "compute_many was given the same key twice");
        }
    }
}
