//! What a transaction has read and written.
//!
//! Its `'static` references last only as long as the transaction's epoch guard and database. The
//! transaction empties it before either goes.

use std::cell::Cell;
use std::ptr::{self, NonNull};

use indexmap::IndexMap;
use sync_core::reclaim::Pin;

use super::Conflict;
use super::lock_list::{LockList, Wish};
use super::record::{Record, State};
use super::rooms::Adopt;
use super::stats::LockCounts;
use crate::erased::Erased;
use crate::index::{Found, Growth, Index, Page, PageVersion};

/// Larger footprints give their memory back.
const MOST_KEPT_ENTRIES: usize = 4_096;

sync_core::thread_static! {
    static SPARE: Cell<Option<Box<Footprint>>> = Cell::new(None);
}

type ByAddress<T> = IndexMap<usize, T, foldhash::fast::FixedState>;

#[derive(Default)]
pub(super) struct Footprint {
    pub(super) reads: Vec<Read>,
    /// The leaves in which it relies on a key's being absent.
    pub(super) pages: ByAddress<(&'static Page, PageVersion)>,
    pub(super) writes: ByAddress<Write>,
    /// Its placeholders, and after commit its dead records.
    pub(super) to_unlink: Vec<Entry>,
    /// What it has unlinked or replaced. Other transactions, and its own references, may see that.
    pub(super) garbage: Vec<Erased>,
    /// The current lock list.
    pub(super) locks: LockList,
    /// The retrospective lock list: what the last attempt wishes it had locked, in canonical order.
    pub(super) hindsight: Vec<Wish>,
    /// Room for the locks that commit still needs.
    pub(super) wanted: Vec<Wish>,
    pub(super) counts: LockCounts,
    pub(super) conflict: Option<Conflict>,
    pub(super) operations: usize,
}

/// A record, and the leaf whose temperature speaks for it.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub(super) record: &'static Record,
    pub(super) page: &'static Page,
}

pub(super) struct Read {
    pub(super) target: Target,
    pub(super) seen: State,
}

pub(super) struct Write {
    pub(super) entry: Entry,
    /// `None` removes the record.
    pub(super) value: Option<Erased>,
    pub(super) adopt: Adopt,
}

/// A record with its key and its index, whatever their types.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) target: Target,
    /// See [`Found::allocation`].
    pub(super) allocation: NonNull<Record>,
    key: NonNull<()>,
    index: NonNull<()>,
    unlink: unsafe fn(Entry, &Pin, &mut Vec<Erased>),
}

#[inline(always)]
pub(super) fn address<T>(of: &T) -> usize {
    ptr::from_ref(of).addr()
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

    /// Forgets an attempt whose locks and garbage are gone, but not what it has learnt.
    #[inline]
    pub(super) fn clear(&mut self) {
        self.reads.clear();
        self.wanted.clear();
        if !self.pages.is_empty() {
            self.pages.clear();
        }
        (self.counts, self.conflict, self.operations) = Default::default();
    }

    #[inline]
    pub(super) fn give_back(mut self: Box<Self>) {
        self.hindsight.clear();
        let capacities = [
            self.reads.capacity(),
            self.pages.capacity(),
            self.writes.capacity(),
            self.garbage.capacity(),
        ];
        if capacities
            .iter()
            .all(|&capacity| capacity <= MOST_KEPT_ENTRIES)
        {
            let _ = SPARE.try_with(|spare| spare.set(Some(self)));
        }
    }

    #[inline(always)]
    pub(super) fn write_to(&self, record: &Record) -> Option<&Write> {
        if self.writes.is_empty() {
            None
        } else {
            self.writes.get(&address(record))
        }
    }

    /// The first sight counts: if a later one differs, the transaction has to fail.
    pub(super) fn watch(&mut self, page: &'static Page, version: PageVersion) {
        self.pages.entry(address(page)).or_insert((page, version));
    }

    /// The transaction's own insertion is no phantom. But another transaction can fill the placeholder
    /// without changing the leaf, so from now on the key's absence is a read of that.
    pub(super) fn excuse(
        &mut self,
        target: Target,
        Growth {
            before: (page, version),
            after,
        }: Growth<'static>,
    ) {
        if self
            .pages
            .get(&address(page))
            .is_some_and(|&(_, seen)| seen == version)
        {
            self.reads.push(Read {
                target,
                seen: State::PLACEHOLDER,
            });
            self.pages.swap_remove(&address(page));
            after
                .into_iter()
                .flatten()
                .for_each(|(page, version)| self.watch(page, version));
        }
    }

    pub(super) fn fail(&mut self, conflict: Conflict) -> Conflict {
        *self.conflict.get_or_insert(conflict)
    }
}

impl<K> Found<'static, K> {
    #[inline(always)]
    pub(super) fn target(&self) -> Target {
        Target {
            record: self.record,
            page: self.page,
        }
    }
}

impl Entry {
    #[inline]
    pub(super) fn new<K>(found: &Found<'static, K>, index: &'static Index<K>) -> Self
    where
        K: Ord + Clone + Send + Sync,
    {
        Self {
            target: found.target(),
            allocation: found.allocation,
            key: NonNull::from(found.key).cast(),
            index: NonNull::from(index).cast(),
            unlink: unlink::<K>,
        }
    }

    /// Takes the record, which is dead, out of its index.
    pub(super) fn unlink(self, guard: &Pin, garbage: &mut Vec<Erased>) {
        // SAFETY: `new` chose the function for these pointers.
        unsafe { (self.unlink)(self, guard, garbage) }
    }
}

/// # Safety
///
/// `entry` was made for keys of type `K`.
unsafe fn unlink<K: Ord + Clone + Send + Sync + 'static>(
    entry: Entry,
    guard: &Pin,
    garbage: &mut Vec<Erased>,
) {
    // SAFETY: they were references of these types, and last as long as the footprint's others.
    let (key, index) = unsafe {
        (
            entry.key.cast::<K>().as_ref(),
            entry.index.cast::<Index<K>>().as_ref(),
        )
    };
    index.unlink(key, entry.target.record, guard, garbage);
}
