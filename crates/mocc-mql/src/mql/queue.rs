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
//! Only waiters are in the queue; holders are counted in the word. A strict lock's newcomer takes
//! the lock only when the queue is empty, so service is in order of arrival. [`patience`](super::patience)
//! has the other kind.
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
//! attends to it. Admission finds room, counts the new holder and moves the head in one step, after
//! the pin. A thread that is late can pin a node that has been reused; it
//! then finds that the node is not its lock's head, and unpins it.
//!
//! Every change to the word is an acquiring and releasing read-modify-write. So it sees what all
//! earlier holders wrote, and joining cannot miss a release, nor a release a waiter.

use sync_core::shim::atomic::AtomicU64;
use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use sync_core::wait::{self, Key, Wait};

use super::Mode;
use super::node::{GRANTED, Manner, NUDGED, NodeId, OVERDUE};
use super::patience::Moment;
use super::word::{MOST_READERS, Word};

/// Threads sleep on this until a link changes hands. That takes a preempted pinner, which may be a
/// latecomer from any lock, so one key serves all.
pub(super) const LINKS: Key = Key::numbered(0);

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
    /// The candidate is pinned, is no longer the head, or has been passed.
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

    /// The word, read so that every later change to it comes after what this thread has done.
    pub(super) fn latest_word(&self) -> Word {
        Word(self.0.fetch_add(0, AcqRel))
    }

    /// Returns the word as it was, unless `change` refuses. A spurious failure is only another round.
    #[inline(always)]
    pub(super) fn update(
        &self,
        mut change: impl FnMut(Word) -> Option<Word>,
    ) -> Result<Word, Word> {
        let changed = self
            .0
            .fetch_update(AcqRel, Acquire, |word| Some(change(Word(word))?.0));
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
        self.update(|word| word.admits_newcomer(mode).then(|| word.with_holder(mode)))
            .is_ok()
    }

    /// For a wait with no end. So many readers have been leaked, and will never leave.
    pub(super) fn refuse_a_reader_too_many(&self, mode: Mode) {
        assert!(
            mode == Mode::Write || self.word().readers() < MOST_READERS,
            "more than {MOST_READERS} readers of one lock"
        );
    }

    /// Takes the lock, or a place in its queue.
    #[cold]
    pub(super) fn enqueue(&self, mode: Mode, manner: Manner) -> Option<NodeId> {
        let id = NodeId::take();
        let Joined::After(prev) = self.join(id, mode, manner) else {
            id.give_back();
            return None;
        };
        Self::link(id, prev);
        Some(id)
    }

    pub(super) fn join(&self, id: NodeId, mode: Mode, manner: Manner) -> Joined {
        id.node().prepare(mode, manner);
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
        wait::wake(LINKS);
    }

    /// The caller holds the lock in this mode.
    #[inline(always)]
    pub(super) fn release(&self, mode: Mode) {
        if self
            .leave(mode)
            .head()
            .is_some_and(|head| !head.is_on_its_way())
        {
            self.attend();
        }
    }

    /// As `release`, but a patient head is handed the lock too.
    #[cfg(all(feature = "lock_api", not(any(manycore_loom, manycore_shuttle))))]
    pub(super) fn release_fairly(&self, mode: Mode) {
        if let Some(head) = self.word().head() {
            head.node().signal.mark(OVERDUE);
        }
        self.release(mode);
    }

    /// The caller holds the lock for writing, and afterwards for reading.
    pub(super) fn downgrade(&self) {
        self.0
            .fetch_sub(Word::share(Mode::Write) - Word::share(Mode::Read), AcqRel);
        self.attend();
    }

    #[inline(always)]
    pub(super) fn leave(&self, mode: Mode) -> Word {
        Word(self.0.fetch_sub(Word::share(mode), AcqRel))
    }

    /// Afterwards the node is in no queue.
    pub(super) fn cancel(&self, id: NodeId) -> Cancelled {
        let node = id.node();
        let pin = || match node.is_granted() {
            true => Some(None),
            false => node.try_pin().map(Some),
        };
        let Some(prev) = pin().unwrap_or_else(|| wait::until(LINKS, pin)) else {
            return Cancelled::TooLate;
        };
        self.remove(id, prev, &Some);
        wait::wake(LINKS);
        if prev.is_none() {
            self.attend();
        }
        Cancelled::InTime
    }

    /// Grants requests from the head for as long as there is room. A patient one is nudged instead.
    #[inline(never)]
    pub(super) fn attend(&self) {
        let mut follows_a_grant = false;
        while let Some(head) = self.candidate() {
            let (node, flags) = (head.node(), head.node().signal.flags());
            let is_due = flags.has_any(OVERDUE) || follows_a_grant && node.mode() == Mode::Read;
            if is_due || !flags.has_any(NUDGED) && node.has_waited_too_long() {
                follows_a_grant = self.admit(head) == Admission::Granted;
            } else {
                if !flags.has_any(NUDGED) {
                    node.signal.raise(NUDGED);
                }
                return;
            }
        }
    }

    /// Admits the caller's own request if `word` shows room for it. Returns whether it is granted.
    pub(super) fn claim(&self, id: NodeId, word: Word) -> bool {
        let (node, has_room) = (
            id.node(),
            word.head() == Some(id) && word.has_room_for(id.node().mode()),
        );
        if has_room && self.admit(id) == Admission::Granted {
            self.attend();
        }
        node.is_granted()
    }

    /// The head, if there seems to be room for it. If it has just left, its remover attends.
    #[inline]
    pub(super) fn candidate(&self) -> Option<NodeId> {
        let word = self.word();
        word.head()
            .filter(|head| word.has_room_for(head.node().mode()))
    }

    /// Misses only once `id` is no longer the candidate.
    #[cold]
    fn admit(&self, id: NodeId) -> Admission {
        let mut wait = Wait::new();
        while self.admit_one(id) == Admission::Missed {
            if self.candidate() != Some(id) {
                return Admission::Missed;
            }
            wait.pause(LINKS, &mut || {
                self.candidate() == Some(id) && !id.node().is_ready_at_head()
            });
        }
        Admission::Granted
    }

    pub(super) fn admit_one(&self, id: NodeId) -> Admission {
        let node = id.node();
        if !node.try_pin_after(None) {
            return Admission::Missed;
        }
        // While the head is pinned it stays the head, but a thread may still pass it.
        let mode = node.mode();
        let enter = |word: Word| word.has_room_for(mode).then(|| word.with_holder(mode));
        let is_admitted = self.candidate() == Some(id) && self.remove(id, None, &enter);
        if is_admitted {
            node.signal.raise(GRANTED);
        } else {
            node.unpin_after(None);
        }
        wait::wake(LINKS);
        if is_admitted {
            Admission::Granted
        } else {
            Admission::Missed
        }
    }

    /// Takes out a node that the caller has pinned. If it is the head, `also` is part of that step,
    /// and can refuse it. Returns whether the node is out. The caller wakes `LINKS`.
    fn remove(&self, id: NodeId, prev: Option<NodeId>, also: Also) -> bool {
        let attempt = || match id.node().next() {
            Some(next) => next
                .node()
                .try_pin_after(Some(id))
                .then(|| self.remove_before(next, id, prev, also)),
            None => self.remove_tail(id, prev, also),
        };
        attempt().unwrap_or_else(|| wait::until(LINKS, attempt))
    }

    fn remove_before(&self, next: NodeId, id: NodeId, prev: Option<NodeId>, also: Also) -> bool {
        let is_out = match prev {
            Some(prev) => {
                prev.node().set_next(Some(next));
                true
            }
            None => {
                if !next.node().signal.flags().has_any(OVERDUE) {
                    next.node().set_head_since(Moment::now());
                }
                self.update(|word| Some(also(word)?.with_head(Some(next))))
                    .is_ok()
            }
        };
        next.node()
            .unpin_after(if is_out { prev } else { Some(id) });
        is_out
    }

    /// `None` if the tail has moved on, so that a successor is about to link itself.
    fn remove_tail(&self, id: NodeId, prev: Option<NodeId>, also: Also) -> Option<bool> {
        if let Some(prev) = prev {
            // Once the tail is back, the next to join writes this.
            prev.node().set_next(None);
        }
        let without = |word: Word| match prev {
            _ if word.tail() != Some(id) => None,
            Some(_) => Some(word.with_tail(prev)),
            None => Some(also(word)?.with_head(None).with_tail(None)),
        };
        match self.update(without) {
            Ok(_) => Some(true),
            Err(word) => (word.tail() == Some(id)).then_some(false),
        }
    }
}

type Also<'a> = &'a dyn Fn(Word) -> Option<Word>;
