//! Published maps whose readers get a snapshot, and whose writers take turns.

use std::collections::{BTreeMap, HashMap};

use concread::bptree::BptreeMap;
use left_right::{Absorb, ReadHandle, ReadHandleFactory, WriteHandle};
use parking_lot::Mutex;

use crate::families::Hasher;
use crate::families::ycsb::{Numbers, Store};

pub type ConcreadTree = BptreeMap<u64, u64>;
pub type ConcreadHash = concread::hashmap::HashMap<u64, u64>;
pub type LeftRightTree = LeftRight<BTreeMap<u64, u64>>;
pub type LeftRightHash = LeftRight<HashMap<u64, u64, Hasher>>;

pub struct LeftRight<M>
where
    M: Absorb<Put>,
{
    writer: Mutex<WriteHandle<M, Put>>,
    readers: ReadHandleFactory<M>,
}

pub struct Put(u64, u64);

/// The maps have the same methods, but no common trait.
macro_rules! concread_store {
    ($map:ty $(, $range:ident)?) => {
        impl Store<Numbers> for $map {
            type Variant = ();
            type Session<'a> = ();

            fn new(_: usize, (): ()) -> Self {
                <$map>::new()
            }

            fn session(&self) {}

            #[inline(always)]
            fn read(&self, (): &(), key: &u64, copy: impl FnMut(&u64) -> u64) -> Option<u64> {
                <$map>::read(self).get(key).map(copy)
            }

            #[inline(always)]
            fn update(&self, (): &(), key: &u64, value: &u64) -> bool {
                let mut draft = self.write();
                let was_present = draft.insert(*key, *value).is_some();
                draft.commit();
                was_present
            }

            fn insert(&self, (): &(), key: &u64, value: &u64) -> bool {
                !self.update(&(), key, value)
            }

            $(fn scan(&self, (): &(), start: &u64, count: usize, mut copy: impl FnMut(&u64)) {
                let snapshot = <$map>::read(self);
                snapshot.$range(*start..).take(count).for_each(|(_, value)| copy(value));
            })?

            fn len(&self) -> usize {
                <$map>::read(self).len()
            }
        }
    };
}

macro_rules! left_right_store {
    ($map:ty $(, $range:ident)?) => {
        impl Absorb<Put> for $map {
            fn absorb_first(&mut self, &mut Put(key, value): &mut Put, _: &Self) {
                self.insert(key, value);
            }

            fn sync_with(&mut self, first: &Self) {
                self.clone_from(first);
            }
        }

        impl Store<Numbers> for LeftRight<$map> {
            type Variant = ();
            type Session<'a> = ReadHandle<$map>;

            fn new(_: usize, (): ()) -> Self {
                let (writer, reader) = left_right::new();
                Self { writer: Mutex::new(writer), readers: reader.factory() }
            }

            fn session(&self) -> ReadHandle<$map> {
                self.readers.handle()
            }

            #[inline(always)]
            fn read(&self, reader: &ReadHandle<$map>, key: &u64, copy: impl FnMut(&u64) -> u64) -> Option<u64> {
                reader.enter()?.get(key).map(copy)
            }

            /// A write has to be visible when it returns.
            #[inline(always)]
            fn update(&self, reader: &ReadHandle<$map>, key: &u64, value: &u64) -> bool {
                let mut writer = self.writer.lock();
                let was_present = self.read(reader, key, |&it| it).is_some();
                writer.append(Put(*key, *value)).publish();
                was_present
            }

            fn insert(&self, reader: &ReadHandle<$map>, key: &u64, value: &u64) -> bool {
                !self.update(reader, key, value)
            }

            $(fn scan(&self, reader: &ReadHandle<$map>, start: &u64, count: usize, mut copy: impl FnMut(&u64)) {
                let map = reader.enter().expect("the writer is alive");
                map.$range(*start..).take(count).for_each(|(_, value)| copy(value));
            })?

            fn len(&self) -> usize {
                self.session().enter().map_or(0, |map| map.len())
            }
        }
    };
}

concread_store!(ConcreadTree, range);
concread_store!(ConcreadHash);
left_right_store!(BTreeMap<u64, u64>, range);
left_right_store!(HashMap<u64, u64, Hasher>);
