//! How a transaction that keeps losing gets through.
//!
//! Such transactions take turns. The one whose turn it is *bars* each table before it first uses it,
//! and commits that write a barred table wait until the turn is over. So nothing that it reads can
//! change, and it has nothing to validate.
//!
//! The `SeqCst` fence after barring pairs with the one after a commit's claims. Either the commit sees
//! the bar, or the reader sees the claim, and waits for its outcome.

use std::time::Duration;

use sync_core::CachePadded;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use sync_core::shim::atomic::{AtomicU64, fence};

use super::contents::TableSet;
use crate::mql::{Mode, RawBypassRwLock, RawGuard};

#[derive(Default)]
pub(super) struct Priority {
    /// A [`TableSet`]. Only the holder of the turn writes it. Its stores release, and commits acquire,
    /// so a commit that finds a bar lifted sees what the turn wrote.
    barred: CachePadded<AtomicU64>,
    /// A turn holds it for writing, and the commits that have waited for one hold it for reading.
    queue: RawBypassRwLock,
}

pub(super) struct Turn<'db> {
    priority: &'db Priority,
    _guard: RawGuard<'db>,
}

impl Priority {
    /// The caller holds no lock.
    pub(super) fn take_turn(&self) -> Turn<'_> {
        Turn {
            priority: self,
            _guard: self.queue.lock(Mode::Write),
        }
    }

    #[inline(always)]
    pub(super) fn bars(&self, tables: TableSet) -> bool {
        TableSet(self.barred.load(Acquire)).overlaps(tables)
    }

    /// Nothing is barred while the result is held. Unless the wait is limited, the caller holds no lock.
    pub(super) fn wait_between_turns(&self, limit: Option<Duration>) -> Option<RawGuard<'_>> {
        match limit {
            Some(limit) => self.queue.try_lock_for(Mode::Read, limit),
            None => Some(self.queue.lock(Mode::Read)),
        }
    }
}

impl Turn<'_> {
    #[inline]
    pub(super) fn bar(&self, table: TableSet) {
        let barred = TableSet(self.priority.barred.load(Relaxed));
        if !barred.overlaps(table) {
            self.priority.barred.store((barred | table).0, Release);
            // SeqCst: see the module's docs.
            fence(SeqCst);
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.priority.barred.store(0, Release);
    }
}
