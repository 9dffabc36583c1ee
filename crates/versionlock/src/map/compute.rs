//! Arbitrary atomic changes to one key or to several.

use std::hash::{BuildHasher, Hash};

use sync_core::wait::Retry;

use super::storage::Held;
use super::{Map, Search, Storage};
use crate::racy::Plain;
use crate::table::{Edit, HashCode, Lookup, Pair};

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

#[derive(Debug)]
enum Change<V> {
    Keep,
    Set(V),
    Remove,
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
    pub fn compute<R>(&self, mut key: K, mut decide: impl FnMut(&mut Entry<'_, K, V>) -> R) -> R {
        let hash = self.hash(&key);
        let pin = L::pin();
        let mut retry = Retry::new();
        loop {
            let lookup = self.find(hash, &key, &pin);
            let mut entry = Self::entry(0, &key, &lookup, &pin);
            let result = decide(&mut entry);
            let committed = match (entry.change, lookup) {
                (Change::Keep, _) | (Change::Remove, Lookup::Miss(_)) => true,
                (Change::Remove, Lookup::Hit(hit)) => self.commit_remove(&hit, &pin),
                (Change::Set(value), Lookup::Hit(hit)) => {
                    self.commit_replace(&hit, Held::new(value), &pin).is_ok()
                }
                (Change::Set(value), Lookup::Miss(gap)) => {
                    match self.insert_while_absent(hash, gap, key, Held::new(value), &pin) {
                        Ok(_) => return result,
                        Err((_, (unused, _))) => key = unused,
                    }
                    false
                }
            };
            if committed {
                return result;
            }
            retry.pause();
        }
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
        let owned_keys: Vec<Held<K, L>> = keys.into_iter().map(Held::new).collect();
        let hashed = owned_keys
            .iter()
            .map(|key| (self.hash(key.get()), key.get()));
        let keys: Vec<_> = hashed.collect();
        assert_no_duplicate(&keys);
        let pin = L::pin();
        let mut retry = Retry::new();
        let mut lookups = self.find_together(&keys, &pin);
        loop {
            let (result, changes) = Self::run(&keys, &lookups, &pin, &mut decide);
            let (edits, values) = Self::plan(&owned_keys, &lookups, changes);
            if edits.iter().all(|edit| matches!(edit, Edit::Keep)) {
                return result;
            }
            // A write to a neighbour in one of the chains does not spoil the decision.
            loop {
                if let Some(due) = self.table.edit_all(&lookups, &edits) {
                    // SAFETY: these edits have just been made to the entries in these look-ups.
                    unsafe { self.settle(owned_keys, values, &lookups, &edits, &pin) };
                    self.grow_if(due, &pin);
                    return result;
                }
                retry.pause();
                let stale = std::mem::replace(&mut lookups, self.find_together(&keys, &pin));
                if !stale.iter().zip(&lookups).all(Self::is_same_entry) {
                    break;
                }
            }
        }
    }

    fn entry<'a>(
        position: usize,
        key: &'a K,
        lookup: &'a Search<'_, K, V, L>,
        pin: &'a L::Pin,
    ) -> Entry<'a, K, V> {
        let found = match lookup {
            Lookup::Hit(hit) => Some(Self::value_of(hit, pin)),
            Lookup::Miss(_) => None,
        };
        Entry {
            position,
            key,
            found,
            change: Change::Keep,
        }
    }

    /// Runs the closure, and returns its changes in the order of the keys.
    fn run<R>(
        keys: &[(HashCode, &K)],
        lookups: &[Search<'_, K, V, L>],
        pin: &L::Pin,
        decide: impl FnOnce(&mut [Entry<'_, K, V>]) -> R,
    ) -> (R, Vec<Change<V>>) {
        let entry =
            |position: usize| Self::entry(position, keys[position].1, &lookups[position], pin);
        let mut entries: Vec<_> = (0..keys.len()).map(entry).collect();
        let result = decide(&mut entries);
        entries.sort_by_key(|entry| entry.position);
        (
            result,
            entries.into_iter().map(|entry| entry.change).collect(),
        )
    }

    /// The table's edits, and the owners of the new values in them.
    #[expect(clippy::type_complexity, reason = "a name would be used only here")]
    fn plan(
        keys: &[Held<K, L>],
        lookups: &[Search<'_, K, V, L>],
        changes: Vec<Change<V>>,
    ) -> (Vec<StoredEdit<K, V, L>>, Vec<Held<V, L>>) {
        let mut values = Vec::new();
        let mut edits = Vec::with_capacity(keys.len());
        for ((key, lookup), change) in keys.iter().zip(lookups).zip(changes) {
            let mut hold = |value| {
                values.push(Held::<V, L>::new(value));
                values[values.len() - 1].stored()
            };
            edits.push(match (change, lookup) {
                (Change::Keep, _) | (Change::Remove, Lookup::Miss(_)) => Edit::Keep,
                (Change::Remove, Lookup::Hit(_)) => Edit::Remove,
                (Change::Set(value), Lookup::Hit(_)) => Edit::Replace(hold(value)),
                (Change::Set(value), Lookup::Miss(_)) => Edit::Insert(Pair {
                    key: key.stored(),
                    value: hold(value),
                }),
            });
        }
        (edits, values)
    }

    /// Passes ownership of what went into the table, and retires what came out.
    ///
    /// # Safety
    ///
    /// `edit_all` has just accepted `lookups` and `edits`, under `pin`.
    unsafe fn settle(
        &self,
        keys: Vec<Held<K, L>>,
        values: Vec<Held<V, L>>,
        lookups: &[Search<'_, K, V, L>],
        edits: &[StoredEdit<K, V, L>],
        pin: &L::Pin,
    ) {
        // No destructor may run, and perhaps panic, until the table is the only owner.
        let mut unused_keys = Vec::new();
        for value in values {
            value.release();
        }
        for (key, edit) in keys.into_iter().zip(edits) {
            match edit {
                Edit::Insert(_) => _ = key.release(),
                _ => unused_keys.push(key),
            }
        }
        let removed = lookups.iter().zip(edits).filter_map(|(lookup, edit)| {
            let pair = lookup.pair()?;
            match edit {
                Edit::Replace(_) => Some((None, pair.value)),
                Edit::Remove => Some((Some(pair.key), pair.value)),
                Edit::Keep | Edit::Insert(_) => None,
            }
        });
        // SAFETY: the edits took exactly these out, each from a different entry.
        unsafe { self.retire_all(removed, pin) };
    }

    fn is_same_entry((old, new): (&Search<'_, K, V, L>, &Search<'_, K, V, L>)) -> bool {
        match (old.pair(), new.pair()) {
            (Some(old), Some(new)) => {
                old.key.is_identical(&new.key) && old.value.is_identical(&new.value)
            }
            (old, new) => old.is_none() && new.is_none(),
        }
    }
}

type StoredEdit<K, V, L> = Edit<super::Stored<K, L>, super::Stored<V, L>>;

fn assert_no_duplicate<K: Eq>(keys: &[(HashCode, &K)]) {
    let mut keys = keys.to_vec();
    keys.sort_unstable_by_key(|(hash, _)| hash.0);
    for alike in keys.chunk_by(|a, b| a.0.0 == b.0.0) {
        for (index, (_, key)) in alike.iter().enumerate() {
            let is_repeated = alike[..index].iter().any(|(_, earlier)| earlier == key);
            assert!(!is_repeated, "compute_many was given the same key twice");
        }
    }
}
