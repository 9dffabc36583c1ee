//! Master objects and the counted handles to them.

use std::fmt;
use std::mem::ManuallyDrop;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::{self, NonNull};

use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use sync_core::shim::atomic::{AtomicPtr, AtomicU32, AtomicU64};

use crate::master::{Room, Tenure};
use crate::stamp::{LockWord, Stamp};
use crate::teardown;
use crate::version::Version;

/// The head of an object whose value has been dropped by `free`.
pub(crate) const FREED: *mut Version = ptr::without_provenance_mut(1);

/// A handle to a shared, versioned value, which is read and changed in sections.
///
/// Cloning a handle shares the object, as with `Arc`, and handles inside values are the links of a
/// data structure. Readers follow links without touching their counts. The object goes once no
/// handle and no logged version of it is left; a cycle needs
/// [`WriteSection::free`](crate::WriteSection::free). Beyond 2^31 handles and versions of one object,
/// the process aborts.
///
/// Any thread may read, clone or drop the value, at a later time too:
///
/// ```compile_fail,E0277
/// mvrlu::Obj::new(std::rc::Rc::new(0));
/// ```
/// ```compile_fail,E0277
/// mvrlu::Obj::new(std::cell::Cell::new(0));
/// ```
/// ```compile_fail,E0597
/// let local = 0;
/// mvrlu::Obj::new(&local);
/// ```
///
/// A handle cannot be made to take shorter-lived values:
///
/// ```compile_fail
/// fn shorten<'a>(text: mvrlu::Obj<&'static str>) -> mvrlu::Obj<&'a str> { text }
/// ```
#[doc(alias = "master")]
pub struct Obj<T>(NonNull<Master<T>>);

#[repr(C)]
struct Master<T> {
    header: Header,
    /// Changed only by the collector, while every section is served by the chain.
    value: Room<T>,
}

/// What readers load comes last, next to the value.
#[repr(C)]
pub(crate) struct Header {
    /// Handles and logged versions. Dropping one releases, and whoever finds itself last acquires.
    holders: AtomicU32,
    pub(crate) tenure: Tenure,
    /// A [`LockWord`]. Unlocking releases and locking acquires.
    pub(crate) lock: AtomicU64,
    /// The newest version, null if the master is current, or [`FREED`]. Commit and write-back
    /// release; readers acquire.
    pub(crate) head: AtomicPtr<Version>,
}

#[cfg(not(any(manycore_loom, manycore_shuttle)))]
const _: () = assert!(size_of::<Header>() <= 24);

// SAFETY: a handle on another thread lets it read, replace and drop the value.
unsafe impl<T: Send + Sync> Send for Obj<T> {}
// SAFETY: a shared handle can be cloned, so it gives as much as an owned one.
unsafe impl<T: Send + Sync> Sync for Obj<T> {}

// A panic discards the section's writes.
impl<T: RefUnwindSafe> UnwindSafe for Obj<T> {}
impl<T: RefUnwindSafe> RefUnwindSafe for Obj<T> {}

impl<T: Clone + Send + Sync + 'static> Obj<T> {
    /// A new object. Every snapshot that can reach it sees `value`, until a commit changes it.
    #[inline]
    #[doc(alias = "alloc")]
    pub fn new(value: T) -> Self {
        let master = Master {
            header: Header {
                holders: AtomicU32::new(1),
                tenure: Tenure::new(),
                lock: AtomicU64::new(LockWord::free_since(Stamp::ORIGIN).0),
                head: AtomicPtr::new(ptr::null_mut()),
            },
            value: Room::new(value),
        };
        Self(NonNull::from(Box::leak(Box::new(master))))
    }
}

impl<T> Obj<T> {
    /// Whether two handles are to the same object.
    #[inline]
    #[doc(alias = "cmp_ptr")]
    pub fn ptr_eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    #[inline(always)]
    pub(crate) fn header(&self) -> &Header {
        // SAFETY: the handle keeps the master allocated, and the header comes first in it.
        unsafe { self.0.cast().as_ref() }
    }

    #[inline(always)]
    pub(crate) fn room(&self) -> &Room<T> {
        // SAFETY: the handle keeps the master allocated.
        unsafe { &self.0.as_ref().value }
    }

    /// Gives up the handle, but not its count.
    #[inline]
    pub(crate) fn into_raw(self) -> NonNull<Header> {
        ManuallyDrop::new(self).0.cast()
    }

    /// # Safety
    ///
    /// `header` is from [`into_raw`](Self::into_raw) for the same `T`, and its count is still unspent.
    #[inline]
    pub(crate) unsafe fn from_raw(header: NonNull<Header>) -> Self {
        Self(header.cast())
    }

    /// # Safety
    ///
    /// `header` is that of a master of `T` with no holder left.
    unsafe fn destroy(header: NonNull<Header>) {
        // SAFETY: it came from a box, and nobody else can reach it.
        let mut master = unsafe { Box::from_raw(header.cast::<Master<T>>().as_ptr()) };
        // SAFETY: they are parts of one master, which goes now.
        unsafe { master.value.drop_value(&master.header.tenure) }
    }
}

impl Header {
    /// Whether the caller's count is the only one. If so, it stays the only one.
    #[inline]
    pub(crate) fn has_one_holder(&self) -> bool {
        self.holders.load(Acquire) == 1
    }
}

impl<T> Clone for Obj<T> {
    #[inline]
    fn clone(&self) -> Self {
        // Relaxed: the handle that is cloned keeps the object alive meanwhile.
        if self.header().holders.fetch_add(1, Relaxed) > u32::MAX / 2 {
            // Leaked handles must not wrap the count.
            std::process::abort();
        }
        Self(self.0)
    }
}

impl<T> Drop for Obj<T> {
    #[inline]
    fn drop(&mut self) {
        if self.header().holders.fetch_sub(1, AcqRel) == 1 {
            // SAFETY: this was the last holder. `new` asks for `T: 'static` and `Obj` is invariant,
            // so the value may be dropped a little later.
            unsafe { teardown::run(self.0.cast(), Self::destroy) }
        }
    }
}

impl<T: Clone + Default + Send + Sync + 'static> Default for Obj<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Clone + Send + Sync + 'static> From<T> for Obj<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

/// Shows the object's identity. Its value depends on a snapshot, and may lead back to it.
impl<T> fmt::Debug for Obj<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Obj").field(&self.0).finish()
    }
}
