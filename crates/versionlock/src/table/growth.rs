//! Doubling in place. Inserting threads share the work, and nobody waits for it.
//!
//! Splitting a chain twice does nothing, so any thread can finish the share of one that stalled or
//! panicked.

use std::ops::Range;

use sync_core::shim;
use sync_core::shim::atomic::Ordering::{Relaxed, Release};

use super::bucket::{Bucket, Pair};
use super::chain::append;
use super::meta::{Depth, HashCode};
use super::{Head, Table};
use crate::stored::{Kept, Stored};

/// The table doubles beyond five entries for two chains.
const ENTRIES_PER_TWO_CHAINS: usize = 5;
/// The chains that one insert splits.
const SHARE: usize = if cfg!(test) || shim::MODEL { 1 } else { 256 };

/// Whether an inserter should call [`Table::grow`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[must_use]
pub(crate) enum GrowthDue {
    No,
    Maybe,
}

/// The progress of the doubling that is under way.
#[derive(Default)]
pub(super) struct Doubling {
    claimed: usize,
    split: usize,
}

/// Buffers that outlast one split.
struct Scratch<'t, K: Stored, V> {
    keys: Vec<(Kept<'t, K>, ())>,
    pairs: Vec<Pair<K, V>>,
    hashes: Vec<HashCode>,
}

pub(super) fn chains_for(capacity: usize) -> usize {
    let pairs_of_chains = capacity.div_ceil(ENTRIES_PER_TWO_CHAINS);
    let chains = (2 * pairs_of_chains).checked_next_power_of_two();
    chains.expect("capacity overflow").max(2)
}

fn capacity_of(chains: usize) -> usize {
    chains / 2 * ENTRIES_PER_TWO_CHAINS
}

impl<K: Stored, V: Stored> Table<K, V> {
    pub(crate) fn capacity(&self) -> usize {
        capacity_of(self.chains())
    }

    /// Summing the stripes reads every writer's cache line, so a stripe asks for that only each
    /// time that it has grown by a small part of the table.
    #[inline]
    pub(super) fn count_insert(&self) -> GrowthDue {
        let count = self.count.add(1);
        let stripes = self.count.stripes();
        let interval_mask = (self.chains() - 1) >> (stripes.trailing_zeros() + 3);
        if count as usize & interval_mask == 0 || self.wants_help.load(Relaxed) {
            GrowthDue::Maybe
        } else {
            GrowthDue::No
        }
    }

    /// Starts a doubling if the table is full, and does one share of it.
    #[cold]
    pub(crate) fn grow(&self, hash: impl Fn(&K::Value) -> HashCode) {
        let (chains, len) = (self.chains(), self.count.estimate());
        let capacity = capacity_of(chains);
        if len <= capacity && !self.wants_help.load(Relaxed) {
            return;
        }
        if let Some(share) = self.claim_share(chains, len > capacity) {
            self.split_each(chains, share.clone(), hash);
            self.finish_share(chains, share.len());
        } else if len > capacity + capacity / 2 {
            // Every share was claimed long ago, so one of them has been abandoned.
            self.double(chains, &hash);
        }
    }

    /// Grows until `additional` more entries fit.
    pub(crate) fn reserve(&self, additional: usize, hash: impl Fn(&K::Value) -> HashCode) {
        let entries = self.len().checked_add(additional);
        let wanted = chains_for(entries.expect("capacity overflow"));
        // One allocation, so that an impossible size fails before any work is done.
        self.heads.extend_to(wanted);
        loop {
            let chains = self.chains();
            if chains >= wanted {
                return;
            }
            self.double(chains, &hash);
        }
    }

    /// Moves the entries to a table of the least size that holds them.
    pub(crate) fn shrink_to_fit(&mut self, hash: impl Fn(&K::Value) -> HashCode) {
        // All user code runs first, so that a panic in it loses nothing.
        let mut hashes = Vec::with_capacity(self.len());
        let (mut walk, mut keys) = (self.walk(), Vec::new());
        while walk.read_next(&mut keys) {
            hashes.extend(keys.drain(..).map(|(key, ())| hash(key.get())));
        }
        drop((walk, keys));
        let rebuilt = Self::with_capacity(hashes.len());
        for (hash, (key, value)) in hashes.into_iter().zip(self.take_all()) {
            let (key, value) = (key.release(), value.release());
            (rebuilt.lock(rebuilt.first_head(hash))).push(hash.tag(), &Pair { key, value });
            rebuilt.count.add(1);
        }
        *self = rebuilt;
    }

    /// Does all that is left of doubling a table of this size.
    fn double(&self, chains: usize, hash: impl Fn(&K::Value) -> HashCode) {
        self.heads.extend_to(2 * chains);
        self.split_each(chains, 0..chains, hash);
        self.publish(chains, &mut shim::lock(&self.doubling));
    }

    fn claim_share(&self, chains: usize, may_start: bool) -> Option<Range<usize>> {
        let mut state = shim::lock(&self.doubling);
        if self.chains() != chains || (state.is_none() && !may_start) {
            return None;
        }
        self.heads.extend_to(2 * chains);
        let doubling = state.get_or_insert_default();
        let share = doubling.claimed..chains.min(doubling.claimed + SHARE);
        doubling.claimed = share.end;
        // Readers load this line on every look-up, so it is written only when it changes.
        // Relaxed: a hint; the mutex decides.
        if self.wants_help.load(Relaxed) != (share.end < chains) {
            self.wants_help.store(share.end < chains, Relaxed);
        }
        Some(share).filter(|share| !share.is_empty())
    }

    fn finish_share(&self, chains: usize, split: usize) {
        let mut state = shim::lock(&self.doubling);
        if let Some(doubling) = state.as_mut().filter(|_| self.chains() == chains) {
            doubling.split += split;
            if doubling.split == chains {
                self.publish(chains, &mut state);
            }
        }
    }

    /// Ends the doubling of a table of this size, all of whose chains have been split.
    fn publish(&self, chains: usize, state: &mut Option<Doubling>) {
        if self.chains() == chains {
            *state = None;
            self.wants_help.store(false, Relaxed);
            // Release: pairs with the load in `chains`. Other threads' splits reached us through
            // the mutex, or through the versions of the chains.
            self.mask.store(2 * chains - 1, Release);
        }
    }

    /// `chains` is a published size, and `heads` has room for twice as many.
    fn split_each(
        &self,
        chains: usize,
        indices: Range<usize>,
        hash: impl Fn(&K::Value) -> HashCode,
    ) {
        let mut scratch = Scratch {
            keys: Vec::new(),
            pairs: Vec::new(),
            hashes: Vec::new(),
        };
        for index in indices {
            // SAFETY: the index is below a published size.
            let head = unsafe { self.head(index) };
            let mut contest = self.contest();
            while !self.try_split(head, Depth::of_table(chains), &hash, &mut scratch) {
                contest.lost([head.subject()]);
            }
        }
    }

    /// Hashing is user code, so it runs before the lock is taken. False if the keys then differ.
    fn try_split<'t>(
        &'t self,
        head: Head<'t, K, V>,
        depth: Depth,
        hash: impl Fn(&K::Value) -> HashCode,
        Scratch {
            keys,
            pairs,
            hashes,
        }: &mut Scratch<'t, K, V>,
    ) -> bool {
        if self.read_chain(head, keys) != depth {
            return true;
        }
        hashes.clear();
        hashes.extend(keys.iter().map(|(key, ())| hash(key.get())));

        // Values may have changed meanwhile. Insisting on the version instead would let one hot
        // key hold up the doubling.
        let mut chain = self.lock(head);
        let mut hashed = keys.iter();
        let is_next = |(_, key)| {
            hashed
                .next()
                .is_some_and(|(it, ())| it.bits().is_identical(&key))
        };
        if !chain.slots().all(is_next) || hashed.len() > 0 || chain.depth() != depth {
            return false;
        }

        let indices = [head.index, head.index | depth.chains()];
        // SAFETY: there is room for the sibling. Only the split of this chain at this depth makes
        // it, and nobody can learn of it until we unlock.
        let sibling = unsafe {
            self.heads.init(indices[1], Bucket::empty(depth.deeper()));
            self.heads.get(indices[1])
        };
        chain.take_all(depth.deeper(), |pair| pairs.push(pair));
        let mut ends = [head.bucket, sibling];
        for (pair, hash) in pairs.drain(..).zip(&*hashes) {
            let side = usize::from(hash.low_bits() & depth.chains() != 0);
            ends[side] = append(&self.overflow, indices[side], ends[side], hash.tag(), &pair);
        }
        true
    }
}
