//! Writes. Each takes effect only if what its search found still holds.

use sync_core::shim::atomic::Ordering::Relaxed;
use sync_core::wait::Retry;

use super::bucket::Pair;
use super::chain::LockedChain;
use super::growth::GrowthDue;
use super::search::{Gap, Hit, Lookup};
use super::{HashCode, Table};
use crate::racy::Plain;

/// What happens to one of several keys.
pub(crate) enum Edit<K, V> {
    Keep,
    Insert(Pair<K, V>),
    Replace(V),
    Remove,
}

impl<K: Plain, V: Plain> Table<K, V> {
    /// Fails if the chain has changed, since the key may be there now.
    #[inline]
    pub(crate) fn insert(&self, gap: &Gap<'_, K, V>, pair: &Pair<K, V>) -> Option<GrowthDue> {
        self.upgrade(&gap.0)?.push(gap.0.hash.tag(), pair);
        Some(self.count_insert())
    }

    /// Adds an entry whose key is known to be absent, to a table that has never grown.
    pub(crate) fn insert_new(&self, hash: HashCode, pair: &Pair<K, V>) {
        self.lock(self.first_head(hash)).push(hash.tag(), pair);
        let _ = self.count_insert();
    }

    /// Fails only if this entry has changed.
    #[inline(always)]
    pub(crate) fn replace(&self, hit: &Hit<'_, K, V>, value: &V) -> bool {
        self.edit_entry(hit, |_, hit| hit.bucket.slots[hit.slot].value.store(value))
    }

    /// Fails only if this entry has changed.
    #[inline]
    pub(crate) fn remove(&self, hit: &Hit<'_, K, V>) -> bool {
        let removed = self.edit_entry(hit, |chain, hit| chain.remove(hit.bucket, hit.slot));
        if removed {
            self.count_removals(1);
        }
        removed
    }

    /// Makes every edit at one moment, or none if any of the chains has changed.
    ///
    /// The look-ups were all true at one moment. `Insert` goes with a miss, `Replace` and `Remove`
    /// with a hit.
    pub(crate) fn edit_all(
        &self,
        lookups: &[Lookup<'_, K, V>],
        edits: &[Edit<K, V>],
    ) -> Option<GrowthDue> {
        assert_distinct(lookups);
        let mut chains = self.upgrade_all(lookups)?;
        let mut due = GrowthDue::No;
        for (lookup, edit) in lookups.iter().zip(edits) {
            let seen = lookup.seen();
            let position = chains.partition_point(|chain| chain.head.index < seen.head.index);
            let chain = &mut chains[position];
            // An earlier removal from the same chain may have moved the entry.
            let mut place = None;
            chain.for_each(|bucket, slot, pair| {
                if lookup
                    .pair()
                    .is_some_and(|found| found.key.is_identical(&pair.key))
                {
                    place = Some((bucket, slot));
                }
            });
            match (edit, place) {
                (Edit::Keep, _) => {}
                (Edit::Insert(pair), _) => {
                    chain.push(seen.hash.tag(), pair);
                    due = due.max(self.count_insert());
                }
                (Edit::Replace(value), Some((bucket, slot))) => {
                    bucket.slots[slot].value.store(value);
                }
                (Edit::Remove, Some((bucket, slot))) => {
                    chain.remove(bucket, slot);
                    self.count_removals(1);
                }
                (Edit::Replace(_) | Edit::Remove, None) => {
                    unreachable!("the entry was found in this version of the chain")
                }
            }
        }
        Some(due)
    }

    pub(super) fn count_removals(&self, removals: usize) {
        self.counts
            .for_this_thread()
            .fetch_sub(removals as isize, Relaxed);
    }

    /// Locks each chain once. Nothing waits here, so nothing deadlocks; going in index order lets
    /// one of two competing calls through.
    fn upgrade_all<'t>(
        &'t self,
        lookups: &[Lookup<'t, K, V>],
    ) -> Option<Vec<LockedChain<'t, K, V>>> {
        let mut wanted: Vec<_> = lookups.iter().map(Lookup::seen).collect();
        wanted.sort_unstable_by_key(|seen| seen.head.index);
        // Two different versions of one chain both stay, and the second fails.
        wanted.dedup_by_key(|seen| (seen.head.index, seen.version));
        let mut chains = Vec::with_capacity(wanted.len());
        for seen in wanted {
            match self.upgrade(seen) {
                Some(chain) => chains.push(chain),
                None => {
                    chains.into_iter().for_each(LockedChain::cancel);
                    return None;
                }
            }
        }
        Some(chains)
    }

    #[inline(always)]
    fn edit_entry(
        &self,
        hit: &Hit<'_, K, V>,
        edit: impl Fn(&mut LockedChain<'_, K, V>, &Hit<'_, K, V>),
    ) -> bool {
        match self.upgrade(&hit.seen) {
            Some(mut chain) => {
                edit(&mut chain, hit);
                true
            }
            None => self.edit_entry_again(hit.seen.hash, hit.pair, edit),
        }
    }

    /// The chain has changed, but perhaps only at a neighbour of the entry.
    #[cold]
    fn edit_entry_again(
        &self,
        hash: HashCode,
        expected: Pair<K, V>,
        edit: impl Fn(&mut LockedChain<'_, K, V>, &Hit<'_, K, V>),
    ) -> bool {
        let mut retry = Retry::new();
        loop {
            let lookup = self.find(hash, |key| key.is_identical(&expected.key));
            let unchanged = |hit: &Hit<'_, K, V>| hit.pair.value.is_identical(&expected.value);
            let Some(hit) = lookup.hit().filter(unchanged) else {
                return false;
            };
            if let Some(mut chain) = self.upgrade(&hit.seen) {
                edit(&mut chain, &hit);
                return true;
            }
            retry.pause();
        }
    }
}

/// Editing an entry twice would free its value twice, and a faulty `Eq` can find it twice.
fn assert_distinct<K, V>(lookups: &[Lookup<'_, K, V>]) {
    let place = |lookup: &Lookup<'_, K, V>| match lookup {
        Lookup::Hit(hit) => Some((std::ptr::from_ref(hit.bucket), hit.slot)),
        Lookup::Miss(_) => None,
    };
    let mut places: Vec<_> = lookups.iter().filter_map(place).collect();
    places.sort_unstable();
    let distinct = places.windows(2).all(|pair| pair[0] != pair[1]);
    assert!(distinct, "two of the keys match the same entry");
}
