//! An ordered map as a B+tree, with an object for each node.

mod iter;
mod node;
mod reshape;

use std::borrow::Borrow;
use std::fmt;
use std::mem::needs_drop;
use std::ops::{Bound, RangeBounds};

use super::{Value, is_above, is_below};
use crate::packed::Item;
use crate::{Conflict, Obj, Section, WriteSection};
pub use iter::Iter;
use node::{Below, Draft, Height, Link, Node};
use reshape::{Path, Place};

/// A map in key order, with operations in logarithmic time.
///
/// A write copies one leaf of up to 32 entries, so writers of neighbouring keys conflict. It clones other
/// entries' keys and values only if they are small and have no destructor; the rest are shared.
pub struct TreeMap<K, V> {
    root: Link<K, V>,
}

impl<K: Value, V: Value> TreeMap<K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self {
            root: Obj::new(Draft::empty(Height::LEAF).into_node()),
        }
    }

    /// The entries in key order, from either end.
    pub fn iter<'s>(&'s self, section: &'s Section) -> Iter<'s, K, V> {
        let no_limit = None::<fn(&K) -> bool>;
        Iter::new(section.moment(), &self.root, no_limit, no_limit)
    }

    /// The number of entries, by counting them.
    pub fn len(&self, section: &Section) -> usize {
        self.iter(section).count()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self, section: &Section) -> bool {
        section.get(&self.root).keys.len() == 0
    }

    /// The entry with the lowest key.
    pub fn first_key_value<'s>(&'s self, section: &'s Section) -> Option<(&'s K, &'s V)> {
        let leaf = section.get(self.descend(section, |_| false, |_, _| ()));
        (leaf.keys.len() > 0).then(|| (leaf.keys.get(0), leaf.values().get(0)))
    }

    /// The entry with the highest key.
    pub fn last_key_value<'s>(&'s self, section: &'s Section) -> Option<(&'s K, &'s V)> {
        let leaf = section.get(self.descend(section, |_| true, |_, _| ()));
        let last = leaf.keys.len().checked_sub(1)?;
        Some((leaf.keys.get(last), leaf.values().get(last)))
    }

    /// Removes every entry.
    ///
    /// # Errors
    ///
    /// If another section is changing the map, or has since this one began.
    pub fn clear(&self, section: &WriteSection) -> Result<(), Conflict> {
        let mut unlocked = vec![&self.root];
        while let Some(object) = unlocked.pop() {
            unlocked.extend(section.lock_const(object)?.children());
        }
        section.set(&self.root, Draft::empty(Height::LEAF).into_node())
    }

    /// Goes right of every key that `is_passed`, and tells `visit` of each step. It reads no leaf but the root.
    #[inline(always)]
    fn descend<'s>(
        &'s self,
        section: &'s Section,
        is_passed: impl Fn(&K) -> bool,
        mut visit: impl FnMut(&'s Link<K, V>, usize),
    ) -> &'s Link<K, V> {
        let mut object = &self.root;
        while let node = section.get(object)
            && let Below::Children(height, children) = &node.below
        {
            let at = node.keys.partition_point(&is_passed);
            visit(object, at);
            object = &children[at];
            // The levels above are a thousandth of the tree, and stay cached.
            if *height <= Height::ABOVE_LEAVES.above() {
                object.prefetch();
            }
            if *height == Height::ABOVE_LEAVES {
                break;
            }
        }
        object
    }
}

impl<K: Value + Ord, V: Value> TreeMap<K, V> {
    /// The value for `key`.
    #[inline]
    pub fn get<'s, Q>(&'s self, section: &'s Section, key: &Q) -> Option<&'s V>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let leaf = section.get(self.leaf_for(section, key));
        Some(leaf.values().get(leaf.search(key).ok()?))
    }

    /// Whether there is an entry for `key`.
    #[inline]
    pub fn contains_key<Q>(&self, section: &Section, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.get(section, key).is_some()
    }

    /// The entries with keys in `range`, in key order from either end.
    ///
    /// ```
    /// let squares = mvrlu::collections::TreeMap::from_iter((0..10).map(|n| (n, n * n)));
    /// mvrlu::read(|s| assert_eq!(squares.range(s, ..5).next_back(), Some((&4, &16))));
    /// ```
    #[inline]
    pub fn range<'s, Q, R>(&'s self, section: &'s Section, range: R) -> Iter<'s, K, V>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        let start = |key: &K| is_below(key.borrow(), &range);
        let end = |key: &K| !is_above(key.borrow(), &range);
        let start = (!matches!(range.start_bound(), Bound::Unbounded)).then_some(start);
        let end = (!matches!(range.end_bound(), Bound::Unbounded)).then_some(end);
        Iter::new(section.moment(), &self.root, start, end)
    }

    /// Sets the value for `key`, and returns the one that it had.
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
        let leaf = self.leaf_for(section, &key);
        match section.inspect(leaf, |leaf| leaf.search(&key)) {
            Ok(index) => {
                let old = section.get(leaf).values().get(index);
                (section.lock(leaf)?.values_mut()).replace(index, Item::new(value));
                Ok(Some(old))
            }
            Err(index) => self.add(section, leaf, index, (key, value)).map(|()| None),
        }
    }

    /// Adds an entry unless there is one for `key`, and returns whether it did.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    pub fn try_insert(&self, section: &WriteSection, key: K, value: V) -> Result<bool, Conflict> {
        let leaf = self.leaf_for(section, &key);
        match section.inspect(leaf, |leaf| leaf.search(&key)) {
            Ok(_) => Ok(false),
            Err(index) => self.add(section, leaf, index, (key, value)).map(|()| true),
        }
    }

    /// Sets the value for `key` to what `make` makes of the present one, if any, and returns that.
    ///
    /// ```
    /// let words = mvrlu::collections::TreeMap::new();
    /// for word in ["to", "be", "or", "not", "to", "be"] {
    ///     mvrlu::write(|s| words.upsert(s, word, |count| count.unwrap_or(&0) + 1).map(drop));
    /// }
    /// mvrlu::read(|s| assert_eq!(words.get(s, "be"), Some(&2)));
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

    /// Lets `change` edit this section's copy of the value for `key`. Returns `None` if there is no
    /// such entry. If `change` panics, what it has done stays in the section.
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
        Q: Ord + ?Sized,
    {
        let leaf = self.leaf_for(section, key);
        let Ok(index) = section.inspect(leaf, |leaf| leaf.search(key)) else {
            return Ok(None);
        };
        Ok(Some(change(
            section.lock(leaf)?.values_mut().make_mut(index),
        )))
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
        Q: Ord + ?Sized,
    {
        let leaf = self.leaf_for(section, key);
        let Ok(index) = section.inspect(leaf, |leaf| leaf.search(key)) else {
            return Ok(None);
        };
        let old = section.get(leaf).values().get(index);
        self.take_out(section, leaf, index, key).map(|()| Some(old))
    }

    /// Removes the entry with the lowest key, and returns it.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    pub fn pop_first<'s>(
        &'s self,
        section: &'s WriteSection,
    ) -> Result<Option<(&'s K, &'s V)>, Conflict> {
        let first = self.first_key_value(section);
        (first.iter()).try_for_each(|(key, _)| self.discard(section, key))?;
        Ok(first)
    }

    /// Removes the entry with the highest key, and returns it.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert).
    pub fn pop_last<'s>(
        &'s self,
        section: &'s WriteSection,
    ) -> Result<Option<(&'s K, &'s V)>, Conflict> {
        let last = self.last_key_value(section);
        (last.iter()).try_for_each(|(key, _)| self.discard(section, key))?;
        Ok(last)
    }

    /// Removes the entries that `keep` rejects, in key order.
    ///
    /// # Errors
    ///
    /// As for [`insert`](Self::insert). The section keeps the removals that it has made until then.
    pub fn retain(
        &self,
        section: &WriteSection,
        mut keep: impl FnMut(&K, &V) -> bool,
    ) -> Result<(), Conflict> {
        let mut rejected = self.iter(section).filter(|(key, value)| !keep(key, value));
        rejected.try_for_each(|(key, _)| self.discard(section, key))
    }

    #[inline(always)]
    fn leaf_for<'s, Q: Ord + ?Sized>(&'s self, section: &'s Section, key: &Q) -> &'s Link<K, V>
    where
        K: Borrow<Q>,
    {
        self.descend(section, |it| it.borrow() <= key, |_, _| ())
    }

    fn path_to<'s, Q: Ord + ?Sized>(
        &'s self,
        section: &'s Section,
        key: &Q,
    ) -> (Path<'s, K, V>, &'s Link<K, V>)
    where
        K: Borrow<Q>,
    {
        let mut path = Path::new();
        let visit = |branch, at| path.push((branch, at));
        let leaf = self.descend(section, |it| it.borrow() <= key, visit);
        (path, leaf)
    }

    fn add(
        &self,
        section: &WriteSection,
        leaf: &Link<K, V>,
        index: usize,
        (key, value): (K, V),
    ) -> Result<(), Conflict> {
        let (key, value) = (Item::new(key), Item::new(value));
        let len = section.inspect(leaf, |leaf| leaf.keys.len());
        if len < Node::<K, V>::capacity(Height::LEAF) {
            let mut leaf = section.lock(leaf)?;
            leaf.keys.insert(index, key);
            leaf.values_mut().insert(index, value);
            return Ok(());
        }
        let (path, leaf) = self.path_to::<K>(section, &key);
        let is_last = |&(branch, at): &(&Link<K, V>, _)| at == section.get(branch).keys.len();
        let place = match index {
            0 if path.iter().all(|&(_, at)| at == 0) => Place::First,
            _ if index == len && path.iter().all(is_last) => Place::Last,
            _ => Place::Inside,
        };
        let mut draft = Draft::of(section.get(leaf));
        draft.keys.insert(index, key);
        draft.values.insert(index, value);
        reshape::replace(section, path, (leaf, draft), place)
    }

    fn discard(&self, section: &WriteSection, key: &K) -> Result<(), Conflict> {
        let leaf = self.leaf_for(section, key);
        let found = section.inspect(leaf, |leaf| leaf.search(key));
        found.map_or(Ok(()), |index| self.take_out(section, leaf, index, key))
    }

    fn take_out<Q: Ord + ?Sized>(
        &self,
        section: &WriteSection,
        leaf: &Link<K, V>,
        index: usize,
        key: &Q,
    ) -> Result<(), Conflict>
    where
        K: Borrow<Q>,
    {
        // A leaf's first key may be a branch's too, and would outlive its entry there.
        let is_separator = needs_drop::<K>()
            && index == 0
            && (self.separator_at(section, key))
                .map(|(branch, _)| section.lock_const(branch))
                .transpose()?
                .is_some();
        self.take_out_of_leaf(section, leaf, index, key)?;
        if is_separator && let Some((branch, at)) = self.separator_at(section, key) {
            let next = section.inspect(self.leaf_for(section, key), |leaf| leaf.keys.item(0));
            let _replaced = section.lock(branch)?.keys.replace(at, next);
        }
        Ok(())
    }

    fn separator_at<'s, Q: Ord + ?Sized>(
        &'s self,
        section: &'s Section,
        key: &Q,
    ) -> Option<(&'s Link<K, V>, usize)>
    where
        K: Borrow<Q>,
    {
        let mut steps_up = self.path_to(section, key).0.into_iter().rev();
        let (branch, at) = steps_up.find_map(|(branch, at)| Some((branch, at.checked_sub(1)?)))?;
        let separator = section.get(branch).keys.get(at);
        separator.borrow().cmp(key).is_eq().then_some((branch, at))
    }

    fn take_out_of_leaf<Q: Ord + ?Sized>(
        &self,
        section: &WriteSection,
        leaf: &Link<K, V>,
        index: usize,
        key: &Q,
    ) -> Result<(), Conflict>
    where
        K: Borrow<Q>,
    {
        let len = section.inspect(leaf, |leaf| leaf.keys.len());
        if len > Node::<K, V>::least(Height::LEAF) || leaf.ptr_eq(&self.root) {
            let mut leaf = section.lock(leaf)?;
            let removed = (leaf.keys.remove(index), leaf.values_mut().remove(index));
            drop((leaf, removed));
            return Ok(());
        }
        let (path, leaf) = self.path_to(section, key);
        let mut draft = Draft::of(section.get(leaf));
        drop((draft.keys.remove(index), draft.values.remove(index)));
        reshape::replace(section, path, (leaf, draft), Place::Inside)
    }
}

impl<K: Value, V: Value> Default for TreeMap<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

/// Commits each entry by itself, so the sections that are open do not see it.
impl<K: Value + Ord, V: Value> Extend<(K, V)> for TreeMap<K, V> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            crate::write(|section| self.insert(section, key.clone(), value.clone()).map(drop));
        }
    }
}

/// Every snapshot sees the entries, as it sees the value of a new object.
impl<K: Value + Ord, V: Value> FromIterator<(K, V)> for TreeMap<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut entries = Vec::from_iter(entries);
        entries.sort_by(|one, other| one.0.cmp(&other.0));
        entries.dedup_by(|later, first| {
            let is_repeat = later.0.cmp(&first.0).is_eq();
            if is_repeat {
                std::mem::swap(&mut later.1, &mut first.1);
            }
            is_repeat
        });
        Self {
            root: reshape::build(entries),
        }
    }
}

/// Shows a snapshot of its own.
impl<K: Value + fmt::Debug, V: Value + fmt::Debug> fmt::Debug for TreeMap<K, V> {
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

    /// Returns the height, which all children have to share.
    fn check(section: &Section, link: &Link<u8, u8>, is_root: bool) -> u8 {
        let node = section.get(link);
        let Below::Children(height, children) = &node.below else {
            assert!(node.keys.len() == node.values().len() && (is_root || node.keys.len() > 0));
            return 0;
        };
        assert!(children.len() >= 2 && children.len() == node.keys.len() + 1);
        assert!((children.iter()).all(|child| check(section, child, false) + 1 == height.0));
        height.0
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        /// Nodes are narrow here, so trees are deep.
        #[test]
        fn runs_of_insertions_and_removals_keep_the_shape(
            first in prop::collection::vec(any::<(u8, u8)>(), 0..200),
            runs in prop::collection::vec(any::<(u8, i8, u8, bool)>(), 0..20),
        ) {
            let (map, mut model) = (TreeMap::from_iter(first.clone()), BTreeMap::from_iter(first));
            for (start, stride, len, adds) in runs {
                let section = WriteSection::begin();
                let (before, model_before) = (map.iter(&section), model.clone());
                for key in (0..len).map(|step| start.wrapping_add(step.wrapping_mul((stride % 4) as u8))) {
                    match adds {
                        true => assert_eq!(map.insert(&section, key, len)?, model.insert(key, len).as_ref()),
                        false => assert_eq!(map.remove(&section, &key)?, model.remove(&key).as_ref()),
                    }
                }
                check(&section, &map.root, true);
                let range = start.min(len)..=start.max(len);
                assert!(map.range(&section, range.clone()).rev().eq(model.range(range).rev()));
                assert!(map.iter(&section).eq(&model) && before.eq(&model_before));
                section.commit();
            }
        }
    }
}
