//! A reader's claim on one object.

use std::marker::PhantomData;

use super::domain::{Address, Domain};
use super::record::{Duty, Place, Record};
use super::registry::{self, Readers};
use crate::shim::atomic::{Ordering::SeqCst, fence};
use crate::wait;

/// Keeps an object from being freed. Dropping it frees the object if that was left to it.
#[derive(Debug)]
pub struct Hazard {
    record: &'static Record,
    domain: Domain,
    address: Address,
    place: Place,
    /// Who else can be holding the object.
    others: Readers,
    /// Only its own thread may write a record.
    not_send: PhantomData<*const ()>,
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
        Self::new(domain, address, Readers::EVERYBODY, Duty::None)
    }

    /// Keeps `object`, and retires it when it is dropped.
    ///
    /// # Safety
    ///
    /// As for [`Domain::hand_over`].
    #[inline]
    pub unsafe fn adopt(domain: Domain, object: *mut (), readers: Readers) -> Self {
        Self::new(domain, Address::exposing(object), readers, Duty::Free)
    }

    /// What it names.
    #[inline(always)]
    pub fn address(&self) -> Address {
        self.address
    }

    /// The group in which a scan finds it.
    #[inline(always)]
    pub fn group(&self) -> Readers {
        Readers::group_of(self.record.index())
    }

    #[inline(always)]
    fn new(domain: Domain, address: Address, others: Readers, duty: Duty) -> Self {
        let record = registry::current();
        Self {
            record,
            domain,
            address,
            place: record.enter(domain.target(address), duty),
            others,
            not_send: PhantomData,
        }
    }
}

impl Drop for Hazard {
    #[inline(always)]
    fn drop(&mut self) {
        let target = self.domain.target(self.address);
        let duty = self.record.leave(self.place, target);
        registry::release_if_abandoned(self.record);
        if duty == Duty::Free {
            // SAFETY: a duty comes only from `adopt` or `hand_over`, whose callers promised this.
            unsafe { discharge(self.domain, self.address, self.others) };
        }
    }
}

/// # Safety
///
/// As for [`Domain::hand_over`].
#[inline(never)]
unsafe fn discharge(domain: Domain, address: Address, readers: Readers) {
    // SAFETY: the caller's promise is the same.
    unsafe { domain.retire(address.object(), readers) };
    wait::wake(domain.key());
}
