//! A reader's claim on one object.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::domain::{Address, Domain};
use super::record::{Duty, Place, Record};
use super::registry::{self, Readers};
use crate::shim::atomic::{Ordering::SeqCst, fence};
use crate::wait::WakeOnDrop;

const TAG: usize = align_of::<Record>() - 1;
const _: () = assert!(Place::COUNT < TAG && align_of::<Spilled>() > TAG);

/// Keeps an object from being freed. Dropping it frees the object if that was left to it.
///
/// It is one word, so that it stays in a register: the address of its thread's record with its
/// place there in the low bits, or of a box with all those bits set. Only its own thread may write
/// the record, so it is not `Send`.
#[derive(Debug)]
pub struct Hazard(NonNull<()>);

/// A hazard that found every slot of its record taken.
#[repr(align(32))]
struct Spilled {
    record: &'static Record,
    domain: Domain,
    address: Address,
}

enum Home {
    Slot(&'static Record, Place),
    Spilled(NonNull<Spilled>),
}

/// Goes between announcing hazards and checking that their objects are still linked.
#[inline(always)]
pub fn publish() {
    // SeqCst: announce.
    fence(SeqCst);
}

impl Hazard {
    /// Names `address`. That keeps an object which is seen to be linked after [`publish`], or which
    /// this thread has yet to link.
    #[inline(always)]
    pub fn announce(domain: Domain, address: Address) -> Self {
        Self::new(domain, address, None)
    }

    /// Keeps `object`, and retires it when it is dropped.
    ///
    /// # Safety
    ///
    /// As for [`Domain::retire`].
    #[inline]
    pub unsafe fn adopt(domain: Domain, object: *mut (), readers: Readers) -> Self {
        Self::new(domain, Address::exposing(object), Some(Duty { readers }))
    }

    /// What it names.
    #[inline(always)]
    pub fn address(&self) -> Address {
        match self.home() {
            Home::Slot(record, place) => record.address_at(place),
            // SAFETY: the box is ours until we are dropped.
            Home::Spilled(spilled) => unsafe { spilled.as_ref() }.address,
        }
    }

    /// The group in which a scan finds it.
    #[inline]
    pub fn group(&self) -> Readers {
        let record = match self.home() {
            Home::Slot(record, _) => record,
            // SAFETY: the box is ours until we are dropped.
            Home::Spilled(spilled) => unsafe { spilled.as_ref() }.record,
        };
        Readers::group_of(record.index())
    }

    #[inline(always)]
    fn new(domain: Domain, address: Address, duty: Option<Duty>) -> Self {
        let record = registry::current();
        match record.enter(domain, address, duty) {
            Some(place) => Self(
                NonNull::from(record)
                    .cast()
                    .map_addr(|it| it | place.number()),
            ),
            None => Self::spill(record, domain, address, duty),
        }
    }

    #[cold]
    fn spill(
        record: &'static Record,
        domain: Domain,
        address: Address,
        duty: Option<Duty>,
    ) -> Self {
        record.spill(domain.target(address), duty);
        let spilled = Box::leak(Box::new(Spilled {
            record,
            domain,
            address,
        }));
        Self(NonNull::from(spilled).cast().map_addr(|it| it | TAG))
    }

    #[inline(always)]
    fn home(&self) -> Home {
        let tag = self.0.addr().get() & TAG;
        // SAFETY: taking the tag off gives back the start of the record or the box.
        let start = unsafe { self.0.byte_sub(tag) };
        match Place::numbered(tag) {
            // SAFETY: such a tag goes with a record, and records are never freed.
            Some(place) => Home::Slot(unsafe { start.cast().as_ref() }, place),
            None => Home::Spilled(start.cast()),
        }
    }
}

impl Drop for Hazard {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: this is the hazard's last use.
        unsafe { let_go(ManuallyDrop::new(Self(self.0))) }
    }
}

/// By value and out of line, so that a caller keeps the hazard in a register.
///
/// # Safety
///
/// The hazard is not used again.
unsafe fn let_go(hazard: ManuallyDrop<Hazard>) {
    match hazard.home() {
        Home::Slot(record, place) => {
            let vacate = Vacate(record, place);
            if let Some((domain, address, duty)) = record.leave(place) {
                // SAFETY: the duty was this hazard's.
                unsafe { discharge(domain, address, duty, Some(vacate)) };
            }
        }
        Home::Spilled(spilled) => {
            // SAFETY: `spill` leaked this box, and the caller is done with it.
            let Spilled {
                record,
                domain,
                address,
            } = *unsafe { Box::from_raw(spilled.as_ptr()) };
            let duty = record.unspill(domain.target(address));
            registry::release_if_abandoned(record);
            if let Some(duty) = duty {
                // SAFETY: the duty was this hazard's.
                unsafe { discharge(domain, address, duty, None) };
            }
        }
    }
}

/// # Safety
///
/// A hazard that named `address` had the duty.
#[inline(never)]
unsafe fn discharge(domain: Domain, address: Address, duty: Duty, slot: Option<Vacate>) {
    let _afterwards = (slot, WakeOnDrop(domain.key()));
    // SAFETY: a duty comes only from `adopt`, `retire` or an `Unlinked`, which were promised this.
    unsafe { domain.retire(address.object(), duty.readers) };
}

/// Frees a hazard's slot, also after a destructor that panics.
struct Vacate(&'static Record, Place);

impl Drop for Vacate {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.vacate(self.1);
        registry::release_if_abandoned(self.0);
    }
}
