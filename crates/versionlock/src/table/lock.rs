//! A chain's version lock. It tells a change of shape from the replacement of a one-word value.
//!
//! A reader sees such a value whole whenever it loads it, so it validates only the shape. The readers
//! of a hot key therefore never wait for its writers. The orderings are those of
//! [`VersionLock`](crate::VersionLock): *publish* and *invalidate*.

use sync_core::shim;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::shim::atomic::{AtomicU64, fence};
use sync_core::wait::{self, Key};

const HELD: u64 = 1;
const RESHAPING: u64 = 2;
/// Values may be replaced without the lock, and uncounted.
const OPEN: u64 = 4;
/// Counts replacements. It carries into the shape's version above it, so the word never repeats.
const REPLACEMENTS: u64 = 0b1111_1000;
const ONE_REPLACEMENT: u64 = 8;
const SHAPE: u64 = !(HELD | OPEN | REPLACEMENTS);
/// Closing reads every thread's record, so a chain is opened only after this many replacements.
const WORTH_OPENING: u64 = if shim::MODEL { 2 } else { 16 } * ONE_REPLACEMENT;

pub(super) struct ChainLock(AtomicU64);

/// The start of a read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ChainVersion(u64);

/// Dropping it starts the version that its changes call for, if any.
pub(super) struct ChainGuard<'t> {
    lock: &'t ChainLock,
    next: u64,
}

impl ChainVersion {
    #[inline(always)]
    pub(super) fn is_open(self) -> bool {
        self.0 & OPEN != 0
    }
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
        version.0 & (HELD | OPEN) == 0 && self.0.load(Relaxed) == version.0
    }

    /// Whether it is open, and every entry is where it was.
    #[inline]
    pub(super) fn is_open_at(&self, version: ChainVersion) -> bool {
        // Acquire: publish.
        (self.0.load(Acquire) ^ (version.0 | OPEN)) & (SHAPE | OPEN) == 0
    }

    #[inline]
    pub(super) fn is_held(&self) -> bool {
        self.0.load(Relaxed) & HELD != 0
    }

    /// Changes when a holder has changed something.
    pub(super) fn progress(&self) -> ChainVersion {
        ChainVersion(self.0.load(Relaxed) & !(HELD | RESHAPING))
    }

    /// `None` only if it is held.
    #[inline(always)]
    pub(super) fn try_lock(&self) -> Option<ChainGuard<'_>> {
        let hold = |word| (word & HELD == 0).then_some(word | HELD);
        // Acquire: publish.
        let next = self.0.fetch_update(Acquire, Relaxed, hold).ok()?;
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

    #[inline(always)]
    pub(super) fn is_open(&self) -> bool {
        self.next & OPEN != 0
    }

    /// Opens the chain from the unlocking on, if it has seen many replacements and no other change.
    /// It counts as one, so the count at which a chain is closed is new to every snapshot.
    pub(super) fn open_if_busy(&mut self) {
        let next = self.next.wrapping_add(ONE_REPLACEMENT);
        if !self.is_open() && next & REPLACEMENTS >= WORTH_OPENING {
            self.next = next | OPEN;
        }
    }

    /// Turns new visitors away. The next replacement starts the count afresh.
    pub(super) fn close(&mut self) {
        self.next = self.next & !OPEN | REPLACEMENTS;
        // Release: publish, for a reader that starts from this word.
        self.lock.0.store(self.next | HELD, Release);
    }

    /// Comes before the exchange that replaces a one-word value, whose release is that of *invalidate*.
    #[inline(always)]
    pub(super) fn begin_replacing(&mut self) {
        self.next = self.next.wrapping_add(ONE_REPLACEMENT);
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
    fn no_snapshot_spans_an_open_spell_and_the_next_takes_many_replacements() {
        let lock = ChainLock::new();
        for _ in 0..3 {
            let mut versions = Vec::new();
            while !lock.read().is_open() {
                versions.push(lock.read());
                let mut guard = lock.try_lock().unwrap();
                guard.open_if_busy();
                if !guard.is_open() {
                    guard.begin_replacing();
                }
            }
            let open = lock.read();
            assert!(versions.len() >= 16 && lock.is_open_at(open) && !lock.is_still_at(open));
            lock.try_lock().unwrap().close();
            assert!(lock.has_shape_of(open) && !lock.is_open_at(open));
            assert!(!versions.iter().any(|&earlier| lock.is_still_at(earlier)));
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
