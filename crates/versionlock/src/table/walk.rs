//! Visiting every chain once, while the table may be growing.

use std::ops::Range;

use super::bucket::Pair;
use super::meta::Depth;
use super::search::Overlapped;
use super::{Head, Table};
use crate::racy::Plain;

/// Covers each hash value exactly once. A chain that has split since the walk began has handed
/// part of its share to siblings, which are visited straight after it.
pub(crate) struct Walk<'t, K, V> {
    table: &'t Table<K, V>,
    first_depth: Depth,
    unvisited: Range<usize>,
    /// Heads that exist, each with the depth at which it was split off.
    siblings: Vec<(usize, Depth)>,
}

impl<K: Plain, V: Plain> Table<K, V> {
    pub(crate) fn walk(&self) -> Walk<'_, K, V> {
        let chains = self.chains();
        Walk {
            table: self,
            first_depth: Depth::of_table(chains),
            unvisited: 0..chains,
            siblings: Vec::new(),
        }
    }

    /// Appends a consistent copy of a chain to `pairs`, and returns the chain's depth.
    pub(super) fn copy_chain(&self, head: Head<'_, K, V>, pairs: &mut Vec<Pair<K, V>>) -> Depth {
        let kept = pairs.len();
        let mut attempt = || {
            pairs.truncate(kept);
            self.try_copy_chain(head, pairs).ok()
        };
        attempt().unwrap_or_else(|| head.bucket.lock.wait_for(attempt))
    }

    fn try_copy_chain(
        &self,
        head: Head<'_, K, V>,
        pairs: &mut Vec<Pair<K, V>>,
    ) -> Result<Depth, Overlapped> {
        let version = head.bucket.lock.read();
        let mut bucket = head.bucket;
        let depth = bucket.meta().depth();
        loop {
            let meta = bucket.meta();
            for slot in &bucket.slots[..meta.len()] {
                let copy = slot.load();
                head.check(version)?;
                // SAFETY: the slot is below the length, and the check covers that and the copy.
                pairs.push(unsafe { copy.assume_whole() });
            }
            head.check(version)?;
            match meta.next() {
                // SAFETY: the link has just been validated.
                Some(link) => bucket = unsafe { self.overflow.get(link) },
                None => return Ok(depth),
            }
        }
    }
}

impl<'t, K: Plain, V: Plain> Walk<'t, K, V> {
    /// Appends the next chain's entries to `pairs`. False at the end of the table.
    pub(crate) fn copy_next(&mut self, pairs: &mut Vec<Pair<K, V>>) -> bool {
        self.visit_next(|table, head| table.copy_chain(head, pairs))
    }

    /// Moves the next chain's entries to `pairs`. False at the end of the table.
    pub(crate) fn take_next(&mut self, pairs: &mut Vec<Pair<K, V>>) -> bool {
        self.visit_next(|table, head| {
            let mut chain = table.lock(head);
            let (depth, kept) = (chain.depth(), pairs.len());
            chain.for_each(|_, _, pair| pairs.push(pair));
            chain.reset(depth);
            table.count_removals(pairs.len() - kept);
            depth
        })
    }

    /// `visit` returns the depth that the chain had when it was visited.
    fn visit_next(&mut self, visit: impl FnOnce(&'t Table<K, V>, Head<'t, K, V>) -> Depth) -> bool {
        let next = self.siblings.pop();
        let Some((index, mut depth)) =
            next.or_else(|| Some((self.unvisited.next()?, self.first_depth)))
        else {
            return false;
        };
        // SAFETY: the index is below a published size, or was split off at a depth that we saw.
        let visited_at = visit(self.table, unsafe { self.table.head(index) });
        while depth != visited_at {
            self.siblings.push((index | depth.chains(), depth.deeper()));
            depth = depth.deeper();
        }
        true
    }
}
