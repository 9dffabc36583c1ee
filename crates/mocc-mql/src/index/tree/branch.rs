//! An inner node. Its separators never change; its child pointers do, under its latch.

use std::hint::select_unpredictable;
use std::mem::needs_drop;
use std::ptr;

use arrayvec::ArrayVec;
use sync_core::shim::atomic::{AtomicPtr, Ordering::Acquire};
use sync_core::shim::{MODEL, Mutex};

/// A power of two.
pub(super) const MOST_CHILDREN: usize = if MODEL || cfg!(test) { 4 } else { 32 };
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
    len: u8,
    /// The first `len` count. [Light](Self::IS_LIGHT) ones go on with copies of the last.
    separators: ArrayVec<K, { MOST_CHILDREN - 1 }>,
    children: [AtomicPtr<()>; MOST_CHILDREN],
}

impl<K: Clone> Branch<K> {
    /// There is one more child than there are separators.
    pub(super) fn new(
        height: Height,
        separators: impl IntoIterator<Item = K>,
        children: impl IntoIterator<Item = *mut ()>,
    ) -> Box<Self> {
        let (mut separators, mut children) =
            (ArrayVec::from_iter(separators), children.into_iter());
        let len = separators.len() as u8;
        while let Some(last) = separators
            .last()
            .filter(|_| Self::IS_LIGHT && !separators.is_full())
        {
            separators.push(last.clone());
        }
        Box::new(Self {
            height,
            latch: Mutex::new(Standing::Linked),
            len,
            separators,
            children: std::array::from_fn(|_| {
                AtomicPtr::new(children.next().unwrap_or(ptr::null_mut()))
            }),
        })
    }
}

impl<K> Branch<K> {
    /// Whether keys cost little to copy and to compare.
    const IS_LIGHT: bool = !needs_drop::<K>() && size_of::<K>() <= 16;

    #[inline(always)]
    pub(super) fn separators(&self) -> &[K] {
        &self.separators[..self.len.into()]
    }

    /// The child to the right of every separator that `is_passed`.
    #[inline(always)]
    pub(super) fn position(&self, is_passed: impl Fn(&K) -> bool) -> usize {
        if !Self::IS_LIGHT || !self.separators.is_full() {
            return self.separators().partition_point(is_passed);
        }
        // A fixed number of steps unrolls. With so few instructions in a descent, the CPU reaches the
        // next look-up's leaf while it is still waiting for the last one's record.
        let halves = (0..MOST_CHILDREN.ilog2()).rev().map(|step| 1 << step);
        let position = halves.fold(0, |base: usize, half| {
            select_unpredictable(
                is_passed(&self.separators[base + half - 1]),
                base + half,
                base,
            )
        });
        position.min(self.len.into())
    }

    #[inline(always)]
    pub(super) fn child(&self, position: usize) -> &AtomicPtr<()> {
        &self.children[position]
    }

    pub(super) fn children(&self) -> impl Iterator<Item = *mut ()> {
        self.children[..=self.len.into()]
            .iter()
            .map(|child| child.load(Acquire))
    }
}
