//! An inner node. Its separators never change; its child pointers do, under its latch.

use std::ptr;

use arrayvec::ArrayVec;
use sync_core::shim::atomic::{AtomicPtr, Ordering::Acquire};
use sync_core::shim::{MODEL, Mutex};

pub(super) const MOST_CHILDREN: usize = if MODEL || cfg!(test) { 3 } else { 32 };
pub(super) const ABOVE_LEAVES: Height = Height(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Height(pub(super) u32);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Linked,
    Obsolete,
}

/// Child `i` answers for the keys from separator `i - 1` up to, but without, separator `i`. It does
/// not own its children.
#[repr(C)]
pub(super) struct Branch<K> {
    pub(super) height: Height,
    pub(super) latch: Mutex<Standing>,
    separators: ArrayVec<K, { MOST_CHILDREN - 1 }>,
    children: [AtomicPtr<()>; MOST_CHILDREN],
}

impl<K> Branch<K> {
    /// There is one more child than there are separators.
    pub(super) fn new(
        height: Height,
        separators: impl IntoIterator<Item = K>,
        children: impl IntoIterator<Item = *mut ()>,
    ) -> Box<Self> {
        let mut children = children.into_iter();
        Box::new(Self {
            height,
            latch: Mutex::new(Standing::Linked),
            separators: separators.into_iter().collect(),
            children: std::array::from_fn(|_| {
                AtomicPtr::new(children.next().unwrap_or(ptr::null_mut()))
            }),
        })
    }

    #[inline(always)]
    pub(super) fn separators(&self) -> &[K] {
        &self.separators
    }

    /// The child to the right of every separator that `is_passed`.
    #[inline(always)]
    pub(super) fn position(&self, is_passed: impl Fn(&K) -> bool) -> usize {
        self.separators.partition_point(is_passed)
    }

    #[inline(always)]
    pub(super) fn child(&self, position: usize) -> &AtomicPtr<()> {
        &self.children[position]
    }

    pub(super) fn children(&self) -> impl Iterator<Item = *mut ()> {
        self.children[..=self.separators.len()]
            .iter()
            .map(|child| child.load(Acquire))
    }
}
