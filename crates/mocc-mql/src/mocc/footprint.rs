//! What a transaction has read and written.
//!
//! Its `'static` references last only as long as the transaction's pin and database. The transaction
//! empties it before either goes.

use std::cell::Cell;

use super::Conflict;
use super::contents::Contents;
use super::lock_list::{LockList, Wish};
use super::stats::LockCounts;
use super::write_set::{Entry, Step, WriteSet};
use crate::index::{Gap, Read};
use crate::mql::RawGuard;
use crate::row::Leftovers;

/// Larger footprints give their memory back.
const MOST_KEPT_ENTRIES: usize = 4_096;

sync_core::thread_static! {
    static SPARE: Cell<Option<Box<Footprint>>> = Cell::new(None);
}

#[derive(Default)]
pub(super) struct Footprint {
    pub(super) reads: Vec<Read<'static>>,
    /// Where it relies on keys being absent.
    pub(super) gaps: Vec<(&'static Contents, Gap)>,
    pub(super) writes: WriteSet,
    /// How many of the writes, from the first, have claimed their records.
    pub(super) claims: usize,
    /// The records whose reservations it has to give back.
    pub(super) reserved: Vec<Entry>,
    /// The records that its commit has left dead.
    pub(super) buried: Vec<Entry>,
    pub(super) left: Leftovers,
    /// The current lock list.
    pub(super) locks: LockList,
    /// All its write locks, if commit got them at once and it had no others. They need no order.
    pub(super) commit_locks: Vec<RawGuard<'static>>,
    /// The retrospective lock list: what the last attempt wishes it had locked, in canonical order.
    pub(super) hindsight: Vec<Wish>,
    /// Room for the locks that commit still needs.
    pub(super) wanted: Vec<Wish>,
    pub(super) counts: LockCounts,
    pub(super) conflict: Option<Conflict>,
    pub(super) step: Step,
    /// The rows that this thread has written since it last tried to move an epoch on.
    pub(super) writes_in_epoch: usize,
}

impl Footprint {
    #[inline]
    pub(super) fn take() -> Box<Self> {
        SPARE
            .try_with(Cell::take)
            .ok()
            .flatten()
            .unwrap_or_default()
    }

    /// Forgets an attempt whose locks and writes are gone, but not what it has learnt.
    #[inline]
    pub(super) fn clear(&mut self) {
        self.reads.clear();
        self.gaps.clear();
        self.wanted.clear();
        (self.counts, self.conflict, self.step) = Default::default();
    }

    /// It runs the destructors of the values that were never installed.
    #[inline]
    pub(super) fn give_back(mut self: Box<Self>) {
        self.hindsight.clear();
        let capacities = [
            self.reads.capacity(),
            self.gaps.capacity(),
            self.reserved.capacity(),
            self.left.garbage.capacity(),
        ];
        if self.writes.reset() && capacities.iter().all(|&it| it <= MOST_KEPT_ENTRIES) {
            let _ = SPARE.try_with(|spare| spare.set(Some(self)));
        }
    }

    #[inline]
    pub(super) fn release_locks(&mut self) {
        self.commit_locks.clear();
        self.locks.release_all();
    }

    pub(super) fn fail(&mut self, conflict: Conflict) -> Conflict {
        *self.conflict.get_or_insert(conflict)
    }
}
