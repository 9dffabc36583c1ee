//! One bucket: a cache line when keys and values are a word each.

use std::mem::MaybeUninit;

use sync_core::shim::atomic::{AtomicU64, Ordering::Relaxed};

use super::meta::{Depth, Meta, SLOTS};
use crate::VersionLock;
use crate::racy::{Plain, Racy};

/// An entry as it is stored.
#[derive(Clone, Copy)]
pub(crate) struct Pair<K, V> {
    pub(crate) key: K,
    pub(crate) value: V,
}

/// Every access is relaxed: the version lock of the chain's head orders them.
#[repr(C, align(64))]
pub(super) struct Bucket<K, V> {
    /// Unused in an overflow bucket.
    pub(super) lock: VersionLock,
    meta: AtomicU64,
    pub(super) slots: [Slot<K, V>; SLOTS],
}

pub(super) struct Slot<K, V> {
    key: Racy<K>,
    pub(super) value: Racy<V>,
}

/// A copy of a slot that a writer may have overlapped.
pub(super) struct Unvalidated<K, V>(MaybeUninit<K>, MaybeUninit<V>);

impl<K: Plain, V: Plain> Bucket<K, V> {
    pub(super) fn empty(depth: Depth) -> Self {
        Self {
            lock: VersionLock::new(),
            meta: AtomicU64::new(Meta::empty(depth).0),
            slots: std::array::from_fn(|_| Slot {
                key: Racy::zeroed(),
                value: Racy::zeroed(),
            }),
        }
    }

    #[inline(always)]
    pub(super) fn meta(&self) -> Meta {
        Meta(self.meta.load(Relaxed))
    }

    #[inline]
    pub(super) fn set_meta(&self, meta: Meta) {
        self.meta.store(meta.0, Relaxed);
    }
}

impl<K: Plain, V: Plain> Slot<K, V> {
    #[inline(always)]
    pub(super) fn load(&self) -> Unvalidated<K, V> {
        Unvalidated(self.key.load(), self.value.load())
    }

    #[inline]
    pub(super) fn store(&self, pair: &Pair<K, V>) {
        self.key.store(&pair.key);
        self.value.store(&pair.value);
    }
}

impl<K, V> Unvalidated<K, V> {
    /// # Safety
    ///
    /// The slot was occupied and no writer overlapped the copy: the chain's lock was held, or has
    /// validated since.
    #[inline(always)]
    pub(super) unsafe fn assume_whole(self) -> Pair<K, V> {
        // SAFETY: an occupied slot holds one whole key and one whole value.
        let (key, value) = unsafe { (self.0.assume_init(), self.1.assume_init()) };
        Pair { key, value }
    }
}

#[cfg(not(any(manycore_loom, manycore_shuttle)))]
const _: () = assert!(size_of::<Bucket<u64, u64>>() == 64);
