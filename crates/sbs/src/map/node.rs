//! A B-tree's node, and the changes to one below a held link.
//!
//! A traversal never goes back up. So on its way down it splits a child that is full, or refills one that
//! is nearly empty, while it still holds the parent. None of that runs users' code.

use std::borrow::Borrow;

use crate::Subtree;
use crate::slots::{CAPACITY, Slots};

pub(super) const LINKS: usize = CAPACITY + 1;
/// A node with more can lose one.
const FEWEST: usize = LINKS / 4;
const FULLEST_MERGED: usize = 3 * LINKS / 4;

pub(super) type Link<'l, 'c, K, V> = crate::Link<'l, 'c, Node<K, V>, LINKS>;

/// Link `i` leads to the keys between key `i - 1` and key `i`. No node is empty.
#[repr(C)]
pub(super) struct Node<K, V> {
    pub(super) is_leaf: bool,
    pub(super) keys: Slots<K>,
    pub(super) values: Slots<V>,
}

impl<K, V> Node<K, V> {
    pub(super) fn empty(is_leaf: bool) -> Self {
        Self {
            is_leaf,
            keys: Slots::new(),
            values: Slots::new(),
        }
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.keys.len()
    }

    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.len() == CAPACITY
    }

    /// The entry for `key`, or else the link that leads on to it.
    #[inline(always)]
    pub(super) fn search<Q: Ord + ?Sized>(&self, key: &Q) -> Result<usize, usize>
    where
        K: Borrow<Q>,
    {
        self.keys.binary_search_by(|it| it.borrow().cmp(key))
    }

    #[inline]
    pub(super) fn insert(&mut self, index: usize, (key, value): (K, V)) {
        self.keys.insert(index, key);
        self.values.insert(index, value);
    }

    #[inline]
    pub(super) fn remove(&mut self, index: usize) -> (K, V) {
        (self.keys.remove(index), self.values.remove(index))
    }

    pub(super) fn replace(&mut self, index: usize, (key, value): (K, V)) -> (K, V) {
        let key = std::mem::replace(&mut self.keys[index], key);
        (key, std::mem::replace(&mut self.values[index], value))
    }

    fn move_tail(&mut self, index: usize, other: &mut Self) {
        self.keys.move_tail(index, &mut other.keys);
        self.values.move_tail(index, &mut other.values);
    }
}

/// For a link that is known to lead to a node.
#[inline(always)]
pub(super) fn node<'n, K, V>(link: &'n mut Link<'_, '_, K, V>) -> &'n mut Node<K, V> {
    link.get_mut().expect("a branch has all its children")
}

/// Moves the subtree of one link to another, which is empty.
fn shift<K, V>(link: &mut Link<'_, '_, K, V>, from: usize, to: usize) {
    let subtree = link.child(from).take();
    link.child(to).replace_subtree(subtree);
}

/// Leaves link `at` empty, for a branch that is about to get another entry.
fn open_link<K, V>(link: &mut Link<'_, '_, K, V>, at: usize) {
    for from in (at..=node(link).len()).rev() {
        shift(link, from, from + 1);
    }
}

/// Takes link `at` out, for a branch that is about to lose an entry.
fn close_link<'c, K, V>(
    link: &mut Link<'_, 'c, K, V>,
    at: usize,
) -> Subtree<'c, Node<K, V>, LINKS> {
    let subtree = link.child(at).take();
    for from in at + 1..=node(link).len() {
        shift(link, from, from - 1);
    }
    subtree
}

/// Halves a full child of a branch that has room.
#[cold]
pub(super) fn split_child<K, V>(parent: &mut Link<'_, '_, K, V>, at: usize) {
    open_link(parent, at + 1);
    let (mut lower, kept) = (parent.child(at).take(), CAPACITY / 2);
    let (mut lower_link, mut upper_link) = (lower.link(), parent.child(at + 1));
    let mut upper = Node::empty(node(&mut lower_link).is_leaf);
    node(&mut lower_link).move_tail(kept + 1, &mut upper);
    let (middle, is_leaf) = (node(&mut lower_link).remove(kept), upper.is_leaf);
    upper_link.insert(upper);
    for (to, from) in (kept + 1..LINKS).enumerate().filter(|_| !is_leaf) {
        (upper_link.child(to)).replace_subtree(lower_link.child(from).take());
    }
    parent.child(at).replace_subtree(lower);
    node(parent).insert(at, middle);
}

/// Sees to it that a child can lose an entry, and returns whether that took a change. The branch can
/// lose one, or is the root, which gives way to its last child.
#[inline]
pub(super) fn refill_child<K, V>(parent: &mut Link<'_, '_, K, V>, at: usize) -> bool {
    let is_short = node(&mut parent.child(at)).len() <= FEWEST;
    if is_short {
        let neighbour = if at == 0 { 1 } else { at - 1 };
        let lens = [at, neighbour].map(|it| node(&mut parent.child(it)).len());
        match lens[0] + lens[1] < FULLEST_MERGED {
            true => merge(parent, at.min(neighbour)),
            false if at == 0 => rotate_down(parent, at),
            false => rotate_up(parent, neighbour),
        }
    }
    is_short
}

/// Joins the children on either side of an entry, with that entry.
#[cold]
fn merge<K, V>(parent: &mut Link<'_, '_, K, V>, at: usize) {
    let upper = close_link(parent, at + 1).into_parts();
    let (mut upper, children) = upper.expect("a branch has all its children");
    let (middle, upper_len) = (node(parent).remove(at), upper.len());
    let mut lower = parent.child(at);
    let len = node(&mut lower).len();
    node(&mut lower).insert(len, middle);
    upper.move_tail(0, node(&mut lower));
    for (child, to) in children.into_iter().zip(len + 1..=len + 1 + upper_len) {
        lower.child(to).replace_subtree(child);
    }
    if node(parent).len() == 0 {
        parent.unlink();
    }
}

/// Passes an entry from the child above entry `at` to the child below it.
#[cold]
fn rotate_down<K, V>(parent: &mut Link<'_, '_, K, V>, at: usize) {
    let mut upper = parent.child(at + 1);
    let subtree = (!node(&mut upper).is_leaf).then(|| close_link(&mut upper, 0));
    let first = node(&mut upper).remove(0);
    let middle = node(parent).replace(at, first);
    let mut lower = parent.child(at);
    let len = node(&mut lower).len();
    node(&mut lower).insert(len, middle);
    if let Some(subtree) = subtree {
        lower.child(len + 1).replace_subtree(subtree);
    }
}

/// The other way round.
#[cold]
fn rotate_up<K, V>(parent: &mut Link<'_, '_, K, V>, at: usize) {
    let mut lower = parent.child(at);
    let len = node(&mut lower).len();
    let subtree = (!node(&mut lower).is_leaf).then(|| lower.child(len).take());
    let last = node(&mut lower).remove(len - 1);
    let middle = node(parent).replace(at, last);
    let mut upper = parent.child(at + 1);
    if let Some(subtree) = subtree {
        open_link(&mut upper, 0);
        upper.child(0).replace_subtree(subtree);
    }
    node(&mut upper).insert(0, middle);
}

/// Takes the last entry out of a subtree whose top node can lose one.
pub(super) fn pop_last<K, V>(mut link: Link<'_, '_, K, V>) -> (K, V) {
    loop {
        let (len, is_leaf) = (node(&mut link).len(), node(&mut link).is_leaf);
        if is_leaf {
            return node(&mut link).remove(len - 1);
        }
        if !refill_child(&mut link, len) {
            link = link.into_child(len);
        }
    }
}
