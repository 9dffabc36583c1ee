//! A leaf: slots that are each written once, and one word that says which count, and in what order.

use std::borrow::Borrow;
use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use sync_core::contain_panic;
use sync_core::shim::atomic::AtomicU64;
use sync_core::shim::atomic::Ordering::{Acquire, Release};
use sync_core::shim::{self, MODEL, Mutex, MutexGuard};

use crate::index::{Found, Target};
use crate::row::temperature::Temperature;
use crate::row::{Record, Row};

pub(super) const SLOTS: usize = if MODEL || cfg!(test) { 3 } else { 14 };

type Slot<K> = (K, NonNull<Record>);
type WrittenOnce<T> = UnsafeCell<MaybeUninit<T>>;

/// In digits of four bits from the bottom: the slots used, the number of entries, and the slot of
/// each entry in key order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Order(u64);

/// It owns its keys. The index owns the records.
#[repr(C)]
pub(super) struct Leaf<K> {
    /// An [`Order`]. The holder of the latch releases and readers acquire, which publishes the slots.
    order: AtomicU64,
    temperature: Temperature,
    /// The number of slots that have been written.
    latch: Mutex<u8>,
    /// A slot is a key and a record. They are apart, so that a search reads fewer cache lines.
    keys: [WrittenOnce<K>; SLOTS],
    records: [WrittenOnce<NonNull<Record>>; SLOTS],
}

/// A leaf's entries at one moment.
pub(crate) struct View<'g, K> {
    pub(super) leaf: &'g Leaf<K>,
    pub(super) order: Order,
}

/// A leaf that nobody else can change, and that is not obsolete.
pub(super) struct Latched<'g, K> {
    pub(super) view: View<'g, K>,
    written: MutexGuard<'g, u8>,
}

impl Order {
    const EMPTY: Self = Self(0);
    const OBSOLETE: Self = Self(u64::MAX);

    #[inline(always)]
    fn digit(self, place: usize) -> usize {
        (self.0 >> (4 * place) & 0xf) as usize
    }

    #[inline(always)]
    fn used(self) -> usize {
        self.digit(0)
    }

    #[inline(always)]
    fn len(self) -> usize {
        self.digit(1)
    }

    #[inline(always)]
    fn slot(self, position: usize) -> usize {
        self.digit(2 + position)
    }

    /// The digits below `position`, and those from it up.
    fn split_at(self, position: usize) -> (u64, u64) {
        let below = (1 << (4 * (2 + position))) - 1;
        (self.0 & below, self.0 & !below)
    }

    fn with_next_slot_at(self, position: usize) -> Self {
        let (below, above) = self.split_at(position);
        Self((above << 4 | (self.used() as u64) << (4 * (2 + position)) | below) + 0x11)
    }

    fn without(self, position: usize) -> Self {
        let (below, _) = self.split_at(position);
        let (_, above) = Self(self.0 >> 4).split_at(position);
        Self((above | below) - 0x10)
    }
}

impl<K> Leaf<K> {
    pub(super) fn empty() -> Box<Self> {
        // Large keys would not fit on the stack.
        let mut leaf = Box::<Self>::new_uninit();
        let fields = leaf.as_mut_ptr();
        // SAFETY: the allocation is ours, and the other fields need no value.
        unsafe {
            (&raw mut (*fields).order).write(AtomicU64::new(Order::EMPTY.0));
            (&raw mut (*fields).temperature).write(Temperature::default());
            (&raw mut (*fields).latch).write(Mutex::new(0));
            leaf.assume_init()
        }
    }

    /// A leaf with these entries, which are in order, to take over from `old`.
    pub(super) fn succeeding(old: &Self, entries: impl Iterator<Item = Slot<K>>) -> Box<Self> {
        let leaf = Self::empty();
        leaf.temperature.inherit(&old.temperature);
        let mut latched = leaf.latch().expect("it is new");
        for (position, entry) in entries.enumerate() {
            latched.insert(position, entry);
        }
        drop(latched);
        leaf
    }

    /// `None` if the leaf is obsolete.
    #[inline(always)]
    pub(super) fn view(&self) -> Option<View<'_, K>> {
        let order = Order(self.order.load(Acquire));
        (order != Order::OBSOLETE).then_some(View { leaf: self, order })
    }

    /// For an obsolete leaf, whose latch is held until its replacement is linked.
    #[cold]
    pub(super) fn wait_for_replacement(&self) {
        drop(shim::lock(&self.latch));
    }

    pub(super) fn latch(&self) -> Option<Latched<'_, K>> {
        let written = shim::lock(&self.latch);
        Some(Latched {
            view: self.view()?,
            written,
        })
    }
}

impl<K> Drop for Leaf<K> {
    fn drop(&mut self) {
        let written = *shim::lock(&self.latch);
        for key in &mut self.keys[..written.into()] {
            // SAFETY: the first slots have been written, and no key is ever moved out.
            contain_panic(|| unsafe { key.get_mut().assume_init_drop() });
        }
    }
}

impl<'g, K> View<'g, K> {
    #[inline(always)]
    pub(crate) fn len(self) -> usize {
        self.order.len()
    }

    #[inline(always)]
    pub(crate) fn entry(self, position: usize) -> Found<'g, K> {
        assert!(position < self.len());
        // SAFETY: the order lists only slots that have been used.
        unsafe { self.in_slot(self.order.slot(position)) }
    }

    #[inline(always)]
    pub(super) fn key(self, position: usize) -> &'g K {
        self.entry(position).key
    }

    pub(super) fn entries(self) -> impl Iterator<Item = Found<'g, K>> {
        (0..self.len()).map(move |position| self.entry(position))
    }

    /// The entries that have been added since `earlier`, even if they have been removed again.
    pub(super) fn added_since(self, earlier: Self) -> impl Iterator<Item = Found<'g, K>> {
        // SAFETY: they have been used, and were linked after the pin of the earlier view began.
        (earlier.order.used()..self.order.used()).map(move |slot| unsafe { self.in_slot(slot) })
    }

    /// # Safety
    ///
    /// The slot is one of those that this view counts as used. Its record was linked at some time
    /// during the pin that lasts for `'g`.
    #[inline(always)]
    unsafe fn in_slot(self, slot: usize) -> Found<'g, K> {
        let leaf = self.leaf;
        // SAFETY: a used slot is in the leaf, has a key and a record, and never changes.
        let (key, row) = unsafe {
            let record = (*leaf.records.get_unchecked(slot).get()).assume_init();
            (
                (*leaf.keys.get_unchecked(slot).get()).assume_init_ref(),
                Row::new(record),
            )
        };
        let temperature = &leaf.temperature;
        Found {
            key,
            target: Target { row, temperature },
        }
    }

    #[inline(always)]
    pub(super) fn partition_point(self, is_before: impl Fn(&K) -> bool) -> usize {
        let (mut base, mut size) = (0, self.len());
        while size > 1 {
            let half = size / 2;
            base = std::hint::select_unpredictable(
                is_before(self.key(base + half)),
                base + half,
                base,
            );
            size -= half;
        }
        base + usize::from(size == 1 && is_before(self.key(base)))
    }

    /// The position of `key`, or where it would go.
    #[inline(always)]
    pub(super) fn search<Q>(self, key: &Q) -> Result<usize, usize>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let position = self.partition_point(|here| here.borrow() < key);
        if position < self.len() && self.key(position).borrow() == key {
            Ok(position)
        } else {
            Err(position)
        }
    }
}

impl<K> Clone for View<'_, K> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K> Copy for View<'_, K> {}

impl<K> Latched<'_, K> {
    pub(super) fn has_room(&self) -> bool {
        self.view.order.used() < SLOTS
    }

    pub(super) fn insert(&mut self, position: usize, (key, record): Slot<K>) {
        assert!(position <= self.view.len() && self.has_room());
        let (leaf, slot) = (self.view.leaf, self.view.order.used());
        // SAFETY: no order has listed this slot yet, and the latch keeps other writers out.
        unsafe {
            leaf.keys[slot].get().write(MaybeUninit::new(key));
            leaf.records[slot].get().write(MaybeUninit::new(record));
        }
        *self.written += 1;
        self.publish(self.view.order.with_next_slot_at(position));
    }

    /// Returns the record, which the index no longer owns.
    pub(super) fn remove(&mut self, position: usize) -> NonNull<Record> {
        let record = self.view.entry(position).target.row.pointer();
        self.publish(self.view.order.without(position));
        record
    }

    pub(super) fn make_obsolete(&self) {
        self.view.leaf.order.store(Order::OBSOLETE.0, Release);
    }

    fn publish(&mut self, order: Order) {
        self.view.order = order;
        self.view.leaf.order.store(order.0, Release);
    }
}

#[cfg(test)]
mod tests {
    use super::Order;

    #[test]
    fn an_order_holds_fourteen_slots_in_any_position() {
        for position_for in [|_| 0, |len| len, |len| len / 2] as [fn(usize) -> usize; 3] {
            let (mut order, mut model) = (Order::EMPTY, Vec::new());
            for slot in 0..14 {
                order = order.with_next_slot_at(position_for(slot));
                model.insert(position_for(slot), slot);
            }
            for len in (0..14).rev() {
                assert!(
                    (0..order.len())
                        .map(|position| order.slot(position))
                        .eq(model.iter().copied())
                );
                order = order.without(position_for(len));
                model.remove(position_for(len));
            }
            assert_eq!((order.len(), order.used()), (0, 14));
        }
    }
}
