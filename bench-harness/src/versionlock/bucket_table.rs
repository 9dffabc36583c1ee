//! The layout of our table at a fixed size, with another lock, or none, in each bucket.
//!
//! Fields are relaxed atomics, which cost nothing over plain ones and keep the unlocked form sound.

use std::hash::BuildHasher;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use harness_core::families::Hasher;
use harness_core::families::ycsb::{Numbers, Store};

const SLOTS: usize = 3;
const OCCUPIED_BITS: u32 = 0x80_80_80;
const LOW_BITS: u32 = 0x01_01_01;

pub trait Latch: Default + Send + Sync + 'static {
    const EXCLUDES: bool;

    fn shared(&self) -> impl Sized;
    fn exclusive(&self) -> impl Sized;
}

impl Latch for parking_lot::RwLock<()> {
    const EXCLUDES: bool = true;

    #[inline(always)]
    fn shared(&self) -> impl Sized {
        self.read()
    }

    #[inline(always)]
    fn exclusive(&self) -> impl Sized {
        self.write()
    }
}

#[derive(Default)]
pub struct NoLatch;

impl Latch for NoLatch {
    const EXCLUDES: bool = false;

    fn shared(&self) -> impl Sized {}
    fn exclusive(&self) -> impl Sized {}
}

#[derive(Default)]
#[repr(C, align(64))]
struct Bucket<L> {
    latch: L,
    /// A byte for each slot.
    tags: AtomicU32,
    /// One more than the next bucket's place in the overflow; zero for none.
    next: AtomicU32,
    slots: [Slot; SLOTS],
}

#[derive(Default)]
struct Slot {
    key: AtomicU64,
    value: AtomicU64,
}

pub struct BucketTable<L> {
    heads: Box<[Bucket<L>]>,
    overflow: boxcar::Vec<Bucket<L>>,
}

impl<L: Latch> BucketTable<L> {
    #[inline(always)]
    fn head_and_tag(&self, key: u64) -> (&Bucket<L>, u32) {
        let hash = Hasher::default().hash_one(key);
        let head = &self.heads[hash as usize & (self.heads.len() - 1)];
        (head, (hash >> 57) as u32 | 0x80)
    }

    #[inline(always)]
    fn after(&self, bucket: &Bucket<L>) -> Option<&Bucket<L>> {
        self.overflow
            .get(bucket.next.load(Relaxed).checked_sub(1)? as usize)
    }

    /// The key's slot, or else the last bucket of its chain.
    #[inline(always)]
    fn find<'a>(
        &'a self,
        mut bucket: &'a Bucket<L>,
        tag: u32,
        key: u64,
    ) -> Result<&'a Slot, &'a Bucket<L>> {
        loop {
            let difference = bucket.tags.load(Relaxed) ^ (tag * LOW_BITS);
            let mut matches = difference.wrapping_sub(LOW_BITS) & !difference & OCCUPIED_BITS;
            while matches != 0 {
                let slot = &bucket.slots[matches.trailing_zeros() as usize / 8];
                if slot.key.load(Relaxed) == key {
                    return Ok(slot);
                }
                matches &= matches - 1;
            }
            bucket = self.after(bucket).ok_or(bucket)?;
        }
    }
}

impl<L> Bucket<L> {
    fn len(&self) -> usize {
        (self.tags.load(Relaxed) & OCCUPIED_BITS).count_ones() as usize
    }
}

impl<L: Latch> Store<Numbers> for BucketTable<L> {
    type Variant = ();
    type Session<'a> = ();

    const SHARED_INSERTS: bool = L::EXCLUDES;

    fn new(records: usize, (): ()) -> Self {
        let heads = (2 * records).div_ceil(5).next_power_of_two();
        Self {
            heads: (0..heads).map(|_| Bucket::default()).collect(),
            overflow: boxcar::Vec::new(),
        }
    }

    fn session(&self) {}

    #[inline(always)]
    fn read(&self, (): &(), key: &u64, copy: impl FnOnce(&u64) -> u64) -> Option<u64> {
        let (head, tag) = self.head_and_tag(*key);
        let _held = head.latch.shared();
        Some(copy(&self.find(head, tag, *key).ok()?.value.load(Relaxed)))
    }

    #[inline(always)]
    fn update(&self, (): &(), key: &u64, value: &u64) -> bool {
        let (head, tag) = self.head_and_tag(*key);
        let _held = head.latch.exclusive();
        let slot = self.find(head, tag, *key);
        slot.map(|slot| slot.value.store(*value, Relaxed)).is_ok()
    }

    #[inline(always)]
    fn insert(&self, (): &(), key: &u64, value: &u64) -> bool {
        let (head, tag) = self.head_and_tag(*key);
        let _held = head.latch.exclusive();
        let Err(mut last) = self.find(head, tag, *key) else {
            return false;
        };
        if last.len() == SLOTS {
            let added = self.overflow.push(Bucket::default());
            last.next.store(added as u32 + 1, Relaxed);
            last = &self.overflow[added];
        }
        let free = last.len();
        last.slots[free].key.store(*key, Relaxed);
        last.slots[free].value.store(*value, Relaxed);
        last.tags
            .store(last.tags.load(Relaxed) | tag << (8 * free), Relaxed);
        true
    }

    fn len(&self) -> usize {
        let overflow = self.overflow.iter().map(|(_, bucket)| bucket);
        self.heads.iter().chain(overflow).map(Bucket::len).sum()
    }
}
