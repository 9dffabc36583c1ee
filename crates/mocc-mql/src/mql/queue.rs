//! The protocol: joining the queue, leaving it, and being admitted from it.
//!
//! ```text
//!  lock word   | tail | head | writer | readers |
//!                 |      |
//!                 |      v      next          next
//!                 |   +-----+ -------> +-----+ -------> +-----+
//!                 |   |  A  |          |  B  |          |  C  | <--+
//!                 |   +-----+ <------- +-----+ <------- +-----+    |
//!                 |             prev          prev                 |
//!                 +------------------------------------------------+
//!
//!  a node      pool --join--> pinned --link--> queued --pin--> pinned --remove--> granted, or pool
//!                                                 ^               |
//!                                                 +-----unpin-----+
//! ```
//!
//! Only waiters are in the queue; holders are counted in the word. A newcomer takes the lock only
//! when the queue is empty, so service is in order of arrival.
//!
//! There is one handshake. To *pin* a node is to swap its `prev` for a mark. The pinner owns the link
//! in front of that node: both `prev`, and the pointer that leads to it, which is the predecessor's
//! `next` or the word's head. To take a node out, for a grant or a cancellation alike, takes the
//! links on both its sides:
//!
//! 1. Pin the node. Its predecessor now cannot leave, and nobody else can take the node out.
//! 2. Pin its successor, point the predecessor at that, and unpin it with its new `prev`.
//! 3. Or, with no successor, clear the predecessor's pointer and swing the tail back. If the tail has
//!    moved on, a successor is about to link itself: go to 2.
//!
//! Pins are taken from the head towards the tail and held for a few instructions, so they cannot
//! deadlock. Whoever may have made the head admissible, by releasing or by cancelling at the head,
//! admits. Admission decides on the word as it is after the pin, and counts the new holder in the
//! same step that moves the head. A thread that is late can pin a node that has been reused; it
//! then finds that the node is not its lock's head, and unpins it.
//!
//! Every change to the word is an acquiring and releasing read-modify-write. So it sees what all
//! earlier holders wrote, and joining cannot miss a release, nor a release a waiter.

use sync_core::Backoff;
use sync_core::shim::atomic::AtomicU64;
use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::Mode;
use super::node::{NodeId, Waiter};
use super::word::{MOST_READERS, Word};

pub(super) struct Queue(AtomicU64);

pub(super) enum Joined {
    /// The lock had become available.
    AsHolder,
    After(Option<NodeId>),
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Cancelled {
    InTime,
    /// The request holds the lock.
    TooLate,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Admission {
    Granted,
    /// The candidate is pinned, or no longer the head.
    Missed,
}

impl Queue {
    sync_core::const_fn! {
        pub(super) fn new() -> Self {
            Self(AtomicU64::new(Word::FREE.0))
        }
    }

    #[inline(always)]
    pub(super) fn word(&self) -> Word {
        Word(self.0.load(Acquire))
    }

    /// Returns the word as it was, unless `change` refuses. A spurious failure is only another round.
    #[inline(always)]
    fn update(&self, mut change: impl FnMut(Word) -> Option<Word>) -> Result<Word, Word> {
        let changed = self
            .0
            .try_update(AcqRel, Acquire, |word| Some(change(Word(word))?.0));
        changed.map(Word).map_err(Word)
    }

    #[inline(always)]
    pub(super) fn try_acquire(&self, mode: Mode) -> bool {
        if mode == Mode::Write {
            let held = Word::FREE.with_holder(mode);
            return self
                .0
                .compare_exchange(Word::FREE.0, held.0, AcqRel, Relaxed)
                .is_ok();
        }
        match self.update(|word| word.admits_newcomer(mode).then(|| word.with_holder(mode))) {
            Ok(_) => true,
            Err(word) if word.readers() == MOST_READERS => too_many_readers(),
            Err(_) => false,
        }
    }

    /// Takes the lock, or a place in its queue.
    #[cold]
    pub(super) fn enqueue(&self, mode: Mode) -> Option<NodeId> {
        let id = NodeId::take();
        let Joined::After(prev) = self.join(id, mode) else {
            id.give_back();
            return None;
        };
        Self::link(id, prev);
        Some(id)
    }

    pub(super) fn join(&self, id: NodeId, mode: Mode) -> Joined {
        id.node().prepare(mode);
        let (Ok(before) | Err(before)) = self.update(|word| {
            Some(if word.admits_newcomer(mode) {
                word.with_holder(mode)
            } else {
                word.with_head(word.head().or(Some(id))).with_tail(Some(id))
            })
        });
        if before.admits_newcomer(mode) {
            Joined::AsHolder
        } else {
            Joined::After(before.tail())
        }
    }

    pub(super) fn link(id: NodeId, prev: Option<NodeId>) {
        if let Some(prev) = prev {
            prev.node().set_next(Some(id));
        }
        id.node().unpin_after(prev);
    }

    /// The caller holds the lock in this mode.
    #[inline(always)]
    pub(super) fn release(&self, mode: Mode) {
        if self.leave(mode).head().is_some() {
            self.admit();
        }
    }

    #[inline(always)]
    pub(super) fn leave(&self, mode: Mode) -> Word {
        Word(self.0.fetch_sub(Word::share(mode), AcqRel))
    }

    /// Afterwards the node is in no queue.
    pub(super) fn cancel(&self, id: NodeId) -> Cancelled {
        let (node, mut backoff) = (id.node(), Backoff::new());
        let prev = loop {
            if node.is_granted() {
                return Cancelled::TooLate;
            }
            match node.try_pin() {
                Some(prev) => break prev,
                None => backoff.wait(),
            }
        };
        self.remove(id, prev, |word| word);
        if prev.is_none() {
            self.admit();
        }
        Cancelled::InTime
    }

    /// Grants requests from the head for as long as there is room.
    #[cold]
    pub(super) fn admit(&self) {
        let mut backoff = Backoff::new();
        while let Some(head) = self.candidate() {
            if self.admit_one(head) == Admission::Missed {
                backoff.wait();
            }
        }
    }

    /// The head, if there seems to be room for it. If it has just left, its remover admits.
    pub(super) fn candidate(&self) -> Option<NodeId> {
        let word = self.word();
        word.head()
            .filter(|head| word.has_room_for(head.node().mode()))
    }

    pub(super) fn admit_one(&self, id: NodeId) -> Admission {
        let node = id.node();
        if !node.try_pin_after(None) {
            return Admission::Missed;
        }
        // While the head is pinned, holders can only leave.
        if self.candidate() != Some(id) {
            node.unpin_after(None);
            return Admission::Missed;
        }
        let mode = node.mode();
        self.remove(id, None, |word| word.with_holder(mode));
        if node.grant() == Waiter::Asleep {
            node.wake();
        }
        Admission::Granted
    }

    /// Takes out a node that the caller has pinned. If it is the head, `also` is part of that step.
    fn remove(&self, id: NodeId, prev: Option<NodeId>, also: impl Fn(Word) -> Word) {
        let mut backoff = Backoff::new();
        loop {
            match id.node().next() {
                Some(next) if next.node().try_pin_after(Some(id)) => {
                    match prev {
                        Some(prev) => prev.node().set_next(Some(next)),
                        None => drop(self.update(|word| Some(also(word).with_head(Some(next))))),
                    }
                    return next.node().unpin_after(prev);
                }
                None if self.remove_tail(id, prev, &also) => return,
                _ => backoff.wait(),
            }
        }
    }

    fn remove_tail(&self, id: NodeId, prev: Option<NodeId>, also: impl Fn(Word) -> Word) -> bool {
        if let Some(prev) = prev {
            // Once the tail is back, the next to join writes this.
            prev.node().set_next(None);
        }
        let without = |word: Word| match prev {
            Some(_) => word.with_tail(prev),
            None => also(word).with_head(None).with_tail(None),
        };
        self.update(|word| (word.tail() == Some(id)).then(|| without(word)))
            .is_ok()
    }
}

#[cold]
fn too_many_readers() -> ! {
    panic!("more than {MOST_READERS} readers of one lock")
}
