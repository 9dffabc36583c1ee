//! The claims of the whole process, in the order in which they were made.
//!
//! Nothing is allocated or freed under the mutex, nor at all for a claim on a few subjects. So locks
//! and cells work inside a global allocator.

use std::time::{Duration, Instant};

use arrayvec::ArrayVec;
use smallvec::SmallVec;
use sync_core::ThreadTag;
use sync_core::shim::{self, Mutex, MutexGuard};

use super::Subject;

/// With this many operations starving at once, a further one asks again at its next loss.
const MOST_CLAIMS: usize = if shim::MODEL { 16 } else { 1_024 };
/// A few time slices, so that it outlasts a claimant's preemption.
pub(super) const SHORTEST_LEASE: Duration = Duration::from_millis(10);

/// As many as a tuple of cells has fit without an allocation.
pub(crate) type Subjects = SmallVec<[Subject; 8]>;

/// A lower one is senior.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(pub(super) u64);

/// Which [`Turns`](super::Turns) a claim was made with, by its address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Venue(pub(super) usize);

pub(super) struct Queue {
    claims: ArrayVec<(Ticket, Claim), MOST_CLAIMS>,
    next: Ticket,
}

pub(super) struct Claim {
    venue: Venue,
    claimant: ThreadTag,
    /// Sorted.
    subjects: Subjects,
    filter: u64,
    /// How long writers wait for it.
    lease: Duration,
    /// When the first of them began to.
    awaited_since: Option<Instant>,
}

sync_core::global! {
    fn queue() -> Mutex<Queue> = Mutex::new(Queue { claims: ArrayVec::new_const(), next: Ticket(0) });
}

impl Queue {
    pub(super) fn lock() -> MutexGuard<'static, Self> {
        shim::lock(queue())
    }

    /// Gives the claim back if there is no room.
    #[expect(clippy::result_large_err, reason = "a box would allocate")]
    pub(super) fn push(&mut self, claim: Claim) -> Result<Ticket, Claim> {
        let ticket = self.next;
        (self.claims.try_push((ticket, claim))).map_err(|full| full.element().1)?;
        self.next.0 += 1;
        Ok(ticket)
    }

    /// Puts `fresh` in the place of the claim, which it returns. A lease that was too short grows.
    pub(super) fn renew(&mut self, ticket: Ticket, mut fresh: Claim) -> Claim {
        let position = self.position(ticket);
        let (_, claim) = &mut self.claims[position];
        // Doubling the whole lease would punish a closure that does wait for a writer exponentially.
        let extension = claim.overrun().map(|overrun| SHORTEST_LEASE + 2 * overrun);
        fresh.lease = claim.lease + extension.unwrap_or_default();
        std::mem::replace(claim, fresh)
    }

    pub(super) fn remove(&mut self, ticket: Ticket) -> Claim {
        self.claims.remove(self.position(ticket)).1
    }

    /// A thread gives way only to claims senior to its own, so no two wait for each other.
    pub(super) fn rank_of(&self, thread: ThreadTag) -> Ticket {
        let own = self.claims.iter().find(|(_, it)| it.claimant == thread);
        own.map_or(self.next, |&(ticket, _)| ticket)
    }

    /// The claim to wait for, and for how long at most. It is the youngest, so that the end of
    /// a claim wakes the next in line and not the whole line.
    pub(super) fn last_ahead(
        &mut self,
        rank: Ticket,
        venue: Venue,
        subject: Subject,
    ) -> Option<(Ticket, Duration)> {
        let ahead = self.position(rank);
        (self.claims[..ahead].iter_mut().rev())
            .filter(|(_, it)| it.venue == venue && it.subjects.binary_search(&subject).is_ok())
            .find_map(|(ticket, claim)| Some((*ticket, claim.time_left()?)))
    }

    /// The bits of all that is claimed in `venue`.
    pub(super) fn filter(&self, venue: Venue) -> u64 {
        let there = self.claims.iter().filter(|(_, it)| it.venue == venue);
        there.fold(0, |all, (_, claim)| all | claim.filter)
    }

    fn position(&self, ticket: Ticket) -> usize {
        self.claims.partition_point(|&(it, _)| it < ticket)
    }
}

impl Claim {
    /// `attempt` is how long the claimant took to lose.
    pub(super) fn new(venue: Venue, mut subjects: Subjects, attempt: Duration) -> Self {
        subjects.sort_unstable();
        Self {
            venue,
            claimant: ThreadTag::current(),
            filter: subjects.iter().fold(0, |all, it| all | it.filter_bit()),
            subjects,
            lease: SHORTEST_LEASE + 2 * attempt,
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
