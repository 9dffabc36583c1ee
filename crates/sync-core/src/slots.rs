//! Thread slots: a padded record for each thread, which other threads scan.

use std::sync::OnceLock;

use crate::CachePadded;
use crate::shim::atomic::AtomicUsize;
use crate::shim::atomic::Ordering::{Acquire, Release};
use crate::shim::{self, Mutex};

/// An array that grows by doubling, without moving or freeing what it has.
#[derive(Debug)]
pub struct Segmented<T>([OnceLock<Box<[T]>>; 32]);

impl<T: Default> Segmented<T> {
    /// An array with no elements yet.
    pub const fn new() -> Self {
        Self([const { OnceLock::new() }; 32])
    }

    /// The element at `index`, made with its whole segment on first use.
    #[inline]
    pub fn get(&self, index: usize) -> &T {
        let segment = (index + 1).ilog2() as usize;
        let make = || (0..1usize << segment).map(|_| T::default()).collect();
        &self.0[segment].get_or_init(make)[index + 1 - (1 << segment)]
    }

    /// The first `len` elements, all of which have been made.
    #[inline]
    pub fn prefix(&self, len: usize) -> impl Iterator<Item = &T> {
        self.0.iter().map_while(OnceLock::get).flatten().take(len)
    }
}

impl<T: Default> Default for Segmented<T> {
    fn default() -> Self {
        Self::new()
    }
}

/// Slots that threads claim and release, with no fixed cap.
///
/// The lowest free slot is taken first, and a scan stops at the highest one in use. Memory follows
/// the most threads that there have been at once, and scans follow the threads that there are.
#[derive(Debug)]
pub struct SlotTable<T> {
    slots: Segmented<CachePadded<T>>,
    in_use: Mutex<Vec<bool>>,
    /// The length of `in_use`. Release and acquire: a scan sees the slots below it initialised, and
    /// comes after all that was done in the slots above it.
    scanned: AtomicUsize,
}

/// The position of a claimed slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SlotIndex(pub usize);

impl<T: Default> SlotTable<T> {
    crate::const_fn! {
        /// A table with no slots yet.
        pub fn new() -> Self {
            Self {
                slots: Segmented::new(),
                in_use: Mutex::new(Vec::new()),
                scanned: AtomicUsize::new(0),
            }
        }
    }

    /// Takes a slot, as its last user left it.
    ///
    /// A scan that follows a `SeqCst` fence includes the slot, unless that fence came before the
    /// claimer's next one.
    pub fn claim(&self) -> (SlotIndex, &T) {
        let mut in_use = shim::lock(&self.in_use);
        let index = in_use
            .iter()
            .position(|&used| !used)
            .unwrap_or(in_use.len());
        let slot = self.slots.get(index);
        if index == in_use.len() {
            in_use.push(true);
            self.scanned.store(in_use.len(), Release);
        }
        in_use[index] = true;
        (SlotIndex(index), slot)
    }

    /// Gives a slot back.
    pub fn release(&self, index: SlotIndex) {
        let mut in_use = shim::lock(&self.in_use);
        in_use[index.0] = false;
        while in_use.pop_if(|used| !*used).is_some() {}
        self.scanned.store(in_use.len(), Release);
    }

    /// The slot at `index`, in use or not.
    #[inline]
    pub fn get(&self, index: SlotIndex) -> &T {
        self.slots.get(index.0)
    }

    /// How many slots [`iter`](Self::iter) shows.
    #[inline]
    pub fn extent(&self) -> usize {
        self.scanned.load(Acquire)
    }

    /// Every slot in use, and the free ones between them, in order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.slots.prefix(self.extent()).map(|slot| &**slot)
    }

    /// Every slot that has been made, in use or not.
    pub fn iter_all(&self) -> impl Iterator<Item = &T> {
        self.slots.prefix(usize::MAX).map(|slot| &**slot)
    }

    /// How many slots have been made.
    pub fn capacity(&self) -> usize {
        (1 << self.slots.0.iter().map_while(OnceLock::get).count()) - 1
    }
}

impl<T: Default> Default for SlotTable<T> {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn slots_are_distinct_and_recycled_and_scans_shrink() {
        let table = SlotTable::<u8>::new();
        let claimed = Vec::from_iter((0..100).map(|_| table.claim()));
        assert!(
            table
                .iter()
                .zip(&claimed)
                .all(|(a, b)| std::ptr::eq(a, b.1))
        );
        (2..100)
            .chain([0])
            .for_each(|index| table.release(SlotIndex(index)));
        assert_eq!(table.iter().count(), 2);
        assert_eq!(
            [(); 2].map(|()| table.claim().0),
            [SlotIndex(0), SlotIndex(2)]
        );
    }
}
