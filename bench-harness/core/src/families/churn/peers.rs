//! A std map behind one lock, as a set.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Mutex, RwLock};

use super::{Caller, Churned, Inputs, Key, Set, Update};
use crate::contender::Role::Peer;
use crate::experiment::Lineup;
use crate::families::Hasher;
use crate::families::locks::{Lock, Locked};

impl Lineup<Inputs> {
    pub fn with_locked_trees(self) -> Self {
        self.with::<Churned<Locked<RwLock<BTreeMap<Key, ()>>>>>("rwlock-btreemap", Peer)
            .with::<Churned<Locked<Mutex<BTreeMap<Key, ()>>>>>("mutex-btreemap", Peer)
    }

    pub fn with_locked_hash_maps(self) -> Self {
        self.with::<Churned<Locked<RwLock<HashMap<Key, (), Hasher>>>>>("rwlock-hashmap", Peer)
            .with::<Churned<Locked<Mutex<HashMap<Key, (), Hasher>>>>>("mutex-hashmap", Peer)
    }
}

pub trait PlainSet: Default {
    fn has(&self, key: Key) -> bool;
    fn change(&mut self, update: Update, key: Key) -> bool;
    fn sorted(&self) -> Vec<Key>;
}

/// The maps have the same methods, but no common trait.
macro_rules! plain_set {
    ($map:ty) => {
        impl PlainSet for $map {
            #[inline(always)]
            fn has(&self, key: Key) -> bool {
                self.contains_key(&key)
            }

            #[inline(always)]
            fn change(&mut self, update: Update, key: Key) -> bool {
                match update {
                    Update::Insert => self.insert(key, ()).is_none(),
                    Update::Remove => self.remove(&key).is_some(),
                }
            }

            fn sorted(&self) -> Vec<Key> {
                let mut keys = Vec::from_iter(self.keys().copied());
                keys.sort_unstable();
                keys
            }
        }
    };
}

plain_set!(BTreeMap<Key, ()>);
plain_set!(HashMap<Key, (), Hasher>);

/// It has no use for buckets, and lists all its keys under the first.
impl<L: Lock<Data: PlainSet>> Set for Locked<L> {
    type Variant = ();
    const IS_LIST: bool = false;

    fn new(_: usize, _: usize, (): ()) -> Self {
        Self(L::around(Default::default()))
    }

    #[inline(always)]
    fn contains(&self, _: &mut Caller, _: usize, key: Key) -> bool {
        self.0.shared().has(key)
    }

    #[inline(always)]
    fn update(&self, _: &mut Caller, _: usize, update: Update, key: Key) -> bool {
        self.0.exclusive().change(update, key)
    }

    fn keys(&mut self, bucket: usize) -> Vec<Key> {
        match bucket {
            0 => self.0.shared().sorted(),
            _ => Vec::new(),
        }
    }
}
