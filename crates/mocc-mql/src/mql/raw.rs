//! The lock alone, with guards and requests that own no data.

use std::fmt;
use std::mem::ManuallyDrop;
use std::time::{Duration, Instant};

use super::RawFuture;
use super::node::{GRANTED, Manner, NodeId};
use super::queue::{Cancelled, Queue};

/// How a lock is held. `Write` is the stronger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Mode {
    /// Beside other readers.
    Read,
    /// Alone.
    Write,
}

/// The eight-byte queue lock. The [module's docs](super) have its rules and limits.
///
/// ```
/// use mocc_mql::mql::{Mode, RawRwLock};
///
/// let lock = RawRwLock::new();
/// let writer = lock.lock(Mode::Write);
/// let reader = lock.request(Mode::Read);
/// assert!(!reader.is_granted());
/// drop(writer);
/// assert_eq!(reader.wait().mode(), Mode::Read);
/// ```
#[doc(alias = "MQL")]
pub struct RawRwLock(pub(super) Queue);

/// Holds a raw lock until it is dropped.
#[derive(Debug)]
#[must_use = "the lock is released when the guard is dropped"]
pub struct RawGuard<'a> {
    lock: &'a RawRwLock,
    mode: Mode,
}

/// A place in the queue of a raw lock. It can be awaited.
///
/// It is granted in its turn whether or not anybody looks, and holds the lock from then on.
/// Dropping it cancels it, or releases the lock.
#[derive(Debug)]
#[must_use = "the request is cancelled when it is dropped"]
pub struct RawRequest<'a> {
    pub(super) lock: &'a RawRwLock,
    mode: Mode,
    /// `None` if it never had to wait.
    pub(super) node: Option<NodeId>,
}

impl RawRwLock {
    sync_core::const_fn! {
        /// A free lock.
        pub fn new() -> Self {
            Self(Queue::new())
        }
    }

    /// Waits for the lock.
    #[inline(always)]
    pub fn lock(&self, mode: Mode) -> RawGuard<'_> {
        self.try_lock(mode)
            .unwrap_or_else(|| self.enqueue_for_good(mode).wait())
    }

    /// Takes the lock if that needs no waiting and overtakes nobody.
    #[inline(always)]
    pub fn try_lock(&self, mode: Mode) -> Option<RawGuard<'_>> {
        self.0
            .try_acquire(mode)
            .then(|| RawGuard { lock: self, mode })
    }

    /// Waits for the lock for at most `timeout`.
    #[inline]
    pub fn try_lock_for(&self, mode: Mode, timeout: Duration) -> Option<RawGuard<'_>> {
        self.try_lock(mode).or_else(|| {
            self.enqueue(mode, Manner::Strict)
                .wait_for(timeout)
                .or_else(RawRequest::withdraw)
                .ok()
        })
    }

    /// Waits for the lock until `deadline`.
    #[inline]
    pub fn try_lock_until(&self, mode: Mode, deadline: Instant) -> Option<RawGuard<'_>> {
        self.try_lock(mode).or_else(|| {
            let request = self.enqueue(mode, Manner::Strict);
            request
                .wait_until(deadline)
                .or_else(RawRequest::withdraw)
                .ok()
        })
    }

    /// Takes the lock or a place in its queue, and returns at once.
    #[inline]
    pub fn request(&self, mode: Mode) -> RawRequest<'_> {
        self.try_lock(mode)
            .map_or_else(|| self.enqueue_for_good(mode), RawRequest::holding)
    }

    /// Waits for the lock without blocking the thread. Dropping the future cancels the wait.
    #[inline(always)]
    pub fn lock_async(&self, mode: Mode) -> RawFuture<'_> {
        RawFuture::new(self, mode, Manner::Strict)
    }

    /// How the lock is held at this moment. It is an acquiring load.
    #[inline]
    pub fn held_as(&self) -> Option<Mode> {
        match self.0.word() {
            word if word.has_writer() => Some(Mode::Write),
            word => (word.readers() > 0).then_some(Mode::Read),
        }
    }

    /// Whether a request is waiting at this moment.
    #[inline]
    pub fn has_waiters(&self) -> bool {
        self.0.word().head().is_some()
    }

    #[cold]
    fn enqueue_for_good(&self, mode: Mode) -> RawRequest<'_> {
        self.0.refuse_a_reader_too_many(mode);
        self.enqueue(mode, Manner::Strict)
    }

    pub(super) fn enqueue(&self, mode: Mode, manner: Manner) -> RawRequest<'_> {
        RawRequest {
            lock: self,
            mode,
            node: self.0.enqueue(mode, manner),
        }
    }
}

impl<'a> RawGuard<'a> {
    /// The caller has just been counted as a holder in this mode.
    #[inline(always)]
    pub(super) fn new(lock: &'a RawRwLock, mode: Mode) -> Self {
        Self { lock, mode }
    }

    /// Makes a writer a reader, with no writer in between. A reader stays as it is.
    pub fn downgrade(mut self) -> Self {
        if std::mem::replace(&mut self.mode, Mode::Read) == Mode::Write {
            self.lock.0.downgrade();
        }
        self
    }

    /// How it holds the lock.
    #[inline]
    pub fn mode(&self) -> Mode {
        self.mode
    }
}

impl Drop for RawGuard<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.lock.0.release(self.mode);
    }
}

impl<'a> RawRequest<'a> {
    #[inline]
    pub(super) fn holding(guard: RawGuard<'a>) -> Self {
        let RawGuard { lock, mode } = *ManuallyDrop::new(guard);
        Self {
            lock,
            mode,
            node: None,
        }
    }

    /// Whether it holds the lock, so that [`wait`](Self::wait) would return at once.
    #[inline]
    pub fn is_granted(&self) -> bool {
        self.node.is_none_or(|id| id.node().is_granted())
    }

    /// The guard if the request has been granted.
    ///
    /// # Errors
    ///
    /// Otherwise the request, which keeps its place.
    #[inline]
    pub fn poll(self) -> Result<RawGuard<'a>, Self> {
        if self.is_granted() {
            Ok(self.into_guard())
        } else {
            Err(self)
        }
    }

    /// Waits for the grant.
    pub fn wait(self) -> RawGuard<'a> {
        if let Some(id) = self.node {
            id.node().signal.wait(GRANTED, None);
        }
        self.into_guard()
    }

    /// Waits for the grant for at most `timeout`.
    ///
    /// # Errors
    ///
    /// After that time, the request, which keeps its place.
    pub fn wait_for(self, timeout: Duration) -> Result<RawGuard<'a>, Self> {
        self.poll()
            .or_else(|request| match Instant::now().checked_add(timeout) {
                Some(deadline) => request.wait_until(deadline),
                None => Ok(request.wait()),
            })
    }

    /// Waits for the grant until `deadline`.
    ///
    /// # Errors
    ///
    /// As for [`wait_for`](Self::wait_for).
    pub fn wait_until(self, deadline: Instant) -> Result<RawGuard<'a>, Self> {
        if self
            .node
            .is_none_or(|id| id.node().signal.wait(GRANTED, Some(deadline)))
        {
            Ok(self.into_guard())
        } else {
            Err(self)
        }
    }

    /// Leaves the queue, or releases the lock, as dropping the request does.
    pub fn cancel(self) {}

    /// Leaves the queue, but keeps a grant that came first.
    pub(super) fn withdraw(self) -> Result<RawGuard<'a>, ()> {
        ManuallyDrop::new(self).end().ok_or(())
    }

    /// The request is over after this.
    fn end(&self) -> Option<RawGuard<'a>> {
        let outcome = self.node.map(|id| {
            let outcome = self.lock.0.cancel(id);
            id.give_back();
            outcome
        });
        (outcome != Some(Cancelled::InTime)).then(|| RawGuard {
            lock: self.lock,
            mode: self.mode,
        })
    }

    /// The request has been granted.
    #[inline]
    pub(super) fn into_guard(self) -> RawGuard<'a> {
        let Self { lock, mode, node } = *ManuallyDrop::new(self);
        if let Some(id) = node {
            id.give_back();
        }
        RawGuard { lock, mode }
    }
}

impl Drop for RawRequest<'_> {
    fn drop(&mut self) {
        drop(self.end());
    }
}

impl Default for RawRwLock {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for RawRwLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RawRwLock")
            .field("held_as", &self.held_as())
            .field("has_waiters", &self.has_waiters())
            .finish()
    }
}
