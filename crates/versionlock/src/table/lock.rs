//! A chain's version lock. It tells a change of shape from the replacement of a one-word value.
//!
//! A reader sees such a value whole whenever it loads it, so only a change of shape makes it start
//! over. The readers of a hot key therefore never wait for its writers. The orderings are those of
//! [`VersionLock`](crate::VersionLock): *publish* and *invalidate*.

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::shim::atomic::{AtomicU64, fence};
use sync_core::wait::{self, Key};

const HELD: u64 = 1;
const RESHAPING: u64 = 2;
/// Counts replacements. It carries into the shape's version above it, so the word never repeats.
const REPLACEMENTS: u64 = 0b1111_1100;
const ONE_REPLACEMENT: u64 = 4;
const SHAPE: u64 = !(HELD | REPLACEMENTS);

pub(super) struct ChainLock(AtomicU64);

/// The start of a read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ChainVersion(u64);

/// Dropping it starts the version that its changes call for, if any.
pub(super) struct ChainGuard<'t> {
    lock: &'t ChainLock,
    next: u64,
}

impl ChainLock {
    pub(super) fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    /// A chain that is being reshaped gives the version before, which never comes back.
    #[inline(always)]
    pub(super) fn read(&self) -> ChainVersion {
        // Acquire: publish, also through a locker's exchange.
        ChainVersion(self.0.load(Acquire) & !RESHAPING)
    }

    #[inline(always)]
    pub(super) fn read_unless_reshaping(&self) -> Option<ChainVersion> {
        // Acquire: as in `read`.
        let word = self.0.load(Acquire);
        (word & RESHAPING == 0).then_some(ChainVersion(word))
    }

    /// Whether every entry is where it was, and what was read of them is whole.
    #[inline(always)]
    pub(super) fn has_shape_of(&self, version: ChainVersion) -> bool {
        // Acquire: invalidate. It also acquires the box behind a value that was loaded.
        fence(Acquire);
        (self.0.load(Relaxed) ^ version.0) & SHAPE == 0
    }

    /// Whether no value has been replaced either.
    pub(super) fn is_still_at(&self, version: ChainVersion) -> bool {
        // Acquire: invalidate.
        fence(Acquire);
        version.0 & HELD == 0 && self.0.load(Relaxed) == version.0
    }

    #[inline]
    pub(super) fn is_held(&self) -> bool {
        self.0.load(Relaxed) & HELD != 0
    }

    /// Changes when a holder has changed something.
    pub(super) fn progress(&self) -> ChainVersion {
        ChainVersion(self.0.load(Relaxed) & !(HELD | RESHAPING))
    }

    /// It does not fail for a version that has moved, which would cost a hot chain's writers a
    /// further transfer of its line.
    #[inline(always)]
    pub(super) fn try_lock(&self) -> Option<ChainGuard<'_>> {
        // Acquire: publish.
        if self.0.fetch_or(HELD, Acquire) & HELD != 0 {
            return None;
        }
        let next = self.0.load(Relaxed) & !HELD;
        Some(ChainGuard { lock: self, next })
    }

    /// What waiters sleep on.
    #[inline(always)]
    pub(super) fn key(&self) -> Key {
        Key::of(self)
    }
}

impl ChainGuard<'_> {
    /// Whether nothing had been reshaped since `version`, when the lock was taken.
    #[inline(always)]
    pub(super) fn has_shape_of(&self, version: ChainVersion) -> bool {
        (self.next ^ version.0) & SHAPE == 0
    }

    /// Comes before a store that replaces a one-word value.
    #[inline(always)]
    pub(super) fn begin_replacing(&mut self) {
        self.next = self.next.wrapping_add(ONE_REPLACEMENT);
        // Release: invalidate. It also releases the box behind the new value.
        fence(Release);
    }

    /// Comes before any other change. Readers wait from here on.
    #[inline(always)]
    pub(super) fn begin_reshaping(&mut self) {
        self.lock.0.store(self.next | HELD | RESHAPING, Relaxed);
        self.next = (self.next | REPLACEMENTS).wrapping_add(ONE_REPLACEMENT);
        // Release: invalidate.
        fence(Release);
    }
}

impl Drop for ChainGuard<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // Release: publish. If nothing changed, it publishes on behalf of the writer before us.
        self.lock.0.store(self.next, Release);
        wait::wake(self.lock.key());
    }
}

#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn a_replacement_spoils_only_a_snapshot() {
        let lock = ChainLock::new();
        let before = lock.read();
        drop(lock.try_lock());
        assert!(lock.is_still_at(before));
        let mut guard = lock.try_lock().unwrap();
        guard.begin_replacing();
        assert!(lock.try_lock().is_none() && !lock.is_still_at(lock.read()));
        assert!(lock.has_shape_of(before) && lock.has_shape_of(lock.read()));
        drop(guard);
        assert!(lock.has_shape_of(before) && !lock.is_still_at(before));
        for _ in 0..1_000 {
            lock.try_lock().unwrap().begin_replacing();
            assert!(!lock.is_still_at(before) && lock.read_unless_reshaping().is_some());
        }
    }

    #[test]
    fn a_read_that_overlaps_reshaping_never_validates() {
        let lock = ChainLock::new();
        let (before, mut guard) = (lock.read(), lock.try_lock().unwrap());
        guard.begin_reshaping();
        let during = lock.read();
        guard.begin_reshaping();
        let validates = || lock.has_shape_of(before) || lock.has_shape_of(during);
        assert!(!validates() && lock.read_unless_reshaping().is_none());
        drop(guard);
        assert!(!validates() && lock.is_still_at(lock.read()));
    }
}
