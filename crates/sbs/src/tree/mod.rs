//! An owned tree, and the safe handles into it.

mod cursor;
mod link;
mod node;
mod read;

use std::cell::UnsafeCell;
use std::fmt;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};

use sync_core::CachePadded;

use crate::Options;
use crate::raw::Domain;
pub use cursor::Cursor;
pub use link::{Link, Subtree};
use node::{Edge, Pointer};
pub use read::{ReadCursor, ReadLink};

/// A tree of `T`s whose nodes have `N` links each, shared by threads that go through it from the top
/// down. With one link it is a list.
///
/// Readers share its values, and any thread may change or take one:
///
/// ```compile_fail,E0277
/// fn share(_: impl Sync) {}
/// share(sbs::Tree::<std::cell::Cell<u8>, 1>::new());
/// ```
/// ```compile_fail,E0277
/// fn share(_: impl Sync) {}
/// share(sbs::Tree::<std::sync::MutexGuard<u8>, 1>::new());
/// ```
/// ```compile_fail
/// fn shorten<'a, 't>(tree: &'t sbs::Tree<&'static str, 1>) -> &'t sbs::Tree<&'a str, 1> { tree }
/// ```
pub struct Tree<T, const N: usize> {
    domain: Domain,
    root: CachePadded<UnsafeCell<Pointer<T, N>>>,
    owns: PhantomData<T>,
}

// SAFETY: the tree owns its values, as a box would.
unsafe impl<T: Send, const N: usize> Send for Tree<T, N> {}
// SAFETY: readers on any thread share `&T`, and a cursor on any thread gets `&mut T` or `T`. The
// protocol keeps them apart.
unsafe impl<T: Send + Sync, const N: usize> Sync for Tree<T, N> {}

impl<T: UnwindSafe, const N: usize> UnwindSafe for Tree<T, N> {}
impl<T: RefUnwindSafe, const N: usize> RefUnwindSafe for Tree<T, N> {}

impl<T, const N: usize> Tree<T, N> {
    /// An empty tree with the default [`Options`].
    pub fn new() -> Self {
        Self::with_options(Options::default())
    }

    /// An empty tree with these optimizations.
    pub fn with_options(options: Options) -> Self {
        Self {
            domain: Domain::with_options(options),
            root: CachePadded::default(),
            owns: PhantomData,
        }
    }

    /// Waits for the root link, and gives a cursor that holds it.
    ///
    /// # Panics
    ///
    /// If this thread has a cursor in this tree already.
    #[inline]
    pub fn enter(&self) -> Cursor<'_, T, N> {
        Cursor::new(self.domain.move_to_head(), self.root())
    }

    /// As [`enter`](Self::enter), for a cursor that only reads, and so can pass others that do.
    #[inline]
    pub fn read(&self) -> ReadCursor<'_, T, N> {
        ReadCursor::new(self.domain.move_to_head_to_read(), self.root())
    }

    #[inline(always)]
    fn root(&self) -> Edge<T, N> {
        Edge(self.root.get())
    }
}

impl<T, const N: usize> Drop for Tree<T, N> {
    fn drop(&mut self) {
        // SAFETY: cursors borrow the tree, so any that are left were leaked, and use nothing again.
        unsafe { node::free_all(self.root.get_mut().take(), None) }
    }
}

impl<T, const N: usize> Default for Tree<T, N> {
    fn default() -> Self {
        Self::new()
    }
}

/// Shows no values, because that could mean waiting.
impl<T, const N: usize> fmt::Debug for Tree<T, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tree").finish_non_exhaustive()
    }
}
