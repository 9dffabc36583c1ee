//! Changes to a locked chain. Chains stay dense: only the last bucket has free slots.

use super::bucket::{Bucket, Pair};
use super::meta::{Depth, Link, Meta, SLOTS, Tag};
use super::overflow::OverflowPool;
use super::search::Seen;
use super::{Head, Table};
use crate::WriteGuard;
use crate::racy::Plain;

pub(super) struct LockedChain<'t, K, V> {
    pub(super) head: Head<'t, K, V>,
    pool: &'t OverflowPool<K, V>,
    guard: WriteGuard<'t>,
}

impl<K: Plain, V: Plain> Table<K, V> {
    pub(super) fn lock<'t>(&'t self, head: Head<'t, K, V>) -> LockedChain<'t, K, V> {
        LockedChain {
            head,
            pool: &self.overflow,
            guard: head.bucket.lock.write(),
        }
    }

    /// Locks the chain if it is still as a search saw it.
    #[inline(always)]
    pub(super) fn upgrade<'t>(&'t self, seen: &Seen<'t, K, V>) -> Option<LockedChain<'t, K, V>> {
        Some(LockedChain {
            head: seen.head,
            guard: seen.head.bucket.lock.upgrade(seen.version)?,
            pool: &self.overflow,
        })
    }
}

impl<'t, K: Plain, V: Plain> LockedChain<'t, K, V> {
    /// Unlocks a chain that was not changed, without disturbing its readers.
    pub(super) fn cancel(self) {
        self.guard.cancel();
    }

    pub(super) fn depth(&self) -> Depth {
        self.head.bucket.meta().depth()
    }

    /// Shows each entry with its place.
    pub(super) fn for_each(&self, mut visit: impl FnMut(&'t Bucket<K, V>, usize, Pair<K, V>)) {
        let next = |bucket: &&Bucket<K, V>| self.after(bucket).map(|(_, next)| next);
        for bucket in std::iter::successors(Some(self.head.bucket), next) {
            for slot in 0..bucket.meta().len() {
                // SAFETY: the slot is below the bucket's length, and we hold the lock.
                visit(bucket, slot, unsafe {
                    bucket.slots[slot].load().assume_whole()
                });
            }
        }
    }

    #[inline]
    pub(super) fn push(&mut self, tag: Tag, pair: &Pair<K, V>) {
        let mut last = self.head.bucket;
        while let Some((_, next)) = self.after(last) {
            last = next;
        }
        append(self.pool, self.head.index, last, tag, pair);
    }

    /// Removes an entry of this chain by moving the last one into its place.
    pub(super) fn remove(&mut self, bucket: &Bucket<K, V>, slot: usize) {
        let mut last = self.head.bucket;
        let mut before_last = None;
        while let Some((link, next)) = self.after(last) {
            before_last = Some((last, link));
            last = next;
        }
        let last_slot = last.meta().len() - 1;
        // SAFETY: that is the last occupied slot, and we hold the lock.
        let moved = unsafe { last.slots[last_slot].load().assume_whole() };
        bucket.slots[slot].store(&moved);
        bucket.set_meta(bucket.meta().with_tag(slot, last.meta().tag(last_slot)));
        last.set_meta(last.meta().without_tag(last_slot));
        if let (0, Some((previous, link))) = (last_slot, before_last) {
            previous.set_meta(previous.meta().with_next(None));
            self.pool.give_back(self.head.index, link);
        }
    }

    /// Forgets every entry and gives the chain a new depth.
    pub(super) fn reset(&mut self, depth: Depth) {
        let mut next = self.after(self.head.bucket);
        self.head.bucket.set_meta(Meta::empty(depth));
        while let Some((link, bucket)) = next {
            next = self.after(bucket);
            self.pool.give_back(self.head.index, link);
        }
    }

    #[inline]
    fn after(&self, bucket: &Bucket<K, V>) -> Option<(Link, &'t Bucket<K, V>)> {
        let link = bucket.meta().next()?;
        // SAFETY: the link was read from this chain under its lock.
        Some((link, unsafe { self.pool.get(link) }))
    }
}

/// Adds an entry after `last`, the end of a chain that is locked or not yet reachable. Returns the
/// new end.
#[inline]
pub(super) fn append<'t, K: Plain, V: Plain>(
    pool: &'t OverflowPool<K, V>,
    chain: usize,
    last: &'t Bucket<K, V>,
    tag: Tag,
    pair: &Pair<K, V>,
) -> &'t Bucket<K, V> {
    let meta = last.meta();
    if meta.len() < SLOTS {
        last.slots[meta.len()].store(pair);
        last.set_meta(meta.with_tag(meta.len(), tag));
        return last;
    }
    let (link, added) = pool.take(chain);
    added.slots[0].store(pair);
    added.set_meta(Meta::empty(Depth::NONE).with_tag(0, tag));
    last.set_meta(meta.with_next(Some(link)));
    added
}
