//! A std map behind one lock.

use std::borrow::Borrow;
use std::collections::{BTreeMap, HashMap};
use std::ops::Bound::{Included, Unbounded};

use crate::families::Hasher;
use crate::families::locks::{Lock, Locked};
use crate::families::ycsb::{BATCH, BatchStore, Numbers, OwnedKey, OwnedValue, Records, Store};

pub trait PlainMap<R: Records> {
    fn with_capacity(records: usize) -> Self;
    fn get(&self, key: &R::Key) -> Option<&OwnedValue<R>>;
    fn get_mut(&mut self, key: &R::Key) -> Option<&mut OwnedValue<R>>;
    fn insert(&mut self, key: OwnedKey<R>, value: OwnedValue<R>) -> bool;
    fn values_from(&self, start: &R::Key) -> impl Iterator<Item = &OwnedValue<R>>;
    fn len(&self) -> usize;
}

/// The maps have the same methods, but no common trait.
macro_rules! plain_map {
    ($name:ident($map:ty), |$records:pat_param| $new:expr, |$this:pat_param, $start:pat_param| $values:expr) => {
        pub struct $name<R: Records>($map);

        impl<R: Records> PlainMap<R> for $name<R> {
            fn with_capacity($records: usize) -> Self {
                Self($new)
            }

            #[inline(always)]
            fn get(&self, key: &R::Key) -> Option<&OwnedValue<R>> {
                self.0.get(key)
            }

            #[inline(always)]
            fn get_mut(&mut self, key: &R::Key) -> Option<&mut OwnedValue<R>> {
                self.0.get_mut(key)
            }

            #[inline(always)]
            fn insert(&mut self, key: OwnedKey<R>, value: OwnedValue<R>) -> bool {
                self.0.insert(key, value).is_none()
            }

            #[inline(always)]
            fn values_from(&self, $start: &R::Key) -> impl Iterator<Item = &OwnedValue<R>> {
                let $this = &self.0;
                $values
            }

            fn len(&self) -> usize {
                self.0.len()
            }
        }
    };
}

plain_map!(
    Tree(BTreeMap<OwnedKey<R>, OwnedValue<R>>),
    |_| BTreeMap::new(),
    |map, start| map
        .range::<R::Key, _>((Included(start), Unbounded))
        .map(|entry| entry.1)
);
plain_map!(
    Hashed(HashMap<OwnedKey<R>, OwnedValue<R>, Hasher>),
    |records| HashMap::with_capacity_and_hasher(records, Hasher::default()),
    |_, _| std::iter::empty()
);

impl<R: Records, L: Lock<Data: PlainMap<R>>> Store<R> for Locked<L> {
    type Variant = ();
    type Session<'a> = ();

    fn new(records: usize, (): ()) -> Self {
        Self(L::around(PlainMap::with_capacity(records)))
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &R::Key, copy: impl FnOnce(&R::Value) -> u64) -> Option<u64> {
        self.0.shared().get(key).map(|value| copy(value.borrow()))
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        let mut map = self.0.exclusive();
        map.get_mut(key).map(|old| value.clone_into(old)).is_some()
    }

    #[inline(always)]
    fn insert(&self, (): &(), key: &R::Key, value: &R::Value) -> bool {
        let (key, value) = (key.to_owned(), value.to_owned());
        self.0.exclusive().insert(key, value)
    }

    fn scan(&self, (): &(), start: &R::Key, count: usize, mut copy: impl FnMut(&R::Value)) {
        let map = self.0.shared();
        let values = map.values_from(start).take(count);
        for value in values {
            copy(value.borrow());
        }
    }

    fn len(&self) -> usize {
        self.0.shared().len()
    }
}

/// It takes the lock once for a batch, as its user would.
impl<L: Lock<Data: PlainMap<Numbers>>> BatchStore for Locked<L> {
    #[inline(always)]
    fn read_batch(&self, (): &(), keys: &[u64; BATCH], mut answer: impl FnMut(Option<u64>)) {
        let map = self.0.shared();
        for key in keys {
            answer(map.get(key).copied());
        }
    }

    #[inline(always)]
    fn update_batch(&self, (): &(), keys: &[u64; BATCH], values: &[u64; BATCH]) -> usize {
        let mut map = self.0.exclusive();
        let update = |(key, &value)| map.get_mut(key).map(|old| *old = value);
        keys.iter().zip(values).filter_map(update).count()
    }
}
