//! Counts of what has happened, kept in each slot so that counting shares nothing.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::slot::slots;

/// Totals for the whole process, since it started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Write sections that committed.
    pub commits: u64,
    /// Write sections that did not: after a conflict, an error or a panic, or on request.
    pub aborts: u64,
    /// Versions that reads have looked at. A read that goes straight to the master counts none.
    pub chain_hops: u64,
    /// Passes of the collector over a log.
    pub collections: u64,
    /// Versions that were written back to their master.
    pub write_backs: u64,
    /// The memory that the versions in logs take now, without what their values own.
    pub log_bytes: usize,
}

#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) commits: Counter,
    pub(crate) aborts: Counter,
    pub(crate) locks: Counter,
    pub(crate) chain_hops: Counter,
    pub(crate) collections: Counter,
    pub(crate) write_backs: Counter,
    /// The commits when a neighbour last looked. Relaxed: it is a hint.
    commits_seen: AtomicU64,
}

impl Counters {
    /// Since the last call, by any thread.
    pub(crate) fn has_no_new_commits(&self) -> bool {
        let commits = self.commits.get();
        self.commits_seen.swap(commits, Relaxed) == commits
    }
}

/// It has one writer at a time, the slot's thread or its collector. Relaxed: nothing depends on it.
#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline(always)]
    pub(crate) fn add(&self, amount: u64) {
        self.0.store(self.get() + amount, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// Adds up every thread's counts. Those of running threads may be slightly behind.
pub fn stats() -> Stats {
    let total = |counter: fn(&Counters) -> &Counter| {
        slots()
            .iter_all()
            .map(|slot| counter(&slot.counters).get())
            .sum()
    };
    Stats {
        commits: total(|counters| &counters.commits),
        aborts: total(|counters| &counters.aborts),
        chain_hops: total(|counters| &counters.chain_hops),
        collections: total(|counters| &counters.collections),
        write_backs: total(|counters| &counters.write_backs),
        log_bytes: slots().iter_all().map(|slot| slot.log.bytes()).sum(),
    }
}
