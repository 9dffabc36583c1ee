//! What a database has let go of, and its readers may still see: values, nodes and whole tables.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use sync_core::reclaim::{Backlog, Epoch, Garbage};
use sync_core::shim::{self, Mutex};

use super::dropping::Owner;
use super::snapshot::Registry;
use super::sweeper::Sweeper;
use super::transaction::open_on_this_thread;
use crate::erased::Erased;
use crate::row::{Leftovers, SnapshotId};

#[derive(Default)]
pub(super) struct Reclaimer {
    pub(super) garbage: Garbage<Erased>,
    pub(super) snapshots: Registry,
    dropped_tables: Mutex<Vec<DroppedTable>>,
    /// Relaxed: only counts.
    tables_made: AtomicUsize,
    tables_in_use: AtomicUsize,
    sweeper: Arc<Sweeper>,
}

struct DroppedTable {
    _contents: Owner,
    made_after: SnapshotId,
    waits_for: Readers,
}

/// Who may still reach a dropped table. It waits for each in turn.
#[derive(Clone, Copy)]
enum Readers {
    /// They may yet commit to it, and so leave versions for later snapshots.
    Transactions(Epoch),
    Snapshots {
        until: SnapshotId,
    },
    /// The threads that are releasing those snapshots' versions.
    Closers(Epoch),
}

/// Whether a call may run the destructors of other calls' garbage.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Destructors {
    Here,
    Elsewhere,
}

impl Destructors {
    /// One may wait for a thread that is waiting for this thread's transaction, or call `transact`.
    #[inline]
    pub(super) fn for_now() -> Self {
        match open_on_this_thread() {
            0 => Self::Here,
            _ => Self::Elsewhere,
        }
    }
}

impl Reclaimer {
    /// Returns how many came before it.
    pub(super) fn enrol_table(&self) -> usize {
        self.tables_in_use.fetch_add(1, Relaxed);
        self.tables_made.fetch_add(1, Relaxed)
    }

    pub(super) fn tables_in_use(&self) -> usize {
        self.tables_in_use.load(Relaxed)
    }

    /// If the caller is not pinned, the destructors can run at once.
    #[inline]
    pub(super) fn retire(self: &Arc<Self>, left: &mut Leftovers, destructors: Destructors) {
        if left.garbage.is_empty() {
            return;
        }
        let (items, urgency) = (left.garbage.drain(..), std::mem::take(&mut left.urgency));
        let backlog = match destructors {
            Destructors::Here => self.garbage.retire_all(items, urgency),
            Destructors::Elsewhere => self.garbage.store_all(items, urgency),
        };
        if backlog == Backlog::Pressing {
            self.call_sweeper();
        }
    }

    pub(super) fn retire_table(self: &Arc<Self>, contents: Owner, made_after: SnapshotId) {
        self.tables_in_use.fetch_sub(1, Relaxed);
        let mut table = DroppedTable {
            _contents: contents,
            made_after,
            waits_for: Readers::Transactions(self.garbage.mark()),
        };
        if Destructors::for_now() == Destructors::Elsewhere || !self.is_unread(&mut table) {
            shim::lock(&self.dropped_tables).push(table);
            self.call_sweeper();
        }
    }

    /// Whether every replaced value has been dropped. `limit` is for a wait for the sweeper.
    pub(super) fn reclaim(&self, limit: Option<Duration>) -> bool {
        let is_all = self.garbage.reclaim() && self.snapshots.keep_nothing();
        self.sweep_tables();
        self.sweeper.wait(limit) && is_all
    }

    /// Drops everything, when the database goes.
    pub(super) fn close(&self, limit: Option<Duration>) {
        self.sweeper.dismiss();
        self.sweeper.wait(limit);
        self.garbage.clear();
        let tables = std::mem::take(&mut *shim::lock(&self.dropped_tables));
        drop(tables);
    }

    fn call_sweeper(self: &Arc<Self>) {
        self.sweeper.call(|| {
            let this = Arc::downgrade(self);
            move || (this.upgrade()).is_none_or(|it| it.garbage.sweep() & it.sweep_tables())
        });
    }

    /// Returns whether none is left.
    fn sweep_tables(&self) -> bool {
        let mut tables = shim::lock(&self.dropped_tables);
        let _unread = Vec::from_iter(tables.extract_if(.., |table| self.is_unread(table)));
        let is_all = tables.is_empty();
        // Their destructors may drop further tables.
        drop(tables);
        is_all
    }

    fn is_unread(&self, table: &mut DroppedTable) -> bool {
        loop {
            table.waits_for = match table.waits_for {
                Readers::Transactions(mark) if self.garbage.has_passed(mark) => {
                    Readers::Snapshots {
                        until: self.snapshots.latest(),
                    }
                }
                Readers::Snapshots { until } => {
                    let pin = self.garbage.pin();
                    if self
                        .snapshots
                        .newest_of(table.made_after, until, &pin)
                        .is_some()
                    {
                        return false;
                    }
                    Readers::Closers(self.garbage.mark())
                }
                Readers::Transactions(_) => return false,
                Readers::Closers(mark) => return self.garbage.has_passed(mark),
            };
        }
    }
}
