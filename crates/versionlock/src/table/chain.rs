//! Changes to a locked chain. Chains stay dense: only the last bucket has free slots.

use std::ptr;

use sync_core::shim;

use super::bucket::{Bucket, Pair, Slot};
use super::lock::{ChainGuard, ChainVersion};
use super::meta::{Depth, Link, Meta, SLOTS, Tag};
use super::overflow::OverflowPool;
use super::{Head, Table};
use crate::racy::Racy;
use crate::stored::{Removed, Stored};

pub(super) struct LockedChain<'t, K: Stored, V: Stored> {
    pub(super) head: Head<'t, K, V>,
    table: &'t Table<K, V>,
    guard: ChainGuard<'t>,
}

impl<K: Stored, V: Stored> Table<K, V> {
    /// Locks a chain and closes it, after those who have claimed it.
    #[inline(always)]
    pub(super) fn lock<'t>(&'t self, head: Head<'t, K, V>) -> LockedChain<'t, K, V> {
        self.turns.give_way(head.subject());
        self.lock_out_of_turn(head)
    }

    #[inline(always)]
    pub(super) fn lock_out_of_turn<'t>(&'t self, head: Head<'t, K, V>) -> LockedChain<'t, K, V> {
        let mut guard = self.acquire(head);
        if guard.is_open() {
            guard.close();
            self.wait_for_visitors(head);
        }
        let table = self;
        LockedChain { head, table, guard }
    }

    /// As [`lock`](Self::lock), but an open chain stays open, and one that had to be waited for may
    /// be opened. The caller does no more than replace a value.
    #[inline(always)]
    pub(super) fn lock_to_replace<'t>(&'t self, head: Head<'t, K, V>) -> LockedChain<'t, K, V> {
        self.turns.give_way(head.subject());
        // A checker takes the second way always, so that short runs open chains.
        let guard = (!shim::MODEL)
            .then(|| head.bucket.lock.try_lock())
            .flatten();
        let guard = guard.unwrap_or_else(|| self.wait_to_replace(head));
        let table = self;
        LockedChain { head, table, guard }
    }

    #[cold]
    #[inline(never)]
    fn wait_to_replace<'t>(&'t self, head: Head<'t, K, V>) -> ChainGuard<'t> {
        let mut guard = self.acquire(head);
        if Racy::<V>::IS_EXCHANGEABLE {
            guard.open_if_busy();
        }
        guard
    }

    #[inline(always)]
    fn acquire<'t>(&'t self, head: Head<'t, K, V>) -> ChainGuard<'t> {
        let lock = move || head.bucket.lock.try_lock();
        lock().unwrap_or_else(|| self.wait_for(head, lock))
    }
}

impl<'t, K: Stored, V: Stored> LockedChain<'t, K, V> {
    /// Whether the entries are where they were at `version`. Ask before any change.
    #[inline(always)]
    pub(super) fn has_shape_of(&self, version: ChainVersion) -> bool {
        self.guard.has_shape_of(version)
    }

    #[inline(always)]
    pub(super) fn is_open(&self) -> bool {
        Racy::<V>::IS_EXCHANGEABLE && self.guard.is_open()
    }

    /// Keeps readers out until the unlocking, so that they see several changes as one.
    pub(super) fn exclude_readers(&mut self) {
        self.guard.begin_reshaping();
    }

    pub(super) fn depth(&self) -> Depth {
        self.head.bucket.meta().depth()
    }

    /// The occupied slots, with their keys.
    pub(super) fn slots(&self) -> impl Iterator<Item = (&'t Slot<K, V>, K)> {
        let slots = self.buckets().flat_map(|it| &it.slots[..it.meta().len()]);
        // SAFETY: the slot is below its bucket's length, and we hold the lock.
        slots.map(|slot| (slot, unsafe { slot.key.load().assume_init() }))
    }

    pub(super) fn slot_of(&self, key: &K) -> Option<&'t Slot<K, V>> {
        Some(self.slots().find(|(_, bits)| key.is_identical(bits))?.0)
    }

    /// Takes ownership of `pair`.
    #[inline]
    pub(super) fn push(&mut self, tag: Tag, pair: &Pair<K, V>) {
        self.guard.begin_reshaping();
        let last = self.buckets().last().unwrap_or(self.head.bucket);
        append(&self.table.overflow, self.head.index, last, tag, pair);
    }

    /// Takes ownership of `value`.
    ///
    /// # Safety
    ///
    /// `slot` is an occupied slot of this chain, which is not open.
    #[inline(always)]
    pub(super) unsafe fn replace(&mut self, slot: &Slot<K, V>, value: &V) -> Removed<'t, V> {
        let old = if Racy::<V>::IS_EXCHANGEABLE {
            self.guard.begin_replacing();
            // Readers do not wait for us, so a plain store could still be unseen when the call has
            // returned.
            // SAFETY: an occupied slot holds a value.
            let (Ok(old) | Err(old)) = unsafe { slot.value.exchange(None, *value) };
            old
        } else {
            self.guard.begin_reshaping();
            // SAFETY: under the lock the old value is whole.
            let old = unsafe { V::take(&slot.value).assume_init() };
            slot.value.store(value);
            old
        };
        // SAFETY: the table no longer has it.
        unsafe { Removed::new(old, &self.table.value_domain) }
    }

    /// Removes an entry by moving the last one into its place.
    ///
    /// # Safety
    ///
    /// `slot` is an occupied slot of this chain, which is not open.
    pub(super) unsafe fn remove(&mut self, slot: &Slot<K, V>) -> (Removed<'t, K>, Removed<'t, V>) {
        self.guard.begin_reshaping();
        let position_in = |it: &Bucket<K, V>| it.slots.iter().position(|it| ptr::eq(it, slot));
        let place = self.buckets().find_map(|it| Some((it, position_in(it)?)));
        let (bucket, position) = place.expect("the slot is in this chain");
        let mut last = self.head.bucket;
        let mut before_last = None;
        while let Some((link, next)) = self.after(last) {
            before_last = Some((last, link));
            last = next;
        }
        let last_position = last.meta().len() - 1;
        // SAFETY: the caller says that it is occupied.
        let removed = unsafe { slot.take() };
        if !ptr::eq(slot, &last.slots[last_position]) {
            // SAFETY: that is the last occupied slot, and another than the one just emptied.
            slot.store(&unsafe { last.slots[last_position].take() });
            let tag = last.meta().tag(last_position);
            bucket.set_meta(bucket.meta().with_tag(position, tag));
        }
        last.set_meta(last.meta().without_tag(last_position));
        if let (0, Some((previous, link))) = (last_position, before_last) {
            previous.set_meta(previous.meta().with_next(None));
            self.table.overflow.give_back(self.head.index, link);
        }
        // SAFETY: the entry has left the chain.
        unsafe { self.table.removed(removed) }
    }

    /// Moves every entry to `receive`, which then owns it, and gives the chain a new depth.
    pub(super) fn take_all(&mut self, depth: Depth, mut receive: impl FnMut(Pair<K, V>)) {
        self.guard.begin_reshaping();
        for (slot, _) in self.slots() {
            // SAFETY: the slot is occupied, and is marked as free below.
            receive(unsafe { slot.take() });
        }
        let mut next = self.after(self.head.bucket);
        self.head.bucket.set_meta(Meta::empty(depth));
        while let Some((link, bucket)) = next {
            next = self.after(bucket);
            self.table.overflow.give_back(self.head.index, link);
        }
    }

    #[inline]
    fn buckets(&self) -> impl Iterator<Item = &'t Bucket<K, V>> {
        std::iter::successors(Some(self.head.bucket), |it| Some(self.after(it)?.1))
    }

    #[inline]
    fn after(&self, bucket: &Bucket<K, V>) -> Option<(Link, &'t Bucket<K, V>)> {
        let link = bucket.meta().next()?;
        // SAFETY: the link was read from this chain under its lock.
        Some((link, unsafe { self.table.overflow.get(link) }))
    }
}

impl<K: Stored, V: Stored> Table<K, V> {
    /// # Safety
    ///
    /// The caller has taken `pair` out of this table, and owns it.
    pub(super) unsafe fn removed(&self, pair: Pair<K, V>) -> (Removed<'_, K>, Removed<'_, V>) {
        // SAFETY: as the caller promises, each with its own domain.
        unsafe {
            let key = Removed::new(pair.key, &self.key_domain);
            (key, Removed::new(pair.value, &self.value_domain))
        }
    }
}

/// Adds an entry after `last`, the end of a chain that is locked or not yet reachable. Returns the
/// new end.
#[inline]
pub(super) fn append<'t, K: Stored, V: Stored>(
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
