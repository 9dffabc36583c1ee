//! Counts of what transactions have done, in stripes so that threads seldom share one.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sync_core::Stripes;

use super::Conflict;

/// Totals for one database. Each run of a closure counts as a transaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Transactions that committed.
    pub commits: u64,
    /// Those that ended in [`Conflict::Record`].
    pub record_aborts: u64,
    /// Those that ended in [`Conflict::Phantom`].
    pub phantom_aborts: u64,
    /// Those that ended in [`Conflict::Lock`].
    pub lock_aborts: u64,
    /// Those that their user ended: by an error, by a panic, or by dropping them.
    pub user_aborts: u64,
    /// Read locks taken.
    pub read_locks: u64,
    /// Write locks taken before commit.
    pub early_write_locks: u64,
    /// Times that locks were given up, to be able to wait for another without a risk of deadlock.
    pub restorations: u64,
}

#[derive(Clone, Copy)]
pub(super) enum Outcome {
    Committed,
    Conflicted(Conflict),
    Withdrawn,
}

/// What one transaction did with locks.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct LockCounts {
    pub(super) read_locks: u64,
    pub(super) early_write_locks: u64,
    pub(super) restorations: u64,
}

#[derive(Default)]
pub(super) struct Counters(Stripes<Stripe>);

/// Relaxed: nothing depends on them.
#[derive(Default)]
struct Stripe {
    commits: AtomicU64,
    record_aborts: AtomicU64,
    phantom_aborts: AtomicU64,
    lock_aborts: AtomicU64,
    user_aborts: AtomicU64,
    read_locks: AtomicU64,
    early_write_locks: AtomicU64,
    restorations: AtomicU64,
}

impl Stats {
    /// The aborts that conflicts caused.
    pub fn conflicts(&self) -> u64 {
        self.record_aborts + self.phantom_aborts + self.lock_aborts
    }
}

impl Counters {
    #[inline]
    pub(super) fn count(&self, outcome: Outcome, locks: LockCounts) {
        let stripe = self.0.for_this_thread();
        let ending = match outcome {
            Outcome::Committed => &stripe.commits,
            Outcome::Conflicted(Conflict::Record) => &stripe.record_aborts,
            Outcome::Conflicted(Conflict::Phantom) => &stripe.phantom_aborts,
            Outcome::Conflicted(Conflict::Lock) => &stripe.lock_aborts,
            Outcome::Withdrawn => &stripe.user_aborts,
        };
        let additions = [
            (ending, 1),
            (&stripe.read_locks, locks.read_locks),
            (&stripe.early_write_locks, locks.early_write_locks),
            (&stripe.restorations, locks.restorations),
        ];
        for (counter, amount) in additions.into_iter().filter(|&(_, amount)| amount > 0) {
            counter.fetch_add(amount, Relaxed);
        }
    }

    pub(super) fn total(&self) -> Stats {
        let total = |counter: fn(&Stripe) -> &AtomicU64| {
            self.0
                .iter()
                .map(|stripe| counter(stripe).load(Relaxed))
                .sum()
        };
        Stats {
            commits: total(|stripe| &stripe.commits),
            record_aborts: total(|stripe| &stripe.record_aborts),
            phantom_aborts: total(|stripe| &stripe.phantom_aborts),
            lock_aborts: total(|stripe| &stripe.lock_aborts),
            user_aborts: total(|stripe| &stripe.user_aborts),
            read_locks: total(|stripe| &stripe.read_locks),
            early_write_locks: total(|stripe| &stripe.early_write_locks),
            restorations: total(|stripe| &stripe.restorations),
        }
    }
}
