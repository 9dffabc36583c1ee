//! The hashed index: shards of open addressing, whose readers take no latch and write nothing.
//!
//! A key and its record share one allocation, which never moves. A shard's slots point to these. Its
//! writers hold its latch, and replace its slots by others when they are too full or too empty. The
//! old ones stay as they were, and are freed through the epoch.
//!
//! No safety argument depends on the keys' `Hash` and `Eq` being consistent.

mod gaps;
mod node;
mod slots;

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use sync_core::reclaim::{Pin, Urgency};
use sync_core::shim::atomic::Ordering::{Acquire, Release};
use sync_core::shim::atomic::{AtomicPtr, AtomicU64};
use sync_core::shim::{self, MODEL, Mutex};

use super::{AnyKey, Batch, Doubt, Filled, Found, Index, IsOurs, Read, urgency_of};
use crate::erased::Erased;
use crate::row::{Leftovers, Reservation, Row, Unlinker, ValueKind};
pub(crate) use gaps::Gap;
use node::Node;
use slots::{Code, Slots, Usage};

const SHARDS: usize = if MODEL || cfg!(test) { 2 } else { 64 };

#[cfg(not(any(manycore_loom, manycore_shuttle)))]
type Hasher = foldhash::quality::RandomState;
/// A checker's runs must repeat exactly.
#[cfg(any(manycore_loom, manycore_shuttle))]
type Hasher = foldhash::quality::FixedState;

/// A map from keys to records, which it owns.
pub(crate) struct HashIndex<K> {
    /// Null for a shard that has never had a key. A switch releases and readers acquire. They are
    /// apart from the latches, so that an insertion does not take their lines from readers.
    slots: [AtomicPtr<Slots<K>>; SHARDS],
    shards: [Shard; SHARDS],
    hasher: Hasher,
    kind: ValueKind,
    keys: PhantomData<K>,
}

// SAFETY: keys are shared between threads, and dropped on any.
unsafe impl<K: Send + Sync> Send for HashIndex<K> {}
// SAFETY: the same, and the latches keep writers apart.
unsafe impl<K: Send + Sync> Sync for HashIndex<K> {}

#[derive(Default)]
#[repr(align(64))]
struct Shard {
    latch: Mutex<Usage>,
    /// How many records that had been written have been unlinked. It moves before the slot is
    /// cleared; both release, and a gap's check acquires them in the other order.
    removals: AtomicU64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ShardId(u8);

/// A key's hash.
#[derive(Clone, Copy)]
struct Home {
    shard: ShardId,
    code: Code,
}

impl ShardId {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..SHARDS as u8).map(Self)
    }

    #[inline(always)]
    fn index(self) -> usize {
        usize::from(self.0) % SHARDS
    }
}

impl<K> HashIndex<K> {
    pub(crate) fn new(kind: ValueKind) -> Self {
        Self {
            slots: std::array::from_fn(|_| AtomicPtr::default()),
            shards: std::array::from_fn(|_| Shard::default()),
            hasher: Hasher::default(),
            kind,
            keys: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn find<'g, Q>(&'g self, key: &Q, pin: &'g Pin) -> Option<Found<'g, K>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find_at(self.home(key), key, pin).map(Node::found)
    }

    /// Asks for all the keys' slots, and then for all their records, before it reads any.
    #[inline]
    pub(crate) fn find_batch<'g, Q>(
        &'g self,
        keys: &[&Q],
        pin: &'g Pin,
    ) -> Batch<Option<Found<'g, K>>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let homes = Batch::from_iter(keys.iter().map(|key| {
            let home = self.home(*key);
            let slots = self.slots(home.shard, pin);
            slots.inspect(|slots| slots.prefetch(home.code));
            (home, slots)
        }));
        for (home, slots) in &homes {
            let first = slots.and_then(|slots| slots.candidates(home.code).next());
            first.inspect(|node| node.prefetch(self.kind.layout));
        }
        let find = |(&(home, _), &key)| self.find_at::<Q>(home, key, pin).map(Node::found);
        homes.iter().zip(keys).map(find).collect()
    }

    /// The entries of one shard. It has all that stay linked meanwhile, once each.
    pub(crate) fn entries<'g>(
        &'g self,
        shard: ShardId,
        pin: &'g Pin,
    ) -> impl Iterator<Item = Found<'g, K>> {
        (self.slots(shard, pin).into_iter()).flat_map(|slots| slots.nodes().map(Node::found))
    }

    #[inline(always)]
    fn home<Q: Hash + ?Sized>(&self, key: &Q) -> Home {
        let hash = self.hasher.hash_one(key);
        Home {
            shard: ShardId((hash >> (u64::BITS - SHARDS.ilog2())) as u8),
            code: Code(hash as u32),
        }
    }

    #[inline(always)]
    fn slots<'g>(&'g self, shard: ShardId, _: &'g Pin) -> Option<&'g Slots<K>> {
        // SAFETY: they were linked while the pin was held, so they are not freed yet.
        unsafe { self.slots[shard.index()].load(Acquire).as_ref() }
    }

    #[inline(always)]
    fn find_at<'g, Q>(&'g self, home: Home, key: &Q, pin: &'g Pin) -> Option<Node<'g, K>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let mut candidates = self.slots(home.shard, pin)?.candidates(home.code);
        candidates.find(|node| node.home().code == home.code && node.found().key.borrow() == key)
    }

    fn free_all(&mut self, last_look: &mut dyn FnMut(Row<'_>)) {
        let shards = self
            .slots
            .iter()
            .map(|it| it.swap(ptr::null_mut(), Acquire));
        for slots in shards.filter_map(NonNull::new) {
            // SAFETY: nobody else is left, and a node belongs to the linked slots that list it.
            unsafe {
                for node in Box::from_raw(slots.as_ptr()).nodes() {
                    last_look(node.found().target.row);
                    drop(node.adopt());
                }
            }
        }
    }
}

impl<K: Send + Sync + 'static> HashIndex<K> {
    /// The living record for `key`, which is made if there is none.
    pub(crate) fn reserve<'g>(
        &'g self,
        key: K,
        pin: &'g Pin,
        left: &mut Leftovers,
    ) -> (Found<'g, K>, Reservation)
    where
        K: Hash + Eq,
    {
        let home = self.home(&key);
        let mut usage = shim::lock(&self.shards[home.shard.index()].latch);
        if let Some(node) = self.find_at(home, &key, pin) {
            if let Some(reservation) = node.found().target.row.reserve() {
                drop(usage);
                // The caller has to hear of its reservation.
                sync_core::contain_panic(|| drop(key));
                return (node.found(), reservation);
            }
            self.remove_latched(node, &mut usage, pin, left);
        }
        let slots = match self.slots(home.shard, pin) {
            Some(slots) if slots.has_room(*usage) => slots,
            _ => self.rebuild(home.shard, &mut usage, pin, left),
        };
        // SAFETY: it is linked straight away, and then the pin keeps it.
        let node = unsafe { Node::new(home, key, self.kind.layout) };
        slots.insert(node, &mut usage);
        (node.found(), Reservation::Held)
    }

    /// Takes a dead record out, unless another thread has.
    fn remove(&self, node: Node<'_, K>, pin: &Pin, left: &mut Leftovers) {
        let mut usage = shim::lock(&self.shards[node.home().shard.index()].latch);
        self.remove_latched(node, &mut usage, pin, left);
    }

    fn remove_latched(
        &self,
        node: Node<'_, K>,
        usage: &mut Usage,
        pin: &Pin,
        left: &mut Leftovers,
    ) {
        let shard = node.home().shard;
        let Some(slots) = self.slots(shard, pin).filter(|slots| slots.lists(node)) else {
            return;
        };
        if node.found().target.row.state().is_buried() {
            self.shards[shard.index()].removals.fetch_add(1, Release);
        }
        slots.remove(node, usage);
        // SAFETY: only one thread can unlink it, and keys are `Send`.
        left.discard(unsafe { node.adopt() }, urgency_of::<K>());
        if slots.is_too_empty(*usage) {
            self.rebuild(shard, usage, pin, left);
        }
    }

    fn rebuild<'g>(
        &'g self,
        shard: ShardId,
        usage: &mut Usage,
        pin: &'g Pin,
        left: &mut Leftovers,
    ) -> &'g Slots<K> {
        let new = Slots::for_entries(std::mem::take(usage));
        for node in self.slots(shard, pin).into_iter().flat_map(Slots::nodes) {
            new.insert(node, usage);
        }
        let new = Box::into_raw(Box::new(new));
        if let Some(old) = NonNull::new(self.slots[shard.index()].swap(new, Release)) {
            // SAFETY: it is a box, which only the holder of the latch could unlink. It can be large.
            left.discard(unsafe { Erased::from_box(old) }, Urgency::High);
        }
        // SAFETY: the pin keeps it.
        unsafe { &*new }
    }
}

impl<K: Send + Sync + 'static> Index for HashIndex<K> {
    unsafe fn unlink(&self, _: AnyKey, row: Row<'_>, pin: &Pin, left: &mut Leftovers) {
        // SAFETY: the record is one of ours.
        self.remove(unsafe { Node::of(row) }, pin, left);
    }

    unsafe fn unlinker(&self, _: AnyKey) -> Unlinker {
        let index = NonNull::from(self);
        // SAFETY: the caller keeps the index where it is, and gives it a record of its own.
        Box::new(move |row, pin, left| unsafe { index.as_ref().remove(Node::of(row), pin, left) })
    }

    unsafe fn check<'g>(
        &'g self,
        gap: super::Gap,
        is_ours: IsOurs,
        pin: &'g Pin,
    ) -> Result<(), Doubt<'g>> {
        self.check_gap(Gap::of(gap), is_ours, pin)
    }

    unsafe fn renew<'g>(
        &'g self,
        gaps: &mut Vec<super::Gap>,
        reads: &mut Vec<Read<'g>>,
        pin: &'g Pin,
        left: &mut Leftovers,
    ) -> Result<(), Filled<'g>> {
        for gap in gaps {
            *gap = super::Gap::Hash(self.renew_gap(Gap::of(*gap), reads, pin, left)?);
        }
        Ok(())
    }

    fn drain(&mut self, last_look: &mut dyn FnMut(Row<'_>)) {
        self.free_all(last_look);
    }
}

impl<K> Drop for HashIndex<K> {
    fn drop(&mut self) {
        self.free_all(&mut |_| ());
    }
}
