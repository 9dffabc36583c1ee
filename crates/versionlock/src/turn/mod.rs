//! Turns: how an operation that keeps losing gets through.
//!
//! It claims the locks or chains that it needs, and writers give way to the claims that were made
//! before they came. Each thread can then beat it at most once more.
//!
//! A claim is only advice. Nothing is correct because of it, so all orderings here are relaxed or a
//! mutex's. It lapses when writers have waited too long, since the claimant may be running a closure
//! that waits for one of them. So claims cannot deadlock. A claimant that was merely slow claims
//! again, for longer.

mod contest;
#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests;

use std::time::{Duration, Instant};

use sync_core::shim::atomic::{AtomicU64, Ordering::Relaxed};
use sync_core::shim::{self, Mutex};
use sync_core::wait::{self, Key, Wait};
use sync_core::{ThreadTag, const_fn};

pub(crate) use contest::Contest;

/// A few time slices, so that it outlasts a claimant's preemption.
const SHORTEST_LEASE: Duration = Duration::from_millis(10);

/// The claims on one map's chains, or on all locks and cells.
pub(crate) struct Turns {
    /// A bit for each claimed subject. It is all that a writer reads while nobody starves.
    filter: AtomicU64,
    queue: Mutex<Queue>,
}

/// What is claimed: a chain by its index, or a lock by its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Subject(pub(crate) usize);

/// A lower one is senior.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(u64);

struct Queue {
    /// By ticket.
    claims: Vec<Claim>,
    next: Ticket,
}

struct Claim {
    ticket: Ticket,
    claimant: ThreadTag,
    /// Sorted.
    subjects: Vec<Subject>,
    filter: u64,
    /// How long writers wait for it.
    lease: Duration,
    /// When the first of them began to.
    awaited_since: Option<Instant>,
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
            let queue = Queue { claims: Vec::new(), next: Ticket(0) };
            Self { filter: AtomicU64::new(0), queue: Mutex::new(queue) }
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
        version: impl Fn() -> V,
        mut attempt: impl FnMut() -> Option<R>,
    ) -> R {
        if !shim::sleeps() {
            return wait::until(key, attempt);
        }
        let (mut contest, mut seen) = (Contest::new(self), version());
        wait::until(key, || {
            let result = attempt();
            if result.is_none() && std::mem::replace(&mut seen, version()) != seen {
                contest.count_loss([subject]);
            }
            result
        })
    }

    #[cold]
    fn wait_behind_claims(&self, subject: Subject) {
        if self.filter.load(Relaxed) & subject.filter_bit() == 0 {
            return;
        }
        let rank = shim::lock(&self.queue).rank_of(ThreadTag::current());
        let ahead = || shim::lock(&self.queue).first_ahead(rank, subject);
        let mut wait = Wait::new();
        while let Some((ticket, left)) = ahead() {
            let is_still_ahead = &mut || ahead().is_some_and(|(first, _)| first == ticket);
            wait.pause_at_most(left, self.key_of(ticket), is_still_ahead);
        }
    }

    /// `attempt` is how long the claimant took to lose.
    fn claim(&self, subjects: Vec<Subject>, attempt: Duration) -> Ticket {
        let mut queue = shim::lock(&self.queue);
        let ticket = queue.next;
        queue.next.0 += 1;
        let lease = SHORTEST_LEASE + 2 * attempt;
        queue.claims.push(Claim::new(ticket, subjects, lease));
        self.filter.store(queue.filter(), Relaxed);
        ticket
    }

    /// Keeps the claim's place in the queue. Its keys may have moved to other chains.
    fn renew(&self, ticket: Ticket, subjects: Vec<Subject>) {
        let mut queue = shim::lock(&self.queue);
        let position = queue.position(ticket);
        let claim = &mut queue.claims[position];
        // Doubling the whole lease would punish a closure that does wait for a writer exponentially.
        let extension = claim.overrun().map(|overrun| SHORTEST_LEASE + 2 * overrun);
        *claim = Claim::new(
            ticket,
            subjects,
            claim.lease + extension.unwrap_or_default(),
        );
        self.filter.store(queue.filter(), Relaxed);
    }

    fn withdraw(&self, ticket: Ticket) {
        let mut queue = shim::lock(&self.queue);
        let position = queue.position(ticket);
        queue.claims.remove(position);
        self.filter.store(queue.filter(), Relaxed);
        drop(queue);
        wait::wake(self.key_of(ticket));
    }

    fn key_of(&self, ticket: Ticket) -> Key {
        let address = std::ptr::from_ref(self).addr() as u64;
        Key::numbered(if shim::MODEL { 0 } else { address } ^ ticket.0)
    }
}

impl Queue {
    /// A thread gives way only to claims senior to its own, so no two wait for each other.
    fn rank_of(&self, thread: ThreadTag) -> Ticket {
        let own = self.claims.iter().find(|claim| claim.claimant == thread);
        own.map_or(self.next, |claim| claim.ticket)
    }

    /// The claim to wait for, and for how long at most.
    fn first_ahead(&mut self, rank: Ticket, subject: Subject) -> Option<(Ticket, Duration)> {
        let ahead = self.claims.iter_mut().take_while(|it| it.ticket < rank);
        ahead
            .filter(|claim| claim.subjects.binary_search(&subject).is_ok())
            .find_map(|claim| Some((claim.ticket, claim.time_left()?)))
    }

    fn position(&self, ticket: Ticket) -> usize {
        self.claims.partition_point(|claim| claim.ticket < ticket)
    }

    fn filter(&self) -> u64 {
        self.claims.iter().fold(0, |all, claim| all | claim.filter)
    }
}

impl Claim {
    fn new(ticket: Ticket, mut subjects: Vec<Subject>, lease: Duration) -> Self {
        subjects.sort_unstable();
        Self {
            ticket,
            claimant: ThreadTag::current(),
            filter: subjects.iter().fold(0, |all, it| all | it.filter_bit()),
            subjects,
            lease,
            awaited_since: None,
        }
    }

    /// Starts the lease, if this is the first writer to wait. `None` once it has lapsed.
    fn time_left(&mut self) -> Option<Duration> {
        // A checker has no time.
        if shim::MODEL {
            return Some(Duration::MAX);
        }
        let since = self.awaited_since.get_or_insert_with(Instant::now);
        self.lease.checked_sub(since.elapsed())
    }

    fn overrun(&self) -> Option<Duration> {
        self.awaited_since?.elapsed().checked_sub(self.lease)
    }
}
