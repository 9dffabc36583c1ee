//! The database: its tables, its garbage and its settings.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sync_core::reclaim::Garbage;
use sync_core::shim::{self, Mutex};

use super::comparison::{Protocol, WaitDie};
use super::stats::Counters;
use super::{Stats, Table};
use crate::erased::Erased;

pub(super) const DEFAULT_THRESHOLD: u8 = 10;

/// Tables in memory, and serializable transactions over them. Share it by reference, or in an `Arc`.
pub struct Database {
    pub(super) id: DatabaseId,
    pub(super) threshold: u8,
    pub(super) protocol: Protocol,
    pub(super) wait_die: Option<WaitDie>,
    pub(super) counters: Counters,
    pub(super) garbage: Garbage<Erased>,
    /// Keeps every table for as long as a transaction can refer to it.
    tables: Mutex<Vec<Arc<dyn Send + Sync>>>,
}

/// Never reused.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct DatabaseId(u64);

impl Database {
    /// A database with no tables, and a threshold of 10.
    pub fn new() -> Self {
        Self::with_threshold(DEFAULT_THRESHOLD)
    }

    /// A database that locks the records of a leaf, about a dozen neighbouring keys, once some
    /// 2^`threshold` transactions have failed on them.
    ///
    /// Zero locks everything, and 20 almost nothing. Anything from 5 to 10 behaves much the same.
    pub fn with_threshold(threshold: u8) -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        Self {
            // Relaxed: only uniqueness matters.
            id: DatabaseId(MADE.fetch_add(1, Relaxed)),
            threshold,
            protocol: Protocol::Mocc,
            wait_die: None,
            counters: Counters::default(),
            garbage: Garbage::default(),
            tables: Mutex::default(),
        }
    }

    /// Adds an empty table. It lasts as long as the database.
    ///
    /// A key's `Ord`, `Clone` and `Drop` can run under a latch of the table, and must not use the database.
    pub fn create_table<K, V>(&self) -> Table<K, V>
    where
        K: Ord + Clone + Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        let table = Table::new(self.id);
        shim::lock(&self.tables).push(table.keeper());
        table
    }

    /// What its transactions have done so far.
    pub fn stats(&self) -> Stats {
        self.counters.total()
    }

    /// Drops the values that have been replaced or removed, and returns whether that was all of them.
    ///
    /// Nothing depends on calling it; it is for when destructors have to have run. It gives up after a
    /// few milliseconds if one of its transactions holds them back.
    pub fn reclaim(&self) -> bool {
        self.garbage.reclaim()
    }
}

// A panic discards the transaction's writes.
impl UnwindSafe for Database {}
impl RefUnwindSafe for Database {}

impl Default for Database {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tables = shim::lock(&self.tables).len();
        f.debug_struct("Database")
            .field("tables", &tables)
            .field("threshold", &self.threshold)
            .finish_non_exhaustive()
    }
}
