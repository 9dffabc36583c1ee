//! The value in a master object.
//!
//! Once a version is due, no section reads the master's value until a write-back. If the version is
//! still the newest, it replaces that value. If not, the value is dropped all the same: an object that
//! is always being written would otherwise keep it, and all that it links to, for ever.

use std::cell::UnsafeCell;
use std::mem::{MaybeUninit, needs_drop};

use sync_core::Backoff;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::stamp::{AtomicStamp, Stamp};

/// Both are above every real stamp.
const VACANT: Stamp = Stamp::NEVER;
const MOVING: Stamp = Stamp(Stamp::NEVER.0 - 1);

/// When the value was committed. It is kept only for a value that needs dropping. Whoever makes it
/// `MOVING` acquires, and releases afterwards; no user code runs in between.
pub(crate) struct Tenure(AtomicStamp);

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
        Self(AtomicStamp::new(Stamp::ORIGIN))
    }

    #[inline]
    pub(crate) fn began_before(&self, stamp: Stamp) -> bool {
        self.0.load(Relaxed) < stamp
    }

    #[inline]
    fn end(&self, rivals: Rivals) -> Stamp {
        let mut backoff = Backoff::new();
        loop {
            let since = self.0.load(Acquire);
            if since != MOVING && (rivals == Rivals::None || self.0.replace(since, MOVING, Acquire))
            {
                return since;
            }
            backoff.wait();
        }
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

    /// Puts in the value committed at a stamp, or nothing. Returns the old one if it needs dropping.
    ///
    /// # Safety
    ///
    /// `tenure` is this room's. Nobody reads the value or calls this meanwhile, and whoever calls
    /// [`evict`](Self::evict) has an earlier stamp, and is accounted for in `rivals`.
    #[inline]
    pub(crate) unsafe fn replace(
        &self,
        tenure: &Tenure,
        new: Option<(T, Stamp)>,
        rivals: Rivals,
    ) -> Option<T> {
        let has_old = needs_drop::<T>() && tenure.end(rivals) != VACANT;
        // SAFETY: the room is ours, and the tenure says that it holds a value.
        let old = has_old.then(|| unsafe { self.get().read() });
        let since = new.map_or(VACANT, |(value, since)| {
            // SAFETY: the room is still ours.
            unsafe { self.get().write(value) };
            since
        });
        if needs_drop::<T>() {
            tenure.0.store(since, Release);
        }
        old
    }

    /// Takes the value out, if it needs dropping and is older than `due`.
    ///
    /// # Safety
    ///
    /// `tenure` is this room's, and every section sees the object's version `due` or a later one.
    pub(crate) unsafe fn evict(&self, tenure: &Tenure, due: Stamp) -> Option<T> {
        let since = tenure.0.load(Relaxed);
        // If the tenure changes, another collector has seen to the old value.
        (needs_drop::<T>() && since < due && tenure.0.replace(since, MOVING, Acquire)).then(|| {
            // SAFETY: the value is older than any section reads, and `MOVING` keeps collectors out.
            let old = unsafe { self.get().read() };
            tenure.0.store(VACANT, Release);
            old
        })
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
