//! Phantoms in the hashed index.
//!
//! A gap is the keys with one hash, or those of a whole shard. The written records among them are
//! read and counted. While those reads hold, a further row shows as a higher count. One that has come
//! and gone again has left a tombstone, a dead record, or a step in the shard's count of removals.

use std::borrow::Borrow;
use std::hash::Hash;

use sync_core::reclaim::Pin;
use sync_core::shim::atomic::Ordering::Acquire;

use super::node::Node;
use super::slots::Code;
use super::{HashIndex, ShardId};
use crate::index::{self, Doubt, Filled, Found, IsOurs, Read};
use crate::row::{Leftovers, State};

#[derive(Clone, Copy)]
pub(crate) struct Gap {
    keys: Keys,
    removals: u64,
    census: Census,
}

#[derive(Clone, Copy)]
struct Keys {
    shard: ShardId,
    /// `None` for all.
    code: Option<Code>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Census {
    rows: usize,
    tombstones: usize,
}

impl Gap {
    pub(super) fn of(gap: index::Gap) -> Self {
        match gap {
            index::Gap::Hash(gap) => gap,
            index::Gap::Tree(_) => unreachable!("the gap is of a hashed index"),
        }
    }
}

impl Census {
    /// Returns whether the state counts.
    fn count(&mut self, state: State) -> bool {
        self.rows += usize::from(state.has_value());
        self.tombstones += usize::from(state.is_tombstone());
        state.has_value() || state.is_tombstone()
    }
}

impl<K> HashIndex<K> {
    /// The entry for `key` if there is one, and a gap that covers the key together with `reads`.
    pub(crate) fn find_or_gap<'g, Q>(
        &'g self,
        key: &Q,
        reads: &mut Vec<Read<'g>>,
        pin: &'g Pin,
    ) -> (Option<Found<'g, K>>, index::Gap)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let home = self.home(key);
        let (shard, code) = (home.shard, Some(home.code));
        let gap = index::Gap::Hash(self.watch(Keys { shard, code }, reads, pin));
        (self.find_at(home, key, pin).map(Node::found), gap)
    }

    /// It comes before a read of the shard's [entries](Self::entries).
    pub(crate) fn gap_of_shard<'g>(
        &'g self,
        shard: ShardId,
        reads: &mut Vec<Read<'g>>,
        pin: &'g Pin,
    ) -> index::Gap {
        index::Gap::Hash(self.watch(Keys { shard, code: None }, reads, pin))
    }

    fn watch<'g>(&'g self, keys: Keys, reads: &mut Vec<Read<'g>>, pin: &'g Pin) -> Gap {
        let (removals, mut census) = (self.removals(keys), Census::default());
        for Found { target, .. } in self.nodes(keys, pin).map(Node::found) {
            let seen = target.row.committed();
            if census.count(seen) {
                reads.push(Read { target, seen });
            }
        }
        Gap {
            keys,
            removals,
            census,
        }
    }

    pub(super) fn check_gap<'g>(
        &'g self,
        gap: Gap,
        is_ours: IsOurs,
        pin: &'g Pin,
    ) -> Result<(), Doubt<'g>> {
        let mut census = Census::default();
        for row in self.nodes(gap.keys, pin).map(|it| it.found().target.row) {
            let state = row.state();
            if state.is_buried() {
                return Err(Doubt::Stale);
            } else if state.is_claimed() && !is_ours(row) {
                return Err(Doubt::Claimed(row));
            }
            census.count(state);
        }
        if census.rows != gap.census.rows {
            return Err(Doubt::Filled(Filled(None)));
        }
        let is_current = census == gap.census && self.removals(gap.keys) == gap.removals;
        is_current.then_some(()).ok_or(Doubt::Stale)
    }

    fn removals(&self, keys: Keys) -> u64 {
        self.shards[keys.shard.index()].removals.load(Acquire)
    }

    fn nodes<'g>(&'g self, keys: Keys, pin: &'g Pin) -> impl Iterator<Item = Node<'g, K>> {
        let slots = self.slots(keys.shard, pin);
        let alike = slots.zip(keys.code).into_iter().flat_map(|(slots, code)| {
            (slots.candidates(code)).filter(move |node| node.home().code == code)
        });
        let all = slots.filter(|_| keys.code.is_none());
        alike.chain(all.into_iter().flat_map(|slots| slots.nodes()))
    }
}

impl<K: Send + Sync + 'static> HashIndex<K> {
    pub(super) fn renew_gap<'g>(
        &'g self,
        stale: Gap,
        reads: &mut Vec<Read<'g>>,
        pin: &'g Pin,
        left: &mut Leftovers,
    ) -> Result<Gap, Filled<'g>> {
        // Their remover may not be running, and the gap is stale while they stay.
        for node in self.nodes(stale.keys, pin) {
            if node.found().target.row.state().is_buried() {
                self.remove(node, pin, left);
            }
        }
        let fresh = self.watch(stale.keys, reads, pin);
        let has_same_rows = fresh.census.rows == stale.census.rows;
        has_same_rows.then_some(fresh).ok_or(Filled(None))
    }
}
