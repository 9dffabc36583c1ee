//! The maps that people use today, as YCSB stores.

mod copying;
mod hashed;
mod locked;
mod ordered;

use std::sync::{Mutex, RwLock};

use super::{BatchStore, Batched, Numbers, Script, Strings, Ycsb};
use crate::contender::Role::Peer;
use crate::experiment::Lineup;
use crate::families::locks::Locked;
use locked::{Hashed, Tree};

const LOOSE_SCANS: &str = "a scan is not atomic";
const RESERVED_VALUES: &str = "two values are reserved as markers";

impl Lineup<Script<Numbers>> {
    pub fn with_leapfrog(self) -> Self {
        self.with::<Ycsb<_, hashed::Leapfrog>>("leapfrog", Peer)
            .caveat(RESERVED_VALUES)
    }

    pub fn with_copying_hash_maps(self) -> Self {
        self.with::<Ycsb<_, copying::ConcreadHash>>("concread", Peer)
            .with::<Ycsb<_, copying::LeftRightHash>>("left-right", Peer)
    }

    pub fn with_copying_trees(self) -> Self {
        self.with::<Ycsb<_, copying::ConcreadTree>>("concread", Peer)
            .with::<Ycsb<_, copying::LeftRightTree>>("left-right", Peer)
    }

    /// None of them has a call for a batch.
    pub fn with_looping_maps(self) -> Self {
        self.with::<Batched<hashed::Leapfrog>>("leapfrog", Peer)
            .caveat(RESERVED_VALUES)
            .with::<Batched<hashed::Dash<Numbers>>>("dashmap", Peer)
            .with::<Batched<hashed::Papaya<Numbers>>>("papaya", Peer)
            .with::<Batched<hashed::Scc<Numbers>>>("scc", Peer)
            .with::<Batched<Locked<RwLock<Hashed<Numbers>>>>>("rwlock-hashmap", Peer)
            .with::<Batched<Locked<Mutex<Hashed<Numbers>>>>>("mutex-hashmap", Peer)
            .with::<Batched<Locked<RwLock<Tree<Numbers>>>>>("rwlock-btreemap", Peer)
            .with::<Batched<Locked<Mutex<Tree<Numbers>>>>>("mutex-btreemap", Peer)
    }
}

impl BatchStore for hashed::Leapfrog {}
impl BatchStore for hashed::Dash<Numbers> {}
impl BatchStore for hashed::Papaya<Numbers> {}
impl BatchStore for hashed::Scc<Numbers> {}

/// Not generic, so that they are compiled once, and here.
macro_rules! lineups {
    ($($records:ty),+) => {$(
        impl Lineup<Script<$records>> {
            pub fn with_locked_trees(self) -> Self {
                self.with::<Ycsb<_, Locked<RwLock<Tree<$records>>>>>("rwlock-btreemap", Peer)
                    .with::<Ycsb<_, Locked<Mutex<Tree<$records>>>>>("mutex-btreemap", Peer)
            }

            pub fn with_locked_hash_maps(self) -> Self {
                self.with::<Ycsb<_, Locked<RwLock<Hashed<$records>>>>>("rwlock-hashmap", Peer)
                    .with::<Ycsb<_, Locked<Mutex<Hashed<$records>>>>>("mutex-hashmap", Peer)
            }

            pub fn with_concurrent_hash_maps(self) -> Self {
                self.with::<Ycsb<_, hashed::Dash<$records>>>("dashmap", Peer)
                    .with::<Ycsb<_, hashed::Papaya<$records>>>("papaya", Peer)
                    .with::<Ycsb<_, hashed::Scc<$records>>>("scc", Peer)
            }

            pub fn with_tree_index(self) -> Self {
                self.with::<Ycsb<_, ordered::TreeIndex<$records>>>("scc", Peer)
                    .caveat(LOOSE_SCANS)
            }

            pub fn with_skip_list(self) -> Self {
                self.with::<Ycsb<_, ordered::SkipList<$records>>>("crossbeam-skiplist", Peer)
                    .caveat(LOOSE_SCANS)
            }
        }
    )+};
}

lineups!(Numbers, Strings);
