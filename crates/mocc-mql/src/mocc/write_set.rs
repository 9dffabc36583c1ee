//! A transaction's writes, which stay private until it commits.

use std::ptr::NonNull;

use bumpalo::Bump;

use super::contents::{Contents, TableSet};
use crate::erased::Erased;
use crate::index::{AnyKey, Target};
use crate::row::Row;

/// Up to here, searching the list is faster than keeping a map.
const MOST_SEARCHED: usize = 16;
/// Larger sets give their memory back.
const MOST_KEPT_BYTES: usize = 256 << 10;

/// Counts a transaction's operations.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Step(pub(super) usize);

/// A record with its key and its table, whatever their types.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) target: Target<'static>,
    pub(super) key: AnyKey,
    pub(super) table: &'static Contents,
}

pub(super) struct Write {
    pub(super) entry: Entry,
    /// In the set's arena. `None` removes the row.
    pub(super) value: Option<NonNull<()>>,
    presence: Presence,
}

/// Since when the transaction's own view has had the row, or has not.
#[derive(Clone, Copy)]
struct Presence {
    since: Step,
    /// The spell before, in which it was the other way round. It is in the arena too.
    earlier: Option<NonNull<Presence>>,
}

#[derive(Default)]
pub(super) struct WriteSet {
    list: Vec<Write>,
    /// A bit for each record, which spares most reads a search.
    filter: u64,
    /// By address, once the list is too long to search.
    positions: foldhash::HashMap<usize, usize>,
    tables: TableSet,
    /// Values that will never be installed. The transaction's references may still show them.
    discarded: Vec<Erased>,
    /// After `discarded`, since fields are dropped in order.
    arena: Bump,
}

impl Write {
    /// Whether the row was there at `step`. `None` if the transaction had not written it yet.
    pub(super) fn was_present_at(&self, step: Step) -> Option<bool> {
        let (mut presence, mut is_present) = (self.presence, self.value.is_some());
        while presence.since > step {
            // SAFETY: the arena lasts as long as the write.
            (presence, is_present) = (unsafe { presence.earlier?.read() }, !is_present);
        }
        Some(is_present)
    }

    #[inline(always)]
    fn discard(&mut self) -> Option<Erased> {
        // SAFETY: the value is of the entry's table, and the arena is reset after the discarded ones.
        unsafe { (self.entry.table.values).adopt_in_place(self.value.take()?) }
    }
}

impl WriteSet {
    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    #[inline(always)]
    pub(super) fn as_slice(&self) -> &[Write] {
        &self.list
    }

    #[inline(always)]
    pub(super) fn targets(&self) -> impl Iterator<Item = Target<'static>> {
        self.list.iter().map(|write| write.entry.target)
    }

    #[inline(always)]
    pub(super) fn tables(&self) -> TableSet {
        self.tables
    }

    #[inline(always)]
    pub(super) fn get(&self, row: Row<'_>) -> Option<&Write> {
        Some(&self.list[self.position(row)?])
    }

    /// # Safety
    ///
    /// The entry is of a table whose values are `V`s.
    #[inline(always)]
    pub(super) unsafe fn set<V>(&mut self, entry: Entry, value: Option<V>, now: Step) {
        let value = value.map(|value| NonNull::from(self.arena.alloc(value)).cast());
        let row = entry.target.row;
        if let Some(position) = self.position(row) {
            return self.overwrite(position, value, now);
        }
        let presence = Presence {
            since: now,
            earlier: None,
        };
        self.list.push(Write {
            entry,
            value,
            presence,
        });
        self.filter |= filter_bit(row);
        self.tables = self.tables | entry.table.table;
        if self.list.len() > MOST_SEARCHED {
            self.extend_positions();
        }
    }

    /// The caller takes over the values.
    #[inline(always)]
    pub(super) fn drain(&mut self) -> impl Iterator<Item = Write> {
        self.forget_positions();
        self.list.drain(..)
    }

    /// Takes every write back. No destructor runs yet.
    #[inline]
    pub(super) fn discard_all(&mut self) {
        if !self.is_empty() {
            self.forget_positions();
            let values = self.list.drain(..).filter_map(|mut it| it.discard());
            self.discarded.extend(values);
        }
    }

    /// Drops the discarded values of an empty set. Returns whether it is small enough to keep.
    #[inline]
    pub(super) fn reset(&mut self) -> bool {
        assert!(self.is_empty());
        self.discarded.clear();
        self.arena.reset();
        self.arena.allocated_bytes() + self.list.capacity() * size_of::<Write>() <= MOST_KEPT_BYTES
    }

    #[inline(always)]
    fn position(&self, row: Row<'_>) -> Option<usize> {
        if self.filter & filter_bit(row) == 0 {
            None
        } else if self.list.len() <= MOST_SEARCHED {
            self.targets().position(|it| it.row == row)
        } else {
            self.look_up(row)
        }
    }

    #[inline(never)]
    fn look_up(&self, row: Row<'_>) -> Option<usize> {
        self.positions.get(&row.address()).copied()
    }

    fn overwrite(&mut self, position: usize, value: Option<NonNull<()>>, now: Step) {
        let write = &mut self.list[position];
        if write.value.is_some() != value.is_some() {
            let earlier = Some(NonNull::from(self.arena.alloc(write.presence)));
            write.presence = Presence {
                since: now,
                earlier,
            };
        }
        self.discarded.extend(write.discard());
        write.value = value;
    }

    fn extend_positions(&mut self) {
        let unlisted = self.list.iter().enumerate().skip(self.positions.len());
        (self.positions).extend(unlisted.map(|(at, it)| (it.entry.target.row.address(), at)));
    }

    #[inline(always)]
    fn forget_positions(&mut self) {
        (self.filter, self.tables) = Default::default();
        if !self.positions.is_empty() {
            self.positions.clear();
        }
    }
}

#[inline(always)]
fn filter_bit(row: Row<'_>) -> u64 {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    1 << ((row.address() as u64).wrapping_mul(GOLDEN_RATIO) >> (u64::BITS - u64::BITS.ilog2()))
}
