//! An inner node. Its separators never change; its child pointers do, under its latch.

use std::hint::select_unpredictable;
use std::mem::{MaybeUninit, needs_drop};
use std::ptr;

use sync_core::contain_panic;
use sync_core::shim::atomic::{AtomicPtr, Ordering::Acquire};
use sync_core::shim::{MODEL, Mutex};

/// A power of two.
pub(super) const MOST_CHILDREN: usize = if MODEL || cfg!(test) { 4 } else { 32 };
const MOST_SEPARATORS: usize = MOST_CHILDREN - 1;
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
    written: u8,
    /// The first `len` count. [Light](Self::IS_LIGHT) ones go on with copies of the last.
    separators: [MaybeUninit<K>; MOST_SEPARATORS],
    children: [AtomicPtr<()>; MOST_CHILDREN],
}

impl<K: Clone> Branch<K> {
    /// There is one more child than there are separators.
    pub(super) fn new(
        height: Height,
        separators: impl IntoIterator<Item = K>,
        children: impl IntoIterator<Item = *mut ()>,
    ) -> Box<Self> {
        let mut children = children.into_iter();
        let children =
            std::array::from_fn(|_| AtomicPtr::new(children.next().unwrap_or(ptr::null_mut())));
        // Large keys would not fit on the stack.
        let mut branch = Box::<Self>::new_uninit();
        let fields = branch.as_mut_ptr();
        // SAFETY: the allocation is ours, and the separators need no value.
        let mut branch = unsafe {
            (&raw mut (*fields).height).write(height);
            (&raw mut (*fields).latch).write(Mutex::new(Standing::Linked));
            (&raw mut (*fields).len).write(0);
            (&raw mut (*fields).written).write(0);
            (&raw mut (*fields).children).write(children);
            branch.assume_init()
        };
        separators.into_iter().for_each(|it| branch.push(it));
        branch.len = branch.written;
        while Self::IS_LIGHT
            && usize::from(branch.written) < MOST_SEPARATORS
            && let Some(last) = branch.separators().last().cloned()
        {
            branch.push(last);
        }
        branch
    }

    fn push(&mut self, separator: K) {
        self.separators[usize::from(self.written)].write(separator);
        self.written += 1;
    }
}

impl<K> Drop for Branch<K> {
    fn drop(&mut self) {
        for separator in &mut self.separators[..self.written.into()] {
            // SAFETY: it has been written, and none is ever moved out.
            contain_panic(|| unsafe { separator.assume_init_drop() });
        }
    }
}

impl<K> Branch<K> {
    /// Whether keys cost little to copy and to compare.
    const IS_LIGHT: bool = !needs_drop::<K>() && size_of::<K>() <= 16;

    #[inline(always)]
    pub(super) fn separators(&self) -> &[K] {
        &self.all_written()[..self.len.into()]
    }

    #[inline(always)]
    fn all_written(&self) -> &[K] {
        // SAFETY: `push` has written that many.
        unsafe { std::slice::from_raw_parts(self.separators.as_ptr().cast(), self.written.into()) }
    }

    /// The child to the right of every separator that `is_passed`.
    #[inline(always)]
    pub(super) fn position(&self, is_passed: impl Fn(&K) -> bool) -> usize {
        let padded = self.all_written();
        if !Self::IS_LIGHT || padded.len() != MOST_SEPARATORS {
            return self.separators().partition_point(is_passed);
        }
        // A fixed number of steps unrolls. With so few instructions in a descent, the CPU reaches the
        // next look-up's leaf while it is still waiting for the last one's record.
        let halves = (0..MOST_CHILDREN.ilog2()).rev().map(|step| 1 << step);
        let position = halves.fold(0, |base: usize, half| {
            select_unpredictable(is_passed(&padded[base + half - 1]), base + half, base)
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
