//! A version lock that owns the plain data that it protects.

mod group;
mod owned_lock;

use std::fmt;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::panic::RefUnwindSafe;
use std::thread;

use bytemuck::NoUninit;
use sync_core::const_fn;

pub use group::{CellGroup, read_all, write_all};
use owned_lock::{OwnedLock, Ownership};

use crate::Version;
use crate::racy::Racy;
use crate::turn::Waiters;

/// Plain data that any number of threads read without writing to shared memory.
///
/// `T` is any `Copy` type without padding or pointers; `#[derive(bytemuck::NoUninit)]` checks a
/// struct for that. A reader copies the whole value, and tries again if a writer got in the way,
/// so the cell suits small values that are mostly read.
///
/// Reads wait for writers. As with any lock, two threads that each hold one cell's guard and then
/// read or lock the other's deadlock; [`write_all`] takes both safely.
///
/// ```
/// let position = versionlock::VersionCell::new([0.0f64; 3]);
/// position.write()[0] += 1.0;
/// assert_eq!(position.read(), [1.0, 0.0, 0.0]);
/// ```
///
/// Padding cannot be copied atomically, so it is refused:
///
/// ```compile_fail,E0277
/// versionlock::VersionCell::new((1u8, 2u32));
/// ```
#[doc(alias = "SeqLock")]
pub struct VersionCell<T> {
    lock: OwnedLock,
    value: Racy<T>,
}

/// Holds a [`VersionCell`] for writing, and edits a private copy of its value.
///
/// Dropping the guard stores the copy. If a panic drops it, the cell keeps its old value, unless
/// the thread was already unwinding when it took the guard. A forgotten guard leaves the cell
/// locked. The guard stays on its thread:
///
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(versionlock::VersionCell::new(0).write());
/// ```
#[must_use = "the cell is unlocked when the guard is dropped"]
pub struct CellGuard<'a, T: NoUninit> {
    cell: &'a VersionCell<T>,
    draft: T,
    // A write made by a destructor during unwinding is not itself cut short.
    taken_while_panicking: bool,
    _ownership: Ownership<'a>,
}

impl<T: NoUninit> VersionCell<T> {
    const_fn! {
        /// A cell that holds `value`.
        pub fn new(value: T) -> Self {
            Self { lock: OwnedLock::new(), value: Racy::new(value) }
        }
    }

    /// Copies the value out, waiting while a writer holds the cell.
    ///
    /// # Panics
    ///
    /// If this thread holds the cell's guard, and so would wait for itself.
    #[inline]
    pub fn read(&self) -> T {
        self.try_read().unwrap_or_else(|| {
            self.lock.refuse_to_wait_for_self();
            (self.lock.versions()).wait_for(Waiters::AllAtOnce, || self.try_read())
        })
    }

    /// Copies the value out, unless a writer gets in the way.
    #[inline]
    pub fn try_read(&self) -> Option<T> {
        self.try_read_versioned().map(|(value, _)| value)
    }

    /// Locks the cell. Readers wait until the guard is dropped.
    ///
    /// To hold several cells, use [`write_all`], which cannot deadlock.
    ///
    /// # Panics
    ///
    /// If this thread already holds the cell's guard.
    #[inline]
    pub fn write(&self) -> CellGuard<'_, T> {
        self.guard(self.lock.acquire())
    }

    /// Locks the cell, unless another writer holds it or gets there first.
    #[inline]
    pub fn try_write(&self) -> Option<CellGuard<'_, T>> {
        Some(self.guard(self.lock.try_acquire()?))
    }

    /// Stores `value` and returns the value before it.
    ///
    /// # Panics
    ///
    /// If this thread holds the cell's guard.
    #[inline]
    pub fn replace(&self, value: T) -> T {
        std::mem::replace(&mut self.write(), value)
    }

    /// Takes the value out of the cell.
    pub fn into_inner(self) -> T {
        // SAFETY: owning the cell excludes writers, and each of them stored a whole `T`.
        unsafe { self.value.load().assume_init() }
    }

    #[inline]
    fn try_read_versioned(&self) -> Option<(T, Version)> {
        let version = self.lock.versions().read_if_free()?;
        let copy = self.value.load();
        // SAFETY: no writer overlapped a validated copy, so it is one whole `T`.
        self.is_at(version)
            .then(|| (unsafe { copy.assume_init() }, version))
    }

    #[inline]
    fn is_at(&self, version: Version) -> bool {
        self.lock.versions().validate(version)
    }

    #[inline]
    fn guard<'a>(&'a self, ownership: Ownership<'a>) -> CellGuard<'a, T> {
        assert!(ownership.is_of(&self.lock));
        // Nothing below unwinds. Clean-up code for that would keep the ownership out of registers.
        let ownership = ManuallyDrop::new(ownership);
        CellGuard {
            cell: self,
            // SAFETY: we hold this cell's lock, so no writer overlaps the copy.
            draft: unsafe { self.value.load().assume_init() },
            taken_while_panicking: thread::panicking(),
            _ownership: ManuallyDrop::into_inner(ownership),
        }
    }
}

// A panic discards the draft, so no broken value is left behind.
impl<T> RefUnwindSafe for VersionCell<T> {}

impl<T: NoUninit + Default> Default for VersionCell<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: NoUninit> From<T> for VersionCell<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: NoUninit + fmt::Debug> fmt::Debug for VersionCell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.try_read() {
            Some(value) => f.debug_tuple("VersionCell").field(&value).finish(),
            None => f.write_str("VersionCell(<locked>)"),
        }
    }
}

impl<T: NoUninit> Deref for CellGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.draft
    }
}

impl<T: NoUninit> DerefMut for CellGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.draft
    }
}

impl<T: NoUninit> Drop for CellGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.taken_while_panicking || !thread::panicking() {
            self.cell.value.store(&self.draft);
        }
    }
}

impl<T: NoUninit + fmt::Debug> fmt::Debug for CellGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.draft.fmt(f)
    }
}
