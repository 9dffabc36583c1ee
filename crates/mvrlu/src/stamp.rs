//! Points in time, and the lock word that holds one while its object is free.

use sync_core::SlotIndex;
use sync_core::shim::atomic::{AtomicU64, Ordering};

/// A section sees the versions whose stamp is at most its own. Real ones stay below 2^63.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp(pub(crate) u64);

impl Stamp {
    /// Before every reading of the clock.
    pub(crate) const ORIGIN: Self = Self(0);
    /// After every reading of the clock.
    pub(crate) const NEVER: Self = Self(u64::MAX);
}

pub(crate) struct AtomicStamp(AtomicU64);

impl AtomicStamp {
    sync_core::const_fn! {
        #[inline]
        pub(crate) fn new(stamp: Stamp) -> Self {
            Self(AtomicU64::new(stamp.0))
        }
    }

    #[inline(always)]
    pub(crate) fn load(&self, order: Ordering) -> Stamp {
        Stamp(self.0.load(order))
    }

    #[inline(always)]
    pub(crate) fn store(&self, stamp: Stamp, order: Ordering) {
        self.0.store(stamp.0, order);
    }

    /// Moves the stamp forward to `stamp` at least. It acquires and releases.
    /// Unlike `fetch_max`, it writes only a change, and ThreadSanitizer understands it.
    pub(crate) fn raise(&self, stamp: Stamp) {
        let raise = |now| (now < stamp.0).then_some(stamp.0);
        _ = (self.0).fetch_update(Ordering::AcqRel, Ordering::Acquire, raise);
    }
}

/// Names a slot in a lock word. It is odd, and the low half of a free word is even.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Owner(u32);

impl Owner {
    pub(crate) fn new(SlotIndex(index): SlotIndex) -> Self {
        Self(u32::try_from(2 * index + 1).expect("fewer than 2^31 sections are open"))
    }

    pub(crate) fn slot(self) -> SlotIndex {
        SlotIndex(self.0 as usize / 2)
    }
}

/// Either the stamp of the last commit that held the lock, or the holder and a position in its write
/// set. One compare-and-swap thus takes the lock and enforces the write-latest-only rule.
#[derive(Clone, Copy)]
pub(crate) struct LockWord(pub(crate) u64);

impl LockWord {
    #[inline(always)]
    pub(crate) fn free_since(stamp: Stamp) -> Self {
        Self(stamp.0 << 1)
    }

    #[inline(always)]
    pub(crate) fn held(owner: Owner, position: usize) -> Self {
        let position = u32::try_from(position).expect("a section locks at most 2^32 objects");
        Self(u64::from(position) << 32 | u64::from(owner.0))
    }

    /// The last commit, or else the holder.
    #[inline(always)]
    pub(crate) fn stamp(self) -> Result<Stamp, Owner> {
        match self.0 & 1 {
            0 => Ok(Stamp(self.0 >> 1)),
            _ => Err(Owner(self.0 as u32)),
        }
    }

    /// The position in the write set, if `owner` holds the lock.
    #[inline(always)]
    pub(crate) fn position_for(self, owner: Owner) -> Option<usize> {
        (self.0 as u32 == owner.0).then_some((self.0 >> 32) as usize)
    }
}
