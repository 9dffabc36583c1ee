//! An ordered map as a treap, which balances from the top down and so never has to go back up.
#![forbid(unsafe_code)]

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::ops::{Bound, ControlFlow, RangeBounds};

use crate::{Cursor, Link, Options, ReadCursor, ReadLink, Tree};

const LEFT: usize = 0;
const RIGHT: usize = 1;

/// A map in key order. Every operation is atomic. Those on one key take expected logarithmic time,
/// whatever the order of insertion.
///
/// Closures, and the keys' `Ord` and `Clone`, run under a cursor: they hold up the threads behind,
/// and panic if they use this map. A panic in one leaves the map whole.
///
/// ```
/// use std::ops::ControlFlow;
///
/// let ages = sbs::TreeMap::from_iter([("ada", 36), ("alan", 41), ("grace", 85)]);
/// ages.update("ada", |age| *age += 1);
///
/// let mut total = 0;
/// let _ = ages.visit_range("a".."b", |_, age| {
///     total += age;
///     ControlFlow::<()>::Continue(())
/// });
/// assert_eq!(total, 78);
/// ```
pub struct TreeMap<K, V>(Tree<Entry<K, V>, 2>);

struct Entry<K, V> {
    key: K,
    /// Random, and no lower than any below it.
    priority: u32,
    value: V,
}

impl<K, V> Entry<K, V> {
    /// The child to go to for `key`, unless it is this entry's.
    #[inline(always)]
    fn side_for<Q: Ord + ?Sized>(&self, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
    {
        let order = key.cmp(self.key.borrow());
        (order != Ordering::Equal).then_some(usize::from(order == Ordering::Greater))
    }
}

impl<K, V> TreeMap<K, V> {
    /// An empty map with the default [`Options`].
    pub fn new() -> Self {
        Self(Tree::new())
    }

    /// An empty map with these optimizations.
    pub fn with_options(options: Options) -> Self {
        Self(Tree::with_options(options))
    }

    /// The number of entries, by counting them while every other operation waits.
    pub fn len(&self) -> usize {
        let mut len = 0;
        self.for_each(|_, _| len += 1);
        len
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.0.read().get().is_none()
    }

    /// Shows every entry in key order, while every other operation waits.
    pub fn for_each(&self, mut visit: impl FnMut(&K, &V)) {
        let visit = |entry: &Entry<K, V>| {
            visit(&entry.key, &entry.value);
            ControlFlow::<()>::Continue(())
        };
        let _ = walk(self.0.read().link(), |_| false, visit);
    }

    /// A copy of the entry with the lowest key.
    pub fn first_key_value(&self) -> Option<(K, V)>
    where
        K: Clone,
        V: Clone,
    {
        self.outermost(LEFT)
            .get()
            .map(|entry| (entry.key.clone(), entry.value.clone()))
    }

    /// A copy of the entry with the highest key.
    pub fn last_key_value(&self) -> Option<(K, V)>
    where
        K: Clone,
        V: Clone,
    {
        self.outermost(RIGHT)
            .get()
            .map(|entry| (entry.key.clone(), entry.value.clone()))
    }

    /// Removes every entry. Their destructors run under a cursor.
    pub fn clear(&self) {
        drop(self.0.enter().link().take());
    }

    fn outermost(&self, side: usize) -> ReadCursor<'_, Entry<K, V>, 2> {
        let mut at = self.0.read();
        while at.get().is_some() && at.link().child(side).get().is_some() {
            at.descend(side);
        }
        at
    }
}

impl<K: Ord, V> TreeMap<K, V> {
    /// A copy of the value for `key`.
    #[inline]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        V: Clone,
    {
        self.get_with(key, V::clone)
    }

    /// Shows `look` the value for `key`, if there is one.
    #[inline]
    pub fn get_with<Q, R>(&self, key: &Q, look: impl FnOnce(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut at = self.0.read();
        while let Some(side) = at.get()?.side_for(key) {
            at.descend(side);
        }
        at.get().map(|entry| look(&entry.value))
    }

    /// Whether there is an entry for `key`.
    #[inline]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.get_with(key, |_| ()).is_some()
    }

    /// Shows the entries in `range` in key order, until `visit` breaks. Writers wait at the smallest
    /// subtree that holds the whole range; if that is the whole map, readers wait too.
    pub fn visit_range<Q, B>(
        &self,
        range: impl RangeBounds<Q>,
        mut visit: impl FnMut(&K, &V) -> ControlFlow<B>,
    ) -> ControlFlow<B>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let is_below = |entry: &Entry<K, V>| {
            !(range.start_bound(), Bound::Unbounded).contains(entry.key.borrow())
        };
        let is_above = |entry: &Entry<K, V>| {
            !(Bound::Unbounded, range.end_bound()).contains(entry.key.borrow())
        };
        let mut at = self.0.read();
        while let Some(entry) = at.get().filter(|entry| is_below(entry) || is_above(entry)) {
            at.descend(if is_below(entry) { RIGHT } else { LEFT });
        }
        let flow = walk(at.link(), is_below, |entry| match is_above(entry) {
            true => ControlFlow::Break(None),
            false => visit(&entry.key, &entry.value).map_break(Some),
        });
        flow.break_value()
            .flatten()
            .map_or(ControlFlow::Continue(()), ControlFlow::Break)
    }

    /// Sets the value for `key`, and returns the one that it had.
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        let (priority, mut at) = (RandomState::new().hash_one(()) as u32, self.0.enter());
        while let Some(side) = at
            .get()
            .filter(|entry| entry.priority > priority)
            .and_then(|entry| entry.side_for(&key))
        {
            at.descend(side);
        }
        // Every comparison comes before the first change.
        let (mut below, mut sides) = (at.link(), Vec::new());
        while let Some(entry) = below.get_mut() {
            let Some(side) = entry.side_for(&key) else {
                return Some(std::mem::replace(&mut entry.value, value));
            };
            sides.push(side);
            below = below.into_child(side);
        }
        split(
            at.link(),
            Entry {
                key,
                priority,
                value,
            },
            sides,
        );
        None
    }

    /// Lets `change` edit the value for `key` in place. Returns `None` if there is no such entry.
    #[inline]
    pub fn update<Q, R>(&self, key: &Q, change: impl FnOnce(&mut V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.seek(key)
            .get_mut()
            .map(|entry| change(&mut entry.value))
    }

    /// Removes the entry for `key`, and returns the value that it had.
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let removed = merge(self.seek(key).link());
        removed.map(|entry| entry.value)
    }

    #[inline]
    fn seek<Q>(&self, key: &Q) -> Cursor<'_, Entry<K, V>, 2>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut at = self.0.enter();
        while let Some(side) = at.get().and_then(|entry| entry.side_for(key)) {
            at.descend(side);
        }
        at
    }
}

/// Puts `entry` at `link`, and deals the nodes on its search path, which goes to `sides`, to its own
/// two sides.
fn split<K, V>(mut link: Link<Entry<K, V>, 2>, entry: Entry<K, V>, sides: Vec<usize>) {
    let mut rest = link.take();
    link.insert(entry);
    if sides.is_empty() {
        return;
    }
    let (_, [mut lower, mut higher]) = link.into_parts().expect("it has just been inserted");
    for side in sides {
        if side == RIGHT {
            lower.replace_subtree(rest);
            lower = lower.into_child(RIGHT);
            rest = lower.take();
        } else {
            higher.replace_subtree(rest);
            higher = higher.into_child(LEFT);
            rest = higher.take();
        }
    }
}

/// Takes the entry at `link` out, and merges the facing edges of its two subtrees by priority.
fn merge<K, V>(mut link: Link<Entry<K, V>, 2>) -> Option<Entry<K, V>> {
    let (removed, [mut lower, mut higher]) = link.take().into_parts()?;
    while let (Some(low), Some(high)) = (lower.get(), higher.get()) {
        if low.priority > high.priority {
            link.replace_subtree(lower);
            link = link.into_child(RIGHT);
            lower = link.take();
        } else {
            link.replace_subtree(higher);
            link = link.into_child(LEFT);
            higher = link.take();
        }
    }
    link.replace_subtree(if lower.get().is_some() { lower } else { higher });
    Some(removed)
}

/// Visits a subtree in order, from the first entry that is not skipped.
fn walk<T, B>(
    mut link: ReadLink<T, 2>,
    is_skipped: impl Fn(&T) -> bool,
    mut visit: impl FnMut(&T) -> ControlFlow<B>,
) -> ControlFlow<B> {
    let (mut ahead, mut has_started) = (Vec::new(), false);
    loop {
        while let Some(entry) = link.get() {
            if !has_started && is_skipped(entry) {
                link = link.child(RIGHT);
            } else {
                ahead.push((entry, link));
                link = link.child(LEFT);
            }
        }
        let Some((entry, above)) = ahead.pop() else {
            return ControlFlow::Continue(());
        };
        visit(entry)?;
        (link, has_started) = (above.child(RIGHT), true);
    }
}

impl<K, V> Default for TreeMap<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: Ord, V> Extend<(K, V)> for TreeMap<K, V> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}

impl<K: Ord, V> FromIterator<(K, V)> for TreeMap<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::new();
        map.extend(entries);
        map
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for TreeMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut map = f.debug_map();
        self.for_each(|key, value| _ = map.entry(key, value));
        map.finish()
    }
}

#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests {
    use super::*;

    fn height<T>(link: ReadLink<T, 2>) -> u32 {
        link.get().map_or(0, |_| {
            1 + height(link.child(LEFT)).max(height(link.child(RIGHT)))
        })
    }

    #[test]
    fn a_million_sorted_keys_leave_the_tree_shallow() {
        let map = TreeMap::from_iter((0..1_000_000).map(|key| (key, ())));
        (0..100_000).for_each(|key| assert!(map.remove(&key).is_some()));
        // About 50 is expected, as for random keys, and 90 has no practical chance.
        assert!(height(map.0.read().link()) < 90);
    }
}
