//! An ordered map as a treap: a search tree by key, and a heap by random priority.
//!
//! Its shape is that of random insertions, whatever their order. A change splits or merges one path
//! from the top down, two nodes on average, and rebalances nothing above it, so writers seldom meet.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::iter::FusedIterator;
use std::ops::RangeBounds;

use super::{Value, is_above, is_below};
use crate::{Conflict, Locked, Obj, Section, WriteSection};

type Link<K, V> = Option<Obj<Node<K, V>>>;
/// Nodes from the top down, each with the side on which the path goes on.
type Path<'s, K, V> = Vec<(&'s Obj<Node<K, V>>, Side)>;

/// A map in key order, with operations in expected logarithmic time.
///
/// A write clones the keys and values of the few nodes that it relinks; put large ones in an `Arc`.
pub struct TreeMap<K, V> {
    root: Obj<Link<K, V>>,
}

#[derive(Clone)]
struct Node<K, V> {
    key: K,
    children: [Link<K, V>; 2],
    priority: u64,
    value: V,
}

#[derive(Clone, Copy)]
enum Side {
    Left,
    Right,
}

/// A link, and the node that holds it unless it is the root.
struct Position<'s, K, V> {
    parent: Option<(&'s Obj<Node<K, V>>, Side)>,
    link: &'s Link<K, V>,
}

/// The entries of a [`TreeMap`] in a snapshot, in key order.
pub struct Iter<'s, K, V> {
    section: &'s Section,
    /// Nodes that come before their right subtrees, the next one last.
    ahead: Vec<&'s Node<K, V>>,
}

impl<K, V> Node<K, V> {
    #[inline]
    fn child(&self, side: Side) -> &Link<K, V> {
        &self.children[side as usize]
    }

    #[inline]
    fn side_for<Q: Ord + ?Sized>(&self, key: &Q) -> Option<Side>
    where
        K: Borrow<Q>,
    {
        match key.cmp(self.key.borrow()) {
            Ordering::Less => Some(Side::Left),
            Ordering::Equal => None,
            Ordering::Greater => Some(Side::Right),
        }
    }
}

impl<K: Value, V: Value> TreeMap<K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self {
            root: Obj::new(None),
        }
    }

    /// The entries in key order.
    pub fn iter<'s>(&'s self, section: &'s Section) -> Iter<'s, K, V> {
        self.iter_after(section, |_| false)
    }

    /// The number of entries, by counting them.
    pub fn len(&self, section: &Section) -> usize {
        self.iter(section).count()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self, section: &Section) -> bool {
        section.get(&self.root).is_none()
    }

    /// The entry with the lowest key.
    pub fn first_key_value<'s>(&'s self, section: &'s Section) -> Option<(&'s K, &'s V)> {
        self.outermost(section, Side::Left)
    }

    /// The entry with the highest key.
    pub fn last_key_value<'s>(&'s self, section: &'s Section) -> Option<(&'s K, &'s V)> {
        self.outermost(section, Side::Right)
    }

    /// Removes every entry.
    ///
    /// # Errors
    ///
    /// If another section is changing the map, or has since this one began.
    pub fn clear(&self, section: &WriteSection) -> Result<(), Conflict> {
        let mut unlocked = Vec::from_iter(section.get(&self.root));
        while let Some(object) = unlocked.pop() {
            unlocked.extend(section.lock_const(object)?.children.iter().flatten());
        }
        *section.lock(&self.root)? = None;
        Ok(())
    }

    fn outermost<'s>(&'s self, section: &'s Section, side: Side) -> Option<(&'s K, &'s V)> {
        let (object, _) = self.descend(section, |_| Some(side)).parent?;
        let node = section.get(object);
        Some((&node.key, &node.value))
    }

    fn iter_after<'s>(
        &'s self,
        section: &'s Section,
        is_skipped: impl Fn(&K) -> bool,
    ) -> Iter<'s, K, V> {
        let mut ahead = Vec::new();
        self.descend(section, |node| {
            if is_skipped(&node.key) {
                return Some(Side::Right);
            }
            ahead.push(node);
            Some(Side::Left)
        });
        Iter { section, ahead }
    }

    /// Goes down until `steer` says to stop, or a link is empty.
    #[inline]
    fn descend<'s>(
        &'s self,
        section: &'s Section,
        mut steer: impl FnMut(&'s Node<K, V>) -> Option<Side>,
    ) -> Position<'s, K, V> {
        let mut at = Position {
            parent: None,
            link: section.get(&self.root),
        };
        while let Some(object) = at.link {
            let node = section.get(object);
            let Some(side) = steer(node) else { break };
            at = Position {
                parent: Some((object, side)),
                link: node.child(side),
            };
        }
        at
    }

    /// Locks the link at `at` and all of `path`, and only then lets `rewire` give the link its new
    /// subtree. A conflict or a panic therefore finds nothing half done.
    fn restructure<'s>(
        &self,
        section: &'s WriteSection,
        at: &Position<'_, K, V>,
        path: &Path<'_, K, V>,
        rewire: impl FnOnce(&mut [Locked<'s, Node<K, V>>]) -> Link<K, V>,
    ) -> Result<(), Conflict> {
        let nodes = path.iter().map(|(object, _)| section.lock(object));
        let mut nodes = nodes.collect::<Result<Vec<_>, _>>()?;
        match at.parent {
            Some((parent, side)) => {
                let mut parent = section.lock(parent)?;
                parent.children[side as usize] = rewire(&mut nodes);
            }
            None => {
                let mut root = section.lock(&self.root)?;
                *root = rewire(&mut nodes);
            }
        }
        Ok(())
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
        let object = self
            .descend(section, |node| node.side_for(key))
            .link
            .as_ref()?;
        Some(&section.get(object).value)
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

    /// The entries with keys in `range`, in key order.
    pub fn range<'s, Q, R>(
        &'s self,
        section: &'s Section,
        range: R,
    ) -> impl Iterator<Item = (&'s K, &'s V)>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        let from_start = self.iter_after(section, |key| is_below(key.borrow(), &range));
        from_start.take_while(move |&(key, _)| !is_above(key.borrow(), &range))
    }

    /// Sets the value for `key`, and returns the one that it had.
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
        let priority = RandomState::new().hash_one(());
        let at = self.descend(section, |node| {
            node.side_for(&key).filter(|_| node.priority > priority)
        });
        let (mut path, mut link) = (Path::new(), at.link);
        while let Some(object) = link {
            let node = section.get(object);
            let Some(side) = node.side_for(&key) else {
                section.lock(object)?.value = value;
                return Ok(Some(&node.value));
            };
            path.push((object, side));
            link = node.child(side);
        }
        self.restructure(section, &at, &path, |nodes| {
            // Deals the path to the two sides of the new node, from the bottom up.
            let mut children = [None, None];
            for (node, &(object, side)) in nodes.iter_mut().zip(&path).rev() {
                let half = &mut children[1 - side as usize];
                node.children[side as usize] = half.replace(object.clone());
            }
            Some(Obj::new(Node {
                key,
                children,
                priority,
                value,
            }))
        })?;
        Ok(None)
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
        let found = self
            .descend(section, |node| node.side_for(key))
            .link
            .as_ref();
        found
            .map(|object| Ok(change(&mut section.lock(object)?.value)))
            .transpose()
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
        let at = self.descend(section, |node| node.side_for(key));
        let Some(object) = at.link else {
            return Ok(None);
        };
        let removed = section.lock_const(object)?;
        // Merges the facing edges of its two subtrees, by priority.
        let (mut path, [mut left, mut right]) = (Path::new(), removed.children.each_ref());
        while let (Some(lower), Some(higher)) = (left, right) {
            let (lower_node, higher_node) = (section.get(lower), section.get(higher));
            if lower_node.priority > higher_node.priority {
                path.push((lower, Side::Right));
                left = lower_node.child(Side::Right);
            } else {
                path.push((higher, Side::Left));
                right = higher_node.child(Side::Left);
            }
        }
        self.restructure(section, &at, &path, |nodes| {
            let mut subtree = left.as_ref().or(right.as_ref()).cloned();
            for (node, &(object, side)) in nodes.iter_mut().zip(&path).rev() {
                node.children[side as usize] = subtree.replace(object.clone());
            }
            subtree
        })?;
        Ok(Some(&removed.value))
    }
}

impl<'s, K, V> Iterator for Iter<'s, K, V> {
    type Item = (&'s K, &'s V);

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.ahead.pop()?;
        let mut link = next.child(Side::Right);
        while let Some(object) = link {
            let node = self.section.get(object);
            self.ahead.push(node);
            link = node.child(Side::Left);
        }
        Some((&next.key, &next.value))
    }
}

impl<K, V> FusedIterator for Iter<'_, K, V> {}

impl<K, V> fmt::Debug for Iter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

impl<K: Value, V: Value> Default for TreeMap<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

/// Commits each entry by itself.
impl<K: Value + Ord, V: Value> Extend<(K, V)> for TreeMap<K, V> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            crate::write(|section| self.insert(section, key.clone(), value.clone()).map(drop));
        }
    }
}

impl<K: Value + Ord, V: Value> FromIterator<(K, V)> for TreeMap<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::new();
        map.extend(entries);
        map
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
    use super::*;

    fn height(section: &Section, link: &Link<u32, ()>) -> u32 {
        let below = |object| section.get::<Node<_, _>>(object).children.iter();
        let heights = link
            .iter()
            .flat_map(below)
            .map(|child| 1 + height(section, child));
        heights.max().unwrap_or(0)
    }

    #[test]
    fn sorted_input_leaves_the_tree_shallow() {
        let map = TreeMap::from_iter((0..50_000).map(|key| (key, ())));
        for key in 0..25_000 {
            crate::write(|section| map.remove(section, &key).map(drop));
        }
        // About 35 is expected, and 70 has no practical chance.
        assert!(crate::read(|section| height(section, section.get(&map.root))) < 70);
    }
}
