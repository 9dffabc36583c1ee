//! A queue node: its two links, and the signal that its request waits on.

use std::num::NonZeroU32;

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::shim::atomic::{AtomicBool, AtomicU32, AtomicU64};
use sync_core::wait::{Flags, Signal};

use super::Mode;
use super::patience::Moment;

const PINNED: u32 = u32::MAX;

/// The request holds the lock. From here on the node may serve another request.
pub(super) const GRANTED: Flags = Flags::nth(0);
/// It has been woken to take the lock itself.
pub(super) const NUDGED: Flags = Flags::nth(1);
/// As the head, it is not passed, and the lock is handed to it.
pub(super) const OVERDUE: Flags = Flags::nth(2);

/// Whether a request lets others pass. See [`patience`](super::patience).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Manner {
    Strict,
    Patient,
}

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
    /// Relaxed: published like `is_writer`, and only timing depends on it.
    head_since: AtomicU64,
    /// It passes on what earlier holders wrote.
    pub(super) signal: Signal,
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
            head_since: AtomicU64::new(0),
            signal: Signal::default(),
        }
    }
}

impl Node {
    /// Readies a node that is in no queue. Such a node is always pinned.
    pub(super) fn prepare(&self, mode: Mode, manner: Manner) {
        self.next.store(0, Relaxed);
        self.is_writer.store(mode == Mode::Write, Relaxed);
        match manner {
            Manner::Strict => self.signal.reset(OVERDUE),
            Manner::Patient => {
                self.signal.reset(Flags::NONE);
                self.set_head_since(Moment::now());
            }
        }
    }

    pub(super) fn head_since(&self) -> Moment {
        Moment(self.head_since.load(Relaxed))
    }

    pub(super) fn set_head_since(&self, moment: Moment) {
        self.head_since.store(moment.0, Relaxed);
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

    /// Whether it is at the head of some queue, and not pinned.
    pub(super) fn is_ready_at_head(&self) -> bool {
        self.prev.load(Relaxed) == NodeId::number(None)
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
        self.signal.flags().has_any(GRANTED)
    }
}
