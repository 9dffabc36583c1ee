//! The version lock: one word that is even when free and odd when held.
//!
//! Two pairs of orderings carry the protocol:
//!
//! - *Publish.* The unlocking store (release) pairs with the load that starts a read and with the
//!   exchange that takes the lock (acquire). Whoever sees a version sees the writes before it.
//! - *Invalidate.* The fence after locking (release) pairs with the fence before validating
//!   (acquire). A reader that saw any write of a holder also sees that the version moved.

use sync_core::const_fn;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use sync_core::shim::atomic::{AtomicU64, fence};
use sync_core::wait::{self, Key};

use crate::turn::{Contest, Subject, Turns, Waiters};

const LOCKED: u64 = 1;

sync_core::global! {
    /// A lock is one word, so the claims on all of them stand here.
    pub(crate) fn turns() -> Turns = Turns::new();
}

/// A lock whose readers write nothing: they note a version, read, and check that it still holds.
///
/// The lock owns no data. Readers overlap with writers, so what it protects must be atomics
/// (`Relaxed` is enough), and what a reader loaded means nothing until it has validated.
/// [`VersionCell`](crate::VersionCell) does both for you.
///
/// The lock does not know its holder: a thread that calls [`write`](Self::write),
/// [`read_wait`](Self::read_wait) or [`read_with`](Self::read_with) while it holds the guard waits
/// for ever.
///
/// Those three calls do not starve. One that has lost a few times, and for half a millisecond, gets a turn, which
/// later calls of `write` wait for. [`try_write`](Self::try_write) and [`upgrade`](Self::upgrade)
/// never wait, so they take no notice of turns.
///
/// ```
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
/// use versionlock::VersionLock;
///
/// let lock = VersionLock::new();
/// let (low, high) = (AtomicU32::new(1), AtomicU32::new(2));
///
/// let version = lock.read();
/// let width = high.load(Relaxed).wrapping_sub(low.load(Relaxed));
/// if let Some(_guard) = lock.upgrade(version) {
///     high.store(low.load(Relaxed) + 2 * width, Relaxed);
/// }
/// assert!(!lock.validate(version));
/// assert_eq!(lock.read_with(|| (low.load(Relaxed), high.load(Relaxed))), (1, 3));
/// ```
#[derive(Debug, Default)]
pub struct VersionLock {
    word: AtomicU64,
}

/// The start of an optimistic read. It has meaning only for the lock that gave it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use = "a read counts only once its version has been validated"]
pub struct Version(u64);

/// Holds a [`VersionLock`] for writing. Dropping it, in a panic too, starts the next version.
#[derive(Debug)]
#[must_use = "the lock is released when the guard is dropped"]
pub struct WriteGuard<'a> {
    lock: &'a VersionLock,
    locked_at: Version,
}

impl VersionLock {
    const_fn! {
        /// A free lock.
        #[inline]
        pub fn new() -> Self {
            Self { word: AtomicU64::new(0) }
        }
    }

    /// Starts a read without waiting. If a writer holds the lock, the read will not validate.
    #[inline]
    #[doc(alias = "read_lock")]
    pub fn read(&self) -> Version {
        // Acquire: publish, also through a holder's exchange. A held lock gives the version before
        // it, which never comes back.
        Version(self.word.load(Acquire) & !LOCKED)
    }

    /// Starts a read once no writer holds the lock.
    #[inline]
    #[doc(alias = "read_lock_wait")]
    pub fn read_wait(&self) -> Version {
        self.read_if_free()
            .unwrap_or_else(|| self.wait_for(Waiters::AllAtOnce, || self.read_if_free()))
    }

    /// Whether no writer has held the lock since `version`, so that what was read is consistent.
    #[inline]
    #[must_use]
    #[doc(alias = "read_unlock")]
    pub fn validate(&self, version: Version) -> bool {
        // Acquire: invalidate.
        fence(Acquire);
        self.word.load(Relaxed) == version.0
    }

    /// Runs `read` until a run validates, and returns that run's result.
    ///
    /// Other runs can see inconsistent data, and must not panic or loop because of it.
    #[inline]
    pub fn read_with<R>(&self, mut read: impl FnMut() -> R) -> R {
        let mut contest = Contest::new(turns());
        loop {
            let version = self.read_wait();
            let result = read();
            if self.validate(version) {
                return result;
            }
            contest.lost([self.subject()]);
        }
    }

    /// Takes the lock, waiting for its holder. Waiters are not served in order, but none starves.
    #[inline]
    #[doc(alias = "write_lock")]
    pub fn write(&self) -> WriteGuard<'_> {
        self.give_way();
        self.write_out_of_turn()
    }

    #[inline]
    pub(crate) fn write_out_of_turn(&self) -> WriteGuard<'_> {
        self.try_write()
            .unwrap_or_else(|| self.wait_for(Waiters::OneByOne, || self.try_write()))
    }

    /// Takes the lock, unless another writer holds it or gets there first.
    #[inline]
    #[doc(alias = "try_write_lock")]
    pub fn try_write(&self) -> Option<WriteGuard<'_>> {
        self.upgrade(self.read_if_free()?)
    }

    /// Takes the lock if no writer has held it since `version`. Success also validates the read.
    #[inline]
    pub fn upgrade(&self, version: Version) -> Option<WriteGuard<'_>> {
        // Acquire: publish.
        self.word
            .compare_exchange(version.0, version.0 | LOCKED, Acquire, Relaxed)
            .ok()?;
        // Release: invalidate.
        fence(Release);
        Some(WriteGuard {
            lock: self,
            locked_at: version,
        })
    }

    /// Whether a writer holds the lock at this moment.
    #[inline]
    pub fn is_locked(&self) -> bool {
        self.read_if_free().is_none()
    }

    /// Repeats an attempt that failed because of a holder of this lock, sleeping if that stays long.
    #[inline]
    pub(crate) fn wait_for<R>(&self, waiters: Waiters, attempt: impl FnMut() -> Option<R>) -> R {
        let this = (self.subject(), Key::of(self));
        turns().wait_for(this, waiters, || self.read(), attempt)
    }

    /// Waits for those who have claimed a turn at this lock.
    #[inline]
    pub(crate) fn give_way(&self) {
        turns().give_way(self.subject());
    }

    #[inline]
    pub(crate) fn subject(&self) -> Subject {
        Subject(std::ptr::from_ref(self).addr())
    }

    #[inline]
    pub(crate) fn read_if_free(&self) -> Option<Version> {
        // Acquire: publish.
        let word = self.word.load(Acquire);
        (word & LOCKED == 0).then_some(Version(word))
    }
}

impl WriteGuard<'_> {
    /// Releases the lock, as dropping the guard does.
    #[inline]
    #[doc(alias = "write_unlock")]
    pub fn unlock(self) {}
}

impl Drop for WriteGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        // Release: publish.
        (self.lock.word).store(self.locked_at.0.wrapping_add(2), Release);
        wait::wake(Key::of(self.lock));
    }
}

/// Goes between the reads of several locks and their validation.
pub(crate) fn order_snapshots() {
    // SeqCst: pairs with this fence in other snapshots, so that two of them cannot see two
    // unrelated writes in opposite orders.
    fence(SeqCst);
}

#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn the_lock_is_one_word() {
        assert_eq!(size_of::<VersionLock>(), 8);
    }

    #[test]
    fn a_read_inside_one_write_never_validates() {
        let lock = VersionLock::new();
        let guard = lock.write();
        let version = lock.read();
        assert!(lock.is_locked() && lock.try_write().is_none());
        assert!(!lock.validate(version) && lock.upgrade(version).is_none());
        guard.unlock();
        assert!(!lock.validate(version) && lock.upgrade(version).is_none());
    }

    #[test]
    fn the_last_version_wraps_to_a_free_lock() {
        let word = AtomicU64::new(u64::MAX - 1);
        let lock = VersionLock { word };
        let before = lock.read();
        lock.write().unlock();
        assert!(!lock.is_locked() && !lock.validate(before));
        assert!(lock.validate(lock.read()));
    }

    #[test]
    fn a_read_fails_where_a_short_counter_would_have_wrapped() {
        let lock = VersionLock::new();
        let version = lock.read();
        for bits in [8, 16, 32, 63] {
            lock.word.store(1 << bits, Relaxed);
            assert!(!lock.validate(version));
        }
    }

    #[test]
    fn one_of_two_upgrades_wins() {
        let lock = VersionLock::new();
        let version = lock.read_wait();
        assert!(lock.upgrade(version).is_some());
        assert!(lock.upgrade(version).is_none());
    }
}
