//! The value in a master object.
//!
//! Once a version is due, no section reads the master's value until a write-back. If the version is
//! still the newest, it replaces that value. If not, the value is dropped all the same: an object that
//! is always being written would otherwise keep it, and all that it links to, for ever.

use std::cell::UnsafeCell;
use std::mem::{MaybeUninit, needs_drop};

use sync_core::shim::atomic::AtomicU8;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::wait::{self, Key};

const OCCUPIED: u8 = 0;
const MOVING: u8 = 1;
const VACANT: u8 = 2;

/// Whether there is a value. It is kept only for one that needs dropping. Whoever makes it `MOVING`
/// acquires, and releases afterwards; no user code runs in between.
pub(crate) struct Tenure(AtomicU8);

#[repr(transparent)]
pub(crate) struct Room<T>(UnsafeCell<MaybeUninit<T>>);

/// Whether older versions of the object may be being settled.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rivals {
    None,
    Possible,
}

impl Tenure {
    pub(crate) fn new() -> Self {
        Self(AtomicU8::new(OCCUPIED))
    }

    #[inline]
    fn end(&self, rivals: Rivals) -> u8 {
        let attempt = || {
            let state = self.0.load(Acquire);
            (state != MOVING && (rivals == Rivals::None || self.begin_move(state))).then_some(state)
        };
        attempt().unwrap_or_else(|| wait::until(Key::of(self), attempt))
    }

    /// Release: pairs with the loads of whoever moves next.
    #[inline]
    fn finish_move(&self, state: u8) {
        let key = Key::of(self);
        self.0.store(state, Release);
        wait::wake(key);
    }

    #[inline]
    fn begin_move(&self, from: u8) -> bool {
        self.0
            .compare_exchange(from, MOVING, Acquire, Relaxed)
            .is_ok()
    }
}

impl<T> Room<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(UnsafeCell::new(MaybeUninit::new(value)))
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> *mut T {
        self.0.get().cast()
    }

    /// Puts in a value, or nothing, and calls `unlink` before any eviction can follow. Returns the old
    /// value if it needs dropping.
    ///
    /// # Safety
    ///
    /// `tenure` is this room's. Nobody reads the value before `unlink`, or calls this meanwhile, and
    /// whoever gets past the first look in [`evict`](Self::evict) is accounted for in `rivals`.
    #[inline]
    pub(crate) unsafe fn replace(
        &self,
        tenure: &Tenure,
        new: Option<T>,
        rivals: Rivals,
        unlink: impl FnOnce(),
    ) -> Option<T> {
        let has_old = needs_drop::<T>() && tenure.end(rivals) == OCCUPIED;
        // SAFETY: the room is ours, and the tenure says that it holds a value.
        let old = has_old.then(|| unsafe { self.get().read() });
        let state = new.map_or(VACANT, |value| {
            // SAFETY: the room is still ours.
            unsafe { self.get().write(value) };
            OCCUPIED
        });
        unlink();
        if needs_drop::<T>() {
            tenure.finish_move(state);
        }
        old
    }

    /// Takes the value out, if it needs dropping and `is_hidden`.
    ///
    /// # Safety
    ///
    /// `tenure` is this room's. If `is_hidden` says so, no section reads the value before the next
    /// [`replace`](Self::replace).
    pub(crate) unsafe fn evict(&self, tenure: &Tenure, is_hidden: impl Fn() -> bool) -> Option<T> {
        // The first look keeps out of the way of a write-back that expects no rivals.
        let may_evict = needs_drop::<T>() && tenure.0.load(Relaxed) == OCCUPIED && is_hidden();
        if !(may_evict && tenure.begin_move(OCCUPIED)) {
            return None;
        }
        // A write-back may have come in between.
        // SAFETY: no section reads the value, and `MOVING` keeps other collectors out.
        let old = is_hidden().then(|| unsafe { self.get().read() });
        let state = if old.is_some() { VACANT } else { OCCUPIED };
        tenure.finish_move(state);
        old
    }

    /// # Safety
    ///
    /// `tenure` is this room's, and this is the last use of both.
    pub(crate) unsafe fn drop_value(&mut self, tenure: &Tenure) {
        if needs_drop::<T>() && tenure.0.load(Relaxed) != VACANT {
            // SAFETY: the tenure says that there is a value.
            unsafe { self.get().drop_in_place() }
        }
    }
}
