//! Walking a tree from both ends.

use std::collections::VecDeque;
use std::fmt;
use std::iter::FusedIterator;
use std::ops::Range;

use super::node::{Below, Link, Node};
use crate::section::Moment;

/// The entries of a [`TreeMap`](super::TreeMap) in a snapshot, in key order from either end.
pub struct Iter<'s, K, V> {
    moment: Moment<'s>,
    front: Stretch<'s, K, V>,
    /// Whole subtrees, in order.
    between: VecDeque<&'s [Link<K, V>]>,
    back: Stretch<'s, K, V>,
}

/// Entries of one leaf.
struct Stretch<'s, K, V> {
    leaf: &'s Node<K, V>,
    indices: Range<usize>,
}

/// Which of a node's keys lie before one end of a range.
pub(super) trait Limit<K> {
    /// `None` if the range has no such end.
    fn place_in<V>(&self, node: &Node<K, V>) -> Option<usize>;
}

impl<K, F: Fn(&K) -> bool> Limit<K> for Option<F> {
    #[inline]
    fn place_in<V>(&self, node: &Node<K, V>) -> Option<usize> {
        Some(node.keys.partition_point(self.as_ref()?))
    }
}

impl<'s, K, V> Stretch<'s, K, V> {
    #[inline]
    fn of(leaf: &'s Node<K, V>, indices: Range<usize>) -> Self {
        Self { leaf, indices }
    }

    #[inline(always)]
    fn entry(&self, index: usize) -> (&'s K, &'s V) {
        (self.leaf.keys.get(index), self.leaf.values().get(index))
    }
}

impl<'s, K, V> Iter<'s, K, V> {
    /// The entries from `start` up to `end`.
    #[inline]
    pub(super) fn new(
        moment: Moment<'s>,
        root: &'s Link<K, V>,
        start: impl Limit<K>,
        end: impl Limit<K>,
    ) -> Self {
        let mut node = moment.get(root);
        let mut iter = Self {
            moment,
            front: Stretch::of(node, 0..0),
            between: VecDeque::new(),
            back: Stretch::of(node, 0..0),
        };
        let enter = |child: &'s Link<K, V>| {
            child.prefetch();
            moment.get(child)
        };
        // Down to where the two ends part.
        let (first, last) = loop {
            let (first, last) = (start.place_in(node), end.place_in(node));
            let both = first.unwrap_or(0)..last.unwrap_or(node.keys.len());
            match node.children() {
                [] => {
                    iter.front = Stretch::of(node, both);
                    return iter;
                }
                _ if both.start > both.end => return iter,
                children if both.is_empty() => node = enter(&children[both.start]),
                _ => break (first, last),
            }
        };
        let children = node.children();
        let whole = first.map_or(0, |first| first + 1)..last.unwrap_or(children.len());
        iter.between = VecDeque::with_capacity(8);
        iter.between.push_back(&children[whole]);
        let mut next = first.map(|first| &children[first]);
        while let Some(node) = next.map(enter) {
            let at = start.place_in(node).unwrap_or(0);
            next = node.children().get(at);
            match next {
                Some(_) => iter.between.push_front(&node.children()[at + 1..]),
                None => iter.front = Stretch::of(node, at..node.keys.len()),
            }
        }
        let mut next = last.map(|last| &children[last]);
        while let Some(node) = next.map(enter) {
            let at = end.place_in(node).unwrap_or(0);
            next = node.children().get(at);
            match next {
                Some(_) => iter.between.push_back(&node.children()[..at]),
                None => iter.back = Stretch::of(node, 0..at),
            }
        }
        iter
    }

    /// Moves the front on to another leaf. `None` if there is none.
    fn advance(&mut self) -> Option<()> {
        while let Some(subtrees) = self.between.front_mut() {
            let Some(next) = subtrees.split_off_first() else {
                self.between.pop_front();
                continue;
            };
            next.prefetch();
            subtrees.iter().take(2).for_each(Link::prefetch);
            let node = self.moment.get(next);
            match &node.below {
                Below::Children(_, children) => self.between.push_front(children),
                Below::Values(values) => {
                    self.front = Stretch::of(node, 0..values.len());
                    return Some(());
                }
            }
        }
        std::mem::swap(&mut self.front, &mut self.back);
        (!self.front.indices.is_empty()).then_some(())
    }

    /// The same for the back.
    fn retreat(&mut self) -> Option<()> {
        while let Some(subtrees) = self.between.back_mut() {
            let Some(next) = subtrees.split_off_last() else {
                self.between.pop_back();
                continue;
            };
            next.prefetch();
            subtrees.iter().rev().take(2).for_each(Link::prefetch);
            let node = self.moment.get(next);
            match &node.below {
                Below::Children(_, children) => self.between.push_back(children),
                Below::Values(values) => {
                    self.back = Stretch::of(node, 0..values.len());
                    return Some(());
                }
            }
        }
        std::mem::swap(&mut self.front, &mut self.back);
        (!self.back.indices.is_empty()).then_some(())
    }
}

impl<'s, K, V> Iterator for Iter<'s, K, V> {
    type Item = (&'s K, &'s V);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.front.indices.next() {
                Some(index) => return Some(self.front.entry(index)),
                None => self.advance()?,
            }
        }
    }

    fn count(mut self) -> usize {
        let mut count = std::mem::take(&mut self.front.indices).len();
        while self.advance().is_some() {
            count += std::mem::take(&mut self.front.indices).len();
        }
        count
    }
}

impl<K, V> DoubleEndedIterator for Iter<'_, K, V> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        loop {
            match self.back.indices.next_back() {
                Some(index) => return Some(self.back.entry(index)),
                None => self.retreat()?,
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
