//! A typed table.

use std::fmt;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use super::database::DatabaseId;
use super::rooms::{self, RecordKind};
use crate::index::Index;

/// A handle to an ordered table of a [`Database`](crate::Database), for use in its transactions.
/// Clones are to the same table.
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
pub struct Table<K, V>(Arc<Contents<K, V>>);

struct Contents<K, V> {
    database: DatabaseId,
    /// Its records are of the kind for `V`. The table owns their values.
    index: Index<K>,
    values: PhantomData<(V, fn(V))>,
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Table<K, V> {
    pub(super) fn new(database: DatabaseId) -> Self {
        Self(Arc::new(Contents {
            database,
            index: Index::new(RecordKind::of::<V>()),
            values: PhantomData,
        }))
    }

    pub(super) fn keeper(&self) -> Arc<dyn Send + Sync> {
        self.0.clone()
    }
}

impl<K, V> Table<K, V> {
    #[inline(always)]
    #[track_caller]
    pub(super) fn index(&self, database: DatabaseId) -> &Index<K> {
        assert!(
            self.0.database == database,
            "the table belongs to another database"
        );
        &self.0.index
    }
}

impl<K, V> Drop for Contents<K, V> {
    fn drop(&mut self) {
        self.index.drain(|record| {
            // SAFETY: the index has not freed it yet.
            let value = unsafe { record.as_ref() }.state().value();
            // SAFETY: the record owns its value, and goes now.
            drop(value.map(|value| unsafe { rooms::adopt::<V>(record, value) }));
        });
    }
}

impl<K, V> Clone for Table<K, V> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<K: RefUnwindSafe, V: RefUnwindSafe> UnwindSafe for Table<K, V> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe> RefUnwindSafe for Table<K, V> {}

/// Shows no entries, which only a transaction can read.
impl<K, V> fmt::Debug for Table<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table").finish_non_exhaustive()
    }
}
