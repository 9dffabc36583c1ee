//! A typed table.

use std::fmt;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::{Arc, Weak};

use super::contents::{Contents, TableSet};
use super::database::DatabaseId;
use super::dropping::Owner;
use super::kind::{Hashed, Kind, Ordered};
use super::reclaimer::Reclaimer;
use crate::erased::Erased;
use crate::index::Index;
use crate::row::{SnapshotId, ValueKind};

/// A handle to a table of a [`Database`](crate::Database), for use in its transactions and snapshots.
/// It is ordered by its keys, unless it is a [`HashTable`].
///
/// Clones are to the same table. When the last is dropped, the rows are too, as soon as the
/// transactions and snapshots that are open have ended.
///
/// Any thread may read or drop a key or a value, at a later time too:
///
/// ```compile_fail,E0277
/// mocc_mql::Database::new().create_table::<u8, std::rc::Rc<u8>>();
/// ```
/// ```compile_fail,E0277
/// mocc_mql::Database::new().create_table::<u8, std::cell::Cell<u8>>();
/// ```
/// ```compile_fail
/// use mocc_mql::Table;
/// fn shorten<'a>(table: Table<u8, &'static str>) -> Table<u8, &'a str> { table }
/// ```
pub struct Table<K, V, I = Ordered> {
    handle: Arc<Handle>,
    rows: PhantomData<Arc<(K, V)>>,
    invariance: Invariant<(K, V, I)>,
}

/// A table without key order, whose look-ups take fewer cache misses. It has no ranges.
pub type HashTable<K, V> = Table<K, V, Hashed>;

type Invariant<T> = PhantomData<fn(T) -> T>;

/// What the clones of a table share.
struct Handle {
    database: DatabaseId,
    /// A box of the contents with the table's own index type.
    contents: NonNull<Contents>,
    /// Owns that box.
    owner: Option<Owner>,
    /// The snapshots up to this one see none of the rows.
    made_after: SnapshotId,
    reclaimer: Weak<Reclaimer>,
}

// SAFETY: an index is `Send` and `Sync`, and the owner is used only to drop it.
unsafe impl Send for Handle {}
// SAFETY: the same.
unsafe impl Sync for Handle {}

impl<K, V: Send + Sync + 'static, I: Kind> Table<K, V, I> {
    pub(super) fn new(
        database: DatabaseId,
        reclaimer: &Arc<Reclaimer>,
        index: impl FnOnce(ValueKind) -> I::Index<K>,
    ) -> Self
    where
        I::Index<K>: Index + 'static,
    {
        let values = ValueKind::of::<V>();
        let contents = NonNull::from(Box::leak(Box::new(Contents {
            table: TableSet::nth(reclaimer.enrol_table()),
            values,
            index: index(values),
        })));
        let handle = Handle {
            database,
            contents,
            // SAFETY: it is a box of ours, whose keys and values are `Send` and `'static`.
            owner: Some(Owner::of(unsafe { Erased::from_box(contents) })),
            made_after: reclaimer.snapshots.latest(),
            reclaimer: Arc::downgrade(reclaimer),
        };
        Self::around(Arc::new(handle))
    }
}

impl<K, V, I> Table<K, V, I> {
    #[inline(always)]
    #[track_caller]
    pub(super) fn contents(&self, database: DatabaseId) -> &Contents {
        assert!(
            self.handle.database == database,
            "the table belongs to another database"
        );
        // SAFETY: the handle owns them.
        unsafe { self.handle.contents.as_ref() }
    }

    #[inline(always)]
    #[track_caller]
    pub(super) fn index(&self, database: DatabaseId) -> &I::Index<K>
    where
        I: Kind,
    {
        // SAFETY: `new` made it of this type, and the parameters are invariant.
        unsafe {
            NonNull::from(&self.contents(database).index)
                .cast()
                .as_ref()
        }
    }

    /// Drops the table if this is its last handle.
    pub(super) fn try_drop(self) -> Result<(), Self> {
        Arc::try_unwrap(self.handle).map(drop).map_err(Self::around)
    }

    fn around(handle: Arc<Handle>) -> Self {
        Self {
            handle,
            rows: PhantomData,
            invariance: PhantomData,
        }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // Without its database it has no readers, and goes at once.
        if let Some((reclaimer, contents)) = self.reclaimer.upgrade().zip(self.owner.take()) {
            reclaimer.retire_table(contents, self.made_after);
        }
    }
}

impl<K, V, I> Clone for Table<K, V, I> {
    fn clone(&self) -> Self {
        Self::around(Arc::clone(&self.handle))
    }
}

impl<K: RefUnwindSafe, V: RefUnwindSafe, I> UnwindSafe for Table<K, V, I> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe, I> RefUnwindSafe for Table<K, V, I> {}

/// Shows no entries, which only a transaction or a snapshot can read.
impl<K, V, I> fmt::Debug for Table<K, V, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table").finish_non_exhaustive()
    }
}
