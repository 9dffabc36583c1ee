//! Visiting every chain once, while the table may be growing.

use std::ops::Range;

use super::bucket::Pair;
use super::meta::Depth;
use super::search::Overlapped;
use super::{Head, Table};
use crate::stored::{Access, Kept, Owned, Stored};

/// Covers each hash value exactly once. A chain that has split since the walk began has handed
/// part of its share to siblings, which are visited straight after it.
pub(crate) struct Walk<'t, K: Stored, V: Stored> {
    table: &'t Table<K, V>,
    first_depth: Depth,
    unvisited: Range<usize>,
    /// Heads that exist, each with the depth at which it was split off.
    siblings: Vec<(usize, Depth)>,
}

impl<K: Stored, V: Stored> Table<K, V> {
    pub(crate) fn walk(&self) -> Walk<'_, K, V> {
        let chains = self.chains();
        Walk {
            table: self,
            first_depth: Depth::of_table(chains),
            unvisited: 0..chains,
            siblings: Vec::new(),
        }
    }

    /// Moves every entry out, in the order of a walk.
    pub(crate) fn take_all(&mut self) -> impl Iterator<Item = (Owned<K>, Owned<V>)> {
        let (mut walk, mut entries) = (self.walk(), Vec::new());
        // SAFETY: taken from the table, and `&mut self` rules out readers.
        let own = |Pair { key, value }| unsafe { (Owned::adopt(key), Owned::adopt(value)) };
        std::iter::from_fn(move || {
            while entries.is_empty() && walk.empty_next(|pair| entries.push(own(pair))) {
                entries.reverse();
            }
            entries.pop()
        })
    }

    /// Replaces `entries` with those of a chain, and returns the chain's depth. The keys were all
    /// there at one moment.
    pub(super) fn read_chain<'t, A: Access<'t, V>>(
        &'t self,
        head: Head<'t, K, V>,
        entries: &mut Vec<(Kept<'t, K>, A)>,
    ) -> Depth {
        let mut contest = self.contest();
        loop {
            entries.clear();
            match self.try_read_chain(head, entries) {
                Ok(depth) => return depth,
                Err(Overlapped) => contest.lost([head.subject()]),
            }
        }
    }

    fn try_read_chain<'t, A: Access<'t, V>>(
        &'t self,
        head: Head<'t, K, V>,
        entries: &mut Vec<(Kept<'t, K>, A)>,
    ) -> Result<Depth, Overlapped> {
        let version = self.begin_read(head);
        let mut bucket = head.bucket;
        let depth = bucket.meta().depth();
        loop {
            let meta = bucket.meta();
            for slot in &bucket.slots[..meta.len()] {
                // SAFETY: the slot is below a length that was read after the version.
                entries.push(unsafe { self.read_slot(head, version, slot) }?);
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

impl<'t, K: Stored, V: Stored> Walk<'t, K, V> {
    /// Replaces `entries` with the next chain's. False at the end of the table.
    pub(crate) fn read_next<A: Access<'t, V>>(
        &mut self,
        entries: &mut Vec<(Kept<'t, K>, A)>,
    ) -> bool {
        self.visit_next(|table, head| table.read_chain(head, entries))
    }

    /// Moves the next chain's entries to `entries`. False at the end of the table.
    pub(crate) fn take_next(&mut self, entries: &mut Vec<(Kept<'t, K>, Kept<'t, V>)>) -> bool {
        let table = self.table;
        self.empty_next(|pair| {
            // SAFETY: the pair has just been taken out, and is given to us.
            let (key, value) = unsafe { table.removed(pair) };
            entries.push((key.keep(), value.keep()));
        })
    }

    /// Gives half of the chains that are left to another walk, if there are several.
    #[cfg(feature = "rayon")]
    pub(crate) fn split_off(&mut self) -> Option<Self> {
        let Range { start, end } = self.unvisited;
        let middle = Some(start.midpoint(end)).filter(|&middle| middle > start)?;
        self.unvisited.end = middle;
        Some(Self {
            unvisited: middle..end,
            siblings: Vec::new(),
            ..*self
        })
    }

    /// `receive` runs under the chain's lock, and owns what it is given.
    fn empty_next(&mut self, mut receive: impl FnMut(Pair<K, V>)) -> bool {
        self.visit_next(|table, head| {
            let mut chain = table.lock(head);
            let (depth, len) = (chain.depth(), chain.slots().count());
            if len > 0 {
                chain.take_all(depth, &mut receive);
                table.count.subtract(len);
            }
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
