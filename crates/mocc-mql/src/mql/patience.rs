//! Bounded bypass: how long the head of a queue lets running threads pass it.
//!
//! A *strict* request is handed the lock as soon as there is room, whether or not its thread is
//! running. A *patient* one is only *nudged*: woken to take the lock itself, while others go on using
//! it. Once it has been the head for [`BYPASS_LIMIT`] it is *overdue*, and as good as strict.
//! When the lock is handed to a reader, the readers just behind it get it too.
//!
//! The idea is that of "Fissile Locks" (Dice and Kogan), of Go's starvation mode and of the hand-off
//! in Linux's rwsem. Here the state is in the head's node, so the lock stays one word.
//!
//! Whenever there is room for a patient head, it has been nudged or is about to be. It lowers that
//! flag before it sleeps again, and then reads the word with a read-modify-write. A release that
//! comes after that sees the flag down, and nudges anew; one that came before is seen.

use std::cell::Cell;
use std::sync::OnceLock;
use std::task::Waker;
use std::time::{Duration, Instant};

use sync_core::shim;
use sync_core::wait;

use super::Mode;
use super::node::{GRANTED, NUDGED, Node, NodeId, OVERDUE};
use super::queue::Queue;
use super::word::Word;

/// How long the first waiter of a [`BypassRwLock`](super::BypassRwLock) can be overtaken: 250 µs.
///
/// A waiter that has been woken and is not yet running can be overtaken a little longer, by at most 64
/// acquisitions of each other thread.
pub const BYPASS_LIMIT: Duration = Duration::from_micros(250);

/// While the head has been woken and has not yet run, a thread that passes it reads the clock only
/// once in this many times.
const PASSES_PER_READING: u8 = 64;
/// The pauses before each look at a held lock. Every look takes the word's line from its holder.
const PAUSES: &[u32] = if shim::MODEL {
    &[]
} else {
    &[8, 32, 64, 128, 128, 128]
};

/// A moment, in nanoseconds since the first that was asked for.
#[derive(Clone, Copy)]
pub(super) struct Moment(pub(super) u64);

impl Moment {
    /// A checker has no time. There, a head is overdue at its third test.
    pub(super) fn now() -> Self {
        static ORIGIN: OnceLock<Instant> = OnceLock::new();
        Self(match shim::MODEL {
            true => 0,
            false => ORIGIN.get_or_init(Instant::now).elapsed().as_nanos() as u64,
        })
    }
}

/// The woken head that this thread passed last. A running thread passes the same one again and again,
/// and finding a node by its number would double the cost of the lock.
struct LastPassed {
    head: Cell<Option<(NodeId, &'static Node)>>,
    passes_until_reading: Cell<u8>,
}

thread_local! {
    static LAST_PASSED: LastPassed = const {
        LastPassed { head: Cell::new(None), passes_until_reading: Cell::new(0) }
    };
}

impl NodeId {
    /// For the head of a queue: whether it is known to have been nudged, and not to be overdue.
    #[inline(always)]
    pub(super) fn is_on_its_way(self) -> bool {
        // A checker has a new pool for each run, and this thread-local would outlast it.
        !shim::MODEL
            && LAST_PASSED
                .with(|last| last.head.get())
                .is_some_and(|(id, node)| {
                    id == self && node.signal.flags().among(NUDGED | OVERDUE) == NUDGED
                })
    }

    /// For the head of a queue.
    #[inline(always)]
    fn may_be_passed(self) -> bool {
        let count_pass = |last: &LastPassed| {
            let left = last.passes_until_reading.get().checked_sub(1);
            left.inspect(|&left| last.passes_until_reading.set(left))
                .is_some()
        };
        self.is_on_its_way() && LAST_PASSED.with(count_pass) || self.has_time_left()
    }

    #[inline(never)]
    fn has_time_left(self) -> bool {
        let node = self.node();
        LAST_PASSED.with(|last| {
            last.head.set(Some((self, node)));
            last.passes_until_reading.set(PASSES_PER_READING - 1);
        });
        !node.signal.flags().has_any(OVERDUE) && !node.has_waited_too_long()
    }
}

impl Node {
    /// For the head of a queue. Marks it overdue if so.
    #[inline(never)]
    pub(super) fn has_waited_too_long(&self) -> bool {
        let since = self.head_since();
        let is_overdue = if shim::MODEL {
            self.set_head_since(Moment(since.0 + 1));
            since.0 >= 2
        } else {
            Duration::from_nanos(Moment::now().0.saturating_sub(since.0)) >= BYPASS_LIMIT
        };
        if is_overdue {
            self.signal.mark(OVERDUE);
        }
        is_overdue
    }
}

impl Queue {
    /// Takes the lock if there is room, past a head that allows it.
    #[inline(always)]
    pub(super) fn try_pass(&self, mode: Mode) -> bool {
        match self.pass(mode) {
            Ok(_) => true,
            Err(word) => word.has_room_for(mode) && self.serve_the_head_first(mode),
        }
    }

    /// The head has become overdue since it was nudged, and no release may come to hand it the lock.
    #[cold]
    fn serve_the_head_first(&self, mode: Mode) -> bool {
        self.attend();
        self.try_acquire(mode)
    }

    #[inline(always)]
    fn pass(&self, mode: Mode) -> Result<Word, Word> {
        self.update(|word| {
            let may_enter = word.admits_newcomer(mode)
                || word.has_room_for(mode) && word.head().is_some_and(NodeId::may_be_passed);
            may_enter.then(|| word.with_holder(mode))
        })
    }

    /// Goes on trying for some microseconds, which is cheaper than a sleep if the holder is running.
    pub(super) fn spin_to_pass(&self, mode: Mode, deadline: Option<Instant>) -> bool {
        for &pauses in pauses() {
            if has_passed(deadline) {
                break;
            }
            wait::spin_for(pauses);
            if self.try_pass(mode) {
                return true;
            }
        }
        false
    }

    /// Waits for a patient request's grant, and returns whether it came before the deadline.
    pub(super) fn wait_patiently(&self, id: NodeId, deadline: Option<Instant>) -> bool {
        let (node, news) = (id.node(), GRANTED | NUDGED);
        loop {
            if node.signal.flags().has_any(NUDGED) {
                // With the flag still up, releases cost the running threads nothing.
                for &pauses in pauses() {
                    if self.claim(id, self.word()) {
                        return true;
                    }
                    wait::spin_for(pauses);
                }
                self.answer_nudge(id);
            }
            if node.is_granted() {
                return true;
            }
            if has_passed(deadline) {
                return false;
            }
            // It has spun already, unless the lock is about to be handed to it.
            if node.signal.flags().has_any(OVERDUE) {
                node.signal.wait(news, deadline);
            } else {
                node.signal.sleep(news, deadline);
            }
        }
    }

    /// Returns whether a patient request has been granted. If not, `task` is woken to ask again.
    pub(super) fn poll_patiently(&self, id: NodeId, task: &Waker) -> bool {
        let node = id.node();
        loop {
            if node.signal.flags().has_any(NUDGED) {
                self.answer_nudge(id);
            }
            if node.is_granted() {
                return true;
            }
            if !node.signal.poll(GRANTED | NUDGED, task) {
                return false;
            }
        }
    }

    fn answer_nudge(&self, id: NodeId) {
        id.node().signal.lower(NUDGED);
        self.claim(id, self.latest_word());
    }
}

fn pauses() -> &'static [u32] {
    if wait::is_worth_spinning() {
        PAUSES
    } else {
        &[]
    }
}

fn has_passed(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}
