//! Which thread has which record, and which records a scan reads.

use std::cell::Cell;

use super::record::Record;
use crate::{SlotIndex, SlotTable, shim};

const GROUPS: usize = u16::BITS as usize;

/// Some of the sixteen groups into which threads fall. A structure that notes who has read an object
/// spares the scan for it all other threads' records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Readers(pub u16);

/// Gives the thread's record back as the thread ends.
struct Lease(Cell<Option<&'static SlotTable<Record>>>);

crate::global! {
    fn records() -> SlotTable<Record> = SlotTable::new();
}

crate::thread_static! {
    // No destructor, so it stays readable while other thread-locals are being dropped.
    static CURRENT: Cell<Option<&'static Record>> = Cell::new(None);
}

crate::thread_static! {
    static LEASE: Lease = Lease(Cell::new(None));
}

impl Readers {
    /// All threads.
    pub const EVERYBODY: Self = Self(u16::MAX);

    /// Whether there is another thread, so that noting an object's readers pays.
    #[inline]
    pub fn are_worth_noting() -> bool {
        shim::MODEL || records().extent() > 1
    }

    /// Whether all of `other` are among these.
    #[inline(always)]
    pub fn include(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    #[inline(always)]
    pub(super) fn group_of(index: SlotIndex) -> Self {
        Self(1 << (index.0 % GROUPS))
    }
}

#[inline(always)]
pub(super) fn current() -> &'static Record {
    // The checkers do destroy this key; each hazard then gets a record of its own.
    let current = CURRENT.try_with(Cell::get).ok().flatten();
    current.unwrap_or_else(claim)
}

#[cold]
fn claim() -> &'static Record {
    let (index, record) = records().claim();
    record.assign(index);
    if LEASE.try_with(|it| it.0.set(Some(records()))).is_err() {
        record.orphan();
    }
    let _ = CURRENT.try_with(|current| current.set(Some(record)));
    record
}

#[inline(always)]
pub(super) fn release_if_abandoned(record: &Record) {
    if record.is_abandoned() {
        release(records(), record);
    }
}

#[cold]
fn release(records: &SlotTable<Record>, record: &Record) {
    let _ = CURRENT.try_with(Cell::take);
    records.release(record.index());
}

impl Drop for Lease {
    fn drop(&mut self) {
        let current = CURRENT.try_with(Cell::get).ok().flatten();
        if let Some((records, record)) = self.0.get().zip(current) {
            record.orphan();
            if record.is_abandoned() {
                release(records, record);
            }
        }
    }
}

pub(super) fn all() -> impl Iterator<Item = &'static Record> {
    records().iter()
}

/// Whether `accepts` is true of one of the records of `readers`.
#[inline]
pub(super) fn any(readers: Readers, mut accepts: impl FnMut(&Record) -> bool) -> bool {
    let (records, mut groups) = (records(), readers.0);
    let extent = records.extent();
    while (groups.trailing_zeros() as usize) < extent.min(GROUPS) {
        let mut index = groups.trailing_zeros() as usize;
        while index < extent {
            if accepts(records.get(SlotIndex(index))) {
                return true;
            }
            index += GROUPS;
        }
        groups &= groups - 1;
    }
    false
}
