//! A queue node: its two links, and the signal that its request waits on.

use std::num::NonZeroU32;
use std::sync::PoisonError;
use std::time::{Duration, Instant};

use sync_core::QueueBackoff;
use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use sync_core::shim::atomic::{AtomicBool, AtomicU8, AtomicU32};
use sync_core::shim::{self, Condvar, Mutex};

use super::Mode;

const STAY_AWAKE: Duration = Duration::from_micros(200);

const PINNED: u32 = u32::MAX;

const WAITING: u8 = 0;
const SLEEPING: u8 = 1;
const GRANTED: u8 = 2;

/// A node's number in the pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct NodeId(NonZeroU32);

/// Nodes are never freed, so a thread that is late may look at one that serves another request.
#[repr(align(64))]
pub(super) struct Node {
    /// The predecessor, none at the head, or `PINNED`. Pinning acquires and unpinning releases,
    /// which hands the link from one thread to the next.
    prev: AtomicU32,
    /// The successor. Stores release and loads acquire, so the successor is seen initialised.
    next: AtomicU32,
    /// Relaxed: published with the node, by the lock word.
    is_writer: AtomicBool,
    /// The granter releases and the waiter acquires, which passes on what earlier holders wrote.
    signal: AtomicU8,
    bed: Mutex<()>,
    alarm: Condvar,
}

/// Whether a granted request has to be woken.
#[must_use]
#[derive(PartialEq, Eq)]
pub(super) enum Waiter {
    Awake,
    Asleep,
}

impl NodeId {
    #[inline(always)]
    pub(super) fn new(number: u32) -> Option<Self> {
        NonZeroU32::new(number).map(Self)
    }

    pub(super) fn number(id: Option<Self>) -> u32 {
        id.map_or(0, |id| id.0.get())
    }

    pub(super) fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

impl Default for Node {
    fn default() -> Self {
        Self {
            prev: AtomicU32::new(PINNED),
            next: AtomicU32::new(0),
            is_writer: AtomicBool::new(false),
            signal: AtomicU8::new(WAITING),
            bed: Mutex::new(()),
            alarm: Condvar::new(),
        }
    }
}

impl Node {
    /// Readies a node that is in no queue. Such a node is always pinned.
    pub(super) fn prepare(&self, mode: Mode) {
        self.next.store(0, Relaxed);
        self.is_writer.store(mode == Mode::Write, Relaxed);
        self.signal.store(WAITING, Relaxed);
    }

    pub(super) fn mode(&self) -> Mode {
        if self.is_writer.load(Relaxed) {
            Mode::Write
        } else {
            Mode::Read
        }
    }

    pub(super) fn next(&self) -> Option<NodeId> {
        NodeId::new(self.next.load(Acquire))
    }

    pub(super) fn set_next(&self, next: Option<NodeId>) {
        self.next.store(NodeId::number(next), Release);
    }

    /// Pins the node if it follows `prev`, and is not pinned.
    pub(super) fn try_pin_after(&self, prev: Option<NodeId>) -> bool {
        let prev = NodeId::number(prev);
        // Looking first keeps a thread that waits for the pin from taking the line away.
        self.prev.load(Relaxed) == prev
            && self
                .prev
                .compare_exchange(prev, PINNED, Acquire, Relaxed)
                .is_ok()
    }

    /// Pins the node unless it is pinned, and returns its predecessor.
    pub(super) fn try_pin(&self) -> Option<Option<NodeId>> {
        let prev = Some(self.prev.load(Relaxed))
            .filter(|&prev| prev != PINNED)
            .map(NodeId::new)?;
        self.try_pin_after(prev).then_some(prev)
    }

    pub(super) fn unpin_after(&self, prev: Option<NodeId>) {
        self.prev.store(NodeId::number(prev), Release);
    }

    #[inline]
    pub(super) fn is_granted(&self) -> bool {
        self.signal.load(Acquire) == GRANTED
    }

    /// From here on the node may serve another request.
    pub(super) fn grant(&self) -> Waiter {
        match self.signal.swap(GRANTED, AcqRel) {
            SLEEPING => Waiter::Asleep,
            _ => Waiter::Awake,
        }
    }

    /// Harmless to a later request, which looks at its signal and sleeps on.
    pub(super) fn wake(&self) {
        drop(shim::lock(&self.bed));
        self.alarm.notify_all();
    }

    /// Waits for the grant, and returns whether it came before the deadline.
    pub(super) fn wait(&self, deadline: Option<Instant>) -> bool {
        let mut backoff = QueueBackoff::new(STAY_AWAKE);
        while !self.is_granted() {
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return false;
            }
            if shim::MODEL || backoff.would_sleep() {
                self.sleep(deadline);
            } else {
                backoff.wait();
            }
        }
        true
    }

    fn sleep(&self, deadline: Option<Instant>) {
        let bed = shim::lock(&self.bed);
        // A granter that sees this takes the mutex, so it cannot ring before the wait begins.
        if self
            .signal
            .compare_exchange(WAITING, SLEEPING, Acquire, Acquire)
            == Err(GRANTED)
        {
            return;
        }
        match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
            Some(left) => drop(self.alarm.wait_timeout(bed, left)),
            None => drop(self.alarm.wait(bed).unwrap_or_else(PoisonError::into_inner)),
        }
    }
}
