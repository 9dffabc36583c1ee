//! Range scans.

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ops::{Bound, RangeBounds};

use super::footprint::Target;
use super::locking::Intent;
use super::{Conflict, Table, Transaction};
use crate::index::Direction::{self, Backward, Forward};
use crate::index::Stretch;

struct Scan<'t, K: 'static, V, Q: ?Sized, R> {
    transaction: &'t Transaction<'t>,
    table: &'t Table<K, V>,
    range: R,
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
    /// It reads as it goes, and the transaction depends only on the part that it has passed, in whole
    /// leaves: a key that is added there meanwhile is a conflict. It may or may not show keys that
    /// this transaction adds while it runs. It ends after an error.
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
        table.index(self.database.id);
        let ends = [(); 2].map(|()| End {
            stretch: None,
            last: None,
        });
        Scan {
            transaction: self,
            table,
            range,
            ends,
            is_over: false,
            bounds: PhantomData,
        }
    }

    /// Every entry, as in [`range`](Self::range).
    pub fn iter<'t, K: Ord + 'static, V>(
        &'t self,
        table: &'t Table<K, V>,
    ) -> impl DoubleEndedIterator<Item = Result<(&'t K, &'t V), Conflict>> {
        self.range::<K, V, K, _>(table, ..)
    }
}

impl<'t, K: Borrow<Q> + Ord, V, Q: Ord + ?Sized, R: RangeBounds<Q>> Scan<'t, K, V, Q, R> {
    #[inline]
    fn advance(&mut self, direction: Direction) -> Option<Result<(&'t K, &'t V), Conflict>> {
        let next = (!self.is_over).then(|| self.next_entry(direction).transpose())?;
        self.is_over = !matches!(next, Some(Ok(_)));
        next
    }

    #[inline]
    fn next_entry(&mut self, direction: Direction) -> Result<Option<(&'t K, &'t V)>, Conflict> {
        loop {
            self.transaction.count_operation()?;
            let Some((key, target)) = self.next_record(direction) else {
                return Ok(None);
            };
            // SAFETY: the record is of this table.
            if let Some(value) = unsafe { self.transaction.read(target, Intent::Read) }? {
                return Ok(Some((key, value)));
            }
        }
    }

    #[inline]
    fn next_record(&mut self, direction: Direction) -> Option<(&'t K, Target)> {
        loop {
            if let Some(Stretch {
                view, positions, ..
            }) = &mut self.ends[direction as usize].stretch
                && let Some(position) = if direction == Forward {
                    positions.next()
                } else {
                    positions.next_back()
                }
            {
                let ((key, record), page) = (view.entry(position), view.page());
                self.ends[direction as usize].last = Some(key);
                return self
                    .reaches(key, direction)
                    .then_some((key, Target { record, page }));
            }
            self.enter_next_leaf(direction)?;
        }
    }

    fn enter_next_leaf(&mut self, direction: Direction) -> Option<()> {
        // SAFETY: stretches go with the scan, which borrows the transaction, and pages to the footprint.
        let (index, guard) = unsafe { self.transaction.open(self.table) };
        let stretch = match &self.ends[direction as usize].stretch {
            None if direction == Forward => {
                index.stretch(self.range.start_bound(), direction, guard)
            }
            None => index.stretch(self.range.end_bound(), direction, guard),
            Some(finished) => {
                let resume = finished.resume?;
                if let Bound::Included(fence) | Bound::Excluded(fence) = resume
                    && !self.reaches(fence, direction)
                {
                    return None;
                }
                index.stretch::<K>(resume, direction, guard)
            }
        };
        self.transaction
            .footprint
            .borrow_mut()
            .watch(stretch.view.page(), stretch.view.version());
        self.ends[direction as usize].stretch = Some(stretch);
        Some(())
    }

    /// Whether `key` is short of both the far bound and the other end.
    #[inline]
    fn reaches(&self, key: &K, direction: Direction) -> bool {
        let [front, back] = &self.ends;
        match direction {
            Forward => {
                back.last.is_none_or(|last| key < last)
                    && (Bound::Unbounded, self.range.end_bound()).contains(key.borrow())
            }
            Backward => {
                front.last.is_none_or(|last| key > last)
                    && (self.range.start_bound(), Bound::Unbounded).contains(key.borrow())
            }
        }
    }
}

impl<'t, K: Borrow<Q> + Ord, V, Q: Ord + ?Sized, R: RangeBounds<Q>> Iterator
    for Scan<'t, K, V, Q, R>
{
    type Item = Result<(&'t K, &'t V), Conflict>;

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
