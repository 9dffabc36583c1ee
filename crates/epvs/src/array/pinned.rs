//! The array's operations, inside a protected region.

use std::fmt;

use sync_core::shim::atomic::Ordering::Relaxed;
use sync_core::wait::Wait;

use super::buffers::{Buffers, TwoPhaseGrowth};
use super::{Element, Growth, ResizableArray};
use crate::TryAdvanceError;
use crate::{Guard, Phase};

/// A thread's lasting entry into a [`ResizableArray`], which spares each operation a memory fence.
///
/// Each operation first lets a waiting growth through. A thread that holds this and does nothing
/// with it keeps the array from growing, and then holds up everyone else.
#[must_use = "it has an effect only while it is held"]
pub struct PinnedArray<'a, T: Element> {
    array: &'a ResizableArray<T>,
    buffers: Guard<'a, Buffers<T>>,
}

impl<'a, T: Element> PinnedArray<'a, T> {
    #[inline(always)]
    pub(super) fn new(array: &'a ResizableArray<T>) -> Self {
        Self {
            array,
            buffers: array.buffers.enter(),
        }
    }

    /// The element at `index`, if there is one.
    #[inline]
    pub fn get(&mut self, index: usize) -> Option<T> {
        self.buffers.refresh();
        self.load(index).map(T::unpack)
    }

    /// Replaces the element at `index`.
    ///
    /// # Panics
    ///
    /// If there is none, or if it has to wait for growth while this thread has pinned the array
    /// another time.
    #[inline]
    pub fn set(&mut self, index: usize, value: T) {
        self.buffers.refresh();
        self.store(index, value.pack());
    }

    /// Appends an element, and returns its index.
    ///
    /// # Panics
    ///
    /// If the array has to grow while this thread has pinned it another time.
    #[inline]
    pub fn push(&mut self, value: T) -> usize {
        self.buffers.refresh();
        self.append(value.pack())
    }

    #[inline(always)]
    pub(super) fn load(&self, index: usize) -> Option<T::Packed> {
        self.is_in_bounds(index)
            .then(|| T::load(self.buffers.slot(index).cell()))
    }

    #[inline(always)]
    pub(super) fn store(&mut self, index: usize, value: T::Packed) -> Option<T::Packed> {
        assert!(
            self.is_in_bounds(index),
            "index {index} is out of bounds for a ResizableArray of length {}",
            self.array.len()
        );
        let mut wait = Wait::new();
        while self.buffers.is_being_copied(index) {
            self.wait_for_growth(&mut wait);
        }
        T::store(self.buffers.slot(index).cell(), value)
    }

    /// An index is claimed only where there is room, and filled in the same region. So no push is
    /// half done during a transition, and none can be delayed into a later growth.
    #[inline]
    pub(super) fn append(&mut self, value: T::Packed) -> usize {
        loop {
            let capacity = self.buffers.capacity();
            let claim = |len| (len < capacity).then_some(len + 1);
            if let Ok(index) = self.array.len.fetch_update(Relaxed, Relaxed, claim) {
                self.buffers.slot(index).fill(value);
                return index;
            }
            self.grow(capacity);
        }
    }

    /// A filled slot answers without a look at the length, whose cache line every push writes.
    #[inline(always)]
    fn is_in_bounds(&self, index: usize) -> bool {
        let is_filled = self
            .buffers
            .current
            .get(index)
            .is_some_and(|slot| slot.is_ready());
        is_filled || index < self.array.len()
    }

    #[cold]
    fn grow(&mut self, full_capacity: usize) {
        let ResizableArray {
            buffers,
            growth,
            copy_hook,
            ..
        } = self.array;
        let mut wait = Wait::new();
        let mut has_asked = false;
        while self.buffers.capacity() == full_capacity {
            match growth {
                Growth::Simple => match self
                    .buffers
                    .try_advance(|full| full.double(copy_hook.as_ref()))
                {
                    Ok(()) => return,
                    // It has waited for the other change, which may not have been this growth.
                    Err(TryAdvanceError::Busy) => continue,
                    Err(_) => {}
                },
                // Of all who find this version full, only one's machine runs.
                Growth::TwoPhase if !has_asked && self.buffers.phase() == Phase::REST => {
                    let machine = TwoPhaseGrowth {
                        spare: None,
                        hook: copy_hook.clone(),
                    };
                    buffers.execute_to(self.buffers.version().next(), machine);
                    has_asked = true;
                }
                Growth::TwoPhase => {}
            }
            self.wait_for_growth(&mut wait);
        }
    }

    #[cold]
    fn wait_for_growth(&mut self, wait: &mut Wait) {
        assert!(
            !self.buffers.is_nested(),
            "deadlock: the ResizableArray cannot grow while this thread has it pinned twice"
        );
        self.buffers.wait_outside(wait);
    }
}

impl<T: Element> fmt::Debug for PinnedArray<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PinnedArray")
            .field("len", &self.array.len())
            .finish_non_exhaustive()
    }
}
