//! Reads that see one moment, and never abort.
//!
//! A snapshot is pinned only during each call, so that it keeps no garbage but the values that it sees.

mod registry;
mod scan;

use std::borrow::Borrow;
use std::fmt;

use sync_core::reclaim::Pin;

use super::kind::{KeyedBy, Searched};
use super::reclaimer::Destructors;
use super::{Database, Table};
use crate::row::{Leftovers, Row, SnapshotId, prefetch_rooms, value_in};
pub(super) use registry::Registry;

/// Every table of a database, as it was at one moment. See [`Database::read`].
///
/// References to values last as long as the snapshot. Threads can share one, to read parts of it side
/// by side. Every method panics if it is given a table of another database.
///
/// ```compile_fail
/// let db = mocc_mql::Database::new();
/// let names = db.create_table::<u8, String>();
/// let escaped = db.read(|snapshot| snapshot.get(&names, &0));
/// ```
pub struct Snapshot<'db> {
    database: &'db Database,
    id: SnapshotId,
}

impl Database {
    /// Runs `body` once, on a consistent view of all tables.
    ///
    /// The view has every commit that had returned before the call, and fits the serial order of the
    /// transactions. It never aborts, and holds up no writer. It waits only for a commit that is in the
    /// middle of changing a row that it reads.
    ///
    /// While it is open, the first write to each row keeps the old value for it. Opening and closing
    /// take a mutex of the database, so for a few keys a [transaction](Self::transact) is faster.
    ///
    /// ```
    /// let db = mocc_mql::Database::new();
    /// let balances = db.create_table::<&str, u32>();
    /// db.transact(|tx| tx.put(&balances, "ada", 100));
    /// db.read(|snapshot| {
    ///     db.transact(|tx| tx.put(&balances, "ada", 70).and(tx.put(&balances, "bob", 30)));
    ///     assert!(snapshot.iter(&balances).eq([("ada", &100)]));
    /// });
    /// ```
    #[doc(alias = "snapshot")]
    pub fn read<R>(&self, body: impl FnOnce(&Snapshot<'_>) -> R) -> R {
        let (reclaimer, mut left) = (&self.reclaimer, Leftovers::default());
        let id = (reclaimer.snapshots).add(&reclaimer.garbage.pin(), &mut left);
        let snapshot = Snapshot { database: self, id };
        reclaimer.retire(&mut left, Destructors::for_now());
        body(&snapshot)
    }
}

impl Snapshot<'_> {
    /// The value for `key`.
    #[inline]
    pub fn get<K, V, Q>(&self, table: &Table<K, V, impl KeyedBy<Q>>, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
        Q: ?Sized,
    {
        self.look_up(table, key)
    }

    /// The number of rows. It reads them all.
    #[doc(alias = "count")]
    pub fn len<K: Clone, V>(&self, table: &Table<K, V, impl KeyedBy<K>>) -> usize {
        Searched::count_at(self, table)
    }

    #[inline(always)]
    fn look_up<K, V, Q, I>(&self, table: &Table<K, V, I>, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
        Q: ?Sized,
        I: KeyedBy<Q>,
    {
        let pin = self.pin();
        let row = I::find(table.index(self.database.id), key, &pin)?
            .target
            .row;
        prefetch_rooms::<V>(row);
        // SAFETY: the record is of this table.
        unsafe { self.value(row) }
    }

    #[inline(always)]
    fn pin(&self) -> Pin {
        self.database.reclaimer.garbage.pin()
    }

    /// # Safety
    ///
    /// The record is of a table of this database whose values are `V`s, and the caller is pinned.
    #[inline(always)]
    unsafe fn value<V>(&self, row: Row<'_>) -> Option<&V> {
        // SAFETY: a value that an open snapshot sees is kept when it is replaced, and so are its
        // record and its table. No room is written meanwhile.
        unsafe { value_in(row, row.version_for(self.id)) }
    }
}

impl Drop for Snapshot<'_> {
    fn drop(&mut self) {
        let (reclaimer, mut left) = (&self.database.reclaimer, Leftovers::default());
        reclaimer.snapshots.remove(self.id, &self.pin(), &mut left);
        reclaimer.retire(&mut left, Destructors::for_now());
    }
}

impl fmt::Debug for Snapshot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").finish_non_exhaustive()
    }
}
