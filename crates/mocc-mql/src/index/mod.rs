//! The ordered index: a B+tree whose readers take no latch and write nothing.
//!
//! No key changes or moves once readers can see it. A leaf fills its slots one after another, and
//! publishes their order, and its version with it, in one word. Any other change builds new nodes
//! and switches one pointer. The nodes that they replace are marked obsolete first, and are freed
//! through the epoch.
//!
//! The keys that a leaf answers for can only become more, when a neighbour that is empty goes. So a
//! descent, even through replaced branches, is right if it ends in a leaf that is not obsolete.
//!
//! No safety argument depends on the keys' `Ord` being consistent.

mod branch;
mod leaf;
#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests;
mod write;

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ops::Bound;
use std::ptr::NonNull;

use sync_core::reclaim::Pin;
use sync_core::shim::Mutex;
use sync_core::shim::atomic::{AtomicPtr, Ordering::Acquire};
use sync_core::wait::Retry;

use crate::mocc::record::Record;
use crate::mocc::rooms::RecordKind;
use branch::Branch;
use leaf::Leaf;
pub(crate) use leaf::{Page, PageVersion, View};
pub(crate) use write::{Found, Growth};

/// A map from keys to records, which it owns.
pub(crate) struct Index<K> {
    /// Always a branch. A switch releases and descents acquire, as for every child pointer.
    root: AtomicPtr<()>,
    /// Held to replace the root.
    root_latch: Mutex<()>,
    kind: RecordKind,
    keys: PhantomData<Leaf<K>>,
}

// SAFETY: keys are shared between threads, and dropped on any.
unsafe impl<K: Send + Sync> Send for Index<K> {}
// SAFETY: the same, and the latches keep writers apart.
unsafe impl<K: Send + Sync> Sync for Index<K> {}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

/// The part of a scan that lies in one leaf.
pub(crate) struct Stretch<'g, K> {
    pub(crate) view: View<'g, K>,
    pub(crate) positions: std::ops::Range<usize>,
    /// Where the next stretch begins, unless this is the last leaf.
    pub(crate) resume: Option<Bound<&'g K>>,
}

impl<K> Index<K> {
    pub(crate) fn new(kind: RecordKind) -> Self {
        let root = Branch::<K>::new(
            branch::ABOVE_LEAVES,
            [],
            [Box::into_raw(Leaf::<K>::empty()).cast()],
        );
        Self {
            root: AtomicPtr::new(Box::into_raw(root).cast()),
            root_latch: Mutex::new(()),
            kind,
            keys: PhantomData,
        }
    }

    /// Goes right of every separator that `is_passed`, and tells `visit` of each step. `None` if the
    /// leaf is obsolete.
    #[inline(always)]
    fn descend<'g>(
        &'g self,
        _: &'g Pin,
        is_passed: impl Fn(&K) -> bool,
        mut visit: impl FnMut(&'g Branch<K>, usize),
    ) -> Option<View<'g, K>> {
        let mut node = self.root.load(Acquire);
        loop {
            // SAFETY: the root and a child above the leaves are branches. It was linked while the
            // guard was held, or hangs from a node that was, so it is not freed yet.
            let branch = unsafe { &*node.cast::<Branch<K>>() };
            let position = branch.separators().partition_point(&is_passed);
            visit(branch, position);
            node = branch.child(position).load(Acquire);
            if branch.height == branch::ABOVE_LEAVES {
                sync_core::prefetch(node.cast::<Leaf<K>>());
                // SAFETY: as for a branch.
                let leaf = unsafe { &*node.cast::<Leaf<K>>() };
                let view = leaf.view();
                if view.is_none() {
                    leaf.wait_for_replacement();
                }
                return view;
            }
            sync_core::prefetch(node.cast::<Branch<K>>());
        }
    }

    /// The leaf for `key`, and the key's position in it.
    #[inline(always)]
    pub(crate) fn find<'g, Q>(&'g self, key: &Q, guard: &'g Pin) -> (View<'g, K>, Option<usize>)
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let view =
            until_current(|| self.descend(guard, |separator| separator.borrow() <= key, |_, _| ()));
        (view, view.search(key).ok())
    }

    /// The entries from `start` to the far end of its leaf.
    pub(crate) fn stretch<'g, Q>(
        &'g self,
        start: Bound<&Q>,
        direction: Direction,
        guard: &'g Pin,
    ) -> Stretch<'g, K>
    where
        K: Borrow<Q> + Ord,
        Q: Ord + ?Sized,
    {
        let is_forward = direction == Direction::Forward;
        let is_left_of_start = |key: &K| match (start, is_forward) {
            (Bound::Unbounded, _) => !is_forward,
            (Bound::Included(start), true) | (Bound::Excluded(start), false) => {
                key.borrow() < start
            }
            (Bound::Included(start), false) | (Bound::Excluded(start), true) => {
                key.borrow() <= start
            }
        };
        let is_passed = |separator: &K| match start {
            Bound::Included(start) if is_forward => separator.borrow() <= start,
            _ => is_left_of_start(separator),
        };
        let (view, fence) = until_current(|| {
            let mut fence = None;
            let view = self.descend(guard, is_passed, |branch, position| {
                let beside = if is_forward {
                    Some(position)
                } else {
                    position.checked_sub(1)
                };
                fence = beside
                    .and_then(|beside| branch.separators().get(beside))
                    .or(fence);
            });
            Some((view?, fence))
        });
        // The leaf may reach beyond a fence that is out of date. Those keys are the next stretch's.
        let (near, far) = (
            view.partition_point(is_left_of_start),
            fence.map(|fence| view.partition_point(|key| key < fence)),
        );
        if is_forward {
            Stretch {
                view,
                positions: near..far.unwrap_or(view.len()),
                resume: fence.map(Bound::Included),
            }
        } else {
            Stretch {
                view,
                positions: far.unwrap_or(0)..near,
                resume: fence.map(Bound::Excluded),
            }
        }
    }

    /// Shows every record, and then frees it. Afterwards the index may only be dropped.
    pub(crate) fn drain(&mut self, mut last_look: impl FnMut(NonNull<Record>)) {
        let root = NonNull::new(self.root.swap(std::ptr::null_mut(), Acquire));
        let mut branches = Vec::from_iter(root.map(NonNull::as_ptr));
        while let Some(branch) = branches.pop() {
            // SAFETY: nobody else is left, and each linked branch is reached once.
            let branch = unsafe { Box::from_raw(branch.cast::<Branch<K>>()) };
            for child in branch.children() {
                if branch.height != branch::ABOVE_LEAVES {
                    branches.push(child);
                    continue;
                }
                // SAFETY: so is each linked leaf.
                let leaf = unsafe { Box::from_raw(child.cast::<Leaf<K>>()) };
                for (_, record) in leaf.view().iter().flat_map(|view| view.entries()) {
                    last_look(record);
                    // SAFETY: a record belongs to the one linked leaf that lists it.
                    drop(unsafe { self.kind.adopt(record) });
                }
            }
        }
    }
}

impl<K> Drop for Index<K> {
    fn drop(&mut self) {
        self.drain(|_| ());
    }
}

/// Repeats an attempt that failed because the tree changed under it.
#[inline(always)]
fn until_current<R>(mut attempt: impl FnMut() -> Option<R>) -> R {
    let mut retry = Retry::new();
    loop {
        match attempt() {
            Some(result) => return result,
            None => retry.pause(),
        }
    }
}
