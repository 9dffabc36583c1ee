//! The lock alone, with bounded bypass.

use std::fmt;
use std::time::{Duration, Instant};

use super::node::Manner;
use super::{Mode, RawFuture, RawGuard, RawRequest, RawRwLock};

/// The eight-byte lock of a [`BypassRwLock`](super::BypassRwLock), with the guards and requests of
/// [`RawRwLock`].
///
/// ```
/// use mocc_mql::mql::{Mode, RawBypassRwLock};
///
/// static LOCK: RawBypassRwLock = RawBypassRwLock::new();
/// let reader = LOCK.lock(Mode::Read);
/// assert!(LOCK.try_lock(Mode::Write).is_none());
/// ```
#[derive(Default)]
pub struct RawBypassRwLock(pub(super) RawRwLock);

impl RawBypassRwLock {
    sync_core::const_fn! {
        /// A free lock.
        pub fn new() -> Self {
            Self(RawRwLock::new())
        }
    }

    /// Waits for the lock.
    #[inline(always)]
    pub fn lock(&self, mode: Mode) -> RawGuard<'_> {
        self.try_lock(mode).unwrap_or_else(|| {
            let guard = self.wait(mode, None);
            guard.expect("a wait with no deadline ends in a grant")
        })
    }

    /// Takes the lock if that needs no waiting, and the first waiter may still be overtaken.
    #[inline(always)]
    pub fn try_lock(&self, mode: Mode) -> Option<RawGuard<'_>> {
        self.0
            .0
            .try_pass(mode)
            .then(|| RawGuard::new(&self.0, mode))
    }

    /// Waits for the lock for at most `timeout`.
    #[inline]
    pub fn try_lock_for(&self, mode: Mode, timeout: Duration) -> Option<RawGuard<'_>> {
        self.try_lock(mode)
            .or_else(|| self.wait(mode, Instant::now().checked_add(timeout)))
    }

    /// Waits for the lock until `deadline`.
    #[inline]
    pub fn try_lock_until(&self, mode: Mode, deadline: Instant) -> Option<RawGuard<'_>> {
        self.try_lock(mode)
            .or_else(|| self.wait(mode, Some(deadline)))
    }

    /// Takes the lock or a place in its queue, and returns at once. Nobody may be there to wake, so
    /// the request is not overtaken once it is the first in the queue.
    #[inline]
    pub fn request(&self, mode: Mode) -> RawRequest<'_> {
        self.try_lock(mode)
            .map_or_else(|| self.0.request(mode), RawRequest::holding)
    }

    /// Waits for the lock without blocking the thread. Dropping the future cancels the wait.
    #[inline]
    pub fn lock_async(&self, mode: Mode) -> RawFuture<'_> {
        RawFuture::new(&self.0, mode, Manner::Patient)
    }

    /// How the lock is held at this moment. It is an acquiring load.
    #[inline]
    pub fn held_as(&self) -> Option<Mode> {
        self.0.held_as()
    }

    /// Whether a request is in the queue at this moment.
    #[inline]
    pub fn has_waiters(&self) -> bool {
        self.0.has_waiters()
    }

    #[cold]
    fn wait(&self, mode: Mode, deadline: Option<Instant>) -> Option<RawGuard<'_>> {
        let queue = &self.0.0;
        if queue.spin_to_pass(mode, deadline) {
            return Some(RawGuard::new(&self.0, mode));
        }
        match deadline {
            Some(deadline) if Instant::now() >= deadline => return None,
            Some(_) => {}
            None => queue.refuse_a_reader_too_many(mode),
        }
        let request = self.0.enqueue(mode, Manner::Patient);
        if request
            .node
            .is_none_or(|id| queue.wait_patiently(id, deadline))
        {
            Some(request.into_guard())
        } else {
            request.withdraw().ok()
        }
    }
}

impl fmt::Debug for RawBypassRwLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RawBypassRwLock")
            .field("held_as", &self.held_as())
            .field("has_waiters", &self.has_waiters())
            .finish()
    }
}
