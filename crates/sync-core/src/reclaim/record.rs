//! One thread's hazards, as other threads scan them. All orderings here are those of *let go*.

use std::collections::BTreeMap;

use super::domain::{Address, DomainId, Target};
use crate::SlotIndex;
use crate::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::shim::atomic::{AtomicU64, AtomicUsize};
use crate::shim::{self, Mutex};

const SLOTS: usize = if shim::MODEL { 2 } else { 24 };
/// In `Record::used`, below which is a bit for each slot.
const SPILLED: u64 = 1 << SLOTS;
/// In `Record::used`: the thread is ending, so its last hazard gives the record back.
const ORPHANED: u64 = SPILLED << 1;

/// In `Slot::state`. The bits above these count its uses, so that a late offer fails.
const ACTIVE: u64 = 1;
const OWED: u64 = 2;

/// Whether a hazard's holder has to free its object.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Duty {
    #[default]
    None,
    Free,
}

/// Where a hazard stands in its record: a slot, or past them all among the spilled ones.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place(u32);

/// The lowest free slot is taken, so a scan seldom reads past the first cache line.
#[derive(Debug, Default)]
#[repr(C)]
pub(super) struct Record {
    /// Only the record's thread writes it.
    used: AtomicU64,
    slots: [Slot; SLOTS],
    /// Only the record's thread uses it, so a checker need not see it.
    index: std::sync::atomic::AtomicUsize,
    /// Sorted, so that a thread with a million hazards does not slow every scan.
    spilled: Mutex<BTreeMap<Target, Spilled>>,
}

#[derive(Debug, Default)]
struct Slot {
    state: AtomicU64,
    domain: AtomicU64,
    address: AtomicUsize,
}

#[derive(Debug, Default)]
struct Spilled {
    hazards: usize,
    duty: Duty,
}

/// What the record's own thread does.
impl Record {
    pub(super) fn assign(&self, index: SlotIndex) {
        self.index.store(index.0, Relaxed);
        self.used.store(0, Release);
    }

    #[inline(always)]
    pub(super) fn index(&self) -> SlotIndex {
        SlotIndex(self.index.load(Relaxed))
    }

    pub(super) fn orphan(&self) {
        self.used.store(self.used.load(Relaxed) | ORPHANED, Release);
    }

    /// Whether its thread is ending and has no hazard left.
    #[inline(always)]
    pub(super) fn is_abandoned(&self) -> bool {
        self.used.load(Relaxed) == ORPHANED
    }

    #[inline(always)]
    pub(super) fn enter(&self, target: Target, duty: Duty) -> Place {
        let used = self.used.load(Relaxed);
        let place = used.trailing_ones();
        let Some(slot) = self.slots.get(place as usize) else {
            self.spill(target, duty);
            return Place(place);
        };
        slot.domain.store(target.domain.0, Release);
        slot.address.store(target.address.0, Release);
        let flags = match duty {
            Duty::None => ACTIVE,
            Duty::Free => ACTIVE | OWED,
        };
        slot.state.store(slot.state.load(Relaxed) | flags, Release);
        self.used.store(used | 1 << place, Release);
        Place(place)
    }

    #[inline(always)]
    pub(super) fn leave(&self, place: Place, target: Target) -> Duty {
        let Some(slot) = self.slots.get(place.0 as usize) else {
            return self.unspill(target);
        };
        let next_use = (slot.state.load(Relaxed) | ACTIVE | OWED).wrapping_add(1);
        // Acquire: pairs with the exchange in `offer_duty`, and so with the object's earlier readers.
        let state = slot.state.swap(next_use, AcqRel);
        let used = self.used.load(Relaxed);
        self.used.store(used & !(1 << place.0), Release);
        match state & OWED {
            0 => Duty::None,
            _ => Duty::Free,
        }
    }

    #[cold]
    fn spill(&self, target: Target, duty: Duty) {
        let mut spilled = shim::lock(&self.spilled);
        let entry = spilled.entry(target).or_default();
        entry.hazards += 1;
        if duty == Duty::Free {
            entry.duty = duty;
        }
        self.used.store(self.used.load(Relaxed) | SPILLED, Release);
    }

    #[cold]
    fn unspill(&self, target: Target) -> Duty {
        let mut spilled = shim::lock(&self.spilled);
        let entry = spilled.get_mut(&target).expect("it was spilled");
        entry.hazards -= 1;
        if entry.hazards > 0 {
            return Duty::None;
        }
        let duty = entry.duty;
        spilled.remove(&target);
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
    pub(super) fn offer_duty(&self, target: Target) -> bool {
        let used = self.used.load(Acquire);
        let takes = |(slot, state, named): (&Slot, u64, Target)| {
            // Release: pairs with the swap in `leave`.
            let offer = || (slot.state).compare_exchange(state, state | OWED, AcqRel, Acquire);
            named == target && offer().is_ok()
        };
        self.active(used).any(takes) || (used & SPILLED != 0 && self.offer_spilled(target))
    }

    pub(super) fn has_duty_in(&self, domain: DomainId) -> bool {
        let mut has_duty = false;
        let mut slots = self.active(self.used.load(Acquire));
        self.visit_spilled(domain, |_, entry| has_duty |= entry.duty == Duty::Free);
        has_duty || slots.any(|(_, state, named)| named.domain == domain && state & OWED != 0)
    }

    pub(super) fn recall_duties(&self, domain: DomainId, mut take: impl FnMut(Address)) {
        for (slot, state, named) in self.active(self.used.load(Acquire)) {
            let recall = || (slot.state).compare_exchange(state, state & !OWED, AcqRel, Acquire);
            if named.domain == domain && state & OWED != 0 && recall().is_ok() {
                take(named.address);
            }
        }
        self.visit_spilled(domain, |address, entry| {
            if std::mem::take(&mut entry.duty) == Duty::Free {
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

    /// A target can be that of a later use than the state is. Exchanging that state then fails.
    #[inline]
    fn active(&self, used: u64) -> impl Iterator<Item = (&Slot, u64, Target)> {
        let mut unread = used & (SPILLED - 1);
        let slots = std::iter::from_fn(move || {
            let slot = self.slots.get(unread.trailing_zeros() as usize)?;
            unread &= unread - 1;
            Some(slot)
        });
        slots.filter_map(|slot| {
            let state = slot.state.load(Acquire);
            let named = Target {
                domain: DomainId(slot.domain.load(Acquire)),
                address: Address(slot.address.load(Acquire)),
            };
            (state & ACTIVE != 0).then_some((slot, state, named))
        })
    }

    #[cold]
    fn offer_spilled(&self, target: Target) -> bool {
        let mut spilled = shim::lock(&self.spilled);
        let entry = spilled.get_mut(&target);
        entry.map(|entry| entry.duty = Duty::Free).is_some()
    }

    fn visit_spilled(&self, domain: DomainId, mut visit: impl FnMut(Address, &mut Spilled)) {
        if self.used.load(Acquire) & SPILLED != 0 {
            let [first, last] =
                [Address(0), Address(usize::MAX)].map(|address| Target { domain, address });
            for (target, entry) in shim::lock(&self.spilled).range_mut(first..=last) {
                visit(target.address, entry);
            }
        }
    }
}
