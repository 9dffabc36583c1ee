//! A transaction's scans.

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ops::{Bound, RangeBounds};

use super::kind::{KeyedBy, Searched};
use super::locking::Intent;
use super::write_set::Step;
use super::{Conflict, HashTable, Table, Transaction};
use crate::index::hash::ShardId;
use crate::index::tree::Direction::{self, Backward, Forward};
use crate::index::tree::Stretch;
use crate::index::{Found, Target};
use crate::row::prefetch_rooms;

type Row<'t, K, V> = (Found<'static, K>, &'t V);

struct Scan<'t, K: 'static, V, Q: ?Sized, R> {
    transaction: &'t Transaction<'t>,
    table: &'t Table<K, V>,
    range: R,
    intent: Intent,
    began: Step,
    /// The front and the back.
    ends: [End<K>; 2],
    is_over: bool,
    bounds: PhantomData<fn(&Q)>,
}

struct End<K: 'static> {
    stretch: Option<Stretch<'static, K>>,
    /// The last key that it has reached.
    last: Option<&'static K>,
}

impl Transaction<'_> {
    /// The entries with keys in `range`, in key order from either end.
    ///
    /// It reads as it goes, and the transaction depends only on the part that it has reached, up to
    /// the end of a leaf: a key that is committed there meanwhile is a conflict. It does not show the
    /// keys that this transaction adds while it runs. It ends after an error.
    ///
    /// ```
    /// let db = mocc_mql::Database::new();
    /// let squares = db.create_table::<u32, u32>();
    /// db.transact(|tx| (0..10).try_for_each(|n| tx.put(&squares, n, n * n)));
    /// let below_five = db.transact(|tx| {
    ///     let last = tx.range(&squares, ..5).next_back().transpose()?;
    ///     Ok(last.map(|(_, square)| *square))
    /// });
    /// assert_eq!(below_five, Some(16));
    /// ```
    #[doc(alias = "scan")]
    pub fn range<'t, K, V, Q, R>(
        &'t self,
        table: &'t Table<K, V>,
        range: R,
    ) -> impl DoubleEndedIterator<Item = Result<(&'t K, &'t V), Conflict>>
    where
        K: Borrow<Q> + Ord + 'static,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        let rows = self.scan(table, range, Intent::Read);
        rows.map(|row| row.map(|(found, value)| (found.key, value)))
    }

    /// Every entry, as in [`range`](Self::range).
    pub fn iter<'t, K: Ord + 'static, V>(
        &'t self,
        table: &'t Table<K, V>,
    ) -> impl DoubleEndedIterator<Item = Result<(&'t K, &'t V), Conflict>> {
        self.range::<K, V, K, _>(table, ..)
    }

    /// The entry with the lowest key in `range`.
    pub fn first<'t, K, V, Q>(
        &'t self,
        table: &'t Table<K, V>,
        range: impl RangeBounds<Q>,
    ) -> Result<Option<(&'t K, &'t V)>, Conflict>
    where
        K: Borrow<Q> + Ord + 'static,
        Q: Ord + ?Sized,
    {
        self.range(table, range).next().transpose()
    }

    /// The entry with the highest key in `range`.
    pub fn last<'t, K, V, Q>(
        &'t self,
        table: &'t Table<K, V>,
        range: impl RangeBounds<Q>,
    ) -> Result<Option<(&'t K, &'t V)>, Conflict>
    where
        K: Borrow<Q> + Ord + 'static,
        Q: Ord + ?Sized,
    {
        self.range(table, range).next_back().transpose()
    }

    /// Removes the entries with keys in `range`, and returns how many there were.
    ///
    /// ```
    /// let db = mocc_mql::Database::new();
    /// let log = db.create_table::<u64, &str>();
    /// db.transact(|tx| (0..10).try_for_each(|time| tx.put(&log, time, "tick")));
    /// let (removed, left) = db.transact(|tx| Ok((tx.remove_range(&log, ..7)?, tx.len(&log)?)));
    /// assert_eq!((removed, left), (7, 3));
    /// ```
    #[doc(alias = "clear")]
    pub fn remove_range<K, V, Q>(
        &self,
        table: &Table<K, V>,
        range: impl RangeBounds<Q>,
    ) -> Result<usize, Conflict>
    where
        K: Borrow<Q> + Ord + 'static,
        Q: Ord + ?Sized,
    {
        // SAFETY: the entries go to the footprint.
        let opened = unsafe { self.open(table) };
        (self.scan(table, range, Intent::Update)).try_fold(0, |removed, row| {
            // SAFETY: it was found in this table.
            unsafe { self.write::<V>(opened.entry(row?.0), None) };
            Ok(removed + 1)
        })
    }

    /// Every entry of a hash table, in no particular order. The transaction depends on each 64th of the
    /// table that it reaches. The rest is as for [`range`](Self::range).
    pub fn entries<'t, K: 'static, V>(
        &'t self,
        table: &'t HashTable<K, V>,
    ) -> impl Iterator<Item = Result<(&'t K, &'t V), Conflict>> {
        // SAFETY: the iterator borrows the transaction, and the gaps go to the footprint.
        let (opened, began) = (unsafe { self.open(table) }, self.footprint.borrow().step);
        let all = ShardId::all().flat_map(move |shard| {
            let footprint = &mut **self.footprint.borrow_mut();
            let gap = (opened.index).gap_of_shard(shard, &mut footprint.reads, opened.pin);
            footprint.gaps.push((opened.contents, gap));
            opened.index.entries(shard, opened.pin)
        });
        let rows = all.filter_map(move |Found { key, target }| {
            // SAFETY: the record is of this table.
            let value = unsafe { self.read_in_scan(target, Intent::Read, began) };
            Some(value.transpose()?.map(|value| (key, value)))
        });
        rows.scan(false, |has_failed, row| {
            (!std::mem::replace(has_failed, row.is_err())).then_some(row)
        })
        .fuse()
    }

    /// The number of rows. It reads them all, so a write to any of them meanwhile is a conflict.
    /// [`Snapshot::len`](crate::Snapshot::len) has none.
    #[doc(alias = "count")]
    pub fn len<K: 'static, V>(
        &self,
        table: &Table<K, V, impl KeyedBy<K>>,
    ) -> Result<usize, Conflict> {
        Searched::count_in(self, table)
    }

    #[track_caller]
    fn scan<'t, K, V, Q: ?Sized, R>(
        &'t self,
        table: &'t Table<K, V>,
        range: R,
        intent: Intent,
    ) -> Scan<'t, K, V, Q, R> {
        table.contents(self.database.id);
        let ends = [(); 2].map(|()| End {
            stretch: None,
            last: None,
        });
        let began = self.footprint.borrow().step;
        Scan {
            transaction: self,
            table,
            range,
            intent,
            began,
            ends,
            is_over: false,
            bounds: PhantomData,
        }
    }

    /// As [`read`](Self::read), but a row that this transaction has added since the scan `began` is
    /// not there. Or a loop that adds a row for each that it meets would never end.
    ///
    /// # Safety
    ///
    /// The record is of a table whose values are `V`s.
    #[inline(always)]
    unsafe fn read_in_scan<V>(
        &self,
        target: Target<'static>,
        intent: Intent,
        began: Step,
    ) -> Result<Option<&V>, Conflict> {
        self.count_operation()?;
        let footprint = &mut **self.footprint.borrow_mut();
        let own = (footprint.writes.get(target.row)).map(|it| (it.value, it.was_present_at(began)));
        // SAFETY: as in `read`.
        unsafe {
            let mut committed = || self.read_committed::<V>(footprint, target, intent);
            Ok(match own {
                None => committed()?,
                Some((None, _) | (_, Some(false))) => None,
                Some((Some(_), None)) if committed()?.is_none() => None,
                Some((Some(value), _)) => Some(value.cast().as_ref()),
            })
        }
    }
}

impl<'t, K: Borrow<Q> + Ord, V, Q: Ord + ?Sized, R: RangeBounds<Q>> Scan<'t, K, V, Q, R> {
    #[inline]
    fn advance(&mut self, direction: Direction) -> Option<Result<Row<'t, K, V>, Conflict>> {
        let next = (!self.is_over).then(|| self.next_row(direction).transpose())?;
        self.is_over = !matches!(next, Some(Ok(_)));
        next
    }

    #[inline]
    fn next_row(&mut self, direction: Direction) -> Result<Option<Row<'t, K, V>>, Conflict> {
        while let Some(found) = self.next_record(direction) {
            // SAFETY: the record is of this table.
            let value =
                unsafe { (self.transaction).read_in_scan(found.target, self.intent, self.began) };
            if let Some(value) = value? {
                return Ok(Some((found, value)));
            }
        }
        // A loop over empty ranges can be doomed too.
        self.transaction.count_operation().map(|()| None)
    }

    #[inline]
    fn next_record(&mut self, direction: Direction) -> Option<Found<'static, K>> {
        loop {
            let end = &mut self.ends[direction as usize];
            if let Some(found) = end.stretch.as_mut().and_then(Stretch::next) {
                end.last = Some(found.key);
                return self
                    .is_short_of_other_end(found.key, direction)
                    .then_some(found);
            }
            self.enter_next_leaf(direction)?;
        }
    }

    fn enter_next_leaf(&mut self, direction: Direction) -> Option<()> {
        // SAFETY: stretches go with the scan, which borrows the transaction, and gaps to the footprint.
        let opened = unsafe { self.transaction.open(self.table) };
        let (tree, pin) = (opened.index, opened.pin);
        let (start, end) = (self.range.start_bound(), self.range.end_bound());
        let in_reach = |key: &K| match direction {
            Forward => (Bound::Unbounded, end).contains(key.borrow()),
            Backward => (start, Bound::Unbounded).contains(key.borrow()),
        };
        let stretch = match (&self.ends[direction as usize].stretch, direction) {
            (Some(finished), _) => tree.stretch::<K>(finished.resume?, direction, in_reach, pin),
            (None, Forward) => tree.stretch(start, direction, in_reach, pin),
            (None, Backward) => tree.stretch(end, direction, in_reach, pin),
        };
        (stretch.clone()).for_each(|found| prefetch_rooms::<V>(found.target.row));
        let gaps = &mut self.transaction.footprint.borrow_mut().gaps;
        gaps.push((opened.contents, stretch.gap()));
        self.ends[direction as usize].stretch = Some(stretch);
        Some(())
    }

    #[inline]
    fn is_short_of_other_end(&self, key: &K, direction: Direction) -> bool {
        let [front, back] = &self.ends;
        match direction {
            Forward => back.last.is_none_or(|last| key < last),
            Backward => front.last.is_none_or(|last| key > last),
        }
    }
}

impl<'t, K: Borrow<Q> + Ord, V, Q: Ord + ?Sized, R: RangeBounds<Q>> Iterator
    for Scan<'t, K, V, Q, R>
{
    type Item = Result<Row<'t, K, V>, Conflict>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.advance(Forward)
    }
}

impl<K: Borrow<Q> + Ord, V, Q: Ord + ?Sized, R: RangeBounds<Q>> DoubleEndedIterator
    for Scan<'_, K, V, Q, R>
{
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.advance(Backward)
    }
}
