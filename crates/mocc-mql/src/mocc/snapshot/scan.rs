//! A snapshot's scans. They copy keys out, a leaf or a shard at a time, since no pin keeps those.

use std::borrow::Borrow;
use std::collections::VecDeque;
use std::marker::PhantomData;
use std::ops::Bound::{self, Unbounded};
use std::ops::RangeBounds;

use super::Snapshot;
use crate::index::Found;
use crate::index::hash::ShardId;
use crate::index::tree::Direction::{self, Backward, Forward};
use crate::mocc::{HashTable, Table};
use crate::row::prefetch_rooms;

struct Scan<'s, K, V, Q: ?Sized, R, T, F> {
    snapshot: &'s Snapshot<'s>,
    table: &'s Table<K, V>,
    range: R,
    copy: F,
    /// The front and the back.
    ends: [End<'s, K, V, T>; 2],
    /// Whether every row has been taken into one of the ends.
    is_drained: bool,
    bounds: PhantomData<fn(&Q)>,
}

struct End<'s, K, V, T> {
    /// In the end's own direction.
    rows: VecDeque<(T, &'s V)>,
    /// Where it goes on, once it has moved. The other end stops short of there.
    resume: Option<Bound<K>>,
}

impl Snapshot<'_> {
    /// The entries with keys in `range`, in key order from either end. The keys are clones.
    #[doc(alias = "scan")]
    pub fn range<'s, K, V, Q, R>(
        &'s self,
        table: &'s Table<K, V>,
        range: R,
    ) -> impl DoubleEndedIterator<Item = (K, &'s V)>
    where
        K: Borrow<Q> + Ord + Clone,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.scan(table, range, K::clone)
    }

    /// Every entry, as in [`range`](Self::range).
    pub fn iter<'s, K: Ord + Clone, V>(
        &'s self,
        table: &'s Table<K, V>,
    ) -> impl DoubleEndedIterator<Item = (K, &'s V)> {
        self.range::<K, V, K, _>(table, ..)
    }

    /// The entry with the lowest key in `range`.
    pub fn first<'s, K, V, Q>(
        &'s self,
        table: &'s Table<K, V>,
        range: impl RangeBounds<Q>,
    ) -> Option<(K, &'s V)>
    where
        K: Borrow<Q> + Ord + Clone,
        Q: Ord + ?Sized,
    {
        self.range(table, range).next()
    }

    /// The entry with the highest key in `range`.
    pub fn last<'s, K, V, Q>(
        &'s self,
        table: &'s Table<K, V>,
        range: impl RangeBounds<Q>,
    ) -> Option<(K, &'s V)>
    where
        K: Borrow<Q> + Ord + Clone,
        Q: Ord + ?Sized,
    {
        self.range(table, range).next_back()
    }

    /// Every entry of a hash table, in no particular order. The keys are clones.
    pub fn entries<'s, K: Clone, V>(
        &'s self,
        table: &'s HashTable<K, V>,
    ) -> impl Iterator<Item = (K, &'s V)> {
        self.scan_shards(table, K::clone)
    }

    pub(in crate::mocc) fn scan<'s, K, V, Q, R, T>(
        &'s self,
        table: &'s Table<K, V>,
        range: R,
        copy: impl Fn(&K) -> T,
    ) -> impl DoubleEndedIterator<Item = (T, &'s V)>
    where
        K: Borrow<Q> + Ord + Clone,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        table.contents(self.database.id);
        let ends = [(); 2].map(|()| End {
            rows: VecDeque::new(),
            resume: None,
        });
        Scan {
            snapshot: self,
            table,
            range,
            copy,
            ends,
            is_drained: false,
            bounds: PhantomData,
        }
    }

    pub(in crate::mocc) fn scan_shards<'s, K, V, T>(
        &'s self,
        table: &'s HashTable<K, V>,
        copy: impl Fn(&K) -> T,
    ) -> impl Iterator<Item = (T, &'s V)> {
        let index = table.index(self.database.id);
        ShardId::all().flat_map(move |shard| {
            let pin = self.pin();
            // SAFETY: the records are of this table, and we are pinned.
            let row = |found| unsafe { self.row(found, &copy) };
            Vec::from_iter(index.entries(shard, &pin).filter_map(row))
        })
    }

    /// # Safety
    ///
    /// As for [`value`](Self::value).
    #[inline(always)]
    unsafe fn row<K, V, T>(&self, found: Found<'_, K>, copy: impl Fn(&K) -> T) -> Option<(T, &V)> {
        // SAFETY: as the caller promises.
        let value = unsafe { self.value(found.target.row) }?;
        Some((copy(found.key), value))
    }
}

impl<'s, K, V, Q, R, T, F> Scan<'s, K, V, Q, R, T, F>
where
    K: Borrow<Q> + Ord + Clone,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
    F: Fn(&K) -> T,
{
    #[inline]
    fn advance(&mut self, direction: Direction) -> Option<(T, &'s V)> {
        loop {
            match self.ends[direction as usize].rows.pop_front() {
                None if self.is_drained => {
                    return self.ends[1 - direction as usize].rows.pop_back();
                }
                None => self.take_next_leaf(direction),
                row => return row,
            }
        }
    }

    fn take_next_leaf(&mut self, direction: Direction) {
        let (snapshot, pin) = (self.snapshot, self.snapshot.pin());
        let tree = self.table.index(snapshot.database.id);
        let [front, back] = &mut self.ends;
        let (near, far) = if direction == Forward {
            (front, back)
        } else {
            (back, front)
        };
        let (start, end) = (self.range.start_bound(), self.range.end_bound());
        let far_resume = far.resume.as_ref().map_or(Unbounded, Bound::as_ref);
        let in_reach = |key: &K| match direction {
            Forward => {
                (Unbounded, far_resume).contains(key) && (Unbounded, end).contains(key.borrow())
            }
            Backward => {
                (far_resume, Unbounded).contains(key) && (start, Unbounded).contains(key.borrow())
            }
        };
        let stretch = match (&near.resume, direction) {
            (Some(resume), _) => tree.stretch::<K>(resume.as_ref(), direction, in_reach, &pin),
            (None, Forward) => tree.stretch(start, direction, in_reach, &pin),
            (None, Backward) => tree.stretch(end, direction, in_reach, &pin),
        };
        let resume = stretch.resume.map(Bound::cloned);
        (stretch.clone()).for_each(|found| prefetch_rooms::<V>(found.target.row));
        // SAFETY: the records are of this table, and we are pinned.
        let rows = stretch.filter_map(|found| unsafe { snapshot.row(found, &self.copy) });
        near.rows.extend(rows);
        (self.is_drained, near.resume) = (resume.is_none(), resume);
    }
}

impl<'s, K, V, Q, R, T, F> Iterator for Scan<'s, K, V, Q, R, T, F>
where
    K: Borrow<Q> + Ord + Clone,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
    F: Fn(&K) -> T,
{
    type Item = (T, &'s V);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.advance(Forward)
    }
}

impl<K, V, Q, R, T, F> DoubleEndedIterator for Scan<'_, K, V, Q, R, T, F>
where
    K: Borrow<Q> + Ord + Clone,
    Q: Ord + ?Sized,
    R: RangeBounds<Q>,
    F: Fn(&K) -> T,
{
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.advance(Backward)
    }
}
