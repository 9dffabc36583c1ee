//! One bucket: a cache line when keys and values are a word each.

use sync_core::shim::atomic::{AtomicU64, Ordering::Relaxed};

use super::lock::ChainLock;
use super::meta::{Depth, HashCode, Meta, SLOTS};
use crate::racy::Racy;
use crate::stored::Stored;

/// An entry's bits, on their way into a slot or out of one.
pub(super) struct Pair<K, V> {
    pub(super) key: K,
    pub(super) value: V,
}

/// Every access is relaxed: the lock of the chain's head orders them.
#[repr(C, align(64))]
pub(super) struct Bucket<K, V> {
    /// Unused in an overflow bucket.
    pub(super) lock: ChainLock,
    meta: AtomicU64,
    pub(super) slots: [Slot<K, V>; SLOTS],
}

pub(super) struct Slot<K, V> {
    pub(super) key: Racy<K>,
    pub(super) value: Racy<V>,
}

impl<K: Stored, V: Stored> Bucket<K, V> {
    pub(super) fn empty(depth: Depth) -> Self {
        Self {
            lock: ChainLock::new(),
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

    /// The first slot that is occupied in `meta`, and may be for `hash`.
    #[inline(always)]
    pub(super) fn first_candidate(&self, meta: Meta, hash: HashCode) -> Option<&Slot<K, V>> {
        self.slots.get(meta.candidates(hash.tag()).next()?)
    }
}

impl<K: Stored, V: Stored> Slot<K, V> {
    #[inline]
    pub(super) fn store(&self, pair: &Pair<K, V>) {
        self.key.store(&pair.key);
        self.value.store(&pair.value);
    }

    /// Whether the value is the `expected` one, if any is.
    ///
    /// # Safety
    ///
    /// The slot is occupied, and the caller has locked its chain.
    #[inline(always)]
    pub(super) unsafe fn holds(&self, expected: Option<V>) -> bool {
        // SAFETY: nobody stores a part of the value meanwhile, so the copy is whole.
        expected.is_none_or(|it| it.is_identical(&unsafe { self.value.load().assume_init() }))
    }

    /// Moves the entry out. The caller then refills the slot, or marks it as free.
    ///
    /// # Safety
    ///
    /// The slot is occupied, and the caller is reshaping its chain.
    #[inline]
    pub(super) unsafe fn take(&self) -> Pair<K, V> {
        let (key, value) = (K::take(&self.key), V::take(&self.value));
        // SAFETY: an occupied slot holds one whole key and one whole value.
        let (key, value) = unsafe { (key.assume_init(), value.assume_init()) };
        Pair { key, value }
    }
}

#[cfg(not(any(manycore_loom, manycore_shuttle)))]
const _: () = assert!(size_of::<Bucket<u64, u64>>() == 64);
