//! Writes to several keys, at one moment.

use std::cmp::Ordering;

use super::Table;
use super::bucket::Pair;
use super::chain::LockedChain;
use super::growth::GrowthDue;
use super::search::Lookup;
use crate::stored::{Access, Owned, Removed, Stored};

/// What is to happen to a key.
#[derive(Debug)]
pub(crate) enum Change<V> {
    Keep,
    Set(V),
    Remove,
}

pub(crate) struct Edit<K: Stored, V: Stored> {
    pub(crate) key: Owned<K>,
    pub(crate) change: Change<Owned<V>>,
}

/// What is left to drop after the edits, when no chain is locked.
pub(crate) struct Leftovers<'t, K: Stored, V: Stored> {
    pub(crate) due: GrowthDue,
    unused_keys: Vec<Owned<K>>,
    old_keys: Vec<Removed<'t, K>>,
    old_values: Vec<Removed<'t, V>>,
}

impl<V> Change<V> {
    /// Whether it leaves things as `lookup` found them.
    pub(crate) fn is_idle<K: Stored, S: Stored>(&self, lookup: &Lookup<'_, K, S>) -> bool {
        matches!(
            (self, lookup),
            (Self::Keep, _) | (Self::Remove, Lookup::Miss(_))
        )
    }
}

impl<K: Stored, V: Stored> Table<K, V> {
    /// Makes each edit to the entry of its look-up, or none if one of those is out of date.
    pub(crate) fn edit_all<'t>(
        &'t self,
        lookups: &[Lookup<'t, K, V>],
        edits: Vec<Edit<K, V>>,
    ) -> Result<Leftovers<'t, K, V>, Vec<Edit<K, V>>> {
        assert_distinct(lookups);
        // Before the chains, so that it is dropped after them whatever happens.
        let mut left = Leftovers {
            due: GrowthDue::No,
            unused_keys: Vec::with_capacity(edits.len()),
            old_keys: Vec::new(),
            old_values: Vec::with_capacity(edits.len()),
        };
        let mut chains = self.lock_all(lookups);
        let position = |chains: &[LockedChain<K, V>], lookup: &Lookup<K, V>| {
            chains.partition_point(|chain| chain.head.index < lookup.seen().head.index)
        };
        let holds = |lookup: &Lookup<'t, K, V>| {
            chains[position(&chains, lookup)].has_shape_of(lookup.seen().version)
                // SAFETY: the chain is locked, and has the shape in which the slot was occupied.
                && (lookup.as_hit()).is_none_or(|it| unsafe { it.slot.holds(it.value.expected()) })
        };
        if !lookups.iter().all(holds) {
            return Err(edits);
        }
        for (lookup, edit) in lookups.iter().zip(&edits) {
            if !edit.change.is_idle(lookup) {
                let position = position(&chains, lookup);
                chains[position].exclude_readers();
            }
        }
        for (lookup, edit) in lookups.iter().zip(edits) {
            let position = position(&chains, lookup);
            apply(&mut chains[position], lookup, edit, &mut left);
        }
        // In one step, so that `len` never shows a part of the change.
        let (added, removed) = (lookups.len() - left.unused_keys.len(), left.old_keys.len());
        match added.cmp(&removed) {
            Ordering::Greater => {
                self.count.add(added - removed);
                left.due = GrowthDue::Maybe;
            }
            Ordering::Less => self.count.subtract(removed - added),
            Ordering::Equal => {}
        }
        Ok(left)
    }

    /// Locks each chain once. Going in index order rules out deadlock, since no holder of a chain
    /// waits for anything else.
    fn lock_all<'t>(&'t self, lookups: &[Lookup<'t, K, V>]) -> Vec<LockedChain<'t, K, V>> {
        let mut heads = Vec::from_iter(lookups.iter().map(|lookup| lookup.seen().head));
        heads.sort_unstable_by_key(|head| head.index);
        heads.dedup_by_key(|head| head.index);
        for head in &heads {
            self.turns.give_way(head.subject());
        }
        Vec::from_iter(heads.into_iter().map(|head| self.lock_out_of_turn(head)))
    }
}

fn apply<'t, K: Stored, V: Stored>(
    chain: &mut LockedChain<'t, K, V>,
    lookup: &Lookup<'t, K, V>,
    Edit { key, change }: Edit<K, V>,
    left: &mut Leftovers<'t, K, V>,
) {
    // An earlier removal from the same chain may have moved the entry.
    match (
        change,
        lookup.as_hit().and_then(|it| chain.slot_of(&it.key.bits())),
    ) {
        (Change::Set(value), None) => {
            let (key, value) = (key.release(), value.release());
            return chain.push(lookup.seen().hash.tag(), &Pair { key, value });
        }
        (Change::Set(value), Some(slot)) => {
            // SAFETY: the slot has just been found in this chain.
            (left.old_values).push(unsafe { chain.replace(slot, &value.release()) });
        }
        (Change::Remove, Some(slot)) => {
            // SAFETY: the slot has just been found in this chain.
            let (key, value) = unsafe { chain.remove(slot) };
            left.old_keys.push(key);
            left.old_values.push(value);
        }
        (Change::Keep, _) | (Change::Remove, None) => {}
    }
    left.unused_keys.push(key);
}

/// A faulty `Eq` can find one entry for two keys.
fn assert_distinct<K: Stored, V: Stored>(lookups: &[Lookup<'_, K, V>]) {
    let hits = lookups.iter().filter_map(Lookup::as_hit);
    let mut slots = Vec::from_iter(hits.map(|hit| std::ptr::from_ref(hit.slot)));
    slots.sort_unstable();
    let distinct = slots.windows(2).all(|pair| pair[0] != pair[1]);
    assert!(distinct, "two of the keys match the same entry");
}
