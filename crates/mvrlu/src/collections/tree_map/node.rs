//! A node, and the draft from which one is made.

use std::borrow::Borrow;

use arrayvec::ArrayVec;
use sync_core::shim::MODEL;

use crate::Obj;
use crate::collections::Value;
use crate::packed::{Item, Packed, is_inline};

const WIDTH: usize = 32;
const MOST_ENTRIES: usize = if MODEL || cfg!(test) { 4 } else { WIDTH };
/// Each costs a count when its leaf is copied.
const MOST_SHARED_ENTRIES: usize = 16;

pub(super) type Link<K, V> = Obj<Node<K, V>>;

#[derive(Clone)]
#[repr(C)]
pub(super) struct Node<K, V> {
    /// In a branch, child `i` has the keys from key `i - 1` up to, but without, key `i`.
    pub(super) keys: Packed<K, WIDTH>,
    pub(super) below: Below<K, V>,
}

pub(super) enum Below<K, V> {
    Values(Packed<V, WIDTH>),
    Children(Height, ArrayVec<Link<K, V>, WIDTH>),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Height(pub(super) u8);

/// A node of any width. A leaf has no children, and a branch no values.
pub(super) struct Draft<K, V> {
    pub(super) height: Height,
    pub(super) keys: Vec<Item<K>>,
    pub(super) values: Vec<Item<V>>,
    pub(super) children: Vec<Link<K, V>>,
}

impl Height {
    pub(super) const LEAF: Self = Self(0);
    pub(super) const ABOVE_LEAVES: Self = Self(1);

    pub(super) fn above(self) -> Self {
        Self(self.0 + 1)
    }
}

impl<K: Clone, V: Clone> Clone for Below<K, V> {
    #[inline(always)]
    fn clone(&self) -> Self {
        match self {
            Self::Values(values) => Self::Values(values.clone()),
            Self::Children(height, children) => {
                children.iter().for_each(Obj::prefetch_header);
                Self::Children(*height, children.clone())
            }
        }
    }
}

impl<K, V> Node<K, V> {
    /// The most entries of a leaf, or children of a branch.
    #[inline(always)]
    pub(super) fn capacity(height: Height) -> usize {
        let keys = Packed::<K, WIDTH>::CAPACITY.min(MOST_ENTRIES);
        match height {
            Height::LEAF if is_inline::<K>() && is_inline::<V>() => keys,
            Height::LEAF => keys.min(MOST_SHARED_ENTRIES),
            _ => return keys,
        }
        .min(Packed::<V, WIDTH>::CAPACITY)
    }

    /// A node with fewer takes some from its neighbour.
    #[inline(always)]
    pub(super) fn least(height: Height) -> usize {
        (Self::capacity(height) / 4).max(2)
    }

    /// Those of a leaf are empty.
    #[inline(always)]
    pub(super) fn children(&self) -> &[Link<K, V>] {
        match &self.below {
            Below::Values(_) => &[],
            Below::Children(_, children) => children,
        }
    }

    #[inline(always)]
    pub(super) fn values(&self) -> &Packed<V, WIDTH> {
        match &self.below {
            Below::Values(values) => values,
            Below::Children(..) => unreachable!("only a leaf is asked for its values"),
        }
    }

    #[inline(always)]
    pub(super) fn values_mut(&mut self) -> &mut Packed<V, WIDTH> {
        match &mut self.below {
            Below::Values(values) => values,
            Below::Children(..) => unreachable!("only a leaf is asked for its values"),
        }
    }

    /// Where a leaf has `key`, or would have it.
    #[inline(always)]
    pub(super) fn search<Q: Ord + ?Sized>(&self, key: &Q) -> Result<usize, usize>
    where
        K: Borrow<Q>,
    {
        let index = self.keys.partition_point(|it| it.borrow() < key);
        match index < self.keys.len() && self.keys.get(index).borrow().cmp(key).is_eq() {
            true => Ok(index),
            false => Err(index),
        }
    }
}

impl<K: Value, V: Value> Draft<K, V> {
    pub(super) fn empty(height: Height) -> Self {
        Self {
            height,
            keys: Vec::new(),
            values: Vec::new(),
            children: Vec::new(),
        }
    }

    pub(super) fn of(node: &Node<K, V>) -> Self {
        let mut draft = Self::empty(Height::LEAF);
        draft.keys.reserve(WIDTH + 1);
        draft.keys.extend(node.keys.items());
        match node.below.clone() {
            Below::Values(values) => draft.values.extend(values.items()),
            Below::Children(height, children) => {
                (draft.height, draft.children) = (height, Vec::from_iter(children));
            }
        }
        draft
    }

    pub(super) fn into_node(self) -> Node<K, V> {
        Node {
            keys: self.keys.into_iter().collect(),
            below: match self.height {
                Height::LEAF => Below::Values(self.values.into_iter().collect()),
                height => Below::Children(height, self.children.into_iter().collect()),
            },
        }
    }

    pub(super) fn len(&self) -> usize {
        self.values.len() + self.children.len()
    }

    pub(super) fn capacity(&self) -> usize {
        Node::<K, V>::capacity(self.height)
    }

    /// Leaves `len` entries or children. Returns the others, and the key that parts the two.
    pub(super) fn split_off(&mut self, len: usize) -> (Item<K>, Self) {
        let mut upper = Self::empty(self.height);
        upper.keys = self.keys.split_off(len);
        if self.height == Height::LEAF {
            upper.values = self.values.split_off(len);
            return (upper.keys[0].clone(), upper);
        }
        upper.children = self.children.split_off(len);
        (self.keys.pop().expect("a child stays"), upper)
    }

    /// Undoes [`split_off`](Self::split_off).
    pub(super) fn append(&mut self, separator: Item<K>, upper: Self) {
        self.keys
            .extend((self.height != Height::LEAF).then_some(separator));
        self.keys.extend(upper.keys);
        self.values.extend(upper.values);
        self.children.extend(upper.children);
    }
}
