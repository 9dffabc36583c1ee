//! How a thread's traversals have found their way.

use std::cell::RefCell;

sync_core::thread_static! {
    static STATS: RefCell<Stats> = RefCell::new(Stats { entries: 0, chained: 0, trailed: 0, copied: 0, gathered: 0, refreshes: 0 });
}

/// One thread's totals, over all trees.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Times that it entered.
    pub entries: u64,
    /// Times that it entered in a chain that another thread headed.
    pub chained: u64,
    /// Links that it reached by trailing.
    pub trailed: u64,
    /// Snapshots that it copied.
    pub copied: u64,
    /// Snapshots that it gathered.
    pub gathered: u64,
    /// Times that it met an entry of its snapshot, and so looked at everyone in it again.
    pub refreshes: u64,
}

/// The calling thread's totals.
pub fn thread_stats() -> Stats {
    STATS.with(|stats| *stats.borrow())
}

#[inline(always)]
pub(crate) fn count(counter: impl FnOnce(&mut Stats) -> &mut u64) {
    STATS.with(|stats| *counter(&mut stats.borrow_mut()) += 1);
}
