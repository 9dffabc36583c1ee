//! The value in a master object, and the latch that keeps collectors apart.
//!
//! Once a version is due, no section reads the master's value until a write-back. If the version is
//! still the newest, it replaces that value. If not, the value is dropped all the same: an object that
//! is always being written would otherwise keep it, and all that it links to, for ever.

use std::marker::PhantomData;
use std::mem::needs_drop;
use std::ptr::NonNull;

use sync_core::contain_panic;
use sync_core::shim::atomic::AtomicU8;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::wait::{self, Key};

use crate::object::{Header, Obj};
use crate::version::VersionRef;

/// A clone passes through the stack, and any thread may collect. So a larger value stays in its version.
const LARGEST_WRITTEN_BACK: usize = 16 << 10;

const OCCUPIED: u8 = 0;
const LATCHED: u8 = 1;
const VACANT: u8 = 2;

/// Whether the master has a value. Latching acquires, and unlatching releases.
pub(crate) struct Tenure(AtomicU8);

/// Whether to wait for another collector, which may be running users' code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Patience {
    None,
    Endless,
}

/// The right to change a master's value, and its chain below the head.
pub(crate) struct Latched<'a> {
    object: NonNull<Header>,
    tenure: u8,
    lifetime: PhantomData<&'a Header>,
}

impl Tenure {
    pub(crate) fn new() -> Self {
        Self(AtomicU8::new(OCCUPIED))
    }

    /// For the master's last holder.
    pub(crate) fn is_occupied(&self) -> bool {
        self.0.load(Relaxed) == OCCUPIED
    }
}

impl Latched<'_> {
    /// # Safety
    ///
    /// `object` reaches a whole master, which outlasts the result.
    #[inline]
    pub(crate) unsafe fn take(object: NonNull<Header>, patience: Patience) -> Option<Self> {
        // SAFETY: as the caller promises.
        let latch = unsafe { &object.as_ref().tenure.0 };
        let attempt = || Some(latch.swap(LATCHED, Acquire)).filter(|&it| it != LATCHED);
        let tenure = match attempt() {
            None if patience == Patience::Endless => wait::until(Key::of(latch), attempt),
            tenure => tenure?,
        };
        Some(Self {
            object,
            tenure,
            lifetime: PhantomData,
        })
    }
}

impl Drop for Latched<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `take`'s caller promised it.
        let latch = unsafe { &self.object.as_ref().tenure.0 };
        // Loom does not order a store after another thread's failed attempt.
        match cfg!(manycore_loom) {
            true => _ = latch.swap(self.tenure, Release),
            false => latch.store(self.tenure, Release),
        }
        wait::wake(Key::of(latch));
    }
}

/// Gives the master a clone of the version's value. Fails if that is too large, or panics.
///
/// # Safety
///
/// Both are of one `Obj<T>`, and the version is a linked update. No section reads the master's value.
pub(crate) unsafe fn write_back<T: Clone>(
    master: &mut Latched<'_>,
    version: VersionRef<'_>,
) -> bool {
    /// Only a call of this makes room on the stack.
    unsafe fn copy<T: Clone>(master: &mut Latched<'_>, value: &T) {
        // SAFETY: as for `write_back`. The master is vacant when it is written.
        unsafe {
            evict::<T>(master);
            Obj::<T>::value_of(master.object).write(value.clone());
        }
        master.tenure = OCCUPIED;
    }
    // SAFETY: as the caller promises. A linked version no longer changes.
    let attempt = || unsafe { copy::<T>(master, &*version.value()) };
    (const { size_of::<T>() <= LARGEST_WRITTEN_BACK }) && contain_panic(attempt).is_some()
}

/// Drops the master's value, if it has one.
///
/// # Safety
///
/// It is of an `Obj<T>`, and no section reads its value before the next write-back.
pub(crate) unsafe fn evict<T>(master: &mut Latched<'_>) {
    if std::mem::replace(&mut master.tenure, VACANT) == OCCUPIED && needs_drop::<T>() {
        // SAFETY: there was a value, which is ours under the latch.
        contain_panic(|| unsafe { Obj::<T>::value_of(master.object).drop_in_place() });
    }
}
