//! Master objects and the counted handles to them.

use std::alloc::{self, Layout};
use std::cell::UnsafeCell;
use std::fmt;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::{self, NonNull};

use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use sync_core::shim::atomic::{AtomicPtr, AtomicU32, AtomicU64};

use crate::block::Number;
use crate::master::Tenure;
use crate::stamp::{LockWord, Stamp};
use crate::teardown;
use crate::version::{Version, VersionRef};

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
pub(crate) struct Master<T> {
    header: Header,
    /// Changed only by the collector, while every section is served by the chain.
    value: UnsafeCell<MaybeUninit<T>>,
}

/// A count on a master, whatever its type.
pub(crate) struct Hold(NonNull<Header>, Destroy);

pub(crate) type Destroy = unsafe fn(NonNull<Header>);

/// What readers load comes last, next to the value.
#[repr(C)]
pub(crate) struct Header {
    /// Handles and logged versions. Dropping one releases, and whoever finds itself last acquires.
    holders: AtomicU32,
    pub(crate) tenure: Tenure,
    /// `None` if the master has an allocation to itself.
    number: Option<Number>,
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
        Self(NonNull::from(Box::leak(Box::new(Master::new(value, None)))))
    }
}

impl<T> Master<T> {
    /// With one count.
    #[inline(always)]
    pub(crate) fn new(value: T, number: Option<Number>) -> Self {
        Self {
            header: Header {
                holders: AtomicU32::new(1),
                tenure: Tenure::new(),
                number,
                lock: AtomicU64::new(LockWord::free_since(Stamp::ORIGIN).0),
                head: AtomicPtr::new(ptr::null_mut()),
            },
            value: UnsafeCell::new(MaybeUninit::new(value)),
        }
    }
}

/// Gives up the memory of a master that has no holder left, even if its value's destructor panics.
struct Remains<T>(NonNull<Master<T>>);

impl<T> Drop for Remains<T> {
    fn drop(&mut self) {
        // SAFETY: this is the master's last use, and its number says where its memory came from.
        unsafe {
            let number = self.0.as_ref().header.number;
            self.0.drop_in_place();
            match number {
                Some(number) => number.vacate(self.0),
                None => alloc::dealloc(self.0.as_ptr().cast(), Layout::new::<Master<T>>()),
            }
        }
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

    /// Where the master's value is, if it has one.
    #[inline(always)]
    pub(crate) fn value(&self) -> *mut T {
        Self::value_of(self.0.cast())
    }

    #[inline(always)]
    pub(crate) fn value_of(master: NonNull<Header>) -> *mut T {
        let offset = std::mem::offset_of!(Master<T>, value);
        master.as_ptr().wrapping_byte_add(offset).cast()
    }

    /// Asks for the whole master, whose lines then arrive side by side.
    #[inline(always)]
    pub(crate) fn prefetch(&self) {
        sync_core::prefetch(self.0.as_ptr());
    }

    #[inline(always)]
    pub(crate) fn prefetch_header(&self) {
        sync_core::prefetch(self.0.cast::<u8>().as_ptr());
    }

    #[inline]
    pub(crate) fn hold(&self) -> Hold {
        self.header().count_another_holder();
        Hold(self.0.cast(), Self::destroy)
    }

    /// # Safety
    ///
    /// `header` is that of a master of `T` with no holder left.
    pub(crate) unsafe fn destroy(header: NonNull<Header>) {
        let _remains = Remains::<T>(header.cast());
        // SAFETY: nobody else can reach it. A version without a count is the resident, and the tenure
        // tells of the value.
        unsafe {
            let Header { head, tenure, .. } = header.as_ref();
            let head = Some(head.load(Relaxed)).filter(|&head| head != FREED);
            if let Some(resident) = head.and_then(|head| VersionRef::new(head)) {
                resident.free(None);
            }
            if tenure.is_occupied() {
                Self::value_of(header).drop_in_place();
            }
        }
    }

    /// # Safety
    ///
    /// The caller gives up a count on `master`, or else does not drop the result.
    #[inline(always)]
    pub(crate) unsafe fn from_raw(master: NonNull<Master<T>>) -> Self {
        Self(master)
    }
}

impl Header {
    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    /// Whether the caller's count is the only one. If so, it stays the only one.
    #[inline]
    pub(crate) fn has_one_holder(&self) -> bool {
        self.holders.load(Acquire) == 1
    }

    /// The caller has a count.
    #[inline]
    pub(crate) fn count_another_holder(&self) {
        // Relaxed: that count keeps the object alive meanwhile.
        if self.holders.fetch_add(1, Relaxed) > u32::MAX / 2 {
            // Leaked handles must not wrap the count.
            std::process::abort();
        }
    }
}

impl Hold {
    /// # Safety
    ///
    /// `destroy` is that of the master's type, and the caller gives up a count.
    #[inline(always)]
    pub(crate) unsafe fn from_raw(header: NonNull<Header>, destroy: Destroy) -> Self {
        Self(header, destroy)
    }

    /// Gives up the hold, but not its count.
    #[inline(always)]
    pub(crate) fn into_raw(self) -> NonNull<Header> {
        ManuallyDrop::new(self).0
    }

    #[inline(always)]
    pub(crate) fn header(&self) -> &Header {
        // SAFETY: the count keeps the master allocated.
        unsafe { self.0.as_ref() }
    }
}

impl Drop for Hold {
    #[inline]
    fn drop(&mut self) {
        if self.header().holders.fetch_sub(1, AcqRel) == 1 {
            // SAFETY: this was the last holder. `Obj::new` asks for `T: 'static` and `Obj` is invariant,
            // so the value may be dropped a little later.
            unsafe { teardown::run(self.0, self.1) }
        }
    }
}

impl<T> Clone for Obj<T> {
    #[inline]
    fn clone(&self) -> Self {
        self.header().count_another_holder();
        Self(self.0)
    }
}

impl<T> Drop for Obj<T> {
    #[inline]
    fn drop(&mut self) {
        drop(Hold(self.0.cast(), Self::destroy));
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
