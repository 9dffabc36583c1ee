//! An ordered map as a B-tree that is balanced from the top down.
#![forbid(unsafe_code)]

mod node;

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt;
use std::ops::{Bound, ControlFlow, RangeBounds};

use sync_core::prefetch;

use crate::{Options, ReadLink, Tree};
use node::{LINKS, Node, node, pop_last, refill_child, split_child};

/// A map in key order. Every operation is atomic. Those on one key take logarithmic time,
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
pub struct TreeMap<K, V>(Tree<Node<K, V>, LINKS>);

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
        let mut visit = |key: &K, value: &V| {
            visit(key, value);
            ControlFlow::<()>::Continue(())
        };
        let _ = walk(self.0.read().link(), [None; 2], &mut visit);
    }

    /// A copy of the entry with the lowest key.
    pub fn first_key_value(&self) -> Option<(K, V)>
    where
        K: Clone,
        V: Clone,
    {
        self.outermost(|_| 0)
    }

    /// A copy of the entry with the highest key.
    pub fn last_key_value(&self) -> Option<(K, V)>
    where
        K: Clone,
        V: Clone,
    {
        self.outermost(|count| count - 1)
    }

    /// Removes every entry. Their destructors run under a cursor.
    pub fn clear(&self) {
        drop(self.0.enter().link().take());
    }

    /// `choose` picks one of so many links or entries.
    fn outermost(&self, choose: impl Fn(usize) -> usize) -> Option<(K, V)>
    where
        K: Clone,
        V: Clone,
    {
        let mut at = self.0.read();
        while let Some(branch) = at.get().filter(|node| !node.is_leaf) {
            at.descend(choose(branch.len() + 1));
        }
        let (leaf, index) = at.get().map(|leaf| (leaf, choose(leaf.len())))?;
        Some((leaf.keys[index].clone(), leaf.values[index].clone()))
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
        loop {
            let node = fetched(at.get()?);
            match node.search(key) {
                Ok(index) => return Some(look(&node.values[index])),
                Err(_) if node.is_leaf => return None,
                Err(link) => at.descend(link),
            }
        }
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
        let (start, end) = (range.start_bound(), range.end_bound());
        let is_before_start = |key: &K| !(start, Bound::Unbounded).contains(key.borrow());
        let is_before_end = |key: &K| (Bound::Unbounded, end).contains(key.borrow());
        let limits: Limits<K> = [
            (start != Bound::Unbounded).then_some(&is_before_start),
            (end != Bound::Unbounded).then_some(&is_before_end),
        ];
        let mut at = self.0.read();
        while let Some(branch) = at.get().map(fetched).filter(|node| !node.is_leaf)
            && let [first, last] = places(branch, limits)
            && first >= last
        {
            at.descend(first);
        }
        walk(at.link(), limits, &mut visit)
    }

    /// Sets the value for `key`, and returns the one that it had.
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        let mut at = self.0.enter();
        match at.get() {
            None => {
                let mut leaf = Node::empty(true);
                leaf.insert(0, (key, value));
                at.insert(leaf);
                return None;
            }
            Some(root) if root.is_full() => {
                at.insert(Node::empty(false));
                split_child(&mut at.link(), 0);
            }
            Some(_) => {}
        }
        loop {
            let mut link = at.link();
            let here = node(&mut link);
            match here.search(&key) {
                Ok(index) => return Some(std::mem::replace(&mut here.values[index], value)),
                Err(index) if here.is_leaf => {
                    here.insert(index, (key, value));
                    return None;
                }
                Err(child) if fetched(node(&mut link.child(child))).is_full() => {
                    split_child(&mut link, child);
                    let here = node(&mut link);
                    match key.cmp(&here.keys[child]) {
                        Ordering::Equal => {
                            return Some(std::mem::replace(&mut here.values[child], value));
                        }
                        order => at.descend(child + usize::from(order.is_gt())),
                    }
                }
                Err(child) => at.descend(child),
            }
        }
    }

    /// Lets `change` edit the value for `key` in place. Returns `None` if there is no such entry.
    #[inline]
    pub fn update<Q, R>(&self, key: &Q, change: impl FnOnce(&mut V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut at = self.0.enter();
        loop {
            let node = at.get_mut()?;
            match fetched(node).search(key) {
                Ok(index) => return Some(change(&mut node.values[index])),
                Err(_) if node.is_leaf => return None,
                Err(link) => at.descend(link),
            }
        }
    }

    /// Removes the entry for `key`, and returns the value that it had.
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        // The key is dropped after the cursor.
        self.remove_entry(key).map(|(_, value)| value)
    }

    fn remove_entry<Q>(&self, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut at = self.0.enter();
        loop {
            let mut link = at.link();
            let here = link.get_mut()?;
            let found @ (Ok(index) | Err(index)) = here.search(key);
            if here.is_leaf {
                let (removed, is_last) = (here.remove(found.ok()?), here.len() == 0);
                if is_last {
                    link.unlink();
                }
                return Some(removed);
            }
            fetched(node(&mut link.child(index)));
            match (refill_child(&mut link, index), found) {
                (true, _) => {}
                (false, Ok(_)) => {
                    let predecessor = pop_last(link.child(index));
                    return Some(node(&mut link).replace(index, predecessor));
                }
                (false, Err(_)) => at.descend(index),
            }
        }
    }
}

/// For the start and the end of a range: which keys lie before it, unless it is unbounded.
type Limits<'l, K> = [Option<&'l dyn Fn(&K) -> bool>; 2];

/// Asks for all of a node's lines at once.
#[inline(always)]
fn fetched<K, V>(node: &Node<K, V>) -> &Node<K, V> {
    prefetch(node);
    node
}

/// The first entry in a range, and the first after it.
#[inline]
fn places<K, V>(node: &Node<K, V>, [start, end]: Limits<K>) -> [usize; 2] {
    let place = |limit: Option<_>| Some(node.keys.partition_point(limit?));
    [place(start).unwrap_or(0), place(end).unwrap_or(node.len())]
}

/// Visits the entries of a subtree that lie in a range, in order.
fn walk<K, V, B>(
    link: ReadLink<Node<K, V>, LINKS>,
    limits @ [start, end]: Limits<K>,
    visit: &mut impl FnMut(&K, &V) -> ControlFlow<B>,
) -> ControlFlow<B> {
    let Some(node) = link.get().map(fetched) else {
        return ControlFlow::Continue(());
    };
    let [first, last] = places(node, limits);
    if node.is_leaf {
        let mut entries = node.keys.iter().zip(&*node.values).take(last).skip(first);
        return entries.try_for_each(|(key, value)| visit(key, value));
    }
    for index in first..=last {
        if index < last {
            link.child(index + 1).get().map(fetched);
        }
        let limits = [
            start.filter(|_| index == first),
            end.filter(|_| index == last),
        ];
        walk(link.child(index), limits, visit)?;
        if index < last {
            visit(&node.keys[index], &node.values[index])?;
        }
    }
    ControlFlow::Continue(())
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
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// All children have to share one.
    fn height<K, V>(link: ReadLink<Node<K, V>, LINKS>) -> u32 {
        let Some(node) = link.get() else { return 0 };
        let heights: [_; LINKS] = std::array::from_fn(|child| height(link.child(child)));
        let (used, unused) = heights.split_at(node.len() + 1);
        assert!(node.len() > 0 && node.len() == node.values.len());
        assert!(used.iter().all(|&it| it == used[0]) && unused.iter().all(|&it| it == 0));
        assert_eq!(node.is_leaf, used[0] == 0);
        1 + used[0]
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        /// Nodes are narrow here, so trees are deep. The keys lie in them, and the values do not.
        #[test]
        fn runs_of_insertions_and_removals_keep_the_shape(runs in prop::collection::vec(any::<(u8, i8, u8, bool)>(), 0..20)) {
            let (map, mut model) = (TreeMap::new(), BTreeMap::new());
            for (start, stride, len, adds) in runs {
                for key in (0..len).map(|step| start.wrapping_add(step.wrapping_mul((stride % 4) as u8))) {
                    match adds {
                        true => assert_eq!(map.insert(key, len.to_string()), model.insert(key, len.to_string())),
                        false => assert_eq!(map.remove(&key), model.remove(&key)),
                    }
                }
                assert!(height(map.0.read().link()) <= 8);
                let (range, mut found) = (start.min(len)..start.max(len), Vec::new());
                let _ = map.visit_range(range.clone(), |key, _| {
                    found.push(*key);
                    ControlFlow::<()>::Continue(())
                });
                assert!(found.iter().eq(model.range(range).map(|(key, _)| key)));
                assert_eq!(format!("{map:?}"), format!("{model:?}"));
            }
        }
    }
}
