//! One thread's hazards, as other threads scan them. All orderings here are those of *let go*.

use std::cell::Cell;

use super::domain::{Address, Domain, DomainId, Free, Target, Unlinked};
use super::registry::Readers;
use super::spill::Spill;
use crate::SlotIndex;
use crate::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::shim::atomic::{AtomicU64, AtomicUsize};
use crate::shim::{self, Mutex};

const SLOTS: usize = if shim::MODEL { 2 } else { 24 };
/// In `Record::used`, below which is a bit for each slot.
const SPILLED: u64 = 1 << SLOTS;
/// In `Record::used`: the thread is ending, so its last hazard gives the record back.
const ORPHANED: u64 = SPILLED << 1;

/// In `Slot::state`. A duty's readers come next. The bits above them count the slot's uses, so that
/// a late offer fails.
const ACTIVE: u64 = 1;
const OWED: u64 = 2;
const READERS_SHIFT: u32 = 2;
const ONE_USE: u64 = 1 << (READERS_SHIFT + u16::BITS);

/// The obligation to retire an object.
#[derive(Clone, Copy, Debug)]
pub(super) struct Duty {
    /// Who else can be holding it.
    pub(super) readers: Readers,
}

/// Which slot a hazard has.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place(usize);

/// The lowest free slot is taken, so a scan seldom reads past the first cache line.
#[derive(Debug, Default)]
#[repr(C, align(32))]
pub(super) struct Record {
    /// Only the record's thread writes it.
    used: AtomicU64,
    slots: [Slot; SLOTS],
    own: Own,
    spilled: Mutex<Spill>,
}

#[derive(Debug, Default)]
struct Slot {
    state: AtomicU64,
    domain: AtomicU64,
    address: AtomicUsize,
}

/// What no scan reads.
#[derive(Debug, Default)]
struct Own {
    index: Cell<usize>,
    /// How each slot's domain frees.
    frees: [Cell<Option<Free>>; SLOTS],
}

// SAFETY: only the thread that has claimed the record uses it, and the registry's mutex passes it on.
unsafe impl Sync for Own {}

impl Slot {
    /// Fails if the slot has left `state`.
    #[inline]
    fn offer(&self, state: u64, duty: Duty) -> bool {
        // Release: pairs with the fence that follows `leave`.
        (self
            .state
            .compare_exchange(state, state | duty.bits(), AcqRel, Acquire))
        .is_ok()
    }
}

impl Duty {
    #[inline(always)]
    fn bits(self) -> u64 {
        OWED | u64::from(self.readers.0) << READERS_SHIFT
    }
}

impl Place {
    pub(super) const COUNT: usize = SLOTS;

    #[inline(always)]
    pub(super) fn numbered(number: usize) -> Option<Self> {
        (number < SLOTS).then_some(Self(number))
    }

    #[inline(always)]
    pub(super) fn number(self) -> usize {
        self.0
    }
}

/// What the record's own thread does.
impl Record {
    pub(super) fn assign(&self, index: SlotIndex) {
        self.own.index.set(index.0);
        self.used.store(0, Release);
    }

    #[inline(always)]
    pub(super) fn index(&self) -> SlotIndex {
        SlotIndex(self.own.index.get())
    }

    pub(super) fn orphan(&self) {
        self.used.store(self.used.load(Relaxed) | ORPHANED, Release);
    }

    /// Whether its thread is ending and has no hazard left.
    #[inline(always)]
    pub(super) fn is_abandoned(&self) -> bool {
        self.used.load(Relaxed) == ORPHANED
    }

    /// `None` if every slot is taken.
    #[inline(always)]
    pub(super) fn enter(
        &self,
        domain: Domain,
        address: Address,
        duty: Option<Duty>,
    ) -> Option<Place> {
        let used = self.used.load(Relaxed);
        let place = Place::numbered(used.trailing_ones() as usize)?;
        let slot = &self.slots[place.0];
        self.own.frees[place.0].set(Some(domain.free));
        slot.domain.store(domain.id.0, Release);
        slot.address.store(address.0, Release);
        let flags = ACTIVE | duty.map_or(0, Duty::bits);
        let uses = slot.state.load(Relaxed) & !(ONE_USE - 1);
        slot.state.store(uses | flags, Release);
        // The lowest clear bit.
        self.used.store(used | (used + 1), Release);
        Some(place)
    }

    #[inline(always)]
    pub(super) fn address_at(&self, place: Place) -> Address {
        Address(self.slots[place.0].address.load(Relaxed))
    }

    /// Ends the hazard, and returns what is left to retire. The slot shows that duty until it is
    /// [vacated](Self::vacate).
    #[inline(always)]
    pub(super) fn leave(&self, place: Place) -> Option<(Domain, Address, Duty)> {
        let slot = &self.slots[place.0];
        // If this finds a duty, the fence in `retire` acquires it.
        let state = slot.state.fetch_add(ONE_USE - ACTIVE, Release);
        (state & OWED != 0).then(|| {
            let id = DomainId(slot.domain.load(Relaxed));
            let free = self.own.frees[place.0].get().expect("`enter` set it");
            let readers = Readers((state >> READERS_SHIFT) as u16);
            (
                Domain { id, free },
                self.address_at(place),
                Duty { readers },
            )
        })
    }

    #[inline(always)]
    pub(super) fn vacate(&self, place: Place) {
        let used = self.used.load(Relaxed);
        self.used.store(used & !(1 << place.0), Release);
    }

    #[cold]
    pub(super) fn spill(&self, target: Target, duty: Option<Duty>) {
        let mut spilled = shim::lock(&self.spilled);
        spilled.add(target, duty);
        self.used.store(self.used.load(Relaxed) | SPILLED, Release);
    }

    #[cold]
    pub(super) fn unspill(&self, target: Target) -> Option<Duty> {
        let mut spilled = shim::lock(&self.spilled);
        let duty = spilled.remove(target);
        if spilled.is_empty() {
            self.used.store(self.used.load(Relaxed) & !SPILLED, Release);
        }
        duty
    }
}

/// What any thread does.
impl Record {
    /// Whether a hazard that names `target` has taken the duty to free it.
    #[inline]
    pub(super) fn offer_duty(&self, target: Target, duty: Duty) -> bool {
        let used = self.used.load(Acquire);
        let takes =
            |(slot, state, named): (&Slot, _, _)| named == target && slot.offer(state, duty);
        self.active(used).any(takes) || (used & SPILLED != 0 && self.offer_spilled(target, duty))
    }

    /// Takes out the objects whose duties hazards here have taken.
    pub(super) fn offer_duties(&self, objects: &mut Vec<Unlinked>) {
        let used = self.used.load(Acquire);
        for (slot, state, named) in self.active(used) {
            objects.retain(|it| !(it.target == named && slot.offer(state, it.duty)));
        }
        if used & SPILLED != 0 {
            objects.retain(|it| !self.offer_spilled(it.target, it.duty));
        }
    }

    pub(super) fn has_duty_in(&self, domain: DomainId) -> bool {
        let mut has_duty = false;
        let mut slots = self.occupied(self.used.load(Acquire));
        self.visit_spilled(domain, |_, duty| has_duty |= duty.is_some());
        has_duty || slots.any(|(_, state, named)| named.domain == domain && state & OWED != 0)
    }

    pub(super) fn recall_duties(&self, domain: DomainId, mut take: impl FnMut(Address)) {
        for (slot, state, named) in self.active(self.used.load(Acquire)) {
            let recall = || (slot.state).compare_exchange(state, state & !OWED, AcqRel, Acquire);
            if named.domain == domain && state & OWED != 0 && recall().is_ok() {
                take(named.address);
            }
        }
        self.visit_spilled(domain, |address, duty| {
            if duty.take().is_some() {
                take(address);
            }
        });
    }

    pub(super) fn for_each_in(&self, domain: DomainId, mut visit: impl FnMut(Address)) {
        let slots = self.active(self.used.load(Acquire));
        let named = slots.filter(|(_, _, named)| named.domain == domain);
        named.for_each(|(_, _, named)| visit(named.address));
        self.visit_spilled(domain, |address, _| visit(address));
    }

    #[inline]
    fn active(&self, used: u64) -> impl Iterator<Item = (&Slot, u64, Target)> {
        (self.occupied(used)).filter(|(_, state, _)| state & ACTIVE != 0)
    }

    /// A target can be that of a later use than the state is. Exchanging that state then fails.
    #[inline]
    fn occupied(&self, used: u64) -> impl Iterator<Item = (&Slot, u64, Target)> {
        let mut unread = used & (SPILLED - 1);
        let slots = std::iter::from_fn(move || {
            let slot = self.slots.get(unread.trailing_zeros() as usize)?;
            unread &= unread - 1;
            Some(slot)
        });
        slots.map(|slot| {
            let state = slot.state.load(Acquire);
            let named = Target {
                domain: DomainId(slot.domain.load(Acquire)),
                address: Address(slot.address.load(Acquire)),
            };
            (slot, state, named)
        })
    }

    #[cold]
    fn offer_spilled(&self, target: Target, duty: Duty) -> bool {
        shim::lock(&self.spilled).offer(target, duty)
    }

    fn visit_spilled(&self, domain: DomainId, visit: impl FnMut(Address, &mut Option<Duty>)) {
        if self.used.load(Acquire) & SPILLED != 0 {
            shim::lock(&self.spilled).visit(domain, visit);
        }
    }
}
