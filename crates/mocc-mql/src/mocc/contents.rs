//! A table's rows, as a transaction sees them whatever their types.

use std::ops::BitOr;

use crate::index::Index;
use crate::row::ValueKind;

/// The index owns the keys and the records, and this the values.
pub(super) struct Contents<I: Index + ?Sized = dyn Index> {
    pub(super) table: TableSet,
    pub(super) values: ValueKind,
    pub(super) index: I,
}

/// Some of a database's tables. Every 64th shares a bit.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct TableSet(pub(super) u64);

impl TableSet {
    pub(super) fn nth(number: usize) -> Self {
        Self(1 << (number % u64::BITS as usize))
    }

    #[inline(always)]
    pub(super) fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

impl BitOr for TableSet {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl<I: Index + ?Sized> Drop for Contents<I> {
    fn drop(&mut self) {
        let values = self.values;
        // SAFETY: the record is of this kind, owns its current version, and goes now.
        (self.index).drain(&mut |row| drop(unsafe { values.adopt(row.state()) }));
    }
}
