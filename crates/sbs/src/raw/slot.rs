//! What a traversal shows to others: who it is, and where.
//!
//! Only the slot's thread writes it. Every store releases and every load acquires, so a thread that
//! sees a traversal gone from a link comes after all that it did there. No fence is needed: a sight
//! that is out of date only makes a follower wait.

use std::cell::RefCell;
use std::num::NonZeroU64;
use std::rc::Rc;

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::shim::atomic::{AtomicU64, AtomicUsize};
use sync_core::wait::{self, Key};
use sync_core::{CachePadded, SlotIndex, SlotTable, ThreadTag, shim};

use super::door::Door;
use super::snapshot::{Board, Snapshot};

const INDEX_BITS: u32 = 23;
const SHARED: u64 = 1 << INDEX_BITS;
const NEXT_VISIT: u64 = SHARED << 1;
const NO_DOMAIN: DomainId = DomainId(0);

sync_core::global! {
    pub(super) fn slots() -> SlotTable<Slot> = SlotTable::new();
}

shim::runtime::thread_local! {
    static SEATS: RefCell<Vec<Rc<Seat>>> = RefCell::default();
}

/// Never reused.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct DomainId(pub(super) u64);

/// The address of a link. No link is at the two lowest addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Location(pub(super) usize);

/// A traversal's place in its domain's order of entry.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(pub(super) u64);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Exclusive,
    Shared,
}

/// Names one traversal: a count of its slot's uses, its access, and the slot's index plus one. A
/// leader that has finished and entered again is thus never mistaken for a leader.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Visitor(NonZeroU64);

#[repr(C)]
pub(super) struct Slot {
    location: AtomicUsize,
    visitor: AtomicU64,
    ticket: AtomicU64,
    domain: AtomicU64,
    thread: AtomicU64,
    pub(super) board: CachePadded<Board>,
}

/// A slot, and the private state of the traversal that uses it.
pub(super) struct Seat {
    pub(super) slot: &'static Slot,
    pub(super) index: SlotIndex,
    pub(super) snapshot: RefCell<Snapshot>,
    table: &'static SlotTable<Slot>,
}

impl Location {
    const NOWHERE: Self = Self(0);
    /// At the head link, or waiting for it.
    pub(super) const HEAD: Self = Self(1);
}

impl Ticket {
    const NONE: Self = Self(u64::MAX);
}

impl Visitor {
    #[inline(always)]
    pub(super) fn from_word(word: u64) -> Option<Self> {
        NonZeroU64::new(word).map(Self)
    }

    #[inline(always)]
    pub(super) fn word(visitor: Option<Self>) -> u64 {
        visitor.map_or(0, |visitor| visitor.0.get())
    }

    #[inline(always)]
    pub(super) fn access(self) -> Access {
        if self.0.get() & SHARED == 0 {
            Access::Exclusive
        } else {
            Access::Shared
        }
    }

    /// Whether the two have to keep their order.
    #[inline(always)]
    pub(super) fn excludes(self, other: Self) -> bool {
        self.access() == Access::Exclusive || other.access() == Access::Exclusive
    }

    #[inline(always)]
    pub(super) fn slot(self) -> &'static Slot {
        slots().get(SlotIndex((self.0.get() % SHARED) as usize - 1))
    }

    #[inline]
    pub(super) fn wait_until_gone_from(self, location: Location, door: &Door) {
        door.wait_inside(Key::of(self.slot()), || self.locate() != Some(location));
    }

    /// Where it is, unless it has finished.
    #[inline]
    pub(super) fn locate(self) -> Option<Location> {
        let slot = self.slot();
        // In this order: a later visitor names itself before it gives a location.
        let location = Location(slot.location.load(Acquire));
        (slot.visitor.load(Acquire) == self.0.get() && location != Location::NOWHERE)
            .then_some(location)
    }
}

impl Default for Slot {
    fn default() -> Self {
        Self {
            location: AtomicUsize::new(Location::NOWHERE.0),
            visitor: AtomicU64::new(0),
            ticket: AtomicU64::new(Ticket::NONE.0),
            domain: AtomicU64::new(NO_DOMAIN.0),
            thread: AtomicU64::new(0),
            board: CachePadded::default(),
        }
    }
}

impl Slot {
    /// Its traversal, if that has passed the gate of `domain`, and has not finished.
    #[inline]
    pub(super) fn occupant(&self, domain: DomainId) -> Option<(Ticket, Visitor)> {
        // In this order, so that a visitor is never paired with an earlier one's domain or ticket.
        let visitor = Visitor::from_word(self.visitor.load(Acquire))?;
        let is_here = self.domain.load(Acquire) == domain.0;
        let ticket = Ticket(self.ticket.load(Acquire));
        (is_here && ticket != Ticket::NONE).then_some((ticket, visitor))
    }

    #[inline(always)]
    pub(super) fn admit(&self, ticket: Ticket) {
        self.ticket.store(ticket.0, Release);
    }

    #[inline(always)]
    pub(super) fn move_to(&self, location: Location) {
        self.location.store(location.0, Release);
        wait::wake(Key::of(self));
    }

    #[inline(always)]
    pub(super) fn leave(&self) {
        self.move_to(Location::NOWHERE);
        self.ticket.store(Ticket::NONE.0, Release);
        self.domain.store(NO_DOMAIN.0, Release);
    }

    /// Whether its count of uses is at the top. It is then never used again, since an idle gate may
    /// still name any of its earlier visitors.
    #[inline(always)]
    fn is_worn_out(&self) -> bool {
        self.visitor.load(Relaxed).checked_add(NEXT_VISIT).is_none()
    }

    /// Relaxed: a thread asks this only about its own slots.
    #[inline(always)]
    fn own_domain(&self) -> DomainId {
        DomainId(self.domain.load(Relaxed))
    }
}

impl Seat {
    /// A seat of this thread with no traversal.
    #[inline]
    pub(super) fn vacant_for(domain: DomainId) -> Rc<Self> {
        let kept = SEATS.try_with(|seats| {
            let mut seats = seats.borrow_mut();
            refuse_second_entry(seats.iter().map(|seat| seat.slot), domain);
            let vacant = seats
                .iter()
                .find(|seat| seat.slot.own_domain() == NO_DOMAIN && !seat.slot.is_worn_out())
                .cloned();
            vacant.unwrap_or_else(|| {
                let seat = Self::claim();
                seats.push(Rc::clone(&seat));
                seat
            })
        });
        // A thread that is exiting keeps none.
        kept.unwrap_or_else(|_| {
            let is_own = |slot: &&Slot| slot.thread.load(Relaxed) == ThreadTag::current().get();
            refuse_second_entry(slots().iter().filter(is_own), domain);
            Self::claim()
        })
    }

    #[cold]
    fn claim() -> Rc<Self> {
        let table = slots();
        let (index, slot) = table.claim();
        assert!(
            index.0 + 1 < SHARED as usize,
            "more than eight million cursors are open"
        );
        slot.thread.store(ThreadTag::current().get(), Relaxed);
        Rc::new(Self {
            slot,
            index,
            snapshot: RefCell::default(),
            table,
        })
    }

    /// Shows a new traversal, which is waiting for the head.
    #[inline]
    pub(super) fn arrive(&self, domain: DomainId, access: Access) -> Visitor {
        let visit = (self.slot.visitor.load(Relaxed) & !(NEXT_VISIT - 1)) + NEXT_VISIT;
        let access = if access == Access::Shared { SHARED } else { 0 };
        let visitor = NonZeroU64::MIN.saturating_add(self.index.0 as u64) | visit | access;
        self.slot.domain.store(domain.0, Release);
        self.slot.visitor.store(visitor.get(), Release);
        // Nobody can be waiting for it yet.
        self.slot.location.store(Location::HEAD.0, Release);
        Visitor(visitor)
    }
}

#[inline(always)]
fn refuse_second_entry<'a>(mut own: impl Iterator<Item = &'a Slot>, domain: DomainId) {
    assert!(
        !own.any(|slot| slot.own_domain() == domain),
        "deadlock: this thread has a cursor in this tree already"
    );
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.slot.thread.store(0, Relaxed);
        if !self.slot.is_worn_out() {
            self.table.release(self.index);
        }
    }
}

#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests {
    use super::*;
    use crate::raw::Domain;

    #[test]
    fn a_slot_is_retired_before_its_names_repeat() {
        let domain = Domain::new();
        let next_slot = || domain.move_to_head().seat.index;
        let worn = next_slot();
        slots()
            .get(worn)
            .visitor
            .fetch_or(!(2 * NEXT_VISIT - 1), Relaxed);
        assert!([(); 3].map(|()| next_slot())[2] != worn && slots().get(worn).is_worn_out());
    }
}
