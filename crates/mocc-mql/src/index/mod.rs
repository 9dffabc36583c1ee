//! The indexes, which lead from keys to records, and vouch for the keys that are absent.
//!
//! A transaction that is going to insert a key links a reserved record for it at once. Others take no
//! notice of that until it is claimed, so nobody fails because of an insertion that never commits.

pub(crate) mod hash;
pub(crate) mod tree;

use std::ptr::NonNull;

use arrayvec::ArrayVec;
use sync_core::reclaim::{Pin, Urgency};

use crate::row::temperature::Temperature;
use crate::row::{Leftovers, Row, State, Unlinker};

/// So many look-ups overlap their cache misses.
pub(crate) const BATCH: usize = 16;

pub(crate) type Batch<T> = ArrayVec<T, BATCH>;

/// A record, and the temperature that speaks for it.
#[derive(Clone, Copy)]
pub(crate) struct Target<'g> {
    pub(crate) row: Row<'g>,
    pub(crate) temperature: &'g Temperature,
}

/// An entry of an index.
pub(crate) struct Found<'g, K> {
    pub(crate) key: &'g K,
    pub(crate) target: Target<'g>,
}

/// The address of a key whose type its index knows.
#[derive(Clone, Copy)]
pub(crate) struct AnyKey(NonNull<()>);

#[derive(Clone, Copy)]
pub(crate) struct Read<'g> {
    pub(crate) target: Target<'g>,
    pub(crate) seen: State,
}

/// Keys of which a transaction relies on there being no more rows than it saw.
#[derive(Clone, Copy)]
pub(crate) enum Gap {
    Tree(tree::Gap),
    Hash(hash::Gap),
}

/// A row has been committed in a gap; this one, if the index can tell.
#[derive(Clone, Copy)]
pub(crate) struct Filled<'g>(pub(crate) Option<Row<'g>>);

/// Why a gap is not known to hold.
#[derive(Clone, Copy)]
pub(crate) enum Doubt<'g> {
    Filled(Filled<'g>),
    /// This record's commit is deciding.
    Claimed(Row<'g>),
    /// A row may have come and gone unseen, which matters only if it was there when the transaction's
    /// other reads were validated. So the gap is renewed, and all is validated again.
    Stale,
}

/// Whether the validating transaction has claimed the record itself.
pub(crate) type IsOurs<'a> = &'a dyn Fn(Row<'_>) -> bool;

/// What a transaction does with an index whose type it no longer knows.
///
/// # Safety
///
/// For every unsafe method: the keys, rows and gaps came from this index, under the caller's pin.
pub(crate) trait Index: Send + Sync {
    /// Takes a dead record out, unless another thread has.
    unsafe fn unlink(&self, key: AnyKey, row: Row<'_>, pin: &Pin, left: &mut Leftovers);

    /// What does the same later, under another pin. The index must not move or go before that.
    unsafe fn unlinker(&self, key: AnyKey) -> Unlinker;

    /// Whether no row has been in the gap since it was made. It waits for nothing.
    unsafe fn check<'g>(&'g self, gap: Gap, is_ours: IsOurs, pin: &'g Pin)
    -> Result<(), Doubt<'g>>;

    /// Puts fresh gaps in the place of stale ones, if no row is in them now. Those hold only
    /// together with what is added to `reads`.
    unsafe fn renew<'g>(
        &'g self,
        gaps: &mut Vec<Gap>,
        reads: &mut Vec<Read<'g>>,
        pin: &'g Pin,
        left: &mut Leftovers,
    ) -> Result<(), Filled<'g>>;

    /// Shows every record, and then frees it. Afterwards the index may only be dropped.
    fn drain(&mut self, last_look: &mut dyn FnMut(Row<'_>));
}

impl<K> Clone for Found<'_, K> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K> Copy for Found<'_, K> {}

impl AnyKey {
    #[inline(always)]
    pub(crate) fn of<K>(key: &K) -> Self {
        Self(NonNull::from(key).cast())
    }

    /// # Safety
    ///
    /// It is a `K` that lasts for `'g`.
    #[inline(always)]
    unsafe fn get<'g, K>(self) -> &'g K {
        // SAFETY: as the caller promises.
        unsafe { self.0.cast().as_ref() }
    }
}

/// How soon what owns keys should go.
fn urgency_of<K>() -> Urgency {
    match std::mem::needs_drop::<K>() {
        true => Urgency::High,
        false => Urgency::Low,
    }
}
