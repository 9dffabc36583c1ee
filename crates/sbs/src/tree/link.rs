//! Working below a held link.

use std::fmt;
use std::marker::PhantomData;

use super::node::{Edge, Node, Pointer, free_all};
use crate::raw::Traversal;

/// A link at or below a [`Cursor`](crate::Cursor)'s, which is this thread's alone for `'l`. The
/// cursor stays where it is for `'c`, and keeps followers out.
///
/// ```
/// // Rotates left: the right child takes its parent's place.
/// fn rotate<T>(mut top: sbs::Link<'_, '_, T, 2>) {
///     let mut parent = top.take();
///     let right = parent.link().into_child(1).take();
///     top.replace_subtree(right);
///     let mut below = top.into_child(0);
///     parent.link().into_child(1).replace_subtree(below.take());
///     below.replace_subtree(parent);
/// }
///
/// let tree = sbs::Tree::new();
/// let mut at = tree.enter();
/// at.insert('a');
/// at.link().into_child(1).insert('b');
/// rotate(at.link());
/// assert_eq!((at.get().copied(), at.link().child(0).get()), (Some('b'), Some(&'a')));
/// ```
///
/// The cursor cannot move on while a link or a subtree from it is in use:
///
/// ```compile_fail,E0499
/// let tree = sbs::Tree::<u8, 1>::new();
/// let mut at = tree.enter();
/// let subtree = at.link().take();
/// at.descend(0);
/// ```
pub struct Link<'l, 'c, T, const N: usize> {
    /// Cleared by `traversal`, and no other handle reaches it or what is below it.
    edge: Edge<T, N>,
    traversal: &'c Traversal<'c>,
    borrow: PhantomData<&'l mut T>,
}

/// Nodes that have been taken out of a tree, to be put back elsewhere below the same cursor.
///
/// Threads that were ahead may still be finishing inside it. Dropping it waits for them, and frees it.
#[must_use = "its nodes are freed when it is dropped"]
pub struct Subtree<'c, T, const N: usize> {
    root: Pointer<T, N>,
    traversal: &'c Traversal<'c>,
    owns: PhantomData<(T, *mut T)>,
}

impl<'l, 'c, T, const N: usize> Link<'l, 'c, T, N> {
    /// # Safety
    ///
    /// `traversal` has cleared `edge` and may write, and nothing else reaches that during `'l`.
    #[inline(always)]
    pub(super) unsafe fn new(edge: Edge<T, N>, traversal: &'c Traversal<'c>) -> Self {
        Self {
            edge,
            traversal,
            borrow: PhantomData,
        }
    }

    /// The value of the node that the link leads to, unless it is empty.
    #[inline(always)]
    pub fn get(&self) -> Option<&T> {
        // SAFETY: the link is cleared, and the value is borrowed from its only handle.
        unsafe { Some(self.edge.value()?.as_ref()) }
    }

    /// As [`get`](Self::get), to change the value.
    #[inline(always)]
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.reborrow().into_mut()
    }

    /// As [`get_mut`](Self::get_mut), for as long as the link was borrowed.
    #[inline(always)]
    pub fn into_mut(self) -> Option<&'l mut T> {
        // SAFETY: the link is cleared, and its only handle is used up.
        unsafe { Some(self.edge.value()?.as_mut()) }
    }

    /// Waits for one of the node's own links.
    ///
    /// # Panics
    ///
    /// If this link is empty, or `child` is not below `N`.
    #[inline(always)]
    #[track_caller]
    pub fn child(&mut self, child: usize) -> Link<'_, 'c, T, N> {
        self.reborrow().into_child(child)
    }

    /// As [`child`](Self::child), in place of this link.
    #[inline(always)]
    #[track_caller]
    pub fn into_child(self, child: usize) -> Self {
        // SAFETY: this link is cleared.
        let edge = unsafe { self.edge.child(child, self.traversal) };
        Self { edge, ..self }
    }

    /// The node's value and all its links at once, unless this link is empty.
    #[inline]
    pub fn into_parts(self) -> Option<(&'l mut T, [Self; N])> {
        let Self {
            edge, traversal, ..
        } = self;
        let value = self.into_mut()?;
        // SAFETY: this link is cleared. The value and each link are separate, and each is given once.
        Some((
            value,
            std::array::from_fn(|child| unsafe {
                Self::new(edge.child(child, traversal), traversal)
            }),
        ))
    }

    /// The same link, for a shorter time.
    #[inline(always)]
    pub fn reborrow(&mut self) -> Link<'_, 'c, T, N> {
        Link {
            edge: self.edge,
            traversal: self.traversal,
            borrow: PhantomData,
        }
    }

    /// Puts a new node here. What the link led to goes to that node's first link.
    #[inline]
    pub fn insert(&mut self, value: T) {
        const { assert!(N > 0, "a node needs a link") };
        let below = self.exchange(Node::leaf(value));
        if below.is_some() {
            self.child(0).exchange(below);
        }
    }

    /// Gives the node here another value and returns the old one, or inserts a node if there is none.
    pub fn replace(&mut self, value: T) -> Option<T> {
        match self.get_mut() {
            Some(old) => Some(std::mem::replace(old, value)),
            None => {
                self.insert(value);
                None
            }
        }
    }

    /// Frees the node here, if there is one, and returns its value. Its child takes its place.
    ///
    /// # Panics
    ///
    /// If it has several children. Nothing has changed then.
    #[inline]
    pub fn unlink(&mut self) -> Option<T> {
        let (_, links) = self.reborrow().into_parts()?;
        assert!(
            links.iter().filter(|link| link.get().is_some()).count() < 2,
            "the node has several children"
        );
        let (value, children) = self.take().into_parts()?;
        if let Some(only) = children.into_iter().find(|child| child.get().is_some()) {
            self.replace_subtree(only);
        }
        Some(value)
    }

    /// Takes out everything that the link leads to, and leaves it empty.
    #[inline]
    pub fn take(&mut self) -> Subtree<'c, T, N> {
        Subtree {
            root: self.exchange(None),
            traversal: self.traversal,
            owns: PhantomData,
        }
    }

    /// Hangs `subtree` from the link, and frees what was there.
    ///
    /// # Panics
    ///
    /// If the subtree is from another cursor, whose leaders this cursor knows nothing of.
    #[inline]
    pub fn replace_subtree(&mut self, mut subtree: Subtree<'c, T, N>) {
        assert!(
            std::ptr::eq(subtree.traversal, self.traversal),
            "the subtree is from another cursor"
        );
        subtree.root = self.exchange(subtree.root);
    }

    #[inline(always)]
    fn exchange(&mut self, new: Pointer<T, N>) -> Pointer<T, N> {
        // SAFETY: the link is cleared, and this is its only handle.
        unsafe { self.edge.0.replace(new) }
    }
}

impl<'c, T, const N: usize> Subtree<'c, T, N> {
    /// The value of its top node, unless it is empty.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        // SAFETY: the pointer came from a cleared link, and is only read here.
        unsafe { Some(Edge((&raw const self.root).cast_mut()).value()?.as_ref()) }
    }

    /// The link to its top node.
    #[inline]
    pub fn link(&mut self) -> Link<'_, 'c, T, N> {
        // SAFETY: only this handle reaches it, and the traversal may use the top node.
        unsafe { Link::new(Edge(&raw mut self.root), self.traversal) }
    }

    /// Frees the top node, unless there is none, and returns its value and its children.
    #[inline]
    pub fn into_parts(mut self) -> Option<(T, [Self; N])> {
        // SAFETY: the subtree owns the node, and only the traversal's leaders can be inside it.
        let (value, links) = unsafe { Node::dismantle(self.root.take()?, Some(self.traversal)) };
        Some((
            value,
            links.map(|root| Self {
                root,
                traversal: self.traversal,
                owns: PhantomData,
            }),
        ))
    }
}

impl<T, const N: usize> Drop for Subtree<'_, T, N> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: as in `into_parts`, for every node.
        unsafe { free_all(self.root, Some(self.traversal)) }
    }
}

impl<T: fmt::Debug, const N: usize> fmt::Debug for Link<'_, '_, T, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Link").field(&self.get()).finish()
    }
}

impl<T: fmt::Debug, const N: usize> fmt::Debug for Subtree<'_, T, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Subtree").field(&self.get()).finish()
    }
}
