//! Nodes. Different threads use a node's value and each of its links at once, so no reference to a
//! whole node is ever made.

use std::ptr::NonNull;

use crate::raw::Traversal;

/// It owns the node, which is a box.
pub(super) type Pointer<T, const N: usize> = Option<NonNull<Node<T, N>>>;

pub(super) struct Node<T, const N: usize> {
    value: T,
    links: [Pointer<T, N>; N],
}

/// The address of a link. Being a raw `*mut`, it makes every handle invariant in `T`.
pub(super) struct Edge<T, const N: usize>(pub(super) *mut Pointer<T, N>);

/// Subtrees to free. Whatever is left goes when it is dropped, after a panic too.
struct Doomed<'a, T, const N: usize> {
    roots: Vec<NonNull<Node<T, N>>>,
    traversal: Option<&'a Traversal<'a>>,
}

impl<T, const N: usize> Node<T, N> {
    #[inline]
    pub(super) fn leaf(value: T) -> Pointer<T, N> {
        Some(NonNull::from(Box::leak(Box::new(Self {
            value,
            links: [None; N],
        }))))
    }

    /// # Safety
    ///
    /// The caller owns the node. Those who may be inside it are ahead of `traversal`.
    #[inline]
    pub(super) unsafe fn dismantle(
        node: NonNull<Self>,
        traversal: Option<&Traversal>,
    ) -> (T, [Pointer<T, N>; N]) {
        if let Some(traversal) = traversal {
            // SAFETY: the caller may use the node.
            (0..N).for_each(|child| _ = unsafe { Self::clear(node, child, traversal) });
        }
        // SAFETY: nobody is at its links any more, and nobody can come.
        let Self { value, links } = *unsafe { Box::from_raw(node.as_ptr()) };
        (value, links)
    }

    /// # Safety
    ///
    /// `traversal` may use the node.
    #[inline(always)]
    #[track_caller]
    unsafe fn clear(node: NonNull<Self>, child: usize, traversal: &Traversal) -> Edge<T, N> {
        assert!(child < N, "a node has no link with that number");
        // SAFETY: the node is allocated, and this only computes an address within it.
        let link = unsafe {
            (&raw mut (*node.as_ptr()).links)
                .cast::<Pointer<T, N>>()
                .add(child)
        };
        // SAFETY: it is a link of that node.
        unsafe { traversal.wait_for_location(link) };
        Edge(link)
    }
}

impl<T, const N: usize> Edge<T, N> {
    /// # Safety
    ///
    /// The link has been cleared.
    #[inline(always)]
    pub(super) unsafe fn value(self) -> Option<NonNull<T>> {
        // SAFETY: a cleared link may be read, and leads to a live node.
        unsafe { (*self.0).map(|node| NonNull::new_unchecked(&raw mut (*node.as_ptr()).value)) }
    }

    /// Clears one link of the node here.
    ///
    /// # Safety
    ///
    /// `traversal` has cleared this link.
    #[inline(always)]
    #[track_caller]
    pub(super) unsafe fn child(self, child: usize, traversal: &Traversal) -> Self {
        // SAFETY: a cleared link may be read, and its node used.
        unsafe {
            Node::clear(
                (*self.0).expect("the link is empty, so there is nothing below it"),
                child,
                traversal,
            )
        }
    }
}

impl<T, const N: usize> Clone for Edge<T, N> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, const N: usize> Copy for Edge<T, N> {}

/// Frees a subtree of any depth, from the top down.
///
/// # Safety
///
/// As for [`Node::dismantle`], for every node in it.
pub(super) unsafe fn free_all<T, const N: usize>(
    root: Pointer<T, N>,
    traversal: Option<&Traversal>,
) {
    if let Some(root) = root {
        Doomed {
            roots: vec![root],
            traversal,
        }
        .free();
    }
}

impl<T, const N: usize> Doomed<'_, T, N> {
    fn free(&mut self) {
        while let Some(node) = self.roots.pop() {
            // SAFETY: the promise made to `free_all`.
            let (_value, links) = unsafe { Node::dismantle(node, self.traversal) };
            self.roots.extend(links.into_iter().flatten());
        }
    }
}

impl<T, const N: usize> Drop for Doomed<'_, T, N> {
    fn drop(&mut self) {
        self.free();
    }
}
