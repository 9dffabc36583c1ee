//! The lock with its data.

use std::cell::UnsafeCell;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::time::{Duration, Instant};

use super::{Mode, RawGuard, RawRequest, RawRwLock};

/// A fair reader-writer lock. The [module's docs](super) have its rules and limits.
///
/// It is not poisoned: after a panic under a guard, the next holder sees the data as it was left.
///
/// ```
/// use std::time::Duration;
///
/// let names = mocc_mql::RwLock::new(vec!["ada"]);
/// let reader = names.read();
/// assert!(names.try_write_for(Duration::from_millis(1)).is_none());
///
/// let turn = names.request_write();
/// assert!(names.try_read().is_none()); // it would overtake the writer
/// drop(reader);
/// turn.wait().push("grace");
/// ```
///
/// Readers share the data, and a writer can move it:
///
/// ```compile_fail,E0277
/// fn share(_: impl Sync) {}
/// share(mocc_mql::RwLock::new(std::cell::Cell::new(0)));
/// ```
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(mocc_mql::RwLock::new(std::cell::Cell::new(0)).read());
/// ```
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(mocc_mql::RwLock::new(std::rc::Rc::new(0)).request_write());
/// ```
#[derive(Default)]
pub struct RwLock<T: ?Sized> {
    raw: RawRwLock,
    data: UnsafeCell<T>,
}

// SAFETY: readers on any thread share `&T`, and a writer on any thread gets `&mut T`.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

impl<T> RwLock<T> {
    sync_core::const_fn! {
        /// A free lock around `data`.
        pub fn new(data: T) -> Self {
            Self { raw: RawRwLock::new(), data: UnsafeCell::new(data) }
        }
    }

    /// Takes the data out.
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }
}

impl<T: ?Sized> RwLock<T> {
    /// The data, with no locking, since nobody else can have the lock.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }
}

/// Declares one mode's guard, its request, and the methods that give them.
macro_rules! mode {
    (
        $mode:ident, $verb:literal, $Guard:ident, $Request:ident, $Access:ty,
        $lock:ident, $try_lock:ident, $try_for:ident, $try_until:ident, $request:ident
    ) => {
        #[doc = concat!("The right to ", $verb, " the data of an [`RwLock`], until it is dropped.")]
        #[must_use = "the lock is released when the guard is dropped"]
        pub struct $Guard<'a, T: ?Sized> {
            lock: &'a RwLock<T>,
            _held: RawGuard<'a>,
            access: PhantomData<$Access>,
        }

        #[doc = concat!("A place in the queue of an [`RwLock`], to ", $verb, ".")]
        ///
        /// It is granted in its turn whether or not anybody looks, and holds the lock from then on.
        /// Dropping it cancels it, or releases the lock.
        #[must_use = "the request is cancelled when it is dropped"]
        pub struct $Request<'a, T: ?Sized> {
            lock: &'a RwLock<T>,
            raw: RawRequest<'a>,
        }

        impl<T: ?Sized> RwLock<T> {
            #[doc = concat!("Waits for the right to ", $verb, ". This thread must not hold the lock.")]
            #[inline(always)]
            pub fn $lock(&self) -> $Guard<'_, T> {
                $Guard::new(self, self.raw.lock(Mode::$mode))
            }

            #[doc = concat!("The right to ", $verb, ", if that needs no waiting and overtakes nobody.")]
            #[inline]
            pub fn $try_lock(&self) -> Option<$Guard<'_, T>> {
                Some($Guard::new(self, self.raw.try_lock(Mode::$mode)?))
            }

            #[doc = concat!("Waits for the right to ", $verb, " for at most `timeout`.")]
            #[inline]
            pub fn $try_for(&self, timeout: Duration) -> Option<$Guard<'_, T>> {
                Some($Guard::new(self, self.raw.try_lock_for(Mode::$mode, timeout)?))
            }

            #[doc = concat!("Waits for the right to ", $verb, " until `deadline`.")]
            #[inline]
            pub fn $try_until(&self, deadline: Instant) -> Option<$Guard<'_, T>> {
                Some($Guard::new(self, self.raw.try_lock_until(Mode::$mode, deadline)?))
            }

            #[doc = concat!("Asks for the right to ", $verb, ", and returns at once.")]
            #[inline]
            pub fn $request(&self) -> $Request<'_, T> {
                $Request { lock: self, raw: self.raw.request(Mode::$mode) }
            }
        }

        impl<'a, T: ?Sized> $Guard<'a, T> {
            #[inline(always)]
            fn new(lock: &'a RwLock<T>, _held: RawGuard<'a>) -> Self {
                Self { lock, _held, access: PhantomData }
            }
        }

        impl<'a, T: ?Sized> $Request<'a, T> {
            /// Whether it holds the lock, so that [`wait`](Self::wait) would return at once.
            pub fn is_granted(&self) -> bool {
                self.raw.is_granted()
            }

            /// The guard if the request has been granted.
            ///
            /// # Errors
            ///
            /// Otherwise the request, which keeps its place.
            pub fn poll(self) -> Result<$Guard<'a, T>, Self> {
                self.attempt(RawRequest::poll)
            }

            /// Waits for the grant.
            pub fn wait(self) -> $Guard<'a, T> {
                $Guard::new(self.lock, self.raw.wait())
            }

            /// Waits for the grant for at most `timeout`.
            ///
            /// # Errors
            ///
            /// After that time, the request, which keeps its place.
            pub fn wait_for(self, timeout: Duration) -> Result<$Guard<'a, T>, Self> {
                self.attempt(|raw| raw.wait_for(timeout))
            }

            /// Waits for the grant until `deadline`.
            ///
            /// # Errors
            ///
            /// As for [`wait_for`](Self::wait_for).
            pub fn wait_until(self, deadline: Instant) -> Result<$Guard<'a, T>, Self> {
                self.attempt(|raw| raw.wait_until(deadline))
            }

            /// Leaves the queue, or releases the lock, as dropping the request does.
            pub fn cancel(self) {}

            fn attempt(
                self,
                attempt: impl FnOnce(RawRequest<'a>) -> Result<RawGuard<'a>, RawRequest<'a>>,
            ) -> Result<$Guard<'a, T>, Self> {
                let Self { lock, raw } = self;
                attempt(raw).map(|held| $Guard::new(lock, held)).map_err(|raw| Self { lock, raw })
            }
        }

        impl<T: ?Sized> Deref for $Guard<'_, T> {
            type Target = T;

            #[inline(always)]
            fn deref(&self) -> &T {
                // SAFETY: the guard holds this lock, which keeps other writers out.
                unsafe { &*self.lock.data.get() }
            }
        }

        impl<T: ?Sized + fmt::Debug> fmt::Debug for $Guard<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                (**self).fmt(f)
            }
        }

        impl<T: ?Sized> fmt::Debug for $Request<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($Request)).field("is_granted", &self.is_granted()).finish()
            }
        }
    };
}

mode!(
    Read,
    "read",
    ReadGuard,
    ReadRequest,
    &'a T,
    read,
    try_read,
    try_read_for,
    try_read_until,
    request_read
);
mode!(
    Write,
    "write",
    WriteGuard,
    WriteRequest,
    &'a mut T,
    write,
    try_write,
    try_write_for,
    try_write_until,
    request_write
);

impl<T: ?Sized> DerefMut for WriteGuard<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds this lock alone.
        unsafe { &mut *self.lock.data.get() }
    }
}

impl<T> From<T> for RwLock<T> {
    fn from(data: T) -> Self {
        Self::new(data)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.try_read() {
            Some(data) => f.debug_struct("RwLock").field("data", &data).finish(),
            None => f.debug_struct("RwLock").finish_non_exhaustive(),
        }
    }
}
