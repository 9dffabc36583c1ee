//! Scans, a leaf at a time.

use std::borrow::Borrow;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::Range;

use sync_core::reclaim::Pin;

use super::gaps::Span;
use super::{Tree, until_current};
use crate::index::{Found, Gap};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

/// The part of a scan that lies in one leaf. It yields the entries in the scan's direction.
pub(crate) struct Stretch<'g, K> {
    /// It covers the keys from the scan's start to where the stretch ends.
    pub(super) span: Span<'g, K>,
    positions: Range<usize>,
    direction: Direction,
    /// Where the next stretch begins, unless this is the last.
    pub(crate) resume: Option<Bound<&'g K>>,
}

impl<K: Ord> Tree<K> {
    /// The entries from `start` to the far end of its leaf, as far as they are `in_reach`.
    pub(crate) fn stretch<'g, Q>(
        &'g self,
        start: Bound<&Q>,
        direction: Direction,
        in_reach: impl Fn(&K) -> bool,
        pin: &'g Pin,
    ) -> Stretch<'g, K>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let is_forward = direction == Direction::Forward;
        let is_left_of_start = |key: &K| match (start, is_forward) {
            (Unbounded, _) => !is_forward,
            (Included(start), true) | (Excluded(start), false) => key.borrow() < start,
            (Included(start), false) | (Excluded(start), true) => key.borrow() <= start,
        };
        let is_passed = |separator: &K| match start {
            Included(start) if is_forward => separator.borrow() <= start,
            _ => is_left_of_start(separator),
        };
        let mut span = self.whole_leaf(is_passed, pin);
        let view = span.view;
        let near = view.partition_point(is_left_of_start);
        // The leaf may reach beyond a fence that is out of date. Those keys are the next stretch's.
        let (positions, fence) = if is_forward {
            let fence = key_of(span.high);
            let is_ours = |key: &K| fence.is_none_or(|fence| key < fence) && in_reach(key);
            (near..view.partition_point(is_ours).max(near), fence)
        } else {
            let fence = key_of(span.low);
            let is_beyond = |key: &K| fence.is_some_and(|fence| key < fence) || !in_reach(key);
            (view.partition_point(is_beyond).min(near)..near, fence)
        };
        let fence = fence.filter(|&fence| in_reach(fence));
        if !is_forward || fence.is_none() {
            span.end_before(positions.end);
        }
        if is_forward || fence.is_none() {
            span.begin_at(positions.start);
        }
        Stretch {
            span,
            positions,
            direction,
            resume: fence.map(if is_forward { Included } else { Excluded }),
        }
    }
}

impl<K> Tree<K> {
    /// The entry for `key` if there is one, and a gap that covers the key.
    pub(crate) fn find_or_gap<'g, Q>(&'g self, key: &Q, pin: &'g Pin) -> (Option<Found<'g, K>>, Gap)
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut span = self.whole_leaf(|separator| separator.borrow() <= key, pin);
        let found = match span.view.search(key) {
            Ok(position) => {
                let found = span.view.entry(position);
                (span.low, span.high) = (Included(found.key), Included(found.key));
                Some(found)
            }
            Err(position) => {
                span.begin_at(position);
                span.end_before(position);
                None
            }
        };
        (found, span.gap())
    }

    /// The leaf at the end of a descent, between the nearest separators on either side.
    fn whole_leaf<'g>(&'g self, is_passed: impl Fn(&K) -> bool, pin: &'g Pin) -> Span<'g, K> {
        until_current(|| {
            let (mut low, mut high) = (Unbounded, Unbounded);
            let view = self.descend(pin, &is_passed, |branch, position| {
                let (passed, ahead) = branch.separators().split_at(position);
                low = passed.last().map_or(low, Included);
                high = ahead.first().map_or(high, Excluded);
            })?;
            Some(Span { view, low, high })
        })
    }
}

impl<K> Stretch<'_, K> {
    pub(crate) fn gap(&self) -> Gap {
        self.span.gap()
    }
}

impl<'g, K> Iterator for Stretch<'g, K> {
    type Item = Found<'g, K>;

    #[inline(always)]
    fn next(&mut self) -> Option<Found<'g, K>> {
        let position = match self.direction {
            Direction::Forward => self.positions.next(),
            Direction::Backward => self.positions.next_back(),
        };
        Some(self.span.view.entry(position?))
    }
}

impl<K> Clone for Stretch<'_, K> {
    fn clone(&self) -> Self {
        let positions = self.positions.clone();
        Self { positions, ..*self }
    }
}

pub(super) fn key_of<K>(bound: Bound<&K>) -> Option<&K> {
    match bound {
        Included(key) | Excluded(key) => Some(key),
        Unbounded => None,
    }
}
