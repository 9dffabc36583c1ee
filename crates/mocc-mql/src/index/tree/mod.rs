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
mod gaps;
mod leaf;
mod stretch;
#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests;
mod write;

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ptr::NonNull;

use sync_core::prefetch;
use sync_core::reclaim::Pin;
use sync_core::shim::Mutex;
use sync_core::shim::atomic::{AtomicPtr, Ordering::Acquire};
use sync_core::wait::Retry;

use super::{AnyKey, Batch, Doubt, Filled, Found, Index, IsOurs, Read};
use crate::row::{Leftovers, Row, Unlinker, ValueKind};
use branch::{ABOVE_LEAVES, Branch};
pub(crate) use gaps::Gap;
use leaf::{Leaf, View};
pub(crate) use stretch::{Direction, Stretch};

/// A map from keys to records, which it owns.
pub(crate) struct Tree<K> {
    /// Always a branch. A switch releases and descents acquire, as for every child pointer.
    root: AtomicPtr<()>,
    /// Held to replace the root.
    root_latch: Mutex<()>,
    kind: ValueKind,
    keys: PhantomData<Leaf<K>>,
}

// SAFETY: keys are shared between threads, and dropped on any.
unsafe impl<K: Send + Sync> Send for Tree<K> {}
// SAFETY: the same, and the latches keep writers apart.
unsafe impl<K: Send + Sync> Sync for Tree<K> {}

impl<K> Tree<K> {
    pub(crate) fn new(kind: ValueKind) -> Self
    where
        K: Clone,
    {
        let root = Branch::<K>::new(ABOVE_LEAVES, [], [Box::into_raw(Leaf::<K>::empty()).cast()]);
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
            // pin was held, or hangs from a node that was, so it is not freed yet.
            let branch = unsafe { &*node.cast::<Branch<K>>() };
            let position = branch.position(&is_passed);
            visit(branch, position);
            node = branch.child(position).load(Acquire);
            if branch.height == ABOVE_LEAVES {
                prefetch(node.cast::<Leaf<K>>());
                // SAFETY: as for a branch.
                let leaf = unsafe { &*node.cast::<Leaf<K>>() };
                let view = leaf.view();
                if view.is_none() {
                    leaf.wait_for_replacement();
                }
                return view;
            }
            // The levels above are a thousandth of the tree, and stay cached.
            if branch.height.0 == ABOVE_LEAVES.0 + 1 {
                prefetch(node.cast::<Branch<K>>());
            }
        }
    }

    /// The leaf for `key`.
    #[inline(always)]
    fn leaf_for<'g, Q>(&'g self, key: &Q, pin: &'g Pin) -> View<'g, K>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        until_current(|| self.descend(pin, |separator| separator.borrow() <= key, |_, _| ()))
    }

    #[inline(always)]
    pub(crate) fn find<'g, Q>(&'g self, key: &Q, pin: &'g Pin) -> Option<Found<'g, K>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let view = self.leaf_for(key, pin);
        Some(view.entry(view.search(key).ok()?))
    }

    /// Descends for all the keys together, a level at a time. It may miss a key whose leaf is being
    /// replaced. `hint` is told of each record as soon as it is known.
    #[inline]
    pub(crate) fn find_batch<'g, Q>(
        &'g self,
        keys: &[&Q],
        _: &'g Pin,
        hint: impl Fn(Row<'_>),
    ) -> Batch<Option<Found<'g, K>>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let root = self.root.load(Acquire);
        let mut nodes = Batch::from_iter(keys.iter().map(|_| root));
        // SAFETY: as in `descend`. Every leaf is equally far below one root.
        let branch = |node: *mut ()| unsafe { &*node.cast::<Branch<K>>() };
        for height in (ABOVE_LEAVES.0..branch(root).height.0 + 1).rev() {
            for (node, &key) in nodes.iter_mut().zip(keys) {
                let branch = branch(*node);
                let position = branch.position(|separator| separator.borrow() <= key);
                *node = branch.child(position).load(Acquire);
                match height == ABOVE_LEAVES.0 {
                    true => prefetch(node.cast::<Leaf<K>>()),
                    false => prefetch(node.cast::<Branch<K>>()),
                }
            }
        }
        let search = |(node, &key): (&*mut (), _)| {
            // SAFETY: as in `descend`.
            let view = unsafe { &*node.cast::<Leaf<K>>() }.view()?;
            let found = view.entry(view.search::<Q>(key).ok()?);
            hint(found.target.row);
            Some(found)
        };
        nodes.iter().zip(keys).map(search).collect()
    }

    fn free_all(&mut self, last_look: &mut dyn FnMut(Row<'_>)) {
        let root = NonNull::new(self.root.swap(std::ptr::null_mut(), Acquire));
        let mut branches = Vec::from_iter(root.map(NonNull::as_ptr));
        while let Some(branch) = branches.pop() {
            // SAFETY: nobody else is left, and each linked branch is reached once.
            let branch = unsafe { Box::from_raw(branch.cast::<Branch<K>>()) };
            for child in branch.children() {
                if branch.height != ABOVE_LEAVES {
                    branches.push(child);
                    continue;
                }
                // SAFETY: so is each linked leaf.
                let leaf = unsafe { Box::from_raw(child.cast::<Leaf<K>>()) };
                for Found { target, .. } in leaf.view().iter().flat_map(|view| view.entries()) {
                    last_look(target.row);
                    // SAFETY: a record belongs to the one linked leaf that lists it.
                    drop(unsafe { self.kind.adopt_record(target.row.pointer()) });
                }
            }
        }
    }
}

impl<K: Ord + Clone + Send + Sync + 'static> Index for Tree<K> {
    unsafe fn unlink(&self, key: AnyKey, row: Row<'_>, pin: &Pin, left: &mut Leftovers) {
        // SAFETY: the key is one of ours, which the pin keeps.
        self.remove(unsafe { key.get() }, row, pin, left);
    }

    unsafe fn unlinker(&self, key: AnyKey) -> Unlinker {
        // SAFETY: as above. Its leaf may be gone by the time of the call, so it is copied.
        let (tree, key) = (NonNull::from(self), unsafe { key.get::<K>() }.clone());
        // SAFETY: the caller keeps the tree where it is.
        Box::new(move |row, pin, left| unsafe { tree.as_ref() }.remove(&key, row, pin, left))
    }

    unsafe fn check<'g>(
        &'g self,
        gap: super::Gap,
        is_ours: IsOurs,
        _: &'g Pin,
    ) -> Result<(), Doubt<'g>> {
        // SAFETY: the gap is one of ours, which the pin keeps.
        unsafe { gaps::Span::<K>::of(gap) }.check(is_ours)
    }

    unsafe fn renew<'g>(
        &'g self,
        gaps: &mut Vec<super::Gap>,
        reads: &mut Vec<Read<'g>>,
        pin: &'g Pin,
        _: &mut Leftovers,
    ) -> Result<(), Filled<'g>> {
        // SAFETY: as in `check`.
        let stale = gaps.iter().map(|&gap| unsafe { gaps::Span::of(gap) });
        *gaps = self.renew_spans(stale.collect(), reads, pin)?;
        Ok(())
    }

    fn drain(&mut self, last_look: &mut dyn FnMut(Row<'_>)) {
        self.free_all(last_look);
    }
}

impl<K> Drop for Tree<K> {
    fn drop(&mut self) {
        self.free_all(&mut |_| ());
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
