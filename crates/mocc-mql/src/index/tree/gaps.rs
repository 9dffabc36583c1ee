//! Phantoms in the tree.
//!
//! A gap is a range of keys in one leaf, with that leaf's entries at the time. Slots are written once,
//! so the leaf shows every record that has been added since. Once it has been replaced, the range is
//! read again, and its records are compared with those entries.

use std::cmp::Ordering;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::ptr::NonNull;

use sync_core::reclaim::Pin;

use super::leaf::{Order, View};
use super::stretch::key_of;
use super::{Direction, Tree};
use crate::index::{self, AnyKey, Doubt, Filled, Found, IsOurs, Read};

/// A [`Span`], whatever its keys.
#[derive(Clone, Copy)]
pub(crate) struct Gap {
    leaf: NonNull<()>,
    order: Order,
    low: Bound<AnyKey>,
    high: Bound<AnyKey>,
}

/// Keys that all belong to the leaf of the view, until that is obsolete.
pub(super) struct Span<'g, K> {
    pub(super) view: View<'g, K>,
    pub(super) low: Bound<&'g K>,
    pub(super) high: Bound<&'g K>,
}

impl<'g, K> Span<'g, K> {
    /// # Safety
    ///
    /// The gap is of a tree of `K`s, and was made under a pin that lasts for `'g`.
    #[inline]
    pub(super) unsafe fn of(gap: index::Gap) -> Self {
        let index::Gap::Tree(Gap {
            leaf,
            order,
            low,
            high,
        }) = gap
        else {
            unreachable!("the gap is of a tree");
        };
        // SAFETY: they were references of these types.
        unsafe {
            let (leaf, [low, high]) = (
                leaf.cast().as_ref(),
                [low, high].map(|it| it.map(|key| key.get())),
            );
            Self {
                view: View { leaf, order },
                low,
                high,
            }
        }
    }

    pub(super) fn gap(self) -> index::Gap {
        index::Gap::Tree(Gap {
            leaf: NonNull::from(self.view.leaf).cast(),
            order: self.view.order,
            low: self.low.map(AnyKey::of),
            high: self.high.map(AnyKey::of),
        })
    }

    /// Leaves out the entries before `position`.
    pub(super) fn begin_at(&mut self, position: usize) {
        if let Some(before) = position.checked_sub(1) {
            self.low = Excluded(self.view.key(before));
        }
    }

    /// Leaves out the entries from `position` on.
    pub(super) fn end_before(&mut self, position: usize) {
        if position < self.view.len() {
            self.high = Excluded(self.view.key(position));
        }
    }
}

impl<'g, K: Ord> Span<'g, K> {
    #[inline]
    pub(super) fn check(self, is_ours: IsOurs) -> Result<(), Doubt<'g>> {
        let now = self.view.leaf.view().ok_or(Doubt::Stale)?;
        for Found { key, target } in now.added_since(self.view) {
            let (row, state) = (target.row, target.row.state());
            let is_inside = || (self.low, self.high).contains(key);
            if !state.is_unwritten() && is_inside() {
                return Err(Doubt::Filled(Filled(Some(row))));
            } else if state.is_claimed() && !is_ours(row) && is_inside() {
                return Err(Doubt::Claimed(row));
            }
        }
        Ok(())
    }

    fn begins_by(&self, key: &K) -> bool {
        (self.low, Unbounded).contains(key)
    }

    fn order_of_start(&self, other: &Self) -> Ordering {
        let rank = |bound| (key_of(bound), matches!(bound, Excluded(_)));
        rank(self.low).cmp(&rank(other.low))
    }
}

impl<K: Ord> Tree<K> {
    /// Spans that overlap are read together. A transaction that appends rows, and looks for each
    /// first, has as many spans as rows, and each of them covers all the later rows.
    pub(super) fn renew_spans<'g>(
        &'g self,
        mut stale: Vec<Span<'g, K>>,
        reads: &mut Vec<Read<'g>>,
        pin: &'g Pin,
    ) -> Result<Vec<index::Gap>, Filled<'g>> {
        stale.sort_unstable_by(Span::order_of_start);
        let (mut fresh, mut rest) = (Vec::new(), &stale[..]);
        while let Some(first) = rest.first() {
            let (mut high, mut len) = (first.high, 1);
            while let Some(next) = rest.get(len)
                && key_of(next.low).is_none_or(|low| reaches(high, low))
            {
                high = farther(high, next.high);
                len += 1;
            }
            self.renew_overlapping(&rest[..len], high, &mut fresh, reads, pin)?;
            rest = &rest[len..];
        }
        Ok(fresh)
    }

    /// The spans are sorted, and together reach to `high`.
    fn renew_overlapping<'g>(
        &'g self,
        spans: &[Span<'g, K>],
        high: Bound<&'g K>,
        fresh: &mut Vec<index::Gap>,
        reads: &mut Vec<Read<'g>>,
        pin: &'g Pin,
    ) -> Result<(), Filled<'g>> {
        let (mut ahead, mut covering) = (spans.iter().peekable(), Vec::<&Span<K>>::new());
        let mut start = Some(spans[0].low);
        while let Some(low) = start {
            let stretch = self.stretch(low, Direction::Forward, |key| reaches(high, key), pin);
            start = stretch.resume;
            let high = start.map_or(high, |_| stretch.span.high);
            fresh.push(
                Span {
                    low,
                    high,
                    ..stretch.span
                }
                .gap(),
            );
            for Found { key, target } in stretch {
                let seen = target.row.committed();
                if seen.is_unwritten() {
                    reads.push(Read { target, seen });
                    continue;
                }
                covering.extend(std::iter::from_fn(|| ahead.next_if(|it| it.begins_by(key))));
                covering.retain(|span| reaches(span.high, key));
                let has_seen =
                    |span: &&Span<K>| span.view.entries().any(|it| it.target.row == target.row);
                if !covering.iter().all(has_seen) {
                    return Err(Filled(Some(target.row)));
                }
            }
        }
        Ok(())
    }
}

impl<K> Clone for Span<'_, K> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K> Copy for Span<'_, K> {}

fn reaches<K: Ord>(high: Bound<&K>, key: &K) -> bool {
    (Unbounded, high).contains(key)
}

fn farther<'g, K: Ord>(one: Bound<&'g K>, other: Bound<&'g K>) -> Bound<&'g K> {
    let rank = |high: &Bound<&'g K>| {
        (
            *high == Unbounded,
            key_of(*high),
            matches!(high, Included(_)),
        )
    };
    std::cmp::max_by_key(one, other, rank)
}
