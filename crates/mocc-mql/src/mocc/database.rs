//! The database: its tables, its garbage and its settings.

use std::fmt;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::comparison::{Protocol, WaitDie};
use super::priority::Priority;
use super::reclaimer::Reclaimer;
use super::stats::Counters;
use super::transaction::open_on_this_thread;
use super::{HashTable, Stats, Table};
use crate::index::hash::HashIndex;
use crate::index::tree::Tree;

pub(super) const DEFAULT_THRESHOLD: u8 = 10;

/// Tables in memory, and serializable transactions over them. Share it by reference, or in an `Arc`.
pub struct Database {
    pub(super) id: DatabaseId,
    pub(super) threshold: u8,
    pub(super) protocol: Protocol,
    pub(super) wait_die: Option<WaitDie>,
    pub(super) counters: Counters,
    pub(super) priority: Priority,
    pub(super) reclaimer: Arc<Reclaimer>,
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
    /// In a hash table, each record counts for itself. Zero locks everything, and 20 almost nothing.
    /// Anything from 5 to 10 behaves much the same.
    pub fn with_threshold(threshold: u8) -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        Self {
            // Relaxed: only uniqueness matters.
            id: DatabaseId(MADE.fetch_add(1, Relaxed)),
            threshold,
            protocol: Protocol::Mocc,
            wait_die: None,
            counters: Counters::default(),
            priority: Priority::default(),
            reclaimer: Arc::default(),
        }
    }

    /// Adds an empty table that is ordered by its keys. It lasts as long as it has a handle.
    ///
    /// A key's `Ord`, `Clone` and `Drop` can run under a latch of the table, and must not use the database.
    pub fn create_table<K, V>(&self) -> Table<K, V>
    where
        K: Ord + Clone + Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        Table::new(self.id, &self.reclaimer, Tree::new)
    }

    /// Adds an empty table without key order. One transaction can use tables of both kinds.
    ///
    /// A key's `Hash` and `Eq` can run under a latch of the table, and must not use the database. The
    /// hasher is `foldhash`, with a random seed.
    ///
    /// ```
    /// let db = mocc_mql::Database::new();
    /// let (ids, names) = (db.create_hash_table::<String, u32>(), db.create_table::<u32, String>());
    /// let is_new = db.transact(|tx| {
    ///     let id = tx.last(&names, ..)?.map_or(0, |(id, _)| id + 1);
    ///     Ok(tx.try_insert(&ids, "ada".into(), id)? && tx.try_insert(&names, id, "ada".into())?)
    /// });
    /// assert!(is_new);
    /// ```
    pub fn create_hash_table<K, V>(&self) -> HashTable<K, V>
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        Table::new(self.id, &self.reclaimer, HashIndex::new)
    }

    /// Drops a table with all its rows, as dropping its last handle does. Transactions and snapshots
    /// that are open keep what they have read from it.
    ///
    /// # Errors
    ///
    /// The handle, if the table has another.
    ///
    /// # Panics
    ///
    /// If the table is another database's.
    pub fn drop_table<K, V, I>(&self, table: Table<K, V, I>) -> Result<(), Table<K, V, I>> {
        table.contents(self.id);
        table.try_drop()
    }

    /// What its transactions have done so far.
    pub fn stats(&self) -> Stats {
        self.counters.total()
    }

    /// Drops the values that have been replaced or removed, and returns whether that was all of them.
    ///
    /// They are dropped within milliseconds anyway; this is for when destructors have to have run. It
    /// gives up after a few milliseconds if one of its transactions or snapshots holds them back. It
    /// also drops the rows of dropped tables, as far as it can, but those do not count for the result.
    pub fn reclaim(&self) -> bool {
        self.reclaimer.reclaim(patience_with_the_sweeper())
    }
}

/// A destructor that the sweeper is running may be waiting for a transaction of this thread.
fn patience_with_the_sweeper() -> Option<Duration> {
    (open_on_this_thread() > 0).then_some(Duration::from_millis(10))
}

impl Drop for Database {
    fn drop(&mut self) {
        self.reclaimer.close(patience_with_the_sweeper());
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
        f.debug_struct("Database")
            .field("tables", &self.reclaimer.tables_in_use())
            .field("threshold", &self.threshold)
            .finish_non_exhaustive()
    }
}
