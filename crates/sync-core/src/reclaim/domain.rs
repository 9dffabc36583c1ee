//! The objects of one type in one structure, and the duty to free them.

use std::ptr;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use super::nesting;
use super::record::Duty;
use super::registry::{self, Readers};
use crate::shim::atomic::Ordering::{Relaxed, SeqCst};
use crate::shim::{self, atomic::fence};
use crate::wait::{self, Key};

/// How long a call that forces drops waits for readers.
const PATIENCE: Duration = Duration::from_millis(5);

/// Where an object is. It is only a number, since a reader may announce one that is long gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Address(pub(super) usize);

/// Never reused, so a forgotten hazard means nothing to a later structure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct DomainId(pub(super) u64);

/// What a hazard names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Target {
    pub(super) domain: DomainId,
    pub(super) address: Address,
}

/// Objects that are all freed in one way.
#[derive(Clone, Copy, Debug)]
pub struct Domain {
    pub(super) id: DomainId,
    pub(super) free: Free,
}

pub(super) type Free = unsafe fn(*mut ());

/// An object that is yet to be retired. It leaks unless it goes to [`hand_over_all`].
#[derive(Debug)]
pub struct Unlinked {
    pub(super) target: Target,
    pub(super) duty: Duty,
}

/// Retires several objects with one scan, but gives back those that no hazard names. The caller
/// owns these, and nobody can see them.
pub fn hand_over_all(objects: &mut Vec<Unlinked>) -> impl Iterator<Item = *mut ()> {
    // SeqCst: announce.
    fence(SeqCst);
    let readers = objects.iter().fold(0, |all, it| all | it.duty.readers.0);
    registry::any(Readers(readers), |record| {
        record.offer_duties(objects);
        objects.is_empty()
    });
    objects.drain(..).map(|it| it.target.address.object())
}

impl Unlinked {
    /// # Safety
    ///
    /// As for [`Domain::retire`].
    #[inline]
    pub unsafe fn new(domain: Domain, object: *mut (), readers: Readers) -> Self {
        Self {
            target: domain.target(Address::exposing(object)),
            duty: Duty { readers },
        }
    }
}

impl Address {
    /// The address in `pointer`, which need not be valid.
    #[inline(always)]
    pub fn of(pointer: *mut ()) -> Self {
        Self(pointer.addr())
    }

    /// As [`of`](Self::of), for an object that another thread may free by its address alone.
    #[inline(always)]
    pub(super) fn exposing(object: *mut ()) -> Self {
        Self(object.expose_provenance())
    }

    #[inline(always)]
    pub(super) fn object(self) -> *mut () {
        ptr::with_exposed_provenance_mut(self.0)
    }
}

impl Domain {
    /// A domain whose objects `free` disposes of.
    pub fn new(free: unsafe fn(*mut ())) -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        // Relaxed: only uniqueness matters.
        let id = DomainId(MADE.fetch_add(1, Relaxed));
        Self { id, free }
    }

    /// A domain whose hazards only announce something, and to which nothing is retired.
    pub fn without_objects() -> Self {
        Self::new(|_| ())
    }

    /// Frees `object` now, or leaves that to the last hazard that names it.
    ///
    /// # Safety
    ///
    /// The caller owns `object`, and has unlinked it. Only `readers` can have found it. The
    /// domain's `free` suits it, on any thread that has a hazard in the domain, for as long as that
    /// hazard lives.
    #[inline]
    pub unsafe fn retire(self, object: *mut (), readers: Readers) {
        // SeqCst: announce.
        fence(SeqCst);
        let target = self.target(Address::exposing(object));
        if !registry::any(readers, |record| {
            record.offer_duty(target, Duty { readers })
        }) {
            // SAFETY: it is still ours, and no reader is left.
            unsafe { nesting::free_in_turn(self.id, self.free, object) };
        }
    }

    /// Whether a hazard names `address`. If none does, the holder of a later one sees all that this
    /// thread has stored, once it has published it.
    pub fn is_announced(self, address: Address) -> bool {
        // SeqCst: announce.
        fence(SeqCst);
        let mut is_named = false;
        for record in registry::all() {
            record.for_each_in(self.id, |named| is_named |= named == address);
        }
        is_named
    }

    /// Whether no hazard keeps a retired object, after a short wait if one does.
    pub fn is_settled(self) -> bool {
        let mut is_owed = || registry::all().any(|record| record.has_duty_in(self.id));
        !self.wait_while(&mut is_owed)
    }

    /// Gives readers a short time to go, and returns whether it `is_held` even then.
    pub(super) fn wait_while(self, is_held: &mut dyn FnMut() -> bool) -> bool {
        let deadline = Instant::now() + PATIENCE;
        while is_held() {
            let left = deadline.checked_duration_since(Instant::now());
            // A checker has no time.
            let Some(left) = left.filter(|_| !shim::MODEL) else {
                return true;
            };
            wait::briefly(left, self.key(), is_held);
        }
        false
    }

    /// Takes back the retired objects that hazards keep. The caller owns them, and may free them if
    /// nothing is read under those hazards again.
    pub fn recall(self) -> Vec<*mut ()> {
        let mut objects = Vec::new();
        for record in registry::all() {
            record.recall_duties(self.id, |address| objects.push(address.object()));
        }
        objects
    }

    #[inline(always)]
    pub(super) fn target(self, address: Address) -> Target {
        Target {
            domain: self.id,
            address,
        }
    }

    /// What those who wait for the domain's readers sleep on.
    #[inline]
    pub(super) fn key(self) -> Key {
        Key::numbered(self.id.0)
    }
}
