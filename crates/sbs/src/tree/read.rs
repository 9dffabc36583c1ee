//! The cursor that only reads.

use std::fmt;
use std::marker::PhantomData;

use super::node::Edge;
use crate::raw::Traversal;

/// As a [`Cursor`](crate::Cursor), but it only reads, and may share its link with others that do.
#[must_use = "the cursor leaves the tree when it is dropped"]
pub struct ReadCursor<'t, T, const N: usize> {
    traversal: Traversal<'t>,
    /// The link that the traversal holds.
    edge: Edge<T, N>,
    tree: PhantomData<&'t T>,
}

/// A link at or below a [`ReadCursor`]'s. Nothing that it reaches changes while the cursor stays.
pub struct ReadLink<'c, T, const N: usize> {
    /// Cleared by `traversal`.
    edge: Edge<T, N>,
    traversal: &'c Traversal<'c>,
    borrow: PhantomData<&'c T>,
}

impl<'t, T, const N: usize> ReadCursor<'t, T, N> {
    #[inline(always)]
    pub(super) fn new(traversal: Traversal<'t>, root: Edge<T, N>) -> Self {
        Self {
            traversal,
            edge: root,
            tree: PhantomData,
        }
    }

    /// The value of the node here, unless the link is empty.
    #[inline(always)]
    pub fn get(&self) -> Option<&T> {
        self.link().get()
    }

    /// Waits for one of the node's links, and holds that instead.
    ///
    /// # Panics
    ///
    /// If the link here is empty, or `child` is not below `N`.
    #[inline(always)]
    #[track_caller]
    pub fn descend(&mut self, child: usize) {
        self.edge = self.link().child(child).edge;
        // SAFETY: the new link has just been cleared, and `&mut self` has ended every other borrow.
        unsafe { self.traversal.move_to_location(self.edge.0) };
    }

    /// The link here, to look below it without letting writers in; at the root, nor readers.
    #[inline(always)]
    pub fn link(&self) -> ReadLink<'_, T, N> {
        ReadLink {
            edge: self.edge,
            traversal: &self.traversal,
            borrow: PhantomData,
        }
    }
}

impl<'c, T, const N: usize> ReadLink<'c, T, N> {
    /// The value of the node that the link leads to, unless it is empty.
    #[inline(always)]
    pub fn get(self) -> Option<&'c T> {
        // SAFETY: writers ahead have left the link, and those behind wait while the cursor is borrowed.
        unsafe { Some(self.edge.value()?.as_ref()) }
    }

    /// Waits for one of the node's own links.
    ///
    /// # Panics
    ///
    /// If this link is empty, or `child` is not below `N`.
    #[inline(always)]
    #[track_caller]
    pub fn child(self, child: usize) -> Self {
        // SAFETY: this link is cleared.
        let edge = unsafe { self.edge.child(child, self.traversal) };
        Self { edge, ..self }
    }
}

impl<T, const N: usize> Clone for ReadLink<'_, T, N> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, const N: usize> Copy for ReadLink<'_, T, N> {}

impl<T: fmt::Debug, const N: usize> fmt::Debug for ReadCursor<'_, T, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ReadCursor").field(&self.get()).finish()
    }
}

impl<T: fmt::Debug, const N: usize> fmt::Debug for ReadLink<'_, T, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ReadLink").field(&self.get()).finish()
    }
}
