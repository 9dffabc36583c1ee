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
    unvisited: Share,
    /// Heads that exist, each with the depth at which it was split off.
    siblings: Vec<(usize, Depth)>,
}

/// Some of the hash values: those of a run of chains, when the table had a certain depth.
pub(crate) struct Share {
    chains: Range<usize>,
    depth: Depth,
}

#[cfg(feature = "rayon")]
impl Share {
    pub(crate) fn halve(Self { chains, depth }: Self) -> (Self, Option<Self>) {
        let middle = chains.start + chains.len().div_ceil(2);
        let [first, second] =
            [chains.start..middle, middle..chains.end].map(|chains| Self { chains, depth });
        (first, Some(second).filter(|it| !it.chains.is_empty()))
    }
}

impl<K: Stored, V: Stored> Table<K, V> {
    pub(crate) fn walk(&self) -> Walk<'_, K, V> {
        self.walk_over(self.whole())
    }

    pub(crate) fn whole(&self) -> Share {
        let chains = self.chains();
        Share {
            chains: 0..chains,
            depth: Depth::of_table(chains),
        }
    }

    /// # Panics
    ///
    /// If the share is of a larger table than this.
    pub(crate) fn walk_over(&self, share: Share) -> Walk<'_, K, V> {
        assert!(share.depth.chains() <= self.chains());
        Walk {
            table: self,
            unvisited: share,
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
            next.or_else(|| Some((self.unvisited.chains.next()?, self.unvisited.depth)))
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
