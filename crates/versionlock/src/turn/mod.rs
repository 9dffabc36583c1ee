//! Turns: how an operation that keeps losing gets through.
//!
//! It claims the locks or chains that it needs, and writers give way to the claims that were made
//! before they came. Each thread can then beat it only with the write that it had begun, or for the
//! length of a [`Pass`].
//!
//! A claim is only advice. Nothing is correct because of it, so all orderings here are relaxed or a
//! mutex's. It lapses when writers have waited too long, since the claimant may be running a closure
//! that waits for one of them. So claims cannot deadlock. A claimant that was merely slow claims
//! again, for longer.

mod contest;
mod pass;
mod queue;
#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests;

use std::time::Duration;

use sync_core::shim;
use sync_core::shim::atomic::{AtomicU64, Ordering::Relaxed};
use sync_core::wait::{self, Key, Wait};
use sync_core::{ThreadTag, const_fn};

pub(crate) use contest::Contest;
use pass::Pass;
pub(crate) use queue::Subjects;
use queue::{Claim, Queue, Ticket, Venue};

/// The claims on one map's chains, or on all locks and cells.
pub(crate) struct Turns {
    /// A bit for each claimed subject. It is all that a writer reads while nobody starves.
    filter: AtomicU64,
}

/// What is claimed: a chain by its index, or a lock by its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Subject(pub(crate) usize);

/// How those who sleep for a lock are woken.
#[derive(Clone, Copy)]
pub(crate) enum Waiters {
    /// For readers, who should all fit between two long writes.
    AllAtOnce,
    OneByOne,
}

impl Subject {
    fn filter_bit(self) -> u64 {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        // Addresses differ between a checker's runs, and the runs must not.
        let number = if shim::MODEL { 0 } else { self.0 as u64 };
        1 << (number.wrapping_mul(GOLDEN_RATIO) >> (u64::BITS - u64::BITS.ilog2()))
    }
}

impl Turns {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self { filter: AtomicU64::new(0) }
        }
    }

    /// Waits for the claims on `subject`. A writer calls it before it locks anything.
    #[inline(always)]
    pub(crate) fn give_way(&self, subject: Subject) {
        if self.filter.load(Relaxed) != 0 {
            self.wait_behind_claims(subject);
        }
    }

    /// Repeats an attempt that failed because of a lock's holder, who wakes `key`. A failure counts
    /// as a loss if `version` has moved.
    #[cold]
    pub(crate) fn wait_for<R, V: PartialEq>(
        &self,
        (subject, key): (Subject, Key),
        waiters: Waiters,
        version: impl Fn() -> V,
        mut attempt: impl FnMut() -> Option<R>,
    ) -> R {
        if !shim::sleeps() {
            return wait::until(key, attempt);
        }
        let (mut contest, mut seen) = (Contest::new(self), version());
        let counted_attempt = || {
            let result = attempt();
            if result.is_none() && std::mem::replace(&mut seen, version()) != seen {
                contest.count_loss([subject]);
            }
            result
        };
        match waiters {
            Waiters::AllAtOnce => wait::until(key, counted_attempt),
            Waiters::OneByOne => wait::in_line(key, counted_attempt),
        }
    }

    #[cold]
    fn wait_behind_claims(&self, subject: Subject) {
        if self.filter.load(Relaxed) & subject.filter_bit() == 0 {
            return;
        }
        let rank = Pass::rank().unwrap_or_else(|| Queue::lock().rank_of(ThreadTag::current()));
        let ahead = || Queue::lock().last_ahead(rank, self.venue(), subject);
        let mut wait = Wait::new();
        while let Some((ticket, left)) = ahead() {
            let is_still_ahead = &mut || ahead().is_some_and(|(last, _)| last == ticket);
            wait.pause_at_most(left, Key::numbered(ticket.0), is_still_ahead);
            Pass::grant(rank);
        }
    }

    /// `attempt` is how long the claimant took to lose.
    #[expect(clippy::result_large_err, reason = "a box would allocate")]
    fn claim(&self, subjects: Subjects, attempt: Duration) -> Option<Ticket> {
        let claim = Claim::new(self.venue(), subjects, attempt);
        self.change(|queue| queue.push(claim)).ok()
    }

    /// Keeps the claim's place in the queue. Its keys may have moved to other chains.
    fn renew(&self, ticket: Ticket, subjects: Subjects) {
        let fresh = Claim::new(self.venue(), subjects, Duration::ZERO);
        self.change(|queue| queue.renew(ticket, fresh));
    }

    fn withdraw(&self, ticket: Ticket) {
        self.change(|queue| queue.remove(ticket));
        wait::wake(Key::numbered(ticket.0));
    }

    /// What it returns is dropped outside the mutex.
    fn change<R>(&self, change: impl FnOnce(&mut Queue) -> R) -> R {
        let mut queue = Queue::lock();
        let result = change(&mut queue);
        self.filter.store(queue.filter(self.venue()), Relaxed);
        result
    }

    fn venue(&self) -> Venue {
        Venue(std::ptr::from_ref(self).addr())
    }
}
