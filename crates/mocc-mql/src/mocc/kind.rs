//! The two kinds of [`Table`]. Only code that is generic over them has to name these.
//!
//! ```
//! use mocc_mql::kind::KeyedBy;
//! use mocc_mql::{Database, Table};
//!
//! fn visit(db: &Database, visits: &Table<u32, u64, impl KeyedBy<u32>>, page: u32) {
//!     db.transact(|tx| tx.put(visits, page, tx.get(visits, &page)?.unwrap_or(&0) + 1));
//! }
//!
//! let db = Database::new();
//! visit(&db, &db.create_table(), 7);
//! visit(&db, &db.create_hash_table(), 7);
//! ```
#![expect(private_bounds, reason = "they seal the traits")]

use std::borrow::Borrow;
use std::hash::Hash;

use sync_core::reclaim::Pin;

use super::{Conflict, Snapshot, Table, Transaction};
use crate::index::hash::HashIndex;
use crate::index::tree::Tree;
use crate::index::{Batch, Found, Gap, Read};
use crate::row::{Leftovers, Reservation, prefetch_rooms};

/// The kind of table that [`create_table`](crate::Database::create_table) makes: a B+tree.
#[derive(Debug)]
pub enum Ordered {}

/// The kind of table that [`create_hash_table`](crate::Database::create_hash_table) makes.
#[derive(Debug)]
pub enum Hashed {}

/// [`Ordered`] or [`Hashed`].
pub trait Kind: Indexed {}

/// A kind of table in which a `Q` can be looked up: `Ord` for an ordered one, `Hash + Eq` for a hashed one.
pub trait KeyedBy<Q: ?Sized>: Kind + Searched<Q> {}

impl Kind for Ordered {}
impl Kind for Hashed {}
impl<Q: Ord + ?Sized> KeyedBy<Q> for Ordered {}
impl<Q: Hash + Eq + ?Sized> KeyedBy<Q> for Hashed {}

pub(super) trait Indexed: Sized + 'static {
    type Index<K>;
}

/// See the indexes' own methods.
pub(super) trait Searched<Q: ?Sized>: Indexed {
    fn find<'g, K: Borrow<Q>>(
        index: &'g Self::Index<K>,
        key: &Q,
        pin: &'g Pin,
    ) -> Option<Found<'g, K>>;

    fn find_batch<'g, K: Borrow<Q>, V>(
        index: &'g Self::Index<K>,
        keys: &[&Q],
        pin: &'g Pin,
    ) -> Batch<Option<Found<'g, K>>>;

    fn find_or_gap<'g, K: Borrow<Q>>(
        index: &'g Self::Index<K>,
        key: &Q,
        reads: &mut Vec<Read<'g>>,
        pin: &'g Pin,
    ) -> (Option<Found<'g, K>>, Gap);

    fn reserve<'g>(
        index: &'g Self::Index<Q>,
        key: Q,
        pin: &'g Pin,
        left: &mut Leftovers,
    ) -> (Found<'g, Q>, Reservation)
    where
        Q: Sized + Clone + Send + Sync + 'static;

    fn count_in<V>(
        transaction: &Transaction<'_>,
        table: &Table<Q, V, Self>,
    ) -> Result<usize, Conflict>
    where
        Q: Sized + 'static;

    fn count_at<V>(snapshot: &Snapshot<'_>, table: &Table<Q, V, Self>) -> usize
    where
        Q: Sized + Clone;
}

impl Indexed for Ordered {
    type Index<K> = Tree<K>;
}

impl Indexed for Hashed {
    type Index<K> = HashIndex<K>;
}

impl<Q: Ord + ?Sized> Searched<Q> for Ordered {
    #[inline(always)]
    fn find<'g, K: Borrow<Q>>(tree: &'g Tree<K>, key: &Q, pin: &'g Pin) -> Option<Found<'g, K>> {
        tree.find(key, pin)
    }

    #[inline(always)]
    fn find_batch<'g, K: Borrow<Q>, V>(
        tree: &'g Tree<K>,
        keys: &[&Q],
        pin: &'g Pin,
    ) -> Batch<Option<Found<'g, K>>> {
        tree.find_batch(keys, pin, prefetch_rooms::<V>)
    }

    fn find_or_gap<'g, K: Borrow<Q>>(
        tree: &'g Tree<K>,
        key: &Q,
        _: &mut Vec<Read<'g>>,
        pin: &'g Pin,
    ) -> (Option<Found<'g, K>>, Gap) {
        tree.find_or_gap(key, pin)
    }

    fn reserve<'g>(
        tree: &'g Tree<Q>,
        key: Q,
        pin: &'g Pin,
        left: &mut Leftovers,
    ) -> (Found<'g, Q>, Reservation)
    where
        Q: Sized + Clone + Send + Sync + 'static,
    {
        tree.reserve(key, pin, left)
    }

    fn count_in<V>(transaction: &Transaction<'_>, table: &Table<Q, V>) -> Result<usize, Conflict>
    where
        Q: Sized + 'static,
    {
        count(transaction.iter(table))
    }

    fn count_at<V>(snapshot: &Snapshot<'_>, table: &Table<Q, V>) -> usize
    where
        Q: Sized + Clone,
    {
        snapshot.scan::<Q, V, Q, _, ()>(table, .., |_| ()).count()
    }
}

impl<Q: Hash + Eq + ?Sized> Searched<Q> for Hashed {
    #[inline(always)]
    fn find<'g, K: Borrow<Q>>(
        index: &'g HashIndex<K>,
        key: &Q,
        pin: &'g Pin,
    ) -> Option<Found<'g, K>> {
        index.find(key, pin)
    }

    #[inline(always)]
    fn find_batch<'g, K: Borrow<Q>, V>(
        index: &'g HashIndex<K>,
        keys: &[&Q],
        pin: &'g Pin,
    ) -> Batch<Option<Found<'g, K>>> {
        index.find_batch(keys, pin)
    }

    fn find_or_gap<'g, K: Borrow<Q>>(
        index: &'g HashIndex<K>,
        key: &Q,
        reads: &mut Vec<Read<'g>>,
        pin: &'g Pin,
    ) -> (Option<Found<'g, K>>, Gap) {
        index.find_or_gap(key, reads, pin)
    }

    fn reserve<'g>(
        index: &'g HashIndex<Q>,
        key: Q,
        pin: &'g Pin,
        left: &mut Leftovers,
    ) -> (Found<'g, Q>, Reservation)
    where
        Q: Sized + Clone + Send + Sync + 'static,
    {
        index.reserve(key, pin, left)
    }

    fn count_in<V>(
        transaction: &Transaction<'_>,
        table: &Table<Q, V, Self>,
    ) -> Result<usize, Conflict>
    where
        Q: Sized + 'static,
    {
        count(transaction.entries(table))
    }

    fn count_at<V>(snapshot: &Snapshot<'_>, table: &Table<Q, V, Self>) -> usize
    where
        Q: Sized + Clone,
    {
        snapshot.scan_shards(table, |_| ()).count()
    }
}

fn count<T>(mut rows: impl Iterator<Item = Result<T, Conflict>>) -> Result<usize, Conflict> {
    rows.try_fold(0, |count, row| row.map(|_| count + 1))
}
