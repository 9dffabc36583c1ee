//! The cursor that may change the tree.

use std::fmt;
use std::marker::PhantomData;

use super::Link;
use super::node::Edge;
use crate::raw::Traversal;

/// Holds one link of a [`Tree`](crate::Tree), and with it the node that the link leads to. It only
/// goes down. Dropping it leaves the tree.
///
/// It stays on its thread, and a reference does not outlive its position:
///
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(sbs::Tree::<u8, 1>::new().enter());
/// ```
/// ```compile_fail,E0502
/// let tree = sbs::Tree::<String, 1>::new();
/// let mut at = tree.enter();
/// let passed = at.get();
/// at.descend(0);
/// drop(passed);
/// ```
#[must_use = "the cursor leaves the tree when it is dropped"]
pub struct Cursor<'t, T, const N: usize> {
    traversal: Traversal<'t>,
    /// The link that the traversal holds.
    edge: Edge<T, N>,
    tree: PhantomData<&'t T>,
}

impl<'t, T, const N: usize> Cursor<'t, T, N> {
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
        // SAFETY: the link is held until the cursor is next borrowed mutably.
        unsafe { Some(self.edge.value()?.as_ref()) }
    }

    /// As [`get`](Self::get), to change the value.
    #[inline(always)]
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.link().into_mut()
    }

    /// Waits for one of the node's links, and holds that instead.
    ///
    /// # Panics
    ///
    /// If the link here is empty, or `child` is not below `N`.
    #[inline(always)]
    #[track_caller]
    pub fn descend(&mut self, child: usize) {
        // SAFETY: the link is held.
        self.edge = unsafe { self.edge.child(child, &self.traversal) };
        // SAFETY: the new link has just been cleared, and `&mut self` has ended every other borrow.
        unsafe { self.traversal.move_to_location(self.edge.0) };
    }

    /// See [`Link::insert`].
    #[inline]
    pub fn insert(&mut self, value: T) {
        self.link().insert(value);
    }

    /// See [`Link::replace`].
    #[inline]
    pub fn replace(&mut self, value: T) -> Option<T> {
        self.link().replace(value)
    }

    /// See [`Link::unlink`].
    #[inline]
    pub fn unlink(&mut self) -> Option<T> {
        self.link().unlink()
    }

    /// The link here, to work below it without letting followers in.
    #[inline(always)]
    pub fn link(&mut self) -> Link<'_, '_, T, N> {
        // SAFETY: the link is held by a traversal that may write, and the cursor is borrowed.
        unsafe { Link::new(self.edge, &self.traversal) }
    }
}

impl<T: fmt::Debug, const N: usize> fmt::Debug for Cursor<'_, T, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cursor").field(&self.get()).finish()
    }
}
