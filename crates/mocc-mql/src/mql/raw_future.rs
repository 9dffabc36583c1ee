//! A request as a future.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use sync_core::{shim, wait};

use super::node::{GRANTED, Manner, NodeId};
use super::{Mode, RawGuard, RawRequest, RawRwLock};

/// About a microsecond, which is less than a suspension costs.
const LOOKS_BEFORE_SUSPENDING: u32 = if shim::MODEL { 0 } else { 40 };

/// Waits for a [`RawRwLock`] or a [`RawBypassRwLock`](super::RawBypassRwLock), on any executor.
///
/// It joins the queue when it is first polled. Dropping it cancels it, or releases the lock. A
/// future that is kept and no longer polled holds up those behind it.
#[derive(Debug)]
#[must_use = "a future does nothing unless it is polled"]
pub struct RawFuture<'a> {
    stage: Stage<'a>,
    manner: Manner,
}

#[derive(Debug)]
enum Stage<'a> {
    New(&'a RawRwLock, Mode),
    Queued(RawRequest<'a>),
    Finished,
}

impl<'a> RawFuture<'a> {
    #[inline(always)]
    pub(super) fn new(lock: &'a RawRwLock, mode: Mode, manner: Manner) -> Self {
        Self {
            stage: Stage::New(lock, mode),
            manner,
        }
    }

    #[cold]
    fn poll_in_queue(&mut self, task: &Waker) -> Poll<RawGuard<'a>> {
        let request = match std::mem::replace(&mut self.stage, Stage::Finished) {
            Stage::New(lock, mode) => self.join(lock, mode),
            Stage::Queued(request) => request,
            Stage::Finished => panic!("a lock's future was polled after it had finished"),
        };
        let is_granted = |id: NodeId| match self.manner {
            Manner::Strict => id.node().is_granted() || id.node().signal.poll(GRANTED, task),
            Manner::Patient => request.lock.0.poll_patiently(id, task),
        };
        if request.node.is_none_or(is_granted) {
            return Poll::Ready(request.into_guard());
        }
        self.stage = Stage::Queued(request);
        Poll::Pending
    }

    /// The first waiter stays a moment, since the holder may be running on another thread.
    fn join(&self, lock: &'a RawRwLock, mode: Mode) -> RawRequest<'a> {
        let is_first = !lock.has_waiters();
        lock.0.refuse_a_reader_too_many(mode);
        let request = lock.enqueue(mode, self.manner);
        if is_first && self.manner == Manner::Strict && wait::is_worth_spinning() {
            (0..LOOKS_BEFORE_SUSPENDING)
                .take_while(|_| !request.is_granted())
                .for_each(|_| wait::spin_for(1));
        }
        request
    }
}

impl<'a> Future for RawFuture<'a> {
    type Output = RawGuard<'a>;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<RawGuard<'a>> {
        if let Stage::New(lock, mode) = self.stage
            && match self.manner {
                Manner::Strict => lock.0.try_acquire(mode),
                Manner::Patient => lock.0.try_pass(mode),
            }
        {
            self.stage = Stage::Finished;
            return Poll::Ready(RawGuard::new(lock, mode));
        }
        self.poll_in_queue(context.waker())
    }
}

/// The request keeps its place in the queue.
impl<'a> IntoFuture for RawRequest<'a> {
    type Output = RawGuard<'a>;
    type IntoFuture = RawFuture<'a>;

    fn into_future(self) -> RawFuture<'a> {
        RawFuture {
            stage: Stage::Queued(self),
            manner: Manner::Strict,
        }
    }
}
